"""The bounded sample of the data that fits and variograms work on."""
