"""Warnings that a forecast may not mean what it seems to."""

from collections.abc import Iterator

import numpy as np

from lattice_gpu.ensemble.settings.cautions import doubts_about_edges
from lattice_gpu.errors import counted
from lattice_gpu.forecasting.settings.forest import Forest
from lattice_gpu.forecasting.settings.history import History

# Cells in lambda, and in a fragment, below which the lattice shows.
_LEAST_CELLS, _SMALL_FRAGMENT = 3, 4
_MANY_SMALL, _FEW_TREES = 0.25, 0.5
# Ground of over this many times the plot's area holds species that the plot's pool lacks.
FAR_BEYOND = 20


def cautions(forest: Forest, history: History) -> Iterator[str]:
    last, length = history.last, forest.community.correlation_length
    spacing = last.landscape.spacing
    if length < _LEAST_CELLS * spacing:
        yield (
            f"Cells of {spacing:.3g} m are coarse beside lambda = {length:.3g} m, so clumps are "
            "smeared and small areas seem too rich. Read the maps with a spacing of at most "
            f"{length / _LEAST_CELLS:.2g}."
        )
    cells = np.bincount(last.stationary.domain.fragments)
    if (small := cells <= _SMALL_FRAGMENT).mean() > _MANY_SMALL:
        yield (
            f"Cells of {spacing:.3g} m are coarse for {counted(int(small.sum()), 'fragment')} of "
            f"{len(cells):,}, which have {_SMALL_FRAGMENT} cells or fewer. Their areas and their "
            "isolation are uncertain, so trust their own numbers only with a finer map."
        )
    if (
        last.landscape.edges == "absorbing"
        and (kept := last.trees_kept.mean() / last.stationary.domain.qualities.mean()) < _FEW_TREES
    ):
        yield (
            f"Absorbing edges empty the forest: in the end it has {kept:.1%} of its trees. A real "
            "fragment's gaps are filled by local seeds, as they are with reflecting edges."
        )
    yield from doubts_about_edges(last.stationary)
    if (times := times_the_plot(forest, history)) > FAR_BEYOND:
        yield (
            f"The known ground is {times:,.0f} times the plot. It would hold species too rare "
            f"for the plot's pool of {len(forest.community):,}, and those would be the first to "
            "go. So the species of the whole and of large fragments, and their loss, are too low."
        )
    if not forest.is_length_identified:
        yield "The fit did not identify lambda, so the range is too narrow. Fit a larger plot."


def times_the_plot(forest: Forest, history: History) -> float:
    """Give the known ground's area over the fitted plot's, or 0 if there is no plot."""
    land = history.last.landscape
    return float(land.known.sum()) * land.spacing**2 / forest.plot.area if forest.plot else 0
