"""The normal-score transform: its tables, the transform of data, and the back-transform."""
