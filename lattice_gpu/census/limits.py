"""Limits on a census's grid: well above any real one."""

GRID_CELLS = 4 * 10**6
SPECIES_TIMES_CELLS = 2 * 10**9
