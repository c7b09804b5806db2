"""Halos and Dask graphs: plain arrays in, Dask arrays out."""
