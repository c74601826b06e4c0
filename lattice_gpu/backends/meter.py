"""The one way from a batch's outputs to sums over the batch. Only the sums leave the device."""

import math
from collections.abc import Iterable
from functools import partial, reduce

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.sampler import Sampler
from lattice_gpu.estimators.maps import terms_with_maps
from lattice_gpu.estimators.summary import Baseline, Measurement, Regions
from lattice_gpu.estimators.sums import Sums, add_sums, cut_into

# A term with more columns than this is summed by itself, which spares a copy.
_WIDE = 2**14


class Meter:
    """Use it in the backend's scope. Where there are maps, each sum has an axis for the outputs."""

    def __init__(self, backend: Backend, wanted: Measurement, dtype: str) -> None:
        self._backend, self._wanted = backend, wanted
        if wanted.maps is None:
            return
        self._instruments = instruments = backend.instruments(wanted.summary, dtype)
        upload = backend.xp.asarray
        self._regions = Regions(*map(upload, wanted.maps.regions))
        self._baselines = [
            Baseline(
                upload(one.level),
                upload(one.mean_map.astype(dtype)),
                upload(one.pair_weights),
                list(map(upload, one.disc_means)),
                upload(one.region_means),
            )
            for one in wanted.maps.baselines
        ]
        self._terms = instruments.prepared(partial(terms_with_maps, instruments, wanted))
        self._discs = instruments.prepared(instruments.abundances)

    def measure(self, sampler: Sampler, batch: range, keep: int) -> tuple[Sums, Array]:
        """Sample a batch and sum over it. At least the first `keep` realisations come too."""
        if self._wanted.maps is None:
            # Each backend has this part fused, and on the CPU fused with the sampling too.
            return self._backend.measure(sampler.stationary, batch, self._wanted, keep)
        outputs, totals = sampler.outputs(batch.start, len(batch))

        def sums_of(part: slice) -> Sums:
            own = None if totals is None else totals[part]
            return self._by_output((fields[part] for fields in outputs), own)

        sums = reduce(add_sums, self._backend.share(sums_of, len(batch)))
        return sums, sampler.joined([fields[:keep] for fields in outputs]) if keep else None

    def _by_output(self, outputs: Iterable[Array], totals: Array | None) -> Sums:
        found, earliest = [], None
        for index, fields in enumerate(outputs):
            baseline, discs = self._baselines[index % len(self._baselines)], self._discs(fields)
            earliest = earliest or (discs, baseline)
            terms = self._terms(fields, discs, baseline, earliest, self._regions, totals)
            found.append(self._summed(terms))
        return {name: np.stack([one[name] for one in found], axis=1) for name in found[0]}

    def _summed(self, terms: dict[str, Array]) -> Sums:
        xp = self._backend.xp
        sums: Sums = {}
        wide = [name for name, values in terms.items() if math.prod(values.shape[1:]) > _WIDE]
        for names in ([name for name in terms if name not in wide], *([name] for name in wide)):
            columns = [xp.reshape(terms[name], (terms[name].shape[0], -1)) for name in names]
            table = xp.concat(columns, axis=1) if len(columns) > 1 else columns[0]
            shapes = {name: terms[name].shape[1:] for name in names}
            sums |= cut_into(self._instruments.column_sums(table), shapes)
        return sums
