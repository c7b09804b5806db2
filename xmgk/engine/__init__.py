"""The compiled core, in numba."""
