"""Doing a job in batches, here or on Dask."""
