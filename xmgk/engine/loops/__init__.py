"""Small loops that NumPy cannot do quickly."""
