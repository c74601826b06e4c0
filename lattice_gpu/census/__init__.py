"""Real forests: reading a census, fitting the model to it, and drawing one from the model."""
