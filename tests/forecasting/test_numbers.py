"""A forecast's numbers, against closed forms, `solve`, and trees that live and die one by one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import lattice_gpu as lg
from lattice_gpu.forecasting.execution.hectares import Hectares
from lattice_gpu.forecasting.execution.strata import stratify
from lattice_gpu.forecasting.forecasts import prepare_forecast
from lattice_gpu.forecasting.islands import Islands
from lattice_gpu.forecasting.lineage import Lineages
from lattice_gpu.forecasting.settings.forest import Forest
from lattice_gpu.forecasting.settings.history import checked_history
from lattice_gpu.storage.models import at_pace
from tests.support.individuals import live
from theory import Community

pytestmark = pytest.mark.filterwarnings("ignore:Cells of|Absorbing edges|Fields come in")

SPACING = 23.0
POOL = Community(D=610, mu=0.11, b=[3e-5, 6e-6, 1.1e-6], sigma=[0.9, 0.55, 0.3])


def drawn(text):
    return np.array([list(row) for row in text.split()])


ISLANDS = (
    drawn("##....... ##....... ......... ....##### ....##### ....###.. #........ .........") == "#"
)
# The first island is cut, the second is joined by regrowth, and the third grows from nothing.
FIRST = drawn("#####? #####? ...... ##.... ##....")
SECOND = drawn("##.##? ##.##? ...... ###..# ###..#")


def land(habitat, edges="reflecting", **options):
    if habitat.dtype != bool:
        habitat, options["known"] = habitat == "#", habitat != "?"
    return lg.Landscape(habitat, edges, spacing=SPACING, **options)


def scaled(pool, factor):
    return Community(pool.D, pool.mu * factor, pool.b * factor, pool.sigma)


def assert_close(result, name, exact, slack=0.01):
    error = np.abs(result[name].to_numpy() - exact)
    assert (error <= 4 * result[f"{name}_stderr"] + slack * np.asarray(exact) + 1e-9).all(), name


def gamma_presence(pool, area):
    scale = pool.sigma**2 / pool.mu
    return (1 - (1 + scale) ** -(np.multiply.outer(area, pool.density) / scale)).sum(axis=-1)


@pytest.mark.parametrize("edges", ["reflecting", "absorbing"])
def test_islands_are_those_of_solve(edges):
    times, landscape = np.array([0, 0.8, 4, 17]), land(ISLANDS, edges)
    result = lg.forecast(
        POOL, {1987: landscape}, 1987 + times, immigration=1, seed=1, realisations=6000
    )
    exact = lg.solve(POOL, landscape=landscape, initial="intact", times=times)
    assert_close(result, "species", exact["total_species_lattice"].to_numpy())
    assert_close(result, "fragment_species", exact["fragment_species_lattice"].to_numpy())
    assert result["fragment_species_stderr"].max() < 0.015
    assert result["species_intact"] == pytest.approx(exact["intact_species"].item(), rel=1e-9)
    assert result["species_final"] == pytest.approx(exact["final_species"].item(), rel=3e-3)
    assert result["species_at_once"] == result["species"][0]
    assert np.array_equal(result["fragment_area"], exact["fragment_area"])
    assert np.allclose(result["species_high"] - result["species"], 1.96 * result["species_stderr"])


@pytest.mark.parametrize("initial", ["intact", "stationary"])
@pytest.mark.parametrize("edges", ["reflecting", "absorbing"])
def test_a_history_is_that_of_solve(edges, initial):
    """Each map's factor on immigration becomes maps of b and mu."""
    times, maps, scaled_maps = np.array([3, 6, 7.5, 15]), {0: FIRST, 6: SECOND}, {}
    for time, one in maps.items():
        factor = (one == "#").sum() / 28
        scaled_maps[time] = land(one, edges, b=factor * POOL.b.mean(), mu=factor * POOL.mu)
    dated = {1950 + time: land(one, edges) for time, one in maps.items()}
    result = lg.forecast(POOL, dated, 1950 + times, initial=initial, seed=2, realisations=6000)
    exact = lg.solve(POOL, landscape=scaled_maps, initial=initial, times=times)
    assert_close(result, "species", exact["total_species_lattice"].to_numpy())
    assert_close(result, "fragment_species", exact["fragment_species_lattice"].to_numpy())


def test_a_forecast_takes_maps_of_b_and_mu():
    x, y = np.indices(ISLANDS.shape)
    rates = {"b": POOL.b.mean() * (0.2 + x / 4), "mu": POOL.mu * (0.6 + y / 5)}
    halved, times = {name: one / 2 for name, one in rates.items()}, [0, 4, 30]
    result = lg.forecast(
        POOL, {0: land(ISLANDS, **rates)}, times, immigration=0.5, seed=1, realisations=6000
    )
    exact = lg.solve(POOL, landscape=land(ISLANDS, **halved), initial="intact", times=times)
    assert_close(result, "fragment_species", exact["fragment_species_lattice"].to_numpy())
    assert result["species_final"] == pytest.approx(exact["final_species"].item(), rel=3e-3)
    assert np.array_equal(lg.read_landscape(result).mu, rates["mu"] * ISLANDS)


def test_the_ends_are_the_closed_form_with_each_choice():
    result = lg.forecast(POOL, {1987: land(ISLANDS)}, [1e6], seed=1, realisations=100)
    areas, left = np.array([13, 4, 1]) * SPACING**2, 18 / 72
    ends = {"": scaled(POOL, left), "_other_immigration": POOL}
    for name, pool in ends.items():
        assert np.allclose(result[f"fragment_species_final{name}"], gamma_presence(pool, areas))
        assert np.isclose(result[f"species_final{name}"], gamma_presence(pool, areas.sum()))
    assert np.allclose(result["fragment_species"][0], result["fragment_species_final"])
    assert np.isclose(result["species_intact"], gamma_presence(POOL, 72 * SPACING**2))
    assert np.isclose(
        result["species_lost_final"], result["species_intact"] - result["species_final"]
    )
    leaky = lg.solve(scaled(POOL, left), landscape=land(ISLANDS, "absorbing"))
    assert np.allclose(
        result["fragment_species_final_other_edges"], leaky["fragment_species_lattice"]
    )
    assert np.allclose(result["fragment_x"], np.array([50 / 13, 0.5, 6]) * SPACING + SPACING / 2)


@pytest.mark.parametrize("has_gaps", [False, True])
def test_an_untouched_map_loses_nothing(has_gaps):
    known = (FIRST != "?") | (not has_gaps)
    result = lg.forecast(POOL, {2001: land(known, known=known)}, seed=1)
    for name in ("species", "species_at_once", "species_final", "fragment_species"):
        assert np.allclose(result[name], result["species_intact"], rtol=1e-9)
    loss = result["richness_start"] - result["richness"]
    assert np.nanmax(np.abs(loss)) < 4 * np.sqrt(2) * result["richness_stderr"] < 0.2


def test_one_map_given_twice_changes_nothing():
    def run(maps):
        return lg.forecast(POOL, maps, [1990, 2003], seed=1, realisations=100)

    assert run({1987: land(ISLANDS), 1995: land(ISLANDS.copy())}).identical(
        run({1987: land(ISLANDS)})
    )


def test_a_map_that_changes_one_fragment_leaves_the_others_as_they_were():
    later, years = ISLANDS.copy(), [1990, 1990.5, 1994]
    later[6, 0] = False
    options = {"immigration": 0.37, "seed": 1, "realisations": 4000}
    once = lg.forecast(POOL, {1987: land(ISLANDS)}, years, **options)
    twice = lg.forecast(POOL, {1987: land(ISLANDS), 1990: land(later)}, years, **options)
    assert_close(twice, "fragment_species", once["fragment_species"][:, :2].to_numpy())


@pytest.mark.parametrize(
    ("edges", "initial"),
    [("reflecting", "intact"), ("absorbing", "intact"), ("reflecting", "stationary")],
)
def test_a_history_is_that_of_individuals(edges, initial):
    maps, years = {1950: FIRST, 1956: SECOND}, [1953, 1956, 1957.5, 1965]
    result = lg.forecast(
        POOL, {date: land(one, edges) for date, one in maps.items()}, years, initial=initial,
        seed=2, realisations=6000,
    )  # fmt: skip
    known, rng, copies = FIRST != "?", np.random.default_rng(3), 2500
    forests = {None: (known, 1)} | {
        date: (one == "#", (one == "#").sum() / 28) for date, one in maps.items()
    }
    start = None if initial == "intact" else 1950
    legs = [
        (start, 6 / POOL.mu / forests[start][1]),
        (1950, 3),
        (1950, 3),
        (1956, 0),
        (1956, 1.5),
        (1956, 7.5),
    ]
    counts = np.zeros((len(POOL), len(legs), copies, *known.shape), int)
    for species, own in enumerate(counts):
        trees = own[0]
        for leg, (date, length) in enumerate(legs):
            habitat, factor = forests[date]
            model = scaled(POOL, factor)[species]
            own[leg] = trees = live(
                trees, model, SPACING, habitat, known, edges == "absorbing", length, rng
            )

    def compare(found, stderr, absent):
        """`absent` is (species, stages, copies)."""
        expected, variance = (1 - absent.mean(axis=2)).sum(axis=0), absent.var(axis=2).sum(axis=0)
        error = np.sqrt(variance / copies + np.square(stderr))
        assert (np.abs(found - expected) <= 4 * error + 0.01 * expected + 1e-9).all()

    by_year = counts[:, [1, 3, 4, 5]]
    compare(result["species"], result["species_stderr"], by_year.sum(axis=(3, 4)) == 0)
    labels, fragments = result["fragment_map"].transpose("x", "y").to_numpy(), result["fragment"]
    assert len(fragments) == ndimage.label(SECOND == "#")[1] == 4
    for number in fragments.to_numpy():
        one, absent = result.sel(fragment=number), counts[..., labels == number].sum(axis=3) == 0
        compare(one["fragment_species"], one["fragment_species_stderr"], absent[:, [1, 3, 4, 5]])
        compare(
            one["fragment_species_start"].item(),
            one["fragment_species_start_stderr"].item(),
            absent[:, :1],
        )
    assert result["fragment_species"].sel(fragment=4, year=1956) == 0
    # The first hectare has four cells each way, and 8 m of the fifth.
    shares = np.append(np.ones(4), [8 / 23, 0])
    absent = ((1 - np.outer(shares[:5], shares)) ** counts).prod(axis=(3, 4))
    compare(result["richness"][:, 0, 0], result["richness_stderr"].item(), absent[:, [1, 3, 4, 5]])
    compare(result["richness_start"][0, 0].item(), result["richness_stderr"].item(), absent[:, :1])


def test_a_stationary_map_stays_as_it_is():
    result = lg.forecast(
        POOL, {1987: land(ISLANDS)}, [1987, 2020], initial="stationary", seed=1, realisations=100
    )
    for name in ("fragment_species", "fragment_species_start"):
        assert np.allclose(result[name], result["fragment_species_final"])
    assert result["species_intact"] > result["species_start"] + 0.5


def test_the_chosen_years_show_the_whole_decline():
    result = lg.forecast(POOL, {1987: land(ISLANDS)}, seed=1)
    names = ("species", "mean_fragment_species")
    owed = np.array([result[name] - result[f"{name}_final"] for name in names])
    owed /= owed[:, :1]
    assert result["year"][0] == 1987
    assert (np.diff(owed) < 0).all()
    assert owed[:, 1].min() > 0.7
    assert owed[:, -2].max() > 0.05 > owed[:, -1].max()


def large_pool(everywhere=0):
    density = np.append(np.geomspace(2e-6, 2e-3, 150), np.full(everywhere, 0.4))
    sigma = np.random.default_rng(0).uniform(0.2, 0.9, len(density))
    return Community(POOL.D, POOL.mu, density * POOL.mu, sigma)


def test_standard_errors_cover_with_fewer_fields_than_species():
    pool, landscape = large_pool(everywhere=40), land(ISLANDS)
    exact = lg.solve(pool, landscape=landscape, initial="intact", times=[0, 2])
    exact = exact["fragment_species_lattice"].to_numpy()
    runs = [
        lg.forecast(pool, {0: landscape}, [0, 2], immigration=1, seed=seed, realisations=120)
        for seed in range(25)
    ]
    assert runs[0].attrs["realisations"] < len(pool)
    for name, true in (("fragment_species", exact), ("mean_fragment_species", exact.mean(axis=1))):
        scores = np.array([(one[name] - true) / one[f"{name}_stderr"] for one in runs])
        assert 0.7 < np.sqrt((scores**2).mean()) < 1.25
        assert np.abs(scores.mean(axis=0)).max() < 0.8


def planned(pool, *habitats):
    maps = {date: land(habitat) for date, habitat in enumerate(habitats)}
    return prepare_forecast(Forest(pool), maps, [5], {}, 1)


def test_species_that_are_everywhere_take_few_fields():
    alone, crowded = (planned(large_pool(count), ISLANDS) for count in (0, 3000))
    fields = crowded.job.strata.species_of(range(crowded.run.realisations))
    assert (fields >= 150).mean() < 0.1
    assert crowded.run.realisations < 1.05 * alone.run.realisations


def test_each_map_draws_random_numbers_of_its_own():
    forest, *maps = planned(POOL, ISLANDS, ~ISLANDS).job.settings.scheme.epochs
    for before, steps in zip([forest, maps[0]], maps, strict=True):
        first = min(one.first_number for passes in steps.schedule.intervals for one in passes)
        assert first >= before.schedule.numbers_used > 0


def test_only_the_forest_near_the_habitat_is_sampled():
    habitat = np.pad(ISLANDS, 120)
    scheme = planned(POOL, habitat).job.settings.scheme
    assert scheme.epochs[0].schedule.updates < habitat.size
    result = lg.forecast(POOL, {0: land(habitat)}, [0], seed=1, realisations=500)
    exact = lg.solve(POOL, landscape=land(np.pad(ISLANDS, 20)), initial="intact", times=[0])
    assert_close(result, "fragment_species", exact["fragment_species_lattice"].to_numpy())
    far = result["richness_start"][0, 0]
    assert (
        abs(far - result["richness_start"].sel(east=2850, north=2850))
        < 4 * result["richness_stderr"]
    )
    assert result["richness"][0, 0, 0] == 0


@given(st.lists(st.floats(0, 1), min_size=1, max_size=300))
def test_every_species_counts_once_in_the_long_run(presence):
    presence = np.array(presence)
    strata = stratify(presence, np.sqrt(presence * (1 - presence)))
    rounds = 40 * len(presence)
    fields = range(rounds * len(strata))
    counted = np.bincount(strata.species_of(fields), strata.weights_of(fields), len(presence))
    assert np.allclose(counted / rounds, 1, atol=0.1)
    assert len(strata) < 100


@given(st.integers(1, 30), st.integers(1, 30), st.sampled_from([7.3, 25, 28.85, 100, 99.9, 249.9]))
def test_hectares_hold_the_trees_that_stand_in_them(columns, rows, spacing):
    hectares, mask = (
        Hectares.on((columns, rows), spacing),
        np.random.default_rng(1).random((columns, rows)) < 0.6,
    )
    cover = hectares.cover(mask)
    sites, shares = hectares.table(np.ones(cover.shape, bool))
    assert np.allclose((mask.ravel()[sites] * shares).sum(axis=1), cover.ravel())
    if spacing > 100:
        assert np.allclose(cover * spacing**2, 1e4 * mask)
        return
    # The integral of the mask from the corner, at each hectare's corner.
    table = np.pad(mask.cumsum(axis=0).cumsum(axis=1), (1, 0)).astype(float)
    corners = np.ix_(*(np.arange(count + 1) * 100 / spacing for count in cover.shape))
    integral = ndimage.map_coordinates(
        table, np.broadcast_arrays(*corners), order=1, mode="nearest"
    )
    assert np.allclose(cover, np.diff(np.diff(integral, axis=0), axis=1))
    assert cover.sum() == pytest.approx(mask.sum())


def test_equal_species_each_count():
    pool = Community(POOL.D, POOL.mu, [POOL.b[1]] * 7, POOL.sigma[1])
    result = lg.forecast(
        pool, {0: land(ISLANDS)}, [0, 1e6], immigration=1, seed=1, realisations=500
    )
    exact = lg.solve(pool[0], landscape=land(ISLANDS, "absorbing"))["total_presence_counts_lattice"]
    assert np.allclose(
        [result["species"][1], result["species_final"]], gamma_presence(pool, 18 * SPACING**2)
    )
    assert np.isclose(result["species_final_other_edges"], 7 * exact)


PATCHES = ndimage.gaussian_filter(np.random.default_rng(4).normal(size=(22, 18)), 1.5)


@pytest.mark.parametrize("initial", ["intact", "stationary"])
@pytest.mark.parametrize("levels", [(-0.03, 0.15), (0.15, 0.04), (-0.03, 0.15, 0.04)])
def test_the_approximation_follows_the_history_at_any_pace(levels, initial):
    """The ranges rest on its ratios."""
    maps = {4 * number: land(level < PATCHES) for number, level in enumerate(levels)}
    years, ratios = [2, max(maps), max(maps) + 3], []
    for pace in (0.2, 3):
        pool = at_pace(large_pool(), pace * POOL.mu)
        result = lg.forecast(pool, maps, years, initial=initial, seed=1, realisations=300)
        traced = Lineages(checked_history(pool, None, initial, maps))
        roughly = Islands.of([traced.at(year) for year in years]).species(pool)
        ratios.append(
            [
                roughly[:, 0] / result["species"],
                roughly[:, 1:].mean(axis=1) / result["mean_fragment_species"],
            ]
        )
    assert np.allclose(*ratios, rtol=0.1)
    assert np.allclose(ratios, 1, rtol=0.15)


def test_a_part_of_a_hectare_far_from_any_habitat_started_with_its_own_share():
    habitat = np.zeros((40, 6), bool)
    habitat[39] = True
    found, unbroken = (
        lg.forecast(large_pool(), {0: land(one)}, [0], seed=1, realisations=500)
        for one in (habitat, habitat | True)
    )
    assert np.allclose(found["richness_start"], unbroken["richness_start"], rtol=0.1)


def test_every_map_is_blank_on_unknown_ground_alone():
    habitat, known = np.zeros((2, 40, 35), bool)
    habitat[1:5, 1:5], known[:30] = True, True
    known[25:30, :3] = False
    ground = lg.Landscape(habitat, spacing=20, known=known)
    result = lg.forecast(POOL, {0: ground}, [5], realisations=12, seed=1)
    for name in ("richness_start", "richness_at_once", "richness"):
        assert (result[name].isnull() == (result["east"] > 600)).all(), name
    assert (result["richness_start"][:, :6] > 0).all()
