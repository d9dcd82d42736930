"""What users bring: files, pipes and TCP."""
