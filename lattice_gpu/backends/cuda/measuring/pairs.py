"""Products of pairs on the device: cuFFT, and pairs.cu on either side of it."""

import math
from collections.abc import Callable

import cupy
import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.cuda.launching import Kernels, runs_within, three_axes, upload
from lattice_gpu.estimators.pairs import DistanceClasses

# The input, the spectrum and CuPy's copy of it, the output, and a work area for each transform.
FFT_ARRAYS = 6


class DevicePairs:
    """The kernels that fill a field's first parts: its total excess, and some for each class."""

    def __init__(self, kernels: Kernels, classes: DistanceClasses) -> None:
        shape, padded, lags = classes.shape, classes.padded, classes.lags
        runs = runs_within(lags.bounds)
        self.parts_per_column = np.append(1, runs.per_group)
        self.divisors = np.append(math.prod(shape), classes.pairs)
        self._padded, self._dtype = padded, kernels.dtype
        self._allocate = cupy.empty if padded == shape else cupy.zeros
        # As the kernels that fill the padded array take them.
        self.sides = (
            upload(three_axes(shape, 1), np.uint32),
            upload(three_axes(padded, 1), np.int64),
        )
        modes = math.prod(padded[:-1]) * (padded[-1] // 2 + 1)
        self._square_modes = kernels.bind("square_modes", modes)
        self._sum_lags = kernels.bind(
            "sum_lags",
            len(runs.table),
            math.prod(padded),
            upload(runs.table, np.int64),
            upload(lags.index, np.int64),
            upload(lags.copies, kernels.dtype),
        )

    def fill(self, parts: Array, write_excess: Callable[[Array], None]) -> None:
        """Fill the parts, once `write_excess` has put each cell's excess into the padded array."""
        count, part_count = parts.shape[0], np.int64(parts.shape[1])
        axes = tuple(range(1, len(self._padded) + 1))
        excess = self._allocate((count, *self._padded), self._dtype)
        write_excess(excess)
        spectra = cupy.ascontiguousarray(cupy.fft.rfftn(excess, axes=axes))
        del excess
        self._square_modes(count, spectra.view(self._dtype), parts, part_count)
        products = cupy.ascontiguousarray(cupy.fft.irfftn(spectra, s=self._padded, axes=axes))
        self._sum_lags(count, products, parts, part_count)
