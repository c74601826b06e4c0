import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_gpu.backends.jax import drawing
from lattice_gpu.backends.jax.backend import CPU_TILING, GPU_TILING
from lattice_gpu.sampling import chain
from lattice_gpu.sampling.streams import key_from_seed

KEY = key_from_seed(3)


def draw(shapes, sites, tiling):
    def tile(shapes, sites):
        counter = [sites, jnp.full_like(sites, 7), jnp.uint32(2)]
        return drawing.draw_gamma(shapes, shapes > 0, list(jnp.asarray(KEY)), counter, tiling)

    with jax.enable_x64(True):
        values = np.asarray(jax.lax.map(lambda both: tile(*both), (shapes, sites)))
    jax.effects_barrier()
    return values


def expected(shapes, sites):
    counter = [sites.ravel(), *(np.full(sites.size, part, np.uint32) for part in (7, 2))]
    return chain.draw_gamma(np, shapes.ravel(), list(KEY[:, None]), counter).reshape(sites.shape)


@pytest.mark.parametrize("tiling", [GPU_TILING._replace(sites=48), CPU_TILING, GPU_TILING])
def test_few_attempts_give_the_draws_of_the_definition(monkeypatch, tiling):
    attempt, made = drawing._attempt, []

    def counted(*arguments):
        values = attempt(*arguments)
        jax.debug.callback(lambda: made.append(values.size))
        return values

    monkeypatch.setattr(drawing, "_attempt", counted)
    sites = np.arange(max(10_000 // tiling.sites, 1) * tiling.sites, dtype=np.uint32)
    sites = sites.reshape(-1, tiling.sites)
    # Small shapes are rejected most. Tiles of 48 often overflow their buffer of 3.
    shapes = np.full(sites.shape, 0.05)
    np.testing.assert_allclose(draw(shapes, sites, tiling), expected(shapes, sites), 1e-9)
    assert 1.04 < sum(made) / sites.size < 1.5
    if tiling is GPU_TILING:
        assert len(made) == 3  # so the loop never turned


def places_in(mask):
    marks = drawing._Marks(mask)
    return marks.places(jnp.arange(40, dtype=jnp.int32)), marks.count


@pytest.mark.parametrize("size", [70, 20_000])
@given(data=st.data())
def test_marks_are_found_in_order(size, data):
    marked = sorted(data.draw(st.sets(st.integers(0, size - 1), max_size=40)))
    places, count = jax.jit(places_in)(np.isin(np.arange(size), marked))
    assert np.asarray(places)[: int(count)].tolist() == marked
