"""Frozen values that describe a model: covariances, transforms, neighborhoods, soft data."""
