"""The problem as a user states it, checked. `simulate` and `solve` share this much."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from lattice_gpu.ensemble.settings import starts
from lattice_gpu.errors import InputError
from lattice_gpu.estimators.classes import CLASS_COUNT, CLASSES_PER_OCTAVE
from lattice_gpu.estimators.summary import FieldSummary, summary_for
from lattice_gpu.landscapes.landscape import Landscape, digest_of, digest_of_maps, quality_of
from lattice_gpu.machine import require_memory
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Community, Model
from theory.abundance import octaves_needed
from theory.community import as_community, average_species, reference_species, relative_rates
from theory.geometry import disc_reach
from theory.solutions.equations import MOST_INDIVIDUALS
from theory.solutions.problem import FIELD, INTACT, STATIONARY, Epoch, Initial, Problem
from theory.validation import lattice_shape, one_of, positive_array, sides_of

# Host memory for tables, exact covariances and one field in flight.
_HOST_BYTES_PER_CELL = 120
_MOST_RADII = 2000


@dataclass(frozen=True, eq=False)
class Inputs:
    """The checked arguments that decide the exact solution, as `checked_inputs` makes them."""

    model: Model | Community
    shape: tuple[int, ...]
    spacing: float
    boundary: str
    times: tuple[float, ...] | None
    initial: Initial
    # By the time from which each holds.
    maps: Mapping[float, Landscape]
    problem: Problem[ColouredDomain]

    @property
    def landscape(self) -> Landscape | None:
        """Give the last map, whose fragments are measured."""
        return self.maps[max(self.maps)] if self.maps else None

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def term(self) -> str | None:
        """Stand for the user's term in a record, which cannot hold a function."""
        return None if self.problem.term is None else "function"

    @property
    def model_record(self) -> dict[str, Any]:
        """Record the model, or a community as a digest beside the species of average moments."""
        record = asdict(average_species(self.model))
        if not record["competition"]:
            del record["competition"]
        if isinstance(self.model, Community):
            record["community"] = digest_of(np.array([self.model.b, self.model.sigma]))
        return record

    @property
    def known_record(self) -> dict[str, str]:
        """Record the known ground, if the run can tell it from other ground that is not habitat."""
        is_minded = any(_minds_unknown(one, self.initial) for one in self.maps.values())
        return self.maps[0]._known_record() if is_minded else {}

    def recorded(self, name: str) -> Any:
        """Give an option as it is recorded, with a digest in place of an array or of maps."""
        value = getattr(self, name)
        if isinstance(value, Landscape):
            digests = {time: digest_of_maps(one) for time, one in self.maps.items()}
            return digest_of(digests) if len(digests) > 1 else digests[0]
        return digest_of(value) if isinstance(value, np.ndarray) else value

    def summary(self, radii: tuple[float, ...]) -> FieldSummary:
        cells = tuple(radius / self.spacing for radius in radii)
        return summary_for(self.shape, cells, self.periodic, not self.problem.is_unbroken)

    def class_count(self, radii: tuple[float, ...]) -> int:
        """Count the abundance classes that reach the far tail of the widest disc."""
        if (problem := self.problem).lack_of_stationary_law:
            return CLASS_COUNT
        octaves = octaves_needed(self.model, max(radii, default=0) + self.spacing)
        if radii and not (problem.is_unbroken or problem.is_clearing):
            sites, domains = self.summary(radii).discs.sites[-1], [e.domain for e in problem.epochs]
            time = min(problem.output_times[-1] or math.inf, 1 / min(d.least_mu for d in domains))
            most = min(problem.starts.max() * sites, problem.starts.sum(axis=1).max())
            most += max(one.supply.max() for one in domains) * sites * time
            most *= relative_rates(self.model)[0].max()
            tail = 64 + 2 * most + 40 * problem.domain.model.sigma**2 * time
            octaves = max(octaves, math.ceil(math.log2(tail)))
        return min(CLASSES_PER_OCTAVE * octaves, CLASS_COUNT)


def checked_inputs(model: Model | Community, shape: Any, options: Mapping[str, Any]) -> Inputs:
    """Check the arguments that state a problem. One that is missing or None has its default."""
    if not isinstance(model, Model | Community):
        raise InputError(
            f"model = {model!r} is not a model: build one with theory.Model(...) or "
            "theory.Community(...)."
        )
    if model.dim > 3:
        raise InputError(f"dim = {model.dim} is too many for a lattice: choose 1, 2 or 3.")
    times = starts.checked_times(options.get("times"))
    maps = starts.checked_landscapes(options.get("landscape"), model.dim, times or [0])
    land = maps.get(0)
    options = starts.with_initial_opened({**options, "landscape": land})
    initial = starts.checked_initial(options.get("initial"), land, options.get("spacing"))
    shape = lattice_shape(starts.shape_to_use(shape, model.dim, land, initial), model.dim)
    initial = starts.fitted_to_lattice(initial, shape, land)
    spacing = starts.spacing_to_use(options.get("spacing"), land)
    boundary = options.get("boundary") or ("closed" if land else "periodic")
    boundary = one_of("boundary", boundary, ("periodic", "open", "closed"))
    if times is None and initial is not None:
        raise InputError("initial is the field at time 0. Give times too, such as 0,10,100.")
    if boundary == "open" and (land or initial is not None):
        raise InputError(
            "An open window needs to know what lies beyond it, so it starts only from the "
            "unbroken stationary state. Use boundary = 'closed', with room round the field."
        )
    require_room(shape, "Choose a smaller shape or a coarser spacing.")
    plain = ColouredDomain(reference_species(model), shape, spacing, boundary == "periodic")
    epochs = _epochs(plain, maps, initial, times or (0.0,))
    field = initial if isinstance(initial, np.ndarray) else None
    if (term := options.get("term")) is not None and not callable(term):
        raise InputError(
            f"term = {term!r} is not a function. Give one from Python, as term(n, step): no file "
            "or record holds it."
        )
    problem = Problem(tuple(epochs), boundary, field, bool(times), bool(land), unequal(model), term)
    if isinstance(model, Community) and not problem.is_linear:
        problem = replace(problem, together=len(model))
    if problem.lack_of_stationary_law:
        _require_bounded_course(problem)
    else:
        _require_resolved(model.correlation_length, spacing, math.inf if field is not None else 1e7)
    return Inputs(model, shape, spacing, boundary, times, initial, maps, problem)


def _require_resolved(length: float, spacing: float, most_cells: float) -> None:
    if not 1e-6 <= length / spacing <= most_cells:
        raise InputError(
            f"lambda = {length:g} is too far from spacing = {spacing:g}: choose "
            "a spacing that makes it between 1e-6 and 1e7 cells."
        )


def _require_bounded_course(problem: Problem) -> None:
    """Refuse a problem with no stationary state if it has no start, or if it would overflow."""
    if problem.initial is None:
        raise InputError(
            f"There is no stationary state to draw, since {problem.lack_of_stationary_law}. Give a "
            "field to start from and the times to look at it, as initial=1 and times=[1, 10, 100] "
            "(--initial 1 --times 1,10,100)."
        )
    last = problem.output_times[-1]
    if problem.term is not None or problem.typical_abundance(last) <= MOST_INDIVIDUALS:
        return
    # That size is only a bound, since a map's sinks may hold back its sources.
    with suppress(OverflowError):
        if problem.is_linear and problem.means.max() <= MOST_INDIVIDUALS:
            return
    growth = max(-one.domain.least_mu for one in problem.epochs)
    raise InputError(
        f"The field grows at a rate of up to {growth:g}, and by time {last:g} it would pass "
        f"{MOST_INDIVIDUALS:g} individuals in a cell and overflow. Ask for earlier times, or limit "
        "the growth with competition."
    )


def _epochs(
    plain: ColouredDomain, maps: Mapping[float, Landscape], initial: Initial, times: Sequence[float]
) -> Iterator[Epoch[ColouredDomain]]:
    """Yield an epoch for any intact forest and for each map. `plain` is the unbroken domain."""
    origin = FIELD if isinstance(initial, np.ndarray) else initial or STATIONARY
    if not maps:
        yield Epoch(plain, origin, tuple(times))
    if origin == INTACT:
        yield Epoch(on_landscape(plain, maps[0], initial).intact(), STATIONARY, (), 0.0)
    for begin, end in pairwise([*maps, math.inf]):
        own = tuple(time - begin for time in times if begin <= time < end)
        yield Epoch(on_landscape(plain, maps[begin], initial), origin, own, end - begin)
        if end in maps and origin != FIELD:
            origin = origin_between(maps[begin], maps[end])


def origin_between(before: Landscape, after: Landscape) -> str:
    """Give the `Epoch.origin` of a map that follows another.

    Where the mean is uneven, as when empty cells lie beside full ones, the first steps are short.
    """
    is_uneven = before.edges == "absorbing" or before._has_rates
    return FIELD if is_uneven or (quality_of(after) > quality_of(before)).any() else INTACT


def unequal(model: Model | Community) -> Community | None:
    """Give the community, unless its species are all alike, and so realisations of one model."""
    is_unequal = isinstance(model, Community) and (np.ptp(model.b) or np.ptp(model.sigma))
    return as_community(model) if is_unequal else None


def on_landscape(plain: ColouredDomain, land: Landscape, initial: Initial) -> ColouredDomain:
    """Give an unbroken domain those of a landscape's maps that make a difference."""
    return replace(
        plain,
        habitat=None if land.habitat.all() else land.habitat,
        absorbing=land.edges == "absorbing" and not np.array_equal(land.habitat, land.known),
        b=land.b,
        mu=land.mu,
        quality=land.quality,
        known=land.known if _minds_unknown(land, initial) and not land.known.all() else None,
    )


def _minds_unknown(landscape: Landscape, initial: Initial) -> bool:
    """Say whether a run can tell unknown ground from known ground that is not habitat."""
    return landscape.edges == "absorbing" or isinstance(initial, str)


def checked_radii(radii: Any, inputs: Inputs) -> tuple[float, ...]:
    """Check the discs' radii. A landscape has fragments to measure, so by default it has none."""
    if radii is None and inputs.landscape:
        return ()
    return radii_within(radii, inputs.shape, inputs.spacing)


def radii_within(radii: Any, shape: tuple[int, ...], spacing: float) -> tuple[float, ...]:
    """Sort and check radii. By default they double from 2 cells to a quarter of the least side."""
    side = min(shape)
    if radii is None:
        return tuple(spacing * 2**power for power in range(1, 8) if 2**power <= side / 4)
    values = np.unique(positive_array("radius", radii, or_zero=True)).tolist()
    require_few_radii(len(values))
    if values and 2 * disc_reach(values[-1] / spacing) + 1 > side:
        raise InputError(
            f"A disc of radius {values[-1]:g} is wider than the lattice, whose shortest side is "
            f"{side * spacing:g}. Use radii up to {(side - 1) // 2 * spacing:g}, or a larger shape."
        )
    return tuple(values)


def require_few_radii(count: int) -> None:
    if count > _MOST_RADII:
        raise InputError(
            f"{count:,} radii are too many: give at most {_MOST_RADII:,}. A few dozen, evenly "
            "spaced in their logarithm, draw a smooth curve."
        )


def in_words(shape: Any) -> str:
    sides = sides_of(shape)
    kind = ("one-dimensional chain", "two-dimensional lattice", "three-dimensional lattice")
    return f"a {kind[len(sides) - 1]} of {' x '.join(map(str, sides))} cells"


def require_room(shape: tuple[int, ...], remedy: str) -> None:
    cells, name = math.prod(shape), "x".join(map(str, shape))
    require_memory(cells * _HOST_BYTES_PER_CELL, f"A {name} lattice needs", remedy)
    if cells >= COUNTER_LIMIT:
        raise InputError(f"A {name} lattice has 2**32 sites or more, which is too many. {remedy}")
