"""The share of each cell that lies in a window whose edges are known."""

import numpy as np

from theory.array_types import Floats

_LINES_A_CELL = 16


def coverage_of(edges: Floats, widths: list[Floats]) -> Floats:
    """Give the share of each cell that lies inside a window.

    `edges` are (x, y, x, y) in cells, with the inside on their left. `widths` are the cells'.

    Along level lines through each cell, an edge that runs down opens the window to its right,
    and one that runs up closes it.
    """
    across, up = widths
    heights = (np.arange(_LINES_A_CELL) + 0.5) / _LINES_A_CELL
    coverage = np.zeros((len(across), len(up)))
    right_sides = np.arange(len(across)) + across
    x0, y0, x1, y1 = edges.T
    for row, height in enumerate(up):
        levels = row + height * heights[:, None]
        line, edge = np.nonzero((y0 <= levels) != (y1 <= levels))
        slope = (x1 - x0)[edge] / (y1 - y0)[edge]
        crossing = x0[edge] + (levels[line, 0] - y0[edge]) * slope
        to_the_right = (right_sides[:, None] - crossing).clip(0, across[:, None])
        coverage[:, row] = to_the_right @ np.sign(y0 - y1)[edge] * height / _LINES_A_CELL
    return np.abs(coverage).round(10).clip(0, np.outer(across, up))
