"""What is made from AREA files: pictures, netCDF, GeoTIFF, composites."""
