"""The patterns that last from step to step, and how much of a step they explain."""
