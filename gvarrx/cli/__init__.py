"""The `gvarrx` command. Each module imports the receiver only when it runs, so that `--help` is instant."""
