"""The exact solutions of the equation on any lattice or map. They know no sampler."""
