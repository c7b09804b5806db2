"""The normal-score transform: its tables, the way in, and the statistics of the way back."""
