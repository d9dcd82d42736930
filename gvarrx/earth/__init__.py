"""Navigation and calibration."""
