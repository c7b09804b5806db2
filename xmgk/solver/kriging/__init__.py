"""Kriging of one block of targets: its plan, its data, and the one solver."""
