"""The best estimate of a line whose CRC failed."""
