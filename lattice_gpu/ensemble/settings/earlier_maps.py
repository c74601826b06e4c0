"""The ways in which earlier releases read a map. A run that they stored goes on as it began."""

from collections.abc import Iterator

from lattice_gpu.ensemble.settings.inputs import Inputs
from lattice_gpu.landscapes.landscape import EarlierLandscape, Landscape, as_read_alone

_UNKNOWN_AS_CLEARED = (
    "The stored run took the map's unknown ground for cleared forest, and goes on so. Its "
    "losses may be far too high. For the right ones, run it anew under another name."
)
RESAMPLED_ALONE = (
    "The stored run resampled each date's map alone, and goes on so. That invents clearing and "
    "regrowth between dates. For the right result, run it anew under another name."
)


def earlier_readings(inputs: Inputs) -> Iterator[tuple[Landscape, str]]:
    """Yield each other reading of the landscape, with the warning that goes with it."""
    if (landscape := inputs.landscape) is None or len(inputs.maps) > 1:
        return
    if inputs.problem.domain.known is not None:
        yield EarlierLandscape(landscape), _UNKNOWN_AS_CLEARED
    if (alone := as_read_alone(landscape)).habitat is not landscape.habitat:
        yield alone, RESAMPLED_ALONE
