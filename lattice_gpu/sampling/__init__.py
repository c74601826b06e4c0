"""The lattice, its random streams, the gamma update and the plan of sweeps."""
