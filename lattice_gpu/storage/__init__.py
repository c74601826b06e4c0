"""What is kept on disk: formats and their versions, pieces of a run, locks and resuming."""
