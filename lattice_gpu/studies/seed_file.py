"""What a study's folder was begun with: its seed, and the defaults that its points have."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.errors import InputError
from lattice_gpu.options.runs import USUAL_DEFAULTS
from lattice_gpu.seeds import checked_seed
from lattice_gpu.storage import formats
from lattice_gpu.storage.files import OVERWRITE_REMEDY, json_bytes, write_files
from lattice_gpu.storage.migrations import defaults_of_study, upgraded

_NAME = "seed.json"
_UNREADABLE = (ValueError, AttributeError, KeyError)


def usual_defaults(folder: Path | None, seed: int | None) -> dict[str, str]:
    """Give the default start and step law, which are the folder's if the study goes on from it."""
    with suppress(OSError, *_UNREADABLE):
        if folder is not None and seed in (None, (stored := _read(folder))["seed"]):
            return {name: stored[name] for name in USUAL_DEFAULTS}
    return USUAL_DEFAULTS


def settle_seed(folder: Path, seed: int | None, points: list[Settings], force: bool) -> int:
    """Give the folder's own seed, or else a new one, which is recorded before any work starts."""
    try:
        stored = _read(folder)["seed"]
        if seed in (None, stored):
            return stored
        conflict = f"'{folder}' holds a study with seed {stored}, not {seed}."
    except FileNotFoundError:
        others = [other for name in ("study.*", "summary.csv") for other in folder.glob(name)]
        others = [other for other in others if other.suffix != ".toml"]
        conflict = f"'{others[0]}' is from another run." if others else ""
    except _UNREADABLE as error:
        conflict = f"'{folder / _NAME}' cannot be read ({error})."
    if conflict and not force:
        raise InputError(f"{conflict} {OVERWRITE_REMEDY}")
    seed = checked_seed(seed)
    record = {**formats.STUDY_SEED.header(), "seed": seed, **USUAL_DEFAULTS}
    record |= defaults_of_study(point.options for point in points)
    write_files({folder / _NAME: json_bytes(record)}, force=True)
    return seed


def _read(folder: Path) -> dict[str, Any]:
    path = folder / _NAME
    return upgraded(json.loads(path.read_bytes()), path, formats.STUDY_SEED)
