"""One ensemble: from settings, through batches and sums, to a Dataset."""
