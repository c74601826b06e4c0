"""Whether each backend works on this machine, gets the exact answers, and how fast."""

from dataclasses import dataclass

import numpy as np

from lattice_gpu.backends.choosing import BACKENDS, list_devices, open_backend
from lattice_gpu.backends.reference import compare_with_reference
from lattice_gpu.ensemble.settings import checked_settings
from lattice_gpu.ensemble.simulation import simulate
from lattice_gpu.ensemble.timing import updates_per_second
from lattice_gpu.errors import BackendError
from theory import Model

WRONG = "wrong"
_ALLOWED_STDERRS = 5.0


@dataclass(frozen=True)
class Report:
    backend: str
    status: str  # "ok", "wrong" or "unavailable"
    device: str | None = None
    worst_stderrs: float | None = None
    updates_per_second: float | None = None
    reason: str | None = None


def check_backends() -> list[Report]:
    reports = []
    for name in BACKENDS:
        try:
            devices = list_devices(name)
        except BackendError as error:
            reports.append(Report(name, "unavailable", reason=str(error)))
            continue
        reports += [_check_device(name, index, label) for index, label in enumerate(devices)]
    return reports


def _check_device(name: str, index: int, label: str) -> Report:
    try:
        backend = open_backend(name, index)
        with backend.scope():
            for dtype in ("float32", "float64"):
                compare_with_reference(backend, dtype)
        worst = _worst_stderrs(name, index)
    except BackendError as error:
        return Report(name, WRONG, label, reason=str(error))
    if not worst <= _ALLOWED_STDERRS:
        reason = f"An ensemble is {worst:.1f} standard errors from the exact mean and covariance."
        return Report(name, WRONG, label, reason=reason)
    paper = checked_settings(Model(D=1, b=0.005, mu=0.01, sigma=2.1), (200, 200), sweeps=20)
    return Report(name, "ok", label, worst, updates_per_second(backend, paper))


def _worst_stderrs(name: str, index: int) -> float:
    model = Model(D=1, b=0.2, mu=0.1, sigma=1.0)
    result = simulate(
        model, (21, 24), 200, seed=1, radii=[1, 4], backend=name, device=index, progress=False
    )
    exact = {
        "cell_mean": "theory",
        "cell_variance": "lattice",
        "pcf": "lattice",
        "disc_variance": "lattice",
    }
    scores = [
        ((result[key] - result[f"{key}_{source}"]) / result[f"{key}_stderr"]).to_numpy().ravel()
        for key, source in exact.items()
    ]
    return float(np.abs(np.concatenate(scores)).max())
