"""Where a species can live, and what becomes of those who leave."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from lattice_gpu.errors import InputError, counted
from lattice_gpu.landscapes.dates import FirstDate, Shares
from lattice_gpu.landscapes.files.grids import in_lattice_order
from lattice_gpu.landscapes.files.labelled import square_cells_of
from theory.array_types import Floats
from theory.validation import one_of, positive_number, untraced

EDGES = ("reflecting", "absorbing")
ALL_KNOWN = "all"


class Resampled(NamedTuple):
    """What a resampled map keeps of its file, so that it can be compared with other dates."""

    # Of a map that was read alone.
    shares: Shares | None = None
    # Of a later date: the one that it follows, and a way to read it again alone.
    first: FirstDate | None = None
    read_alone: Callable[[], Landscape] | None = None


class Landscape:
    """A map of habitat, for the `landscape` of `simulate`. Axis 0 is x, and y points north.

    Args:
        habitat: Booleans, True where a species can live. The coordinates of an xarray give the
            spacing and the origin.
        edges: At a "reflecting" edge no individual leaves the habitat. At an "absorbing" edge,
            individuals that leave the habitat die.
        b: A map of the immigration rate, in individuals per unit area and time, in place of the
            model's b. It is read only within the habitat.
        mu: A map of the death rate less the birth rate, in 1 / time, in place of the model's mu. It
            is read only within the habitat, and may have any sign.
        spacing: The side of a cell, in the model's unit of length, or in metres with a `crs`. If it
            is not given here, `simulate` may be given any spacing.
        origin: The x and y of the south-western corner, in the unit of `spacing`.
        crs: The coordinate system, as well-known text.
        known: Booleans, False where the map says nothing. By default, False where `habitat` is
            masked. Unknown ground was never forest, and no individual crosses into it.
        quality: A map, from 0 to 1, of the chance that a seed or an immigrant takes root in a cell.
            A cell's stationary mean is in proportion to its quality. A cell of quality 0 is not
            habitat.

    Attributes:
        habitat: A read-only Boolean array, True in the habitat.
        known: A read-only Boolean array, False on unknown ground.
        edges: "reflecting" or "absorbing".
        b: The map of b, with 0 outside the habitat, or None.
        mu: The map of mu, with 0 outside the habitat, or None.
        quality: The map of quality, with 0 outside the habitat, or None if all habitat has 1.
        spacing: The side of a cell, or 1 if none was given.
        origin: The south-western corner, or None.
        crs: The coordinate system, or None.

    Examples:
        >>> import lattice_gpu as lg
        >>> landscape = lg.Landscape([[1, 1, 0], [0, 0, 1]], edges="absorbing", spacing=30)
        >>> landscape.habitat.shape, landscape.spacing
        ((2, 3), 30.0)
    """

    _resampled = Resampled()
    _quality: Floats | None = None

    def __init__(
        self,
        habitat: ArrayLike,
        edges: str = "reflecting",
        b: ArrayLike | None = None,
        mu: ArrayLike | None = None,
        *,
        spacing: float | None = None,
        origin: tuple[float, float] | None = None,
        crs: str | None = None,
        known: ArrayLike | None = None,
        quality: ArrayLike | None = None,
    ) -> None:
        self._habitat = _checked_habitat(habitat)
        self._known = _checked_known(known, habitat, self._habitat)
        if quality is not None:
            graded = _checked_quality(quality, self._habitat, self._known)
            self._habitat = _frozen(graded > 0)
            self._quality = graded if (graded[self._habitat] < 1).any() else None
        if spacing is None and hasattr(habitat, "dims"):
            spacing, corner = square_cells_of(habitat)
            origin = corner if origin is None else origin
        self._edges = one_of("edges", edges, EDGES)
        self._b = _checked_rates("b", b, self._habitat, is_signed=False)
        self._mu = _checked_rates("mu", mu, self._habitat, is_signed=True)
        self._spacing = None if spacing is None else positive_number("spacing", spacing)
        if origin is not None and not (np.shape(origin) == (2,) and np.isfinite(origin).all()):
            raise InputError(f"origin = {origin!r} is not a place: give its x and its y.")
        self.origin = None if origin is None else (float(origin[0]), float(origin[1]))
        self.crs = crs
        self._account = ""  # of how it was read

    @property
    def habitat(self) -> NDArray[np.bool_]:
        return self._habitat

    @property
    def known(self) -> NDArray[np.bool_]:
        return self._known

    @property
    def edges(self) -> str:
        return self._edges

    @property
    def b(self) -> Floats | None:
        return self._b

    @property
    def mu(self) -> Floats | None:
        return self._mu

    @property
    def quality(self) -> Floats | None:
        return self._quality

    @property
    def spacing(self) -> float:
        return self._spacing or 1.0

    @property
    def _has_rates(self) -> bool:
        return self.b is not None or self.mu is not None

    def summary(self) -> str:
        """Describe the map in words.

        Returns:
            Text that gives the cells, the spacing, the habitat's area and the fragments. The area
                is in km^2 if the map has a `crs`, and otherwise in the square of the spacing's
                unit.

        Examples:
            >>> import lattice_gpu as lg
            >>> print(lg.Landscape([[1, 1, 0], [0, 0, 1]], spacing=30).summary())
            A map of 2 x 3 cells of side 30, with reflecting edges. Habitat: 3 cells (50.0%), or an
            area of 2,700, in 2 fragments. The largest has 2 cells.
        """
        sizes, dim = self._fragment_sizes, self.habitat.ndim
        area, unit = sizes.sum() * self.spacing**dim, " m" * bool(self.crs)
        amount = f"{area / 1e6:,.5g} km^2" if self.crs else f"an area of {area:,.6g}"
        unknown, share = int(np.count_nonzero(~self.known)), f"{sizes.sum() / self.known.sum():.1%}"
        rest = f" Unknown: {counted(unknown, 'cell')} ({unknown / self.known.size:.1%})." * bool(
            unknown
        )
        if self.quality is not None:
            rest += f" The habitat's mean quality is {self.quality.sum() / sizes.sum():.3g}."
        return (
            f"A map of {' x '.join(map(str, self.habitat.shape))} cells of side {self.spacing:g}"
            f"{unit}, with {self.edges} edges. Habitat: {counted(int(sizes.sum()), 'cell')} "
            f"({share}{' of the known ground' * bool(unknown)}), or {amount}, in "
            f"{counted(sizes.size, 'fragment')}. "
            f"The largest has {counted(int(sizes.max()), 'cell')}."
            f"{rest}{self._account}"
        )

    def _known_record(self) -> dict[str, str]:
        """Give what stands for the known ground in a run's identity."""
        return {"known": ALL_KNOWN if self.known.all() else digest_of(self.known)}

    def __repr__(self) -> str:
        return f"<Landscape: {self.summary()}>"

    @cached_property
    def _fragment_sizes(self) -> NDArray[np.intp]:
        return fragment_sizes(self.habitat)


def fragment_sizes(habitat: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count each fragment's cells. Cells that meet only at a corner are not joined."""
    return np.bincount(ndimage.label(habitat)[0].ravel())[1:]


def first_date_of(landscape: Landscape) -> FirstDate:
    """Give the date that later ones must follow. A map that was not resampled has whole cells."""
    (shares, first, _), habitat, known = landscape._resampled, landscape.habitat, landscape.known
    if first:
        return first
    whole_cells = Shares(habitat.astype(np.float32), known.astype(np.float32), has_border=True)
    return FirstDate(habitat, known, shares or whole_cells)


def as_later_date(landscape: Landscape, first: Landscape) -> tuple[NDArray[np.bool_], ...]:
    """Give a map's habitat and known ground, with the first date's cutoff if it was read alone."""
    if shares := landscape._resampled.shares:
        return first_date_of(first).followed_by(shares)
    return landscape.habitat, landscape.known


def as_read_alone(landscape: Landscape) -> Landscape:
    """Give the map as if it had been read alone, with its own area kept."""
    alone = copy.copy(landscape)
    if read_alone := landscape._resampled.read_alone:
        with suppress(InputError):  # its file may be gone
            alone = read_alone()
    alone._resampled = Resampled()
    return alone


def redrawn(like: Landscape, place: Landscape | None = None, **changes: Any) -> Landscape:
    """Copy a landscape with some of its arguments changed, and perhaps with another's place."""
    place = place or like
    arguments = {
        name: getattr(like, name) for name in ("habitat", "edges", "b", "mu", "known", "quality")
    }
    arguments |= {"spacing": place._spacing, "origin": place.origin, "crs": place.crs}
    return Landscape(**arguments | changes)


def digest_of_maps(landscape: Landscape) -> str:
    graded = [] if landscape.quality is None else [landscape.quality]
    return digest_of(landscape.habitat, landscape.edges, landscape.b, landscape.mu, *graded)


def quality_of(landscape: Landscape) -> NDArray[Any]:
    """Map each cell's quality, which is 1 or 0 on a landscape that is not graded."""
    return landscape.habitat if landscape.quality is None else landscape.quality


def own_spacing(landscape: Landscape) -> float | None:
    return landscape._spacing


def digest_of(*parts: Any) -> str:
    """Give a short hash, which stands for arrays in a run's record of its settings."""
    digest = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(repr(part.shape if is_array else part).encode())
        digest.update(np.ascontiguousarray(part).data if is_array else b"")
    return f"sha256:{digest.hexdigest()[:20]}"


def _plain(name: str, given: Any, missing: float) -> NDArray[Any]:
    values = in_lattice_order(given).data if hasattr(given, "dims") else untraced(name, given)
    try:
        array = np.ma.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not an array ({error}). Give a NumPy array.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} is not an array of numbers. For a file, use read_landscape.")
    return np.ma.filled(array if array.dtype == bool else array.astype(np.float64), missing)


def _checked_habitat(given: ArrayLike) -> NDArray[np.bool_]:
    values = _plain("habitat", given, 0)
    if not 1 <= values.ndim <= 3:
        raise InputError(f"habitat has the shape {values.shape}. Give one to three axes.")
    if values.dtype != bool and (odd := values[(values != 0) & (values != 1)]).size:
        raise InputError(
            f"habitat holds {odd[0]:g}, and must hold only True and False. Choose the classes, as "
            "with np.isin(cover, [23, 24]), or a threshold, as with cover >= 0.5."
        )
    if not values.any():
        raise InputError("There is no habitat on this map. It must be True in at least one cell.")
    return _frozen(values != 0)


def _checked_known(given: ArrayLike | None, source: Any, habitat: NDArray[np.bool_]) -> Any:
    if given is None:
        return _frozen(~np.broadcast_to(np.ma.getmask(source), habitat.shape))
    known = _plain("known", given, 0)
    if known.shape != habitat.shape or not np.isin(known, (0, 1)).all():
        raise InputError(f"known must be Booleans with the shape of habitat, {habitat.shape}.")
    if (wrong := habitat & (known == 0)).any():
        cell = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(f"The cell {cell} is habitat and not known. Give habitat & known.")
    return _frozen(known != 0)


def _on_each_cell(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    values = _plain(name, given, np.nan)
    if values.shape not in ((), shape):
        raise InputError(
            f"{name} has the shape {values.shape}, and habitat has {shape}. Give a value for each "
            "cell."
        )
    return np.broadcast_to(values, shape)


def _checked_quality(
    given: ArrayLike, habitat: NDArray[np.bool_], known: NDArray[np.bool_]
) -> Floats:
    values = _on_each_cell("quality", given, habitat.shape)
    if (wrong := (known & ((values < 0) | (values > 1))) | (habitat & np.isnan(values))).any():
        cell = tuple(np.argwhere(wrong)[0].tolist())
        remedy = "Give one for all habitat, or mark the cell in `known`."
        remedy = "Divide percentages by 100." if values[cell] > 1 else remedy
        raise InputError(
            f"quality is {values[cell]:g} in the cell {cell}, and must be from 0 to 1. {remedy}"
        )
    if not values[habitat].any():
        raise InputError("quality is 0 on all the habitat, so none is left. Give some cells more.")
    return _frozen(np.where(habitat, values, 0.0) + 0.0)


def _checked_rates(
    name: str, given: ArrayLike | None, habitat: NDArray[np.bool_], is_signed: bool
) -> Floats | None:
    if given is None:
        return None
    values = _on_each_cell(name, given, habitat.shape)
    sizes = np.abs(values) if is_signed else values
    allowed = ((sizes >= 1e-40) & (sizes <= 1e40)) | (values == 0)
    if (wrong := habitat & ~allowed).any():
        cell = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(
            f"{name} is {values[cell]} in the habitat cell {cell}. "
            f"Give finite numbers{'' if is_signed else ' of 0 or more'} throughout the habitat."
        )
    return _frozen(np.where(habitat, values, 0.0))


def _frozen(values: NDArray[Any]) -> NDArray[Any]:
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values
