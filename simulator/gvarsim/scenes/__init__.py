"""What the imager sees."""
