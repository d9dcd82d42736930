"""From blocks to imager scans in their frames."""
