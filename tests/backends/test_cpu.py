import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import array_api_strict
import mpmath
import numba
import numpy as np
import pytest
from numba.extending import intrinsic

import lattice_gpu as lg
from lattice_gpu.arrays import HOST, ArrayLibrary
from lattice_gpu.backends.cpu.lanes import LaneLibrary
from lattice_gpu.backends.reference import ReferenceBackend
from lattice_gpu.errors import BackendError, InputError, LatticeWarning
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.sampling.planner import Planner
from lattice_gpu.sampling.streams import key_from_seed
from theory import Model

MODEL = Model(D=1, b=0.1, mu=0.1, sigma=0.9)
SAMPLE = """
import sys, theory, lattice_gpu as lg
def sample(seed):
    model = theory.Model(1, 0.1, 0.1, 0.9)
    return lg.sample_fields(model, (24, 24), 4, seed, backend="numpy", threads=2)
"""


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


def test_shared_code_keeps_to_the_array_api():
    plan, key = Planner(MODEL, (7, 6), 1, True, 0.1).cascade(sweeps=1), key_from_seed(1)
    summary, results = FieldSummary((7, 6), (1.0, 2.0), True), []
    for library in (HOST, ArrayLibrary(array_api_strict, array_api_strict.fft)):
        backend = ReferenceBackend()
        backend.library = library
        results.append(backend.reduce(summary, backend.sampler(plan, key, "float32", 3)(0, 3), 1.0))
    for name, expected in results[0].items():
        assert results[1][name] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_synchronous_rule_loses_the_covariance_at_odd_offsets():
    model = Model(D=1, b=0.1, mu=0.2, sigma=0.7, dim=1)
    result = lg.simulate(model, 32, 2000, 1, update="synchronous", radii=[])
    assert result.attrs["backend"] == "reference"
    odd = result["distance"] % 2 == 1
    assert (
        abs(result["pcf"] - result["pcf_lattice"].where(~odd, 1)) < 4.5 * result["pcf_stderr"]
    ).all()
    assert result["pcf_lattice"][0] - 1 > 30 * result["pcf_stderr"][0]
    with pytest.raises(InputError, match="use 'reference'"):
        lg.simulate(model, 32, 2, 1, update="synchronous", backend="numpy")


def test_several_threads_can_simulate_at_once():
    def run(seed):
        return lg.simulate(MODEL, (40, 40), 30, seed, radii=[], threads=2, backend="numpy")["pcf"]

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(run, range(8))), list(map(run, range(8))))


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_multiprocessing_works_after_the_parent_has_sampled(python, method):
    script = f"""{SAMPLE}
if __name__ == "__main__":
    import multiprocessing
    expected = sample(1)
    with multiprocessing.get_context("{method}").Pool(2) as pool:
        print((pool.map(sample, [1, 2])[0] == expected).all())
"""
    assert python(script).stdout == "True\n"


def test_compiling_is_announced_once_and_any_cpu_gives_the_same_law(python, tmp_path):
    script = SAMPLE + "print(sample(1).mean(), 'jax' in sys.modules, 'cupy' in sys.modules)"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_CPU_NAME": "generic"}
    first, second = (python(script, **environment) for _ in range(2))
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    mean, *imported = second.stdout.split()
    assert imported == ["False", "False"]
    assert float(mean) == pytest.approx(
        lg.sample_fields(MODEL, (24, 24), 4, 1, backend="numpy").mean(), rel=1e-2
    )


def test_importing_loads_no_array_library(python):
    script = "import sys, lattice_gpu.cli.main; print({'numpy', 'jax', 'cupy'} & set(sys.modules))"
    assert python(script).stdout == "set()\n"


def uninstall(monkeypatch, library, *modules):
    monkeypatch.setitem(sys.modules, library, None)
    for module in modules:
        monkeypatch.delitem(sys.modules, f"lattice_gpu.backends.{module}", raising=False)


@pytest.mark.parametrize(("name", "folder"), [("jax", "jax"), ("cupy", "cuda")])
def test_a_backend_that_is_not_installed_is_an_error(monkeypatch, name, folder):
    uninstall(monkeypatch, name, f"{folder}.backend")
    with pytest.raises(BackendError, match=r"not installed.*pip install"):
        lg.sample_fields(MODEL, (24, 24), 1, 1, backend=name)


def test_without_numba_auto_falls_back_with_a_warning(monkeypatch):
    uninstall(monkeypatch, "numba", "cpu.backend", "cpu.kernel")
    monkeypatch.setattr("lattice_gpu.backends.choosing.gpu_count", lambda name: 0)
    with pytest.warns(LatticeWarning, match="slow reference backend"):
        assert lg.simulate(MODEL, (24, 24), 2, 1, radii=[]).attrs["backend"] == "reference"
