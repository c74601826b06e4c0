"""Many realisations: batches, merging, saving, resuming, studies and Dask."""
