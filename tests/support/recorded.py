"""Comparing what has no exact value, such as a plan or a guess, with a record of it.

A record shows only that nothing has changed. After a change that is meant, run the test with
LATTICE_GPU_RECORD=1, and read the differences that it prints.
"""

import gzip
import json
import math
import os
import re
import warnings
from operator import eq
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "recorded"
NUMBER = re.compile(r"(\d[\d,]*\.?\d*(?:e[-+]\d+)?)")
_MOST_VALUES = 40


def plain(value):
    """As JSON holds it. A long array is stood for by its shape, its sums and some values."""
    if hasattr(value, "data_vars"):
        return plain({name: value[name].to_numpy() for name in value.variables})
    if hasattr(value, "columns"):
        return plain({name: value[name].to_numpy() for name in value.columns})
    if isinstance(value, dict):
        return {str(key): plain(one) for key, one in value.items()}
    if isinstance(value, np.ndarray) and value.size > _MOST_VALUES and value.dtype.kind in "biuf":
        flat = np.nan_to_num(value.ravel().astype(float), posinf=0, neginf=0)
        some = flat[:: len(flat) // 7].tolist()
        return [*value.shape, abs(flat).sum(), abs(flat) @ np.arange(len(flat)), *some]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def outcome(call, *arguments, **options):
    """What a call gives or why it refuses, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = call(*arguments, **options)
        except ValueError as error:
            found = f"Refused: {error}"
    return found, [str(one.message) for one in caught if one.category.__name__ == "LatticeWarning"]


def is_same_text(found, expected):
    """Another machine may round a fraction's last digit the other way."""
    found, expected = NUMBER.split(found), NUMBER.split(expected)
    if len(found) != len(expected) or found[::2] != expected[::2]:
        return False
    for one, other in zip(found[1::2], expected[1::2], strict=True):
        digits, _, power = other.partition("e")
        decimals = len(digits.partition(".")[2])
        unit = 1.01 * 10.0 ** (int(power or 0) - decimals) * bool(decimals)
        if one != other and abs(float(one.replace(",", "")) - float(other.replace(",", ""))) > unit:
            return False
    return True


def differences(found, expected, precision, place=""):
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, one in expected.items():
            yield from differences(found.get(key), one, precision, f"{place}/{key}")
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, precision, f"{place}/{number}")
    elif isinstance(expected, float) and isinstance(found, float):
        are_missing = math.isnan(found) and math.isnan(expected)
        if not (are_missing or math.isclose(found, expected, rel_tol=precision, abs_tol=1e-11)):
            yield f"{place}: {found} was {expected}"
    elif not (is_same_text if type(found) is type(expected) is str else eq)(found, expected):
        yield f"{place}: {found!r} was {expected!r}"


def assert_as_recorded(name, value, precision=1e-5):
    path, text = FOLDER / f"{name}.json.gz", json.dumps(plain(value))
    expected = json.loads(gzip.decompress(path.read_bytes())) if path.exists() else "unrecorded"
    changes = list(differences(json.loads(text), expected, precision))
    if changes and os.environ.get("LATTICE_GPU_RECORD"):
        path.write_bytes(gzip.compress(text.encode(), mtime=0))
    assert not changes, "\n".join(one[:600] for one in changes[:20])
