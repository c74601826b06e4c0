"""What the user says about a survey, as keywords and as flags."""

import shlex
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd

from lattice_gpu.errors import InputError
from lattice_gpu.options.readers import SurveyOptions
from lattice_gpu.tables.values import tidy
from theory.validation import one_of, positive_array, positive_number

type Options = dict[str, Any]

# The jobs that a column can have. Each has a keyword of the same name, which also takes "none".
ROLES = ("plot", "x", "y", "quadrat", "species", "count", "cover", "visit", "tree", "status", "dbh")
# A reading's flags are printed in the order in which the reader needs them.
_FIRST_FLAGS = (
    "table", "sites", "decimal", "where", "where_not", "ignore", "plot", "plot_area", "x", "y",
    "position_unit", "quadrat", "species", "count", "cover", "visit", "tree", "status",
)  # fmt: skip
METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "yd": 0.9144}
_WORDS = {
    "position_unit": (*METRES, "degrees", "cells", "none"),
    "dbh_unit": ("mm", "cm", "m", "in", "none"),
    "decimal": (".", ","),
    "outline": ("auto", "rectangle"),
}


class Choices(SimpleNamespace):
    """The user's `SurveyOptions`, as attributes. None leaves a matter to the reader."""

    where: Mapping[str, Any]
    where_not: Mapping[str, Any]
    ignore: Sequence[str]

    def __init__(self, **given: Any) -> None:
        unsaid = dict.fromkeys([*_FIRST_FLAGS, *SurveyOptions.__annotations__])
        super().__init__(**unsaid | {"where": {}, "where_not": {}, "ignore": ()} | given)

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        given = {name: value for name, value in options.items() if value is not None}
        for name, value in given.items():
            if name not in SurveyOptions.__annotations__:
                raise InputError(f"{name} is no way to read a survey. See `read_census`.")
            given[name] = _checked(name, value)
        if ("x" in given) != ("y" in given):
            raise InputError("--x and --y go together: give both.")
        return cls(**given)

    def answered(self, answer: Options) -> Self:
        """Give the choices that adding the answer's flags to the command would make."""
        merged = dict(answer)
        merged["ignore"] = [*self.ignore, *answer.get("ignore", ())]
        merged["where"] = {**self.where, **answer.get("where", {})}
        merged["where_not"] = {**self.where_not, **answer.get("where_not", {})}
        return type(self)(**vars(self) | merged)


def _checked(name: str, value: Any) -> Any:
    if name in _WORDS:
        return one_of(name, value, _WORDS[name]) if value else None
    if name in ("where", "where_not") and not isinstance(value or {}, Mapping):
        raise InputError(f"{name} = {value!r} is not a dictionary. Write it as {{'census': 4}}.")
    if name in ("extent", "origin"):
        pair = pd.to_numeric(pd.Series(np.ravel(np.array(value, object))), errors="coerce")
        if len(pair) != 2 or not np.isfinite(pair).all():
            raise InputError(f"{name} = {value!r} is not allowed: give two numbers, for x and y.")
        return positive_array(name, pair) if name == "extent" else pair.to_numpy(np.float64)
    if name == "min_dbh":
        return float(positive_array(name, value, or_zero=True))
    if name == "cell" or (name == "plot_area" and not isinstance(value, str)):
        return positive_number(name, value)
    if name in ("where", "where_not"):
        return value or {}
    return list(map(str, as_list(value))) if name == "ignore" else value


def as_list(values: Any) -> list[Any]:
    is_several = isinstance(values, list | tuple | set | np.ndarray | pd.Index)
    return list(values) if is_several else [values]


def flags_of(options: Mapping[str, Any]) -> str:
    """Write options as flags, ready to paste into a Unix shell."""
    words = []
    for name, value in options.items():
        flag = "--where" if name == "where_not" else f"--{name.replace('_', '-')}"
        words += [word for text in _values_of(name, value) for word in (flag, text)]
    return shlex.join(words)


def _values_of(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        # A column is found whatever its punctuation, and these marks would be read as the operator.
        lists = {str(c).replace("=", " ").rstrip("! "): as_list(v) for c, v in value.items()}
        if name == "where":
            return [f"{column}={','.join(map(tidy, kept))}" for column, kept in lists.items()]
        return [f"{column}!={tidy(one)}" for column, values in lists.items() for one in values]
    if value is None or name == "ignore":
        return list(value or ())
    if isinstance(value, pd.DataFrame):
        return ["SITES"]
    texts = [one if isinstance(one, str) else tidy(one) for one in as_list(value)]
    return [{"extent": "x", "origin": ","}.get(name, "+").join(texts)]
