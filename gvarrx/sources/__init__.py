"""What users bring: capture files, pipes, TCP, UDP and rtl_tcp; and recognising what is in them."""
