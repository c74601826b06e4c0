import jax
import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.errors import InputError
from tests.support.exact import disc
from tests.support.fake_cupy import state
from theory import Model

RNG = np.random.default_rng(0)
FIELDS = RNG.gamma(0.4, 3, (7, 11, 9))
HOLE = np.zeros((11, 9), bool)
HOLE[2:4, 1:3] = HOLE[10, 8] = True


@pytest.mark.parametrize(
    ("shape", "boundary", "spacing"),
    [((30, 25), "periodic", 1), ((60,), "open", 0.5), ((9, 8, 9), "open", 2)],
)
def test_it_agrees_with_simulate_on_the_same_fields(shape, boundary, spacing):
    model = Model(D=1, b=0.1, mu=0.25, sigma=0.9, dim=len(shape))
    options = {"boundary": boundary, "spacing": spacing}
    simulated = lg.simulate(model, shape, 12, 1, **options)
    fields = lg.sample_fields(model, shape, 12, 1, **options)
    measured = lg.measure(fields, mean=simulated["cell_mean_theory"], **options)
    own = [name for name in simulated if not name.endswith(("theory", "lattice", "exact", "shots"))]
    assert list(measured) == own
    assert simulated["srsa"][:, measured.sizes["abundance"] :].sum() == 0
    xr.testing.assert_allclose(measured, simulated[own].sel(abundance=measured["abundance"]), 1e-9)


def on_disk(folder):
    np.save(folder / "f.npy", np.asfortranarray(FIELDS.astype(">f8")))
    return np.load(folder / "f.npy", mmap_mode="r")


def in_netcdf(folder):
    array = xr.DataArray(FIELDS, dims=("realisation", "x", "y"), name="fields")
    array.transpose("x", "realisation", "y").to_netcdf(folder / "f.nc")
    return xr.open_dataset(folder / "f.nc")


def in_jax(_):
    with jax.enable_x64(True):
        return jax.numpy.asarray(FIELDS)


HOLDERS = {
    "a memory map": (on_disk, "numpy"),
    "a file's Dataset": (in_netcdf, "numpy"),
    "Dask": (lambda _: xr.DataArray(FIELDS).chunk(dim_0=2), "numpy"),
    "a list": (lambda _: list(FIELDS), "numpy"),
    "JAX": (in_jax, "jax"),
    "CuPy": (lambda _: open_backend("cupy").xp.asarray(FIELDS), "cupy"),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.usefixtures("emulated_cupy")
def test_any_kind_of_array_is_measured_where_it_lies(holder, tmp_path):
    make, backend = HOLDERS[holder]
    measured = lg.measure(make(tmp_path), radii=[1, 2], mask=HOLE)
    assert measured.attrs["backend"] == backend
    xr.testing.assert_allclose(measured, lg.measure(FIELDS, radii=[1, 2], mask=HOLE), 1e-9)


def test_batches_change_nothing_and_no_field_leaves_the_gpu(emulated_cupy):
    fields = RNG.gamma(0.4, 3, (9, 60, 50)).astype(np.float32)
    on_device = emulated_cupy.backend.cupy.asarray(fields)
    whole = lg.measure(on_device, radii=[])
    state.free_bytes = 2 * 64 * 3000 * 2
    ledger = state.new_ledger()
    xr.testing.assert_allclose(lg.measure(on_device, radii=[]), whole, 1e-6)
    assert ledger.launches["pad_excess"] == 5
    assert ledger.downloaded < fields[0].nbytes


@pytest.mark.parametrize("periodic", [True, False])
def test_missing_cells_are_in_no_pair_and_no_disc(periodic):
    fields = np.where(HOLE, np.nan, FIELDS)
    result = lg.measure(fields, 1, "periodic" if periodic else "open", [2], mean=1.2, mask=HOLE)
    cells = np.argwhere(~HOLE)
    steps = np.abs(cells[:, None] - cells)
    distance = np.hypot(*(np.minimum(steps, (11, 9) - steps) if periodic else steps).T)
    excess = FIELDS[:, ~HOLE] / 1.2 - 1
    products = (excess[:, :, None] * excess[:, None]).mean(axis=0)
    classes = [np.rint(distance) == k for k in range(1, 6)]
    assert result["pcf"].values == pytest.approx([1 + products[one].mean() for one in classes])
    assert result["distance"].values == pytest.approx([distance[one].mean() for one in classes])
    assert result["cell_mean"] == pytest.approx(FIELDS[:, ~HOLE].mean())

    edge = 0 if periodic else 2
    centres = np.argwhere(np.ones((11 - 2 * edge, 9 - 2 * edge))) + edge
    discs = [one for one in (disc((11, 9), c, 2) for c in centres) if not one[HOLE].any()]
    sums = np.tensordot(FIELDS, np.array(discs), ((1, 2), (1, 2)))
    assert result["disc_mean"].item() == pytest.approx(sums.mean())
    assert result["disc_variance"].item() == pytest.approx(((sums - 13 * 1.2) ** 2).mean())
    masked = np.ma.masked_invalid(fields)
    assert lg.measure(masked, 1, result.attrs["boundary"], [2], 1.2).identical(result)
    assert lg.measure(list(masked), 1, result.attrs["boundary"], [2], 1.2).identical(result)


def test_an_estimated_mean_has_the_documented_bias_and_an_honest_error():
    # Each field is level, so its PCF is 1 + 1/3 at every distance, and its mean varies widely.
    levels = RNG.gamma(3, 1, (300, 60))
    results = [lg.measure(np.repeat(one[:, None], 2, axis=1), radii=[]) for one in levels]
    pcf, error = (np.array([one[name].item() for one in results]) for name in ("pcf", "pcf_stderr"))
    assert np.sqrt(np.mean(error**2)) == pytest.approx(pcf.std(), rel=0.2)
    assert pcf == pytest.approx(1 + levels.var(axis=1) / levels.mean(axis=1) ** 2)
    about_truth = ((levels - 3) ** 2).mean()
    shortfall = about_truth - np.mean([one["cell_variance"] for one in results])
    assert shortfall == pytest.approx(
        np.mean([one["cell_mean_stderr"] ** 2 for one in results]), rel=0.3
    )


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        (np.ones(9), {}, r"field\[None\]"),
        (np.ones((2, 5), complex), {}, "complex"),
        (np.zeros((2, 5)), {}, "empty"),
        (np.where(HOLE, np.nan, FIELDS), {}, r"nan at \(2, 1\).*mask"),
        (np.where(HOLE, -9999, FIELDS), {"mask": ~HOLE}, "-9999.*True at them"),
        (FIELDS, {"mask": HOLE.T}, r"shape, \(11, 9\)"),
        (
            FIELDS,
            {"mask": RNG.random((11, 9)) < 0.4, "radii": [4]},
            "radius 4 would hold a missing",
        ),
        (xr.Dataset(), {}, "keep_fields"),
    ],
)
def test_bad_fields_are_refused(fields, options, message):
    with pytest.raises(InputError, match=message):
        lg.measure(fields, **options)


def test_named_axes_say_which_is_the_stack():
    by_time = xr.DataArray(FIELDS, dims=("time", "lat", "lon"))
    assert lg.measure(by_time.transpose("lat", "lon", "time")).identical(lg.measure(FIELDS))
    assert lg.measure(by_time[0]).identical(lg.measure(FIELDS[:1]))


def test_a_mean_that_the_fields_contradict_is_warned_of():
    with pytest.warns(lg.LatticeWarning, match="per cell, and not a density"):
        lg.measure(FIELDS, spacing=10, mean=0.012)


def test_counts_can_be_measured_saved_and_loaded(tmp_path):
    result = lg.measure(RNG.poisson(0.05, (40, 20, 20)).astype(np.uint8), radii=[2])
    assert abs(result["presence"] - (1 - np.exp(-0.65))) < 4 * result["presence_stderr"]
    result.to_netcdf(tmp_path / "m.nc")
    xr.testing.assert_identical(lg.load(tmp_path / "m.nc"), result)


@pytest.mark.parametrize("holder", ["numpy", "jax", "cupy"])
@pytest.mark.usefixtures("emulated_cupy")
def test_the_filler_of_missing_cells_changes_no_count(holder):
    counts = np.random.default_rng(0).poisson(np.geomspace(0.1, 2, 7)[:, None, None], (7, 11, 9))
    xp = open_backend(holder).xp
    result = lg.measure(xp.asarray(counts.astype(np.int32)), radii=[1], mask=HOLE)
    discs = [one for one in (disc((11, 9), c, 1) for c in np.ndindex(11, 9)) if not one[HOLE].any()]
    sums = np.tensordot(counts, np.array(discs, int), ((1, 2), (1, 2))).ravel()
    assert result["presence"].item() == pytest.approx((sums > 0).mean(), rel=1e-12)
    classes = np.bincount([(n**4).bit_length() - 1 for n in sums.tolist() if n])
    shares = result["srsa"][0] * (result["abundance_upper"] - result["abundance_lower"])
    assert shares.values[: len(classes)] == pytest.approx(classes / classes.sum(), rel=1e-12)
