"""The package's version. It is in the lowest layer, so that results can record it."""

VERSION = "0.2.0"
