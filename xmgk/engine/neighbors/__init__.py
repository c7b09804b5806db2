"""Cuts space into patches, and chooses the observations of each."""
