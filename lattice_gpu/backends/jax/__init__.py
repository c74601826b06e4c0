"""The `jax` backend: a plan as one compiled program."""
