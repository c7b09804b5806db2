"""Covariances, Cholesky factors and the kriging equations."""
