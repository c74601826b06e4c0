"""Unknown ground was never forest, and nobody crosses into it."""

import json

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.ensemble.results.verdict import verdict_on
from tests.promises import calls
from tests.support.maps import write
from theory import Community, Model

pytestmark = pytest.mark.filterwarnings("ignore:(lambda =|A few of the|.*was resampled)")

MODEL = Model(D=1.1, b=0.004, mu=0.17, sigma=0.8)
HABITAT = np.indices((9, 12)).prod(axis=0) % 5 < 2
CLEARING = {"initial": "intact", "times": [0, 3], "spacing": 0.7}
EXACT = ["total_presence_counts", "total_variance", "species_lost_at_once", "extinction_debt"]


def in_unknown(habitat, edges):
    margins = [(2, 5), (0, 3)]
    return lg.Landscape(np.pad(habitat, margins), edges, known=np.pad(habitat | True, margins))


@pytest.mark.parametrize("edges", ["reflecting", "absorbing"])
@pytest.mark.parametrize("options", [CLEARING, {"spacing": 0.7}])
def test_a_margin_of_unknown_ground_changes_no_exact_value(edges, options):
    bare = lg.solve(MODEL, landscape=lg.Landscape(HABITAT, edges), **options)
    padded = lg.solve(MODEL, landscape=in_unknown(HABITAT, edges), **options)
    for name in (f"{one}_lattice" for one in [*EXACT, "fragment_presence_counts"]):
        if name in bare:
            np.testing.assert_allclose(padded[name], bare[name], 2e-3, 1e-5, err_msg=name)


@pytest.mark.parametrize("model", [MODEL, Community(1.1, 0.17, [0.004, 0.03], [0.8, 0.3])])
def test_a_clearing_on_ragged_ground_agrees_with_its_exact_values(model):
    known = HABITAT | (np.indices(HABITAT.shape).sum(axis=0) % 3 > 0)
    land = lg.Landscape(HABITAT, "absorbing", known=known)
    result = lg.simulate(model, None, 6000, 1, landscape=land, **CLEARING)
    assert verdict_on(result, result.attrs).agrees
    for name in (*EXACT, "fragment_presence_counts", "species_lost_since"):
        gap = abs(result[name] - result[f"{name}_lattice"]) - 0.01 * abs(result[name])
        assert (gap <= 4.5 * result[f"{name}_stderr"]).all(), name
    assert np.array_equal(lg.read_landscape(result).known, known)


def test_every_backend_starts_from_the_same_forest(backend):
    options = {"landscape": in_unknown(HABITAT, "absorbing"), "dtype": "float64", **CLEARING}
    options["tolerance"] = 0.2
    found, expected = (
        lg.sample_fields(MODEL, None, 3, 1, backend=one, **options) for one in (backend, "numpy")
    )
    np.testing.assert_allclose(found, expected, 1e-5, 1e-12)


@pytest.mark.parametrize("edges", ["reflecting", "absorbing"])
@pytest.mark.parametrize("crs", ["EPSG:32633", "+proj=sinu +R=6371007.181"])
def test_an_untouched_reserve_loses_nothing(tmp_path, edges, crs):
    reserve = np.pad(np.ones((9, 9), "uint8"), 4, constant_values=255)
    path = write(tmp_path / "a.tif", reserve, nodata=255, crs=crs)
    model, options = (
        Model.from_scales(correlation_length=90, rho=3000, density=1e-6),
        CLEARING.copy(),
    )
    options["spacing"] = None
    result = lg.simulate(
        model, None, 20, 1, landscape=lg.read_landscape(path, edges=edges), **options
    )
    for name in ("species_lost_at_once", "species_lost_at_once_lattice", "extinction_debt_lattice"):
        np.testing.assert_allclose(result[name], 0, atol=1e-9)
    cleared = lg.solve(model, landscape=lg.read_landscape(path, nodata_is_cleared=True), **options)
    assert cleared["species_lost_at_once_lattice"] > 0.4


def as_released(path):
    """Earlier releases recorded no known ground."""
    with h5netcdf.File(path, "a") as file:
        identity = json.loads(file.attrs["identity"])
        del identity["known"]
        file.attrs["identity"] = json.dumps(identity)


def test_a_stored_run_goes_on_as_it_was(tmp_path):
    land, out = in_unknown(HABITAT, "reflecting"), tmp_path / "run.nc"
    earlier = {"landscape": lg.Landscape(land.habitat), **CLEARING}
    lg.simulate(MODEL, None, 4, 1, out=out, **earlier)
    with pytest.raises(ValueError, match="known ground differs"):
        lg.simulate(MODEL, None, 8, 1, out=out, landscape=land, **CLEARING)
    as_released(out)
    with pytest.warns(lg.LatticeWarning, match="took the map's unknown ground for cleared"):
        extended = lg.simulate(MODEL, None, 8, 1, out=out, landscape=land, **CLEARING)
    xr.testing.assert_equal(extended, lg.simulate(MODEL, None, 8, 1, **earlier))
    with pytest.warns(lg.LatticeWarning, match="took the map's unknown ground for cleared"):
        lg.simulate(MODEL, None, 12, 1, out=out, landscape=land, **CLEARING)


def test_a_stored_study_goes_on_as_it_was(tmp_path):
    land = in_unknown(HABITAT, "reflecting")
    study = {
        "seed": 1,
        "D": 1.1,
        "b": 0.004,
        "mu": 0.17,
        "sigma": 0.8,
        "realisations": 4,
        **CLEARING,
    }
    before = lg.run_study(study | {"landscape": lg.Landscape(land.habitat)}, tmp_path)
    as_released(*(tmp_path / "points").glob("*.nc"))
    with pytest.warns(lg.LatticeWarning, match="took the map's unknown ground for cleared"):
        after = lg.run_study(study | {"landscape": land}, tmp_path)
    xr.testing.assert_equal(before, after)
    assert lg.run_study(study | {"landscape": land})["name"] != before["name"]


def test_known_ground_is_checked():
    masked = np.ma.array([True, False, True], mask=[False, False, True])
    assert lg.Landscape(masked).known.tolist() == [True, True, False]
    with pytest.raises(ValueError, match=r"\(0,\) is habitat and not known"):
        lg.Landscape([True, False], known=[False, True])
    with pytest.raises(ValueError, match="shape of habitat"):
        lg.Landscape([True, False], known=[True])


@pytest.mark.filterwarnings("ignore:.*was resampled")
@pytest.mark.parametrize("kind", ["run", "study"])
def test_a_stored_run_on_a_later_date_keeps_its_resampling(tmp_path, kind):
    def run(landscape, count):
        if kind == "run":
            return lg.simulate(calls.MODEL, None, count, 1, landscape=landscape, out=out)
        rates = {"D": 1, "b": 0.004, "mu": 0.02, "sigma": 0.6}
        return lg.run_study(rates | {"landscape": landscape, "realisations": count, "seed": 1}, out)

    (_, later), out = calls.resampled_maps(tmp_path), tmp_path / "out"
    alone = lg.read_landscape(tmp_path / "1995.asc", spacing=23)
    before = run(alone, 3)
    with pytest.warns(lg.LatticeWarning, match="stored run resampled each date's map alone"):
        again = run(later, 3)
    assert np.array_equal(again["fragment_mean"], before["fragment_mean"])
