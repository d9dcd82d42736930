"""Whole archives: decoding and exporting on many processes, here or on a Dask cluster."""
