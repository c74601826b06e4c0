"""Which of a map's values are habitat, and which stand for no data."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.files.raster import Raster
from theory.array_types import Floats

# What programs write where they have no value: the ends of each type, and rows of nines.
_USUAL_FILLS = (
    -128, 127, 255, -32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1,
    -99, -999, -9999, -99999, -999999, 999, 9999, 99999, -999.9, -9999.9,
)  # fmt: skip
_VAST = 1e19
# The words that make a map's own values its qualities, each with the value that stands for 1.
WHOLES = {"share": 1, "percent": 100}


def without_nodata(raster: Raster, nodata: Any) -> tuple[Raster, dict[float, Any]]:
    """Unpack a raster and mask its no-data. Give too the values that look like undeclared fills.

    Each of those comes with how it is stored. Any `nodata`, even an empty list, rules them out.
    """
    stored = raster.values
    values = np.ma.array(raster.unpacked(stored.data), mask=np.ma.getmaskarray(stored).copy())
    fills = _likely_fills(np.unique(stored.compressed())) if nodata is None else stored.data[:0, 0]
    if nodata is not None and np.size(nodata) and str(nodata).lower() != "none":
        for one in _numbers("nodata", nodata, finite=False):
            values[_matches(stored.data, one) | _matches(values.data, one)] = np.ma.masked
    suspects = dict(zip(raster.unpacked(fills).tolist(), fills, strict=True))
    return replace(raster, values=values, packing=(1.0, 0.0)), suspects


def undeclared_fill(raster: Raster, fill: Any, effect: str, remedy: str = "") -> str:
    remedy = remedy or (
        f"If it does, add --nodata={fill!s} (nodata={fill!s}). If it is real, add --nodata none "
        "(nodata=[])."
    )
    problem = f"holds {fill!s}, which looks as if it stands for no data"
    return f"'{raster.path}' {problem}, and {effect}. {remedy}"


def habitat_values(
    raster: Raster, classes: Any, threshold: Any, suspects: dict[float, Any], is_named: bool
) -> NDArray[Any]:
    """Choose the values that are habitat. With `is_named`, classes are labels and not numbers."""
    path, present = raster.path, np.unique(raster.values.compressed())
    if not present.size:
        raise InputError(
            f"'{path}' has no data in any cell. Check the file, the band and the place."
        )
    holds = in_words(present, raster, is_named)
    if classes is not None and threshold is not None:
        raise InputError("habitat and threshold both say what is habitat. Give only one.")
    if is_named:
        chosen = _by_name(raster, present, classes, holds)
    elif threshold is not None:
        chosen = present[present >= _as_stored("threshold", threshold, present, one=True)]
    elif classes is not None:
        wanted = _as_stored("habitat", classes, present, one=False)
        chosen = present[np.isin(present, wanted)]
        if chosen.size and (absent := np.setdiff1d(wanted, present)).size:
            _warn(f"'{path}' has no cell of class {absent[0]:g}. It holds {holds}.")
    else:
        chosen = present[present != 0]
        # A negative value is likely to stand for no data, and a palette's order means nothing.
        if chosen.size > 1 or (chosen < 0).any() or raster.labels.get(0, "black") != "black":
            real = present[~np.isin(present, list(suspects))]
            real = real if real.size else present
            how = f"--habitat {real[-1]:g} (habitat=[...]), or give a --threshold"
            if (real != real.round()).any():
                how = f"--threshold {np.median(real):.3g} (threshold=...)"
            raise InputError(f"'{path}' holds {holds}. Say which are habitat, as with {how}.")
    if not chosen.size:
        raise InputError(
            f"No cell of '{path}' is habitat. It holds {holds}: choose among those if one is. If "
            "the habitat is all gone then so are its species, and there is nothing to simulate."
        )
    for value, fill in suspects.items():
        if value not in chosen:
            _warn(undeclared_fill(raster, fill, "it counts as cleared ground"))
        elif classes is None:
            raise InputError(undeclared_fill(raster, fill, "it would count as habitat"))
    return chosen


def qualities_by_class(
    raster: Raster, given: Mapping[Any, Any], suspects: dict[float, Any], is_named: bool
) -> Floats:
    """Give each of the file's cells the quality of its class. A class that is not given has 0."""
    shares = _numbers("quality", list(given.values()), finite=False)
    present = habitat_values(raster, list(given), None, suspects, is_named)
    found = np.zeros(raster.values.shape)
    for name, share in zip(given, shares, strict=True):
        if not 0 <= share <= 1:
            raise InputError(f"The class {name} has the quality {share:g}. Give one from 0 to 1.")
        if is_named:
            own: Any = [one for one in present if raster.labels[int(one)] == name]
        else:
            own = _as_stored("quality", name, present, one=True)
        found[np.isin(raster.values.data, own)] = share
    return found * ~np.ma.getmaskarray(raster.values)


def qualities_by_value(raster: Raster, word: str, threshold: Any) -> Floats:
    """Take the file's own values for qualities. Those below any threshold become 0."""
    values, whole = np.ma.filled(raster.values, 0), WHOLES[word]
    if (wrong := ~((values >= 0) & (values <= whole))).any():
        remedy = "For values up to 100, give --quality percent. " * (whole == 1)
        raise InputError(
            f"'{raster.path}' holds {values[wrong][0]:g}, which is no {word} from 0 to {whole}. "
            f"{remedy}If it stands for no data, name it with --nodata."
        )
    least = 0 if threshold is None else _as_stored("threshold", threshold, values, one=True)
    return np.where(values >= least, values, 0).astype(np.float64) / whole


def in_words(values: NDArray[Any], raster: Raster, is_named: bool, most: int = 50) -> str:
    if is_named:
        names = [repr(raster.labels[int(value)][:60]) for value in values[:most]]
        return ", ".join(names) + f" and {values.size - most:,} more" * (values.size > most)
    if values.size > most:
        return f"{values.size:,} values from {values[0]:g} to {values[-1]:g}"
    named = [
        f"{value:g}" + (f" ({raster.labels[value]})" if value in raster.labels else "")
        for value in values.tolist()
    ]
    return f"the value{'s' * (values.size > 1)} {', '.join(named)}"


def _by_name(raster: Raster, present: NDArray[Any], classes: Any, holds: str) -> NDArray[Any]:
    if classes is None:
        raise InputError(
            f"'{raster.path}' holds {holds}. Name those that are habitat, with --habitat."
        )
    names = {raster.labels[int(value)]: value for value in present}
    wanted: list[str] = []
    for given in [classes] if isinstance(classes, str) or not np.iterable(classes) else classes:
        text = str(given).strip()
        wanted += [text] if text in names else [part.strip() for part in text.split(",")]
    chosen = np.unique([names[name] for name in wanted if name in names])
    if chosen.size and (absent := [name for name in wanted if name not in names]):
        _warn(f"'{raster.path}' has no cell of class {absent[0]!r}. It holds {holds}.")
    return chosen


def _likely_fills(present: NDArray[Any]) -> NDArray[Any]:
    """Find the usual fill values that lie farther from the rest than the rest spread."""
    wide = present.astype(np.float64)
    is_vast = np.abs(wide) > _VAST
    is_usual = is_vast | np.isclose(wide[:, None], _USUAL_FILLS, 1e-7, 0).any(axis=1)
    others = wide[~is_usual]
    if not others.any():
        # A mask has 0 and one other value, which is often the greatest of its type.
        return present[is_vast | (is_usual & (wide < 0))]
    gaps = np.maximum(wide - others.max(), others.min() - wide)
    return present[is_usual & (gaps > np.ptp(np.append(others, 0)))]


def _matches(values: NDArray[Any], number: float) -> NDArray[np.bool_]:
    """Find the values that a typed number stands for. Nobody types all of a vast one's digits."""
    if values.dtype.kind != "f":
        return values == number
    return np.isclose(values, np.float64(number), 1e-2 if abs(number) > _VAST else 1e-7, 0)


def _numbers(name: str, given: Any, one: bool = False, finite: bool = True) -> NDArray[np.float64]:
    listed = sorted(given) if isinstance(given, set) else given
    try:
        if isinstance(listed, list) and all(isinstance(text, str) for text in listed):
            listed = ",".join(listed).split(",")
        values = np.array(listed, np.float64).ravel()
    except ValueError, TypeError:
        values = np.empty(0)
    if not values.size or (finite and not np.isfinite(values).all()) or (one and values.size > 1):
        raise InputError(
            f"{name} = {given!r} is not allowed: give {'a number' if one else 'numbers'}."
        )
    return values


def _as_stored(name: str, given: Any, present: NDArray[Any], one: bool) -> NDArray[Any]:
    """Give numbers in the map's own precision, where 0.7 is a little less than 0.7."""
    values = _numbers(name, given, one)
    with np.errstate(over="ignore"):
        return values.astype(present.dtype) if present.dtype.kind == "f" else values


def _warn(message: str) -> None:
    warnings.warn(message, LatticeWarning, stacklevel=4)
