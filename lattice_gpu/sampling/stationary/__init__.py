"""Plans that reach the stationary state, from coarse lattices to fine, and their errors."""
