"""One file per public method: xarray in, xarray out."""
