"""A forecast from a fit: its clock, its range, its files, where it runs, and bad input."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.figure import Figure

import lattice_gpu as lg
from lattice_gpu.ensemble.execution.running import LocalRunner
from lattice_gpu.forecasting.settings.forest import forest_from
from lattice_gpu.storage.files import json_bytes
from lattice_gpu.storage.models import at_pace
from tests.promises import calls
from theory import Community, Model

pytestmark = pytest.mark.filterwarnings("ignore:Cells of|Absorbing edges|Fields come in")

SIDES, SPACING = (400, 250), 14.5
POOL = Community(D=610, mu=0.11, b=[3e-5, 6e-6, 1.1e-6], sigma=[0.9, 0.55, 0.3])
HABITAT = np.zeros((16, 13), bool)
HABITAT[:9, :7] = HABITAT[11:15, 9:] = True
LATER = HABITAT.copy()
LATER[4], LATER[14:, 0] = False, True
LAND = lg.Landscape(HABITAT, spacing=SPACING)
MAPS = {2000: LAND, 2010: lg.Landscape(LATER, spacing=SPACING)}


def as_census(trees, sides=SIDES):
    return lg.read_census(trees, extent=sides, origin=(0, 0), outline="rectangle")


@pytest.fixture(scope="module")
def trees():
    density = np.geomspace(1e-5, 4e-3, 120)
    sigma = 50 * np.sqrt(1.5e-3 * (1e4 * density) ** 0.55)
    return lg.synthesize(Community(50**2, 1, density, sigma), extent=SIDES, seed=1)


@pytest.fixture(scope="module")
def fit(trees):
    return lg.fit_census(as_census(trees), model="community", resamples=40)


def noise_at(fit, trees):
    return fit.correlation_length**2 * fit.strength * (trees / 10) ** fit.taylor_exponent


def test_mortality_is_the_median_species_noise(fit):
    forest = forest_from(fit, 0.023, None, None)
    pool, median = forest.community, np.median(fit.census.abundances)
    noise = np.interp(median / 1e5, pool.density[::-1], pool.sigma[::-1] ** 2)
    assert noise == pytest.approx(0.023, rel=1e-3)
    assert np.allclose(pool.density, fit.community.density)
    assert pool.correlation_length == pytest.approx(fit.correlation_length)


def recensus(fit, mu, years, seed):
    """Each tree's descendants, under births and deaths at the same rate, and at random places."""
    rng, counts = np.random.default_rng(seed), fit.census.abundances
    spread = mu * noise_at(fit, counts) * years
    lines = rng.binomial(counts, 1 / (1 + spread))
    later = lines + np.where(lines, rng.negative_binomial(lines.clip(1), 1 / (1 + spread)), 0)
    places = rng.uniform(0, SIDES, (later.sum(), 2))
    names = np.repeat(fit.census.names, later)
    return pd.DataFrame({"species": names, "x": places[:, 0], "y": places[:, 1]})


def test_a_later_census_gives_the_pace_at_which_it_was_drawn(fit):
    mu, found, covered = 0.0031, [], 0
    for seed in range(12):
        forest = forest_from(fit, None, as_census(recensus(fit, mu, 7.5, seed)), 7.5)
        low, high = forest.community.mu * np.array(forest.clock.span)
        found.append(forest.community.mu)
        covered += low < mu < high < 4 * low
    assert np.mean(found) == pytest.approx(mu, rel=0.2)
    assert covered >= 10


def test_a_renamed_species_does_not_set_the_clock(fit):
    later = recensus(fit, 0.0031, 7.5, 0)
    name = fit.census.names[np.argsort(fit.census.abundances)[-15]]
    with pytest.warns(lg.LatticeWarning, match=f"leaves out.*{name}.*renamed"):
        found = forest_from(fit, None, as_census(later.replace(name, "new")), 7.5)
    expected = forest_from(fit, None, as_census(later), 7.5)
    assert found.community.mu == pytest.approx(expected.community.mu, rel=0.1)


def test_the_range_is_what_other_fits_and_clocks_would_give(fit):
    options = {"years": [2000, 2015], "seed": 1, "realisations": 1500}
    result = lg.forecast(fit, {2000: LAND}, mortality=0.023, **options)
    forest = forest_from(fit, 0.023, None, None)
    faster = at_pace(forest.community, 15 * forest.community.mu)
    by_clock = result["species"] - lg.forecast(faster, {2000: LAND}, **options)["species"]
    assert result["species_range_clock"][0] == 0
    assert result["species_range_clock"][1] == pytest.approx(by_clock[1].item(), rel=0.1)
    ends = []
    for one in forest.candidates[1:]:
        pool = one.community
        scale = pool.sigma**2 / (pool.mu * HABITAT.mean())
        means = pool.density * HABITAT.sum() * SPACING**2
        ends.append(one.weight * (1 - (1 + scale) ** (-means / scale)).sum())
    found = [result[f"species_final_{end}"].item() for end in ("low", "high")]
    assert found == pytest.approx(np.quantile(ends, [0.025, 0.975]), rel=0.005)
    assert (result["species_range_sampling"] < result["species_range_fit"] / 2).all()
    # The loss does not carry the doubt about how many species there were.
    assert (
        result["species_lost_at_once_high"] - result["species_lost_at_once_low"]
        < result["species_range_fit"][0]
    )
    for name in ("species", "fragment_species", "mean_fragment_species", "species_lost"):
        assert (
            (result[f"{name}_low"] < result[name]) & (result[name] < result[f"{name}_high"])
        ).all()


def quick(maps=MAPS, **options):
    return lg.forecast(
        POOL, maps, **{"years": [2005, 2012], "seed": 1, "realisations": 48} | options
    )


def assert_same(found, expected, precision=1e-9):
    for name in ("species", "fragment_species", "fragment_species_stderr", "richness"):
        assert np.allclose(found[name], expected[name], precision, precision), name


def test_every_backend_gives_the_same_forecast(backend):
    # Rounding may flip a rare draw, after which one field of the 48 differs.
    maps = {
        2000: lg.Landscape(HABITAT[8:12, 5:11], spacing=40),
        2001: lg.Landscape(LATER[2:6, :6], spacing=40),
    }
    found, expected = (
        quick(maps, years=[2002], backend=one, tolerance=0.2) for one in (backend, "reference")
    )
    assert found.attrs["backend"] == backend
    assert_same(found, expected, 5e-3)


def test_a_stopped_run_resumes_and_extends_at_any_batch_size(tmp_path, monkeypatch):
    pieces = LocalRunner.pieces

    def stopping(self, *arguments):
        yield next(pieces(self, *arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(LocalRunner, "pieces", stopping)
        quick(out=tmp_path, batch_size=7)
    with pytest.raises(FileNotFoundError, match="unfinished"):
        lg.load(tmp_path)
    spans = []
    monkeypatch.setattr(
        LocalRunner,
        "pieces",
        lambda self, job, left, size: spans.extend(left) or pieces(self, job, left, size),
    )
    resumed = quick(out=tmp_path, seed=None)
    before = (tmp_path / "richness.tif").read_bytes()
    extended, count = (
        quick(out=tmp_path, realisations=100, batch_size=5),
        resumed.attrs["realisations"],
    )
    assert spans == [range(7, count), range(count, extended.attrs["realisations"])]
    assert (tmp_path / "richness.tif").read_bytes() != before
    assert_same(resumed, quick())
    assert_same(lg.load(tmp_path), quick(realisations=100))
    for changed, cause in (
        ({"years": [2006]}, "years is"),
        ({"immigration": 0.3}, "immigration is"),
        ({"maps": {2000: MAPS[2010], 2010: LAND}}, "its maps differ"),
    ):
        with pytest.raises(ValueError, match=f"different run.*{cause}"):
            quick(out=tmp_path, realisations=100, **changed)
    with pytest.raises(ValueError, match="one of the two is a forecast"):
        lg.simulate(POOL, (8, 8), 3, out=tmp_path / "forecast.nc")
    assert quick(out=tmp_path, years=[2006], force=True)["year"] == 2006


def test_a_file_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "fragments.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"fragments\.csv' is not of this forecast"):
        quick(out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def save_map(name, habitat, west=500_000):
    cover = np.where(habitat, 3, 15).astype(np.uint8)
    cover[-1, -1] = 0
    transform = rasterio.Affine(SPACING, 0, west, 0, -SPACING, 1e6 + 13 * SPACING)
    layout = {"width": 16, "height": 13, "count": 1, "dtype": "uint8", "nodata": 0}
    with rasterio.open(name, "w", crs="EPSG:32617", transform=transform, **layout) as file:
        file.write(cover.T[::-1], 1)


@pytest.fixture
def command(cli, fit):
    Path("plot").mkdir()
    Path("plot/fit.json").write_bytes(json_bytes(fit.to_dict()))
    save_map("a.tif", HABITAT)
    save_map("b.tif", LATER)
    return lambda flags: cli(f"forecast plot --habitat 3 --realisations 60 --seed 1 {flags}")


def test_the_command_writes_maps_tables_and_a_figure(command, cli):
    flags = "--map 2000=a.tif --map 2010=b.tif --mortality 0.023 --years 2005,2040 --out run"
    assert "will take about" in command(f"{flags} --dry-run").stdout
    assert not Path("run").exists()
    done = command(flags)
    said = " ".join(done.stdout.split())
    assert "will take about" in done.stderr
    assert "matters most" in said
    assert "the extinction debt, has not been checked" in said
    result, stages = lg.load("run"), ("intact", "2005", "at once", "2040")
    with rasterio.open("run/richness.tif") as file, rasterio.open("run/loss.tif") as loss:
        assert (file.descriptions, loss.descriptions) == (stages, stages[1:])
        assert (file.crs.to_epsg(), file.res) == (32617, (100, 100))
        assert np.allclose(loss.read(), file.read(1) - file.read()[1:])
        # The largest fragment is in the south-west, and the north-west was never habitat.
        rich, bare = file.sample([(500_050, 1e6 + 50), (500_050, 1e6 + 188)])
    assert rich[3] == result["richness"].sel(year=2040, east=500_050, north=1e6 + 50) > 15
    assert bare[3] < rich[3] / 3 < bare[0]
    table = pd.read_csv("run/fragments.csv")
    assert np.allclose(table["area_ha"], np.array([28, 28, 16, 2]) * SPACING**2 / 1e4)
    assert np.allclose(table["species_2040"], result["fragment_species"][1], atol=1e-3)
    with rasterio.open("run/fragments.tif") as file:
        assert [one[0] for one in file.sample(table[["x", "y"]].to_numpy())] == [1, 2, 3, 4]
    assert pd.read_csv("run/years.csv")["when"].tolist() == [*stages, "final"]
    assert Path("run/forecast.png").stat().st_size > 50_000
    for kind in ("species", "fragments", "richness", "loss"):
        assert lg.plot(result, kind, Figure().add_subplot()).get_title()


def test_the_command_reads_a_later_census(command, fit):
    later = recensus(fit, 0.0031, 5, 0)
    pd.concat([later.assign(visit=2), later[:900].assign(visit=1)]).to_csv("later.csv", index=False)
    done = command("--map 2000=a.tif --later later.csv --where visit=2 --interval 5 --years 2001")
    assert "The clock is from a census 5 years later" in done.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--map 2000=a.tif", "has no clock.*--mortality"),
        ("--map a.tif --mortality 0.02", "needs a year and a file"),
        ("--map 2010=a.tif --map 2000=b.tif --mortality 0.02", "2000 after 2010"),
        ("--map 2000=a.tif --map 2000=b.tif --mortality 0.02", "2000 twice"),
        ("--map 2000=a.tif --map 2010=far.tif --mortality 0.02", "not overlap"),
        ("--map 2000=a.tif --mortality 0.02 --years 50", "50 is before the first map"),
        ("--map 2000=a.tif --mortality 2.5", "give 0.025"),
        ("--map 2000=a.tif --mortality 0.02 --where census=2", "--later"),
        ("--map 2000=a.tif --interval 5", "both a later census and its interval"),
    ],
)
def test_the_command_refuses_before_any_work(command, flags, message):
    save_map("far.tif", LATER, west=600_000)
    done = command(f"{flags} --out run")
    assert done.returncode == 1
    assert re.search(message, done.stderr)
    assert not Path("run").exists()


def elsewhere(**place):
    return lg.Landscape(HABITAT, **{"spacing": SPACING} | place)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maps": LAND}, "each map with its year"),
        ({"maps": {"2000": LAND}}, "not a year"),
        ({"maps": {2000: HABITAT}}, "is a ndarray"),
        ({"maps": {2000: lg.Landscape(HABITAT[0])}}, "has 1 axis"),
        ({"maps": {2000: LAND, 2001: elsewhere(origin=(900, 0))}}, "do not overlap"),
        ({"maps": {2000: LAND, 2001: elsewhere(origin=(9, 0))}}, "within=first"),
        ({"maps": {2000: LAND, 2001: elsewhere(spacing=15)}}, "different grids"),
        (
            {
                "maps": {
                    2000: elsewhere(known=HABITAT),
                    2001: lg.Landscape(~HABITAT, spacing=SPACING, known=~HABITAT),
                }
            },
            "do not overlap",
        ),
        ({"years": [2030, 2020]}, "2020 after 2030"),
        ({"years": []}, "not a list of years"),
        ({"years": [np.nan]}, "not a list of years"),
        ({"immigration": 0}, "small factor"),
        ({"immigration": -1}, "above 0"),
        ({"initial": "empty"}, "intact"),
        ({"mortality": 0.02}, "in years already"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        quick(**options)


def test_a_wrong_fit_or_later_census_is_refused(fit, trees):
    def refused(message, source=fit, maps=MAPS, **clock):
        with pytest.raises(ValueError, match=message):
            lg.forecast(source, maps, **clock)

    refused("--model community", lg.fit_census(fit.census, resamples=40), mortality=0.02)
    refused("cannot start from a Model", Model(1, 1, 1, 1))
    refused("how large its cells are", maps={2000: lg.Landscape(HABITAT)}, mortality=0.02)
    refused("Give one of them", mortality=0.02, later=fit.census, interval=5)
    refused("has changed", later=fit.census, interval=5)
    refused("same least diameter", later=as_census(trees[::2]), interval=5)
    refused(
        "in the same way",
        later=as_census(trees.assign(species=trees["species"].str.upper())),
        interval=5,
    )


def test_doubtful_forecasts_are_warned_of(fit):
    def said(source, maps, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lg.forecast(source, maps, [2000], seed=1, realisations=100, **options)
        return " ".join(str(one.message) for one in caught if "Fields come" not in str(one.message))

    assert said(fit, {2000: elsewhere(spacing=9)}, mortality=0.02) == ""
    coarse = said(fit, {2000: elsewhere(spacing=250)}, mortality=0.3)
    for words in ("coarse beside lambda", "130 times the plot", "30% of the trees die"):
        assert words in coarse
    specks = lg.Landscape(np.indices((6, 6)).sum(axis=0) % 2 == 0, "absorbing", spacing=9)
    assert "coarse for 18 fragments" in said(POOL, {2000: specks})
    assert "Absorbing edges empty the forest" in said(POOL, {2000: specks})
    cloudy = elsewhere(known=HABITAT | (np.indices(HABITAT.shape)[0] > 0))
    assert "6 cells (2.9% of the ground) are known at some" in said(
        POOL, {1990: MAPS[2010], 2000: cloudy}
    )


@pytest.mark.filterwarnings("ignore:.*was resampled")
def test_maps_that_were_resampled_alone_are_given_one_cutoff(tmp_path):
    first, later = calls.resampled_maps(tmp_path)
    alone = lg.read_landscape(tmp_path / "1995.asc", spacing=23)
    assert (alone.habitat & ~first.habitat).any()
    with pytest.warns(lg.LatticeWarning, match="1995 was resampled alone"):
        result = quick({1987: first, 1995: alone}, years=[1995])
    assert np.array_equal(result["habitat"].T, later.habitat)
    assert not (later.habitat & ~first.habitat).any()
