"""Kriging of one block of targets: its plan, its data, and the solver with its shortcuts."""
