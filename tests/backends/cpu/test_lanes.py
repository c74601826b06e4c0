import mpmath
import numba
import numpy as np
import pytest
from numba.extending import intrinsic

from lattice_gpu.backends.cpu.lanes import LaneLibrary


def vectorised(name, values):
    @intrinsic
    def apply(typing, array, index):
        def emit(context, builder, signature, arguments):
            xp = LaneLibrary(builder, 8)
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            pointer = builder.gep(data, [arguments[1]])
            xp.store(getattr(xp, name)(xp.load(pointer, values.dtype)), pointer)
            return arguments[1]

        return index(array, index), emit

    @numba.njit
    def run(array):
        for index in range(0, array.size, 8):
            apply(array, index)
        return array

    return run(values.copy())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("log", np.r_[np.geomspace(1e-10, 0.5, 800), np.linspace(0.5, 1, 800)]),
        ("log1p", np.r_[-np.geomspace(1e-14, 1 - 1e-7, 800), np.linspace(-0.99, 4, 800)]),
        ("exp", -np.r_[np.geomspace(1e-9, 80, 800), np.linspace(0, 3, 800)]),
        ("sin", np.linspace(-np.pi / 2, np.pi / 2, 1600)),
    ],
)
def test_vector_functions_are_accurate_to_rounding(name, points, dtype):
    points = points.astype(dtype)
    with mpmath.workdps(30):
        exact = np.array([float(getattr(mpmath, name)(float(x))) for x in points])
    assert vectorised(name, points) == pytest.approx(
        exact, rel=3 * float(np.finfo(dtype).eps), abs=0
    )
