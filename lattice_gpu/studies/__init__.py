"""Many ensembles at once: study files, points, costs and the summary."""
