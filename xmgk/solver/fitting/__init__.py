"""Fits covariances to a sample."""
