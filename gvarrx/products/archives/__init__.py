"""Time series of frames: the daily stack in netCDF, and four historical archive layouts."""
