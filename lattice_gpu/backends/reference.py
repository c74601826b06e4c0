"""The chain in plain NumPy: slow, and readable."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Sampler
from lattice_gpu.errors import BackendError
from lattice_gpu.sampling.chain import run_plan, sweep_level
from lattice_gpu.sampling.plan import Plan
from lattice_gpu.sampling.planner import Planner
from lattice_gpu.sampling.streams import key_from_seed
from theory import Model


class ReferenceBackend(Backend):
    name = "reference"
    ample_cells = 2**16
    copies_of_field = 50

    def sampler(self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int) -> Sampler:
        xp = self.library.xp
        words = [xp.asarray(word) for word in key[:, None]]
        numbered = list(plan.numbered())

        def sample(first: int, count: int) -> Array:
            def sweep(fields: Array, index: int) -> Array:
                step, level = numbered[index]
                return sweep_level(xp, fields, level, words, first, step, plan.synchronous)

            return run_plan(xp, plan, count, getattr(xp, dtype), sweep)

        return sample


def compare_with_reference(
    backend: Backend, dtype: str, sampler: Callable[..., Sampler] | None = None
) -> float:
    """Sweep a small lattice once, and stop unless the reference gets the same numbers.

    Returns the share of sites that differ. Rounding flips a rare draw at the edge of acceptance.
    """
    count, key = 4, key_from_seed(0)
    model = Model(D=1, b=0.4, mu=0.5, sigma=0.9)
    plan = Planner(model, (15, 22), spacing=1, periodic=True, tolerance=0.1).chain(sweeps=1)
    expected = ReferenceBackend().sampler(plan, key, dtype, count)(3, count)
    found = backend.to_host((sampler or backend.sampler)(plan, key, dtype, count)(3, count))
    precision = 500 * np.finfo(dtype).eps
    differing = 1 - float(np.isclose(found, expected, rtol=precision, atol=precision).mean())
    if differing > 0.02:
        raise BackendError(
            f"The {backend.name} backend gives wrong numbers on {backend.device}: {differing:.0%} "
            "of the sites in a small sweep differ from the reference. Choose another backend, "
            "and report this with the output of `lattice-gpu check`."
        )
    return differing
