"""Reads and checks what the user passed: options, positions, values."""
