"""The theories' values, gathered so that no failure of one costs a simulation."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lattice_gpu.errors import LatticeWarning


@dataclass
class Theory:
    """Values by the name of an estimate and then by suffix. Those that failed are NaN."""

    beside: dict[str, dict[str, Any]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, suffix: str, shape: Any, compute: Callable[[], Any]) -> None:
        """No failure of a formula may cost a simulation."""
        try:
            values = np.array(compute(), np.float64)
        except Exception as error:
            values = np.full(shape, np.nan)
            self.failures[f"{name}_{suffix}"] = f"{type(error).__name__}: {error}"
        self.beside.setdefault(name, {})[suffix] = values

    def add_exact(self, names: Sequence[str], compute: Callable[[], Mapping[str, Any]]) -> None:
        """Several values on the very lattice. `names` are those to mark if the work fails."""
        try:
            values = compute()
        except Exception as error:
            values = dict.fromkeys(names, np.nan)
            self.failures[", ".join(names)] = f"{type(error).__name__}: {error}"
        for name, one in values.items():
            self.beside.setdefault(name, {})["lattice"] = np.array(one, np.float64)

    def warn_of_failures(self) -> None:
        if self.failures:
            message = (
                f"The theory failed for {', '.join(self.failures)}, so NaN stands there "
                f"({next(iter(self.failures.values()))}). The simulation's own estimates are whole."
            )
            warnings.warn(message, LatticeWarning, stacklevel=2)
