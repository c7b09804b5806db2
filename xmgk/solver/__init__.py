"""Numerics on plain arrays: NumPy and numba, no xarray, no Dask."""
