"""Backgrounds, covariates and masks that come on grids and times of their own."""
