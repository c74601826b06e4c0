import functools

import jax
import numpy as np
import pytest

import lattice_gpu as lg
import theory
from lattice_gpu.backends.jax import backend as jax_backend
from lattice_gpu.backends.jax import program as jax_program
from lattice_gpu.backends.jax.summary import device_sums, sum_terms, terms_by_field
from lattice_gpu.backends.jax.tables import box_for, tabulate
from lattice_gpu.errors import InputError
from lattice_gpu.estimators.summary import summary_for
from lattice_gpu.sampling.stationary.planner import Planner
from theory import Model

MODEL = Model(D=1, b=0.1, mu=0.1, sigma=0.9)


def test_new_seeds_models_and_short_batches_need_no_compiling(caplog):
    def compilations(model, count, seed):
        caplog.clear()
        with jax.log_compiles():
            lg.simulate(model, (26, 22), count, seed, backend="jax", batch_size=4, radii=[2])
        return sum("Compiling" in record.getMessage() for record in caplog.records)

    assert compilations(MODEL, 8, 1) > 0
    # These plans have more levels, and fewer, than the first.
    assert compilations(Model(D=900, b=3, mu=0.1, sigma=2), 11, 2) == 0
    assert compilations(Model(D=0.1, b=3, mu=1, sigma=2), 5, 3) == 0


def test_the_users_settings_are_left_alone_and_do_no_harm():
    before = dict(jax.config.values)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        fields = lg.sample_fields(MODEL, (26, 22), 2, 1, backend="jax", dtype="float64")
    assert dict(jax.config.values) == before
    assert jax.numpy.ones(1).dtype == np.float32
    assert (fields != fields.astype(np.float32)).mean() > 0.9


def test_float64_batches_are_not_handed_over_to_be_truncated():
    batches = functools.partial(
        lg.iter_batches, MODEL, (26, 22), 2, 1, backend="jax", dtype="float64"
    )
    with pytest.raises(InputError, match="enable_x64"):
        batches()
    with jax.enable_x64(True):
        assert (next(batches()) * 2).dtype == np.float64


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_programs_lower_for_cuda(dtype):
    plan = Planner(MODEL, (26, 21), 1, False, 0.05).matched()
    export = functools.partial(jax.export.export, platforms=["cuda"])
    with jax.enable_x64(True):
        tables, static = tabulate(plan, dtype), {"shape": plan.shape, "batch_size": 8}
        program = functools.partial(
            jax_program.sample, box=box_for(plan), tiling=jax_backend.GPU_TILING, **static
        )
        words = np.zeros(4, np.uint32), np.uint32(0), np.uint32(8)
        factors = np.ones((8, 4), dtype)
        sampling = export(jax.jit(lambda *rest: program(tables, *rest)))(factors, *words)
        summary = summary_for(plan.shape, (2.0,), False)
        reducing = export(terms_by_field)(summary, False, np.zeros((8, 26, 21), dtype), 1.0)
        summing = export(sum_terms)([np.zeros((8, 3))], 5)
    assert sampling.platforms == reducing.platforms == summing.platforms == ("cuda",)
    assert "stablehlo.while" in sampling.mlir_module()
    assert "stablehlo.fft" in reducing.mlir_module()
    assert "callback" not in sampling.mlir_module() + reducing.mlir_module()


def test_the_layout_for_accelerators_gives_the_same_result(monkeypatch):
    def run():
        return lg.simulate(
            MODEL, (26, 22), 4, 1, backend="jax", radii=[2], sweeps=2, dtype="float64"
        )

    expected, setup = run(), jax_backend.JaxBackend.__init__

    def as_accelerator(self, device):
        setup(self, device)
        self._on_cpu, self._tiling = False, jax_backend.GPU_TILING._replace(sites=2**12)

    monkeypatch.setattr(jax_backend.JaxBackend, "__init__", as_accelerator)
    for name, values in run().items():
        assert values.values == pytest.approx(expected[name].values, rel=1e-9, nan_ok=True)


def test_what_comes_back_does_not_grow_with_the_batch(monkeypatch):
    fetch, fetched = jax.device_get, []
    monkeypatch.setattr(
        jax, "device_get", lambda array: fetched.append(array.nbytes) or fetch(array)
    )
    summary = summary_for((6, 5), (1.0,), True)
    with jax.enable_x64(True):
        sums = [device_sums(summary, False, jax.numpy.ones((n, 6, 5)), 0.5, n - 1) for n in (2, 40)]
    assert fetched[0] == fetched[1]
    assert [one["excess"][0] for one in sums] == [1, 39]


TRACED = {
    "b": lambda x: Model(1, x, 0.1, 1).density,
    "D": lambda x: Model(x, 1, 0.1, 1).density,
    "rho": lambda x: Model.from_scales(correlation_length=3, rho=x, density=1).sigma,
    "sigma": lambda x: theory.Community(1, 0.1, 0.2, [x, 1.0]).rho[0],
    "mu": lambda x: theory.gamma_law(b=1, mu=x, sigma=1).mean(),
    "distance|r": lambda x: theory.pcf(Model(1, 1, 0.1, 1), x * np.ones(2))[0],
    "times": lambda x: lg.solve(Model(1, 1, 1, 1), (4, 4), times=[x]),
    "initial": lambda x: lg.solve(Model(1, 1, 1, 1), initial=x * np.ones((4, 4)), times=[1]),
    "spacing": lambda x: lg.sample_fields(Model(1, 1, 1, 1), (4, 4), 1, 1, spacing=x),
    "mu(?= )": lambda x: lg.Landscape([True], mu=x),
    "fields": lambda x: lg.measure(x * np.ones((2, 4, 4))),
}


@pytest.mark.parametrize("name", TRACED)
@pytest.mark.parametrize("transform", [jax.grad, jax.jit, jax.vmap])
def test_a_tracer_is_refused(transform, name):
    with pytest.raises(ValueError, match=f"({name}) is being traced by JAX.*finite differences"):
        transform(TRACED[name])(np.full(2 if transform is jax.vmap else (), 0.1, np.float32))


def test_a_key_is_a_seed():
    def run(seed):
        return lg.simulate(Model(1, 0.3, 0.7, 1), (4, 4), 2, seed, backend="reference")

    for key in (jax.random.key(7), jax.random.PRNGKey(7), jax.numpy.uint32(7)):
        assert run(key).identical(run(7))
    keys = jax.random.split(jax.random.key(7))
    one, other = (run(key).attrs["seed"] for key in keys)
    assert one != other
    assert run(keys[0]).identical(run(one))
    assert run(jax.random.key(7, impl="rbg")).attrs["seed"] < 2**53
    with pytest.raises(ValueError, match="several JAX keys"):
        run(keys)
    with pytest.raises(ValueError, match="seed is being traced"):
        jax.vmap(run)(keys)
