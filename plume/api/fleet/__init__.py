"""Many cases at once, on a dask cluster."""
