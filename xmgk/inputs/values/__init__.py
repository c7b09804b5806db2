"""Reads variables as numbers, and refuses what only looks like data."""
