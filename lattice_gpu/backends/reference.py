"""The chain in plain NumPy: slow, and readable."""

from functools import partial

from lattice_gpu.arrays import HOST, Array
from lattice_gpu.backends.base import (
    Backend,
    Normals,
    OutputInstruments,
    PlanSampler,
    Resampler,
    Rows,
    Stepper,
)
from lattice_gpu.estimators.instruments import Instruments
from lattice_gpu.estimators.summary import Measurement, first_classes, sums_of
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.chain import draw_normals, run_passes, run_plan
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.schedule import Schedule
from lattice_gpu.sampling.stepping.transfers import Resampling, resample
from lattice_gpu.sampling.streams import Key


class ReferenceBackend(Backend):
    name = "reference"
    library = HOST
    ample_cells = 2**16
    copies_of_field = 50

    def sampler(self, plan: Plan, key: Key, dtype: str, batch_size: int) -> PlanSampler:
        xp = self.library.xp
        words = [xp.asarray(word) for word in key[:, None]]
        return partial(run_plan, xp, plan, words, dtype)

    def stepper(self, schedule: Schedule, key: Key, dtype: str) -> Stepper:
        xp = self.library.xp
        words = [xp.asarray(word) for word in key[:, None]]
        return lambda state, passes, first: run_passes(xp, state, schedule, passes, words, first)

    def normals(self, key: Key, dtype: str) -> Normals:
        xp = self.library.xp
        words = [xp.asarray(word) for word in key[:, None]]
        return lambda count, sites, address: draw_normals(
            xp, words, dtype, count, sites, [xp.asarray(one, dtype=xp.uint32) for one in address]
        )

    def resampler(self, resampling: Resampling, dtype: str) -> Resampler:
        xp, (sizes, sources, weights) = self.library.xp, resampling
        taps = xp.asarray(sources), xp.asarray(weights.astype(dtype))
        return lambda states: resample(xp, states, sizes, *taps)

    def instruments(self, wanted: Measurement, dtype: str) -> OutputInstruments:
        return Instruments(wanted, self.library, dtype)

    def measure(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[Sums, Array]:
        fields = sampler(batch.start, len(batch))
        return sums_of(self.rows(fields, wanted), wanted.class_count), fields

    def sampled_rows(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[dict[str, Array], Array]:
        fields, own = sampler(batch.start, len(batch)), wanted.immigration(batch)
        rows = wanted.summary(fields, wanted.mean, self.library, self.library.xp.asarray(own))
        return first_classes(rows, wanted.class_count), fields

    def rows(self, fields: Array, wanted: Measurement) -> Rows:
        return first_classes(wanted.summary(fields, wanted.mean, self.library), wanted.class_count)
