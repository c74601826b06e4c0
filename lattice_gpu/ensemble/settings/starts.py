"""The times, the initial field and the landscape, as users give them."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lattice_gpu.backends.choosing import backend_holding
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.files.grids import in_lattice_order, read_grid, space_axes
from lattice_gpu.landscapes.files.opening import is_gis_map
from lattice_gpu.landscapes.history import checked_maps, require_dates
from lattice_gpu.landscapes.landscape import Landscape, own_spacing
from lattice_gpu.landscapes.reading import landscape_from
from lattice_gpu.landscapes.value_maps import read_field
from lattice_gpu.paths import user_path
from theory.solutions.problem import INTACT, STATIONARY, Initial
from theory.validation import positive_number, untraced

_MOST_TIMES = 10_000


def checked_times(given: Any) -> tuple[float, ...] | None:
    if untraced("times", given) is None:
        return None
    if isinstance(given, str) and ":" in given:
        given = times_in_range(given)
    try:
        times = np.atleast_1d(np.asarray(given))
    except ValueError, TypeError:
        times = np.empty(0)
    if times.ndim > 1 or times.dtype.kind not in "iuf" or not times.size:
        raise InputError(f"times = {given!r} is not a list of numbers. Give some, as [0, 10, 100].")
    if times.size > _MOST_TIMES:
        raise InputError(
            f"{times.size:,} times are too many: give at most {_MOST_TIMES:,}. They are only the "
            "outputs, and the steps between them are chosen for you."
        )
    times = times.astype(np.float64) + 0.0
    if (wrong := times[~(np.isfinite(times) & (times >= 0))]).size:
        raise InputError(
            f"times has {wrong[0]:g}. A run starts at time 0: give finite times of 0 or more."
        )
    if (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[falls[0] : falls[0] + 2]
        problem = f"{after:g} twice" if before == after else f"{after:g} after {before:g}"
        raise InputError(f"times has {problem}. Give each time once, in rising order.")
    return tuple(times.tolist())


def times_in_range(text: str) -> list[float]:
    """Read "first:last:count" as evenly spaced times, or with ":log" as times in equal ratios."""
    parts = [part.strip() for part in text.lower().split(":")]
    is_log = parts[-1] == "log"
    try:
        first, last, count = map(float, parts[:-1] if is_log else parts)
    except ValueError:
        first = last = count = math.nan
    if not (0 <= first < last < math.inf and 2 <= count <= _MOST_TIMES and count.is_integer()):
        raise InputError(
            f"times = '{text}' is not a range. Give the first time, a later one, and a count from "
            f"2 to {_MOST_TIMES:,}, as 0:100:11 or 1:1000:30:log."
        )
    if is_log and not first:
        raise InputError(f"times = '{text}' cannot start at 0 in equal ratios. Start above 0.")
    times = (np.geomspace if is_log else np.linspace)(first, last, int(count))
    # Rounded, so that 10 is 10 on every machine.
    return [float(f"{time:.12g}") for time in times]


def checked_landscapes(given: Any, dim: int, times: Sequence[float]) -> dict[float, Landscape]:
    """Give the maps by the time from which each holds, with any files read. There may be none."""
    _refuse_digest("landscape", given, "landscape=lg.read_landscape(result)")
    if (given := landscape_from({"landscape": given})) is None:
        return {}
    dated = given if isinstance(given, Mapping) else {0: given}
    require_dates(list(dated))
    if not dated or min(dated) != 0:
        raise InputError(
            "A run starts at time 0, so landscape needs its first map there, as {0: first, 30: "
            "later}. For a later clearing, start with a map that is all habitat."
        )
    if max(dated) > max(times):
        raise InputError(
            f"The map of {max(dated):g} comes after the last output, at time {max(times):g}. Give "
            "later times, or leave that map out."
        )
    return checked_maps(dated, dim)


def first_map(landscape: Any) -> Any:
    """Give the earliest of a dictionary of maps, or else the argument as it is."""
    return next(iter(landscape.values()), None) if isinstance(landscape, Mapping) else landscape


def with_initial_opened(options: dict[str, Any]) -> dict[str, Any]:
    """Read any file of "initial". If the file is a map, it gives any spacing not yet known."""
    given, landscape = (
        untraced("initial", options.get("initial")),
        first_map(options.get("landscape")),
    )
    _refuse_digest("initial", given, 'initial=result["initial"]')
    is_word = isinstance(given, str) and given.lower() in (STATIONARY, INTACT)
    if isinstance(given, str | os.PathLike) and not is_word:
        if is_gis_map(path := user_path(given)):
            given, spacing = read_field(path, landscape, options.get("spacing"))
            return options | {"initial": given, "spacing": spacing}
        given = read_grid(path, "initial")
    return options | {"initial": _in_order(given)}


def _in_order(given: Any) -> Any:
    """Put an xarray's axes in the lattice's order. Any other array is left as it is."""
    if not (hasattr(given, "dims") and hasattr(given, "dtype")):
        return given
    if given.sizes.get("time", 1) > 1:
        raise InputError(
            "initial has an axis of time, and a run starts from one moment. Choose it, as with "
            ".isel(time=-1) in xarray."
        )
    return in_lattice_order(given.isel(time=0, missing_dims="ignore"))


def checked_initial(given: Any, landscape: Landscape | None, spacing: Any) -> Initial:
    """Check a start that `with_initial_opened` has read. `spacing` is as the user gave it."""
    word = given.lower() if isinstance(given, str) else None
    if given is None or word == STATIONARY:
        return None
    if word == INTACT:
        if landscape is None:
            raise InputError("initial = 'intact' is cleared to a landscape: give one too.")
        return INTACT
    if hasattr(given, "dims") and hasattr(given, "dtype"):
        _compare_spacings(given, spacing_to_use(spacing, landscape))
        given = given.data
    try:
        is_masked = isinstance(given, np.ma.MaskedArray)
        values = (
            np.ma.filled(given * 1.0, np.nan)
            if is_masked
            else backend_holding(given).to_host(given)
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"initial is not an array ({error}). Give one, or a file.") from error
    if values.dtype.kind not in ("biuf" if values.ndim else "iuf"):
        raise InputError(
            "initial is not an array of real numbers. Give the individuals in each cell, or one "
            "number for them all."
        )
    return np.array(values, np.float64, order="C")


def _compare_spacings(array: Any, spacing: float) -> None:
    for axis in space_axes(array):
        if axis not in array.coords or array[axis].dtype.kind not in "iuf":
            continue
        gaps = np.diff(array[axis])
        if (other := gaps[~np.isclose(gaps, spacing, rtol=0.01, atol=0)]).size:
            message = (
                f"initial has cells that are {other[0]:g} apart along {axis}, and they are taken "
                f"to be {spacing:g} apart. If that is wrong, give the spacing."
            )
            warnings.warn(message, LatticeWarning, stacklevel=5)
            return


def shape_to_use(shape: Any, dim: int, landscape: Landscape | None, initial: Initial) -> Any:
    if shape is not None:
        return shape
    if landscape:
        return landscape.habitat.shape
    if isinstance(initial, np.ndarray) and initial.ndim:
        return initial.shape[-dim:]
    raise InputError("The lattice needs a shape, such as (200, 200), or a landscape.")


def spacing_to_use(given: Any, landscape: Landscape | None) -> float:
    own = own_spacing(landscape) if landscape else None
    spacing = (own or 1.0) if given is None else positive_number("spacing", given)
    if own and not np.isclose(spacing, own, rtol=1e-9, atol=0):
        raise InputError(
            f"spacing = {spacing:g}, but the landscape's cells are of {own!r}. Leave it out, or "
            "resample the map with read_landscape(..., spacing=...)."
        )
    return own or spacing


def fitted_to_lattice(
    initial: Initial, shape: tuple[int, ...], landscape: Landscape | None
) -> Initial:
    if landscape and landscape.habitat.shape != shape:
        raise InputError(
            f"shape = {shape}, but the landscape's is {landscape.habitat.shape}. Leave shape out."
        )
    if not isinstance(initial, np.ndarray):
        return initial
    if not initial.ndim:
        initial = np.where(landscape.habitat if landscape else np.ones(shape, bool), initial, 0.0)
    if shape not in (initial.shape, initial.shape[1:]) or not initial.size:
        turned = " It may be transposed: axis 0 is x." * (
            initial.shape[::-1][: len(shape)] == shape
        )
        raise InputError(
            f"initial has the shape {initial.shape}, and the lattice {shape}. Give one field of "
            f"that shape, or a stack of one for each realisation.{turned}"
        )
    initial = initial.reshape(shape) if initial.shape == (1, *shape) else initial
    living = landscape.habitat if landscape else True
    if (wrong := living & ~((initial >= 0) & (initial < 1e100))).any():
        cell = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(
            f"initial holds {initial[cell]} at {cell}, which is no number of individuals. Give "
            "finite values of 0 or more, with 0 in an empty cell."
        )
    if cleared := np.where(living, 0, np.nan_to_num(initial).clip(0)).sum():
        message = (
            f"initial has {cleared:g} individuals outside the habitat. They are cleared at time 0."
        )
        warnings.warn(message, LatticeWarning, stacklevel=4)
    return np.where(living, initial, 0.0) + 0.0


def _refuse_digest(name: str, given: Any, remedy: str) -> None:
    if isinstance(given, str) and given.startswith("sha256:"):
        raise InputError(
            f"{name} = '{given}' only stands for what the result holds. To run it again, give "
            f"{remedy}."
        )
