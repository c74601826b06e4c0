"""Whether each backend works on this machine, gets the exact answers, and how fast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lattice_gpu.backends.choosing import BACKENDS, open_backend
from lattice_gpu.backends.comparing import WrongNumbersError, compare_with_reference
from lattice_gpu.ensemble.execution.timing import updates_per_second
from lattice_gpu.ensemble.fields import sample_fields
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.ensemble.simulation import simulate
from lattice_gpu.errors import BackendError
from lattice_gpu.options.runs import RunOptions
from lattice_gpu.self_check.outcomes import ALLOWED_STDERRS, MOMENTS, score
from theory import Model
from theory.validation import one_of

WRONG, FAILED, UNAVAILABLE = "wrong", "failed", "unavailable"
FIGURE_1 = Model(D=1, b=0.005, mu=0.01, sigma=2.1)
_LARGE_BATCH = (256, 256), 64


@dataclass(frozen=True)
class Report:
    backend: str
    status: str  # "ok", "unavailable", "wrong" numbers, or "failed" with an error
    device: str | None = None
    worst_stderrs: float | None = None
    updates_per_second: float | None = None
    reason: str | None = None


def backends_to_check(only: str | None) -> Sequence[str]:
    return BACKENDS if only is None else [one_of("backend", only, BACKENDS)]


def check_device(name: str, index: int, label: str) -> Report:
    try:
        return _check_device(name, index, label)
    except Exception as error:
        status = WRONG if isinstance(error, WrongNumbersError) else FAILED
        return Report(name, status, label, reason=cause_of(error))


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, BackendError) else f"{type(error).__name__}: {error}"


def _check_device(name: str, index: int, label: str) -> Report:
    backend = open_backend(name, index)
    with backend.scope():
        for dtype in ("float32", "float64"):
            compare_with_reference(backend, dtype)
    if not (worst := _worst_stderrs(name, index)) <= ALLOWED_STDERRS:
        raise WrongNumbersError(
            f"An ensemble is {worst:.1f} standard errors from the exact mean and covariance."
        )
    if name == "cupy":
        _compare_batch_sizes(name, index)
    paper = checked_settings(FIGURE_1, (200, 200), sweeps=20)
    return Report(name, "ok", label, worst, updates_per_second(backend, paper))


def _compare_batch_sizes(name: str, index: int) -> None:
    """Compare a large batch with small ones: only then does a CUDA thread draw several sites."""
    model = Model(D=1, b=0.2, mu=0.1, sigma=1.0)
    options: RunOptions = {"backend": name, "device": index, "sweeps": 1, "times": [0, 0.05]}
    shape, count = _LARGE_BATCH
    alone = sample_fields(model, shape, 1, seed=1, progress=False, **options)[0]
    among_many = sample_fields(model, shape, count, seed=1, progress=False, **options)[0]
    if not np.array_equal(alone, among_many):
        raise WrongNumbersError("A field in a large batch differs from the same field alone.")


def _worst_stderrs(name: str, index: int) -> float:
    model = Model(D=1, b=0.2, mu=0.1, sigma=1.0)
    result = simulate(
        model, (21, 24), 200, seed=1, radii=[1, 4], backend=name, device=index, progress=False
    )
    return float(np.max([score(result, name, tolerance=0) for name in MOMENTS]))
