"""Testing and timing the backends on the user's own machine."""
