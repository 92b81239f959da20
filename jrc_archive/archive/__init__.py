"""Only the path under which Dask workers of every version look for their task."""
