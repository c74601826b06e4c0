"""Keeping a folder's summary files when the next study there would drop points from them."""

import itertools
import warnings
from pathlib import Path

import xarray as xr

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.storage.netcdf import load

_FILES = ("study.nc", "summary.csv", "study.png", "study.pdf")


def set_earlier_aside(folder: Path, study: xr.Dataset) -> None:
    if not (folder / "study.nc").exists():
        return
    try:
        if not (lost := len(_finished(load(folder / "study.nc")) - _finished(study))):
            return
        reason = f"{lost} of the points that were in '{folder / 'study.nc'}' are not in this study"
    except InputError, KeyError:
        reason = f"'{folder / 'study.nc'}' cannot be read"
    for number in itertools.count(1):
        moves = {folder / name: folder / name.replace(".", f".earlier{number}.") for name in _FILES}
        if not any(target.exists() for target in moves.values()):
            break
    kept = [source.rename(target).name for source, target in moves.items() if source.exists()]
    warnings.warn(
        f"{reason}, so the old files were kept as {', '.join(kept)}.", LatticeWarning, stacklevel=3
    )


def _finished(study: xr.Dataset) -> set[str]:
    return set(study["name"].to_numpy()[study["error"].to_numpy() == ""])
