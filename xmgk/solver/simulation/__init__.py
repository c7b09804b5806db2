"""Unconditional Gaussian fields."""
