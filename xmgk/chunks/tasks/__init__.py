"""What runs inside Dask's tasks, each beside the function that builds its layer."""
