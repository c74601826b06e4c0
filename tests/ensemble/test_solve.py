"""`solve`, against dense linear algebra and against what `simulate` records."""

import json

import numpy as np
import pytest

import lattice_gpu as lg
from lattice_gpu.ensemble.results import reference_costs, references
from lattice_gpu.ensemble.settings.inputs import checked_inputs
from lattice_gpu.errors import InputError
from tests.support.dense import Dense, patchy, variances
from theory import Model
from theory.solutions.equations import Equations

MODEL, SHAPE, SPACING = Model(80, 2.56e-5, 0.08, 0.72), (12, 10), 25
LAND = lg.Landscape(patchy(SHAPE, 5, 0.5), "absorbing", spacing=SPACING)
START = np.random.default_rng(0).gamma(0.3, 4, (3, *SHAPE))
PROBLEMS = {
    "stationary": {},
    "open": {"boundary": "open", "times": [0, 2.5]},
    "turnover": {"times": [0, 2.5]},
    "walls": {"boundary": "closed"},
    "release": {"initial": START[0], "times": [0.7, 2.5]},
    "releases": {"initial": START, "times": [0.7, 2.5]},
    "map": {"landscape": LAND},
    "clearing": {"landscape": LAND, "initial": "intact", "times": [0, 2.5]},
    "releases on a map": {"landscape": LAND, "initial": START * LAND.habitat, "times": [2.5]},
}
pytestmark = pytest.mark.filterwarnings("ignore::lattice_gpu.LatticeWarning")


@pytest.mark.parametrize("options", PROBLEMS.values(), ids=PROBLEMS)
def test_it_has_the_exact_variables_of_simulate_and_saves_loads_and_plots(options, tmp_path):
    options = options | {"spacing": SPACING}
    solved = lg.solve(MODEL, SHAPE, out=tmp_path / "exact.nc", **options)
    simulated = lg.simulate(MODEL, SHAPE, 3, 1, **options)
    exact = {name for name in simulated if name.endswith(("_lattice", "_theory", "_exact"))}
    assert exact <= set(solved)
    assert not [name for name in solved if f"{name}_stderr" in simulated]
    for name in solved:
        assert solved[name].identical(simulated[name]), name
    assert lg.load(tmp_path / "exact.nc").identical(solved)
    assert any(axes.has_data() for axes in lg.plot(tmp_path / "exact.nc").axes)


@pytest.mark.parametrize(
    ("edges", "boundary"), [("reflecting", "closed"), ("absorbing", "periodic")]
)
def test_every_fragment_is_the_dense_one_where_simulate_gives_up(edges, boundary, monkeypatch):
    # The lattice is long beside lambda, so each fragment is solved in a window of it.
    habitat, periodic = patchy((44, 3), 2, 0.4), boundary == "periodic"
    land, inside = lg.Landscape(habitat, edges, spacing=SPACING), habitat.ravel()
    options = {"landscape": land, "initial": "intact", "times": [2.5], "boundary": boundary}
    monkeypatch.setattr(references, "PAST_CELLS", 1)
    monkeypatch.setattr("theory.solutions.past._BATCH_CELLS", 100)
    assert lg.simulate(MODEL, None, 1, 1, **options)["fragment_variance_lattice"].isnull().any()

    result = lg.solve(MODEL, **options).isel(time=0)
    forest, dense = (Dense(MODEL, habitat.shape, periodic, one, SPACING) for one in (None, land))
    labels = result["fragment_map"].transpose("x", "y").to_numpy()[habitat]
    regions = (result["fragment"].to_numpy()[:, None] == labels) * 1.0
    _, covariance = dense.at(2.5, forest.mean[inside], forest.covariance[inside][:, inside])
    presence = []
    for region in regions:
        (u, supplied), weights = dense.riccati(region, 2.5), np.zeros(habitat.size)
        weights[inside] = u
        presence.append(1 - (1 - forest.presence(weights)) * np.exp(-supplied))
    assert len(regions) > 10
    assert result["fragment_variance_lattice"].data == pytest.approx(
        variances(regions, covariance), rel=2e-3
    )
    assert result["fragment_presence_counts_lattice"].data == pytest.approx(presence, rel=2e-3)


def test_a_release_is_solved_at_any_number_of_radii():
    radii, start = np.linspace(0, 100, references.MOST_RADII + 1), START[0]
    result = lg.solve(MODEL, initial=start, times=[0.7], spacing=SPACING, radii=radii)
    dense = Dense(MODEL, SHAPE, True, spacing=SPACING)
    _, covariance = dense.at(0.7, start.ravel())
    expected = [variances(dense.discs(one / SPACING, True), covariance).mean() for one in radii]
    assert result["disc_variance_lattice"].data[0] == pytest.approx(expected, rel=1e-4)


def test_the_bar_counts_the_fragments(capsys):
    count = lg.solve(MODEL, **PROBLEMS["clearing"], progress=True).sizes["fragment"]
    assert f"{count}/{count}" in capsys.readouterr().err


def test_nothing_different_is_overwritten_without_force(tmp_path):
    options = PROBLEMS["clearing"] | {"out": tmp_path / "exact.nc"}
    first = lg.solve(MODEL, **options)
    assert lg.solve(MODEL, **options).identical(first)
    other_map = lg.Landscape(~LAND.habitat, "absorbing", spacing=SPACING)
    for change in ({"times": [1]}, {"landscape": other_map}, {"radii": [30]}):
        with pytest.raises(InputError, match="already holds something different"):
            lg.solve(MODEL, **options | change)
    with pytest.raises(InputError, match="not a lattice-gpu ensemble"):
        lg.simulate(MODEL, None, 2, 1, **options)
    assert lg.load(options["out"]).identical(first)
    lg.simulate(MODEL, None, 2, 1, force=True, **options)
    (tmp_path / "notes.nc").write_text("mine")
    (tmp_path / "begun.nc.parts").mkdir()
    for name in ("exact.nc", "notes.nc", "begun.nc"):
        with pytest.raises(InputError, match="force=True"):
            lg.solve(MODEL, **options | {"out": tmp_path / name})
    lg.solve(MODEL, force=True, **options)
    assert lg.load(options["out"]).identical(first)


def test_a_solution_records_its_arguments():
    result = lg.solve(MODEL, SHAPE, spacing=SPACING, times=[0, 2.5], boundary="closed")
    arguments = json.loads(result.attrs["arguments"])
    assert lg.solve(Model(**arguments.pop("model")), **arguments).identical(result)
    assert (result.attrs["format"], result.attrs["format_version"]) == ("lattice-gpu solution", 2)


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="tolerance"):
        lg.solve(MODEL, SHAPE, tolerance=0.1)
    with pytest.raises(InputError, match="Give times too"):
        lg.solve(MODEL, landscape=LAND, initial="intact")
    with pytest.raises(InputError, match="Ask for fewer times"):
        lg.solve(MODEL, (3000, 3000), spacing=SPACING, times=np.arange(9000))


@pytest.mark.parametrize(
    "options",
    [
        {"landscape": lg.Landscape(patchy((60, 50), 1, 0.4)), "initial": "intact"},
        {"initial": np.ones((60, 50))},
    ],
    ids=["clearing", "release"],
)
def test_the_estimate_of_the_cost_counts_the_transforms_that_are_made(options, monkeypatch):
    options, counted, by_modes = (
        options | {"times": [1, 9], "spacing": SPACING},
        [],
        Equations.apply,
    )
    inputs = checked_inputs(MODEL, None, options)
    monkeypatch.setattr(reference_costs, "_seconds_a_unit", lambda: 1.0)
    monkeypatch.setattr(reference_costs, "_STEP", 0)
    estimate = reference_costs.seconds_to_solve(inputs, [50], threads=1)

    def apply(self, values, *functions, **accuracy):
        counted.append(values.size)
        return by_modes(self, values, *functions, **accuracy)

    monkeypatch.setattr(Equations, "apply", apply)
    monkeypatch.setattr(reference_costs, "_seconds_a_unit", lambda: 0.0)
    lg.solve(MODEL, radii=[50], **options)
    assert estimate == pytest.approx(sum(counted), rel=0.35)


def test_a_map_with_no_gaps_loses_nothing():
    land = lg.Landscape(np.ones(SHAPE, bool), spacing=SPACING)
    result = lg.solve(MODEL, landscape=land, initial="intact", times=[2.5])
    for name in ("species_lost_at_once", "species_lost_since", "extinction_debt"):
        assert result[f"{name}_lattice"] == 0


def test_a_thread_that_has_solved_a_map_does_not_spoil_the_exit(python):
    script = """
import gc, threading
import numpy as np
from theory import Model
from theory.solutions.domain import Domain
from theory.solutions.equations import Equations
gc.disable()
solved = threading.Event()
def solve():
    habitat = np.pad(np.ones((90, 90), bool), 1)
    kept = Equations(Domain(Model(900, 1, 1, 1), habitat.shape, 1, False, habitat, True))
    print(kept.slowest_rate)
    solved.set()
    threading.Event().wait()
threading.Thread(target=solve, daemon=True).start()
solved.wait(60)
"""
    done = python(script)
    assert (float(done.stdout) > 1, done.stderr) == (True, "")
