import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lattice_gpu as lg
from theory import Model

MODEL = Model(D=1, b=0.1, mu=0.1, sigma=0.9)
SAMPLE = """
import sys, theory, lattice_gpu as lg
def sample(seed):
    model = theory.Model(1, 0.1, 0.1, 0.9)
    return lg.sample_fields(model, (24, 24), 4, seed, backend="numpy", threads=2)
"""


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
