"""Reads locations and steps from xarray objects, and labels results."""
