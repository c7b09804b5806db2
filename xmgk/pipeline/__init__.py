"""The stages that every method runs through, numbered in their order."""
