"""McIDAS AREA files, after appendix C of the GOES data user's guide."""
