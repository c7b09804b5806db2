"""Finds where the source and the target are, from names and CF attributes."""
