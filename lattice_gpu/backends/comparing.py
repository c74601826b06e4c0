"""A quick proof that a backend computes what the reference does, on a small lattice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.meter import Meter
from lattice_gpu.backends.reference import ReferenceBackend
from lattice_gpu.errors import BackendError
from lattice_gpu.estimators.maps import maps_for
from lattice_gpu.estimators.summary import Measurement, summary_for
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.species import Species
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.sampling.stepping.coarse_domain import CoarseDomain
from lattice_gpu.sampling.stepping.schedule import EqualSteps, make_schedule
from lattice_gpu.sampling.stepping.transfers import Transfer
from lattice_gpu.sampling.streams import key_from_seed
from theory import Model
from theory.array_types import Floats
from theory.solutions.problem import Epoch, Problem

_SHAPE, _BATCH = (15, 22), range(3, 7)
_MODEL = Model(D=4, b=0.4, mu=0.5, sigma=0.9)
_SPECIES = Species(immigration=(0.7, 1.4, 0.9), noise=(1.0, 0.6, 0.8))


class WrongNumbersError(BackendError):
    """The backend runs, and its results are not the reference's."""


def compare_with_reference(backend: Backend, dtype: str) -> None:
    """Sample and measure a few fields by every kernel, and stop unless the reference agrees."""
    planner = Planner(_MODEL, _SHAPE, spacing=1, periodic=True, tolerance=0.1)
    plans = planner.chain(sweeps=1), planner.matched(sweeps=1)
    one_sweep, hierarchy = (replace(plan, species=_SPECIES) for plan in plans)
    # Sweeps would magnify the rounding of the splits, so these have none but the start.
    unswept = (replace(level, sweeps=0) for level in hierarchy.levels[1:])
    splits = replace(hierarchy, levels=(hierarchy.levels[0], *unswept))
    for what, plan in (("a small sweep", one_sweep), ("a small split", splits)):
        # Rounding flips a rare draw at the edge of acceptance.
        if (differing := _share_differing(backend, plan, dtype)) > 0.02:
            raise _wrong(backend, f"{differing:.0%} of the sites in {what} differ")
    if (differing := _share_of_steps_differing(backend, dtype)) > 0.02:
        raise _wrong(backend, f"{differing:.0%} of the sites in a small time step differ")
    if differing := _share_of_transfers_differing(backend, dtype):
        raise _wrong(backend, f"{differing:.0%} of the cells in a small jump's transfer differ")
    if names := _wrong_sums(backend, one_sweep, dtype) or _wrong_sums_in_time(backend, dtype):
        raise _wrong(backend, f"a few fields' sums of {', '.join(names[:3])} differ")


def _share_differing(backend: Backend, plan: Plan, dtype: str) -> float:
    found, expected = (
        one.to_host(one.sampler(plan, key_from_seed(0), dtype, len(_BATCH))(3, len(_BATCH)))
        for one in (backend, ReferenceBackend())
    )
    return _share_apart(found, expected)


def _patchy_domain() -> ColouredDomain:
    habitat = np.indices(_SHAPE).prod(axis=0) % 7 != 3
    habitat[:, [5, 16]] = False
    quality = habitat * (1 - np.indices(_SHAPE).sum(axis=0) % 3 / 4)
    return ColouredDomain(_MODEL, _SHAPE, 1, periodic=True, habitat=habitat, quality=quality)


def _share_of_steps_differing(backend: Backend, dtype: str) -> float:
    domain, key = _patchy_domain(), key_from_seed(0)
    start = np.tile(np.append(np.arange(domain.size) % 5 + 3, 0), (len(_BATCH), 1)).astype(dtype)

    def draws_of(one: Backend) -> Iterator[Floats]:
        yield one.to_host(one.normals(key, dtype)(2, 50, (3, 5, 7)))
        for model in (_MODEL, replace(_MODEL, b=0, mu=-0.7, competition=0.3)):
            schedule = make_schedule(replace(domain, model=model), [[EqualSteps(0.05, 1)]])
            schedule = replace(schedule, species=_SPECIES, logistic=model.mu < 0)
            step = one.stepper(schedule, key, dtype)
            yield one.to_host(step(one.xp.asarray(start.copy()), schedule.intervals[0], 3))

    return max(map(_share_apart, draws_of(backend), draws_of(ReferenceBackend()), strict=True))


def _share_of_transfers_differing(backend: Backend, dtype: str) -> float:
    fine = ColouredDomain(_MODEL, _SHAPE, 1, periodic=False)
    expected = np.tile(np.append(np.arange(fine.size) % 7, 0), (len(_BATCH), 1)).astype(dtype)
    found = backend.xp.asarray(expected)
    for one in Transfer(fine, CoarseDomain.covering(fine, 1), 0.7).resamplings():
        found = backend.resampler(one, dtype)(found)
        expected = ReferenceBackend().resampler(one, dtype)(expected)
    return _share_apart(backend.to_host(found), expected)


def _share_apart(found: Floats, expected: Floats) -> float:
    precision = 500 * np.finfo(expected.dtype).eps
    return 1 - float(np.isclose(found, expected, rtol=precision, atol=precision).mean())


def _wrong_sums(backend: Backend, plan: Plan, dtype: str) -> list[str]:
    wanted = Measurement(summary_for(_SHAPE, (0.5, 2.0, 6.0), True), _MODEL.density, 32)
    sampler = backend.sampler(plan, key_from_seed(0), dtype, len(_BATCH))
    found, fields = backend.measure(sampler, _BATCH, wanted, len(_BATCH))
    on_host = backend.to_host(fields)
    expected, _ = ReferenceBackend().measure(lambda *_: on_host, _BATCH, wanted, 0)
    return _names_apart(found, expected, dtype)


def _wrong_sums_in_time(backend: Backend, dtype: str) -> list[str]:
    """Name the sums that differ from the reference's, for a community's two outputs on a map."""
    domain, summary = _patchy_domain(), summary_for(_SHAPE, (0.5, 2.0), True, dense=True)
    means = domain.scatter(0.3 + np.arange(2 * domain.size).reshape(2, -1) % 3 / 4)
    maps = maps_for(Problem((Epoch(domain),), "periodic", mapped=True), summary, means, means / 2)
    wanted = Measurement(summary, _MODEL.density, 32, maps, _SPECIES)
    fields = np.random.default_rng(0).gamma(0.5, 2, (2, len(_BATCH), domain.size))

    def sums_by(one: Backend) -> Sums:
        meter, outputs = Meter(one, wanted, dtype), domain.scatter(fields.astype(dtype))
        sums, held = meter.sums_of(list(map(one.xp.asarray, outputs)), None, _BATCH)
        return sums if held is None else sums | meter.fetch(held)

    return _names_apart(sums_by(backend), sums_by(ReferenceBackend()), dtype)


def _names_apart(found: Sums, expected: Sums, dtype: str) -> list[str]:
    precision = 500 * float(np.finfo(dtype).eps)

    def agree(name: str) -> bool:
        # Rounding may put one disc in the next class.
        slack = 0.01 if name.startswith("classes") else precision
        error = np.abs(found[name][0] - expected[name][0]).sum()
        return error <= slack * (1 + np.abs(expected[name][0]).sum())

    return [name for name in expected if not agree(name)]


def _wrong(backend: Backend, what: str) -> BackendError:
    return WrongNumbersError(
        f"The {backend.name} backend gives wrong numbers on {backend.device}: {what} from the "
        "reference. Choose another backend, and send us the report from "
        "`lattice-gpu check --full`."
    )
