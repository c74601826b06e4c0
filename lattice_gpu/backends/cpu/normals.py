"""Normal variates on the CPU, a vector at a time. `draw_normals` is the definition."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call
from lattice_gpu.backends.cpu.vectors import WIDE, draw_normal_sites
from lattice_gpu.sampling.streams import Key


def cpu_normals(
    key: Key, dtype: str, count: int, sites: int, address: tuple[int, int, int]
) -> NDArray[Any]:
    # Each field's last vector runs on into the next field, which is drawn after it.
    values, numbers = np.empty(count * sites + WIDE, dtype), np.arange(sites + WIDE, dtype="uint32")
    call(_fill, dtype, values, numbers, tuple(key), address, count, sites)
    return values[:-WIDE].reshape(count, sites)


def _fill(values: Any, numbers: Any, key: Any, address: Any, count: int, sites: int) -> None:
    first, step, attempt = address
    for field in range(count):
        counter = (*key, np.uint32(first + field), np.uint32(step), np.uint32(attempt))
        for slot in range(0, sites, WIDE):
            draw_normal_sites(numbers, slot, counter, values[field * sites :])
