"""A result's numbers against its own fields, and against the same run in other units."""

import numpy as np
import pytest
from scipy import stats

import lattice_gpu as lg
from tests.support.dense import in_units, patchy
from tests.support.exact import disc, pair_means
from theory import Model

MODEL, SHAPE, SPACING, COUNT = Model(0.64, 0.053, 0.13, 0.91), (7, 6), 0.7, 60
MEAN = MODEL.density * SPACING**2
HABITAT = patchy(SHAPE, 5, 0.55)


def assert_means_of(result, samples):
    """Every estimate that has a standard error is the mean of a sample, and has that one's."""
    assert {name for name in result if f"{name}_stderr" in result} == samples.keys()
    for name, sample in samples.items():
        close = {"rel": 1e-4, "abs": 1e-7}
        assert result[name].to_numpy() == pytest.approx(sample.mean(axis=0), **close), name
        error = result[f"{name}_stderr"].to_numpy()
        assert error == pytest.approx(stats.sem(sample * 1.0), **close), name


def over(part, whole):
    """A sample with the ratio of the means as its mean, and the delta method's error."""
    ratio = part.mean(axis=0) / whole.mean()
    return ratio + (part - np.multiply.outer(whole, ratio)) / whole.mean()


def test_stationary_estimates_and_their_errors_are_those_of_the_fields():
    result = lg.simulate(MODEL, SHAPE, COUNT, 1, radii=[SPACING, 2 * SPACING], spacing=SPACING)
    fields = lg.sample_fields(MODEL, SHAPE, COUNT, 1, spacing=SPACING).astype(float)
    masks = np.array([[disc(SHAPE, at, radius) for at in np.ndindex(SHAPE)] for radius in (1, 2)])
    discs = np.einsum("fxy,rcxy->frc", fields, masks)
    presence = (discs >= 1).mean(axis=2)
    lower, upper = (result[f"abundance_{end}"].to_numpy() for end in ("lower", "upper"))
    classes = ((lower <= discs[..., None]) & (discs[..., None] < upper)).mean(axis=2)
    samples = {
        "cell_mean": fields.mean(axis=(1, 2)),
        "cell_variance": ((fields - MEAN) ** 2).mean(axis=(1, 2)),
        "pcf": np.array([1 + pair_means(one / MEAN - 1, True)[0][1:] for one in fields]),
        "disc_mean": discs.mean(axis=2),
        "disc_variance": ((discs - MEAN * masks.sum(axis=(2, 3))) ** 2).mean(axis=2),
        "presence": presence,
        "presence_counts": (1 - np.exp(-discs)).mean(axis=2),
        "sar": over(presence, presence[:, -1]),
        "srsa": over(classes / (upper - lower), presence[:, -1]),
    }
    assert_means_of(result, samples)


def test_a_clearings_estimates_and_their_errors_are_those_of_the_fields():
    plain = {"spacing": SPACING, "boundary": "periodic"}
    options = {"landscape": lg.Landscape(HABITAT), "initial": "intact", "times": [0, 1.5], **plain}
    result = lg.simulate(MODEL, SHAPE, COUNT, 1, **options).isel(time=1).transpose(..., "x", "y")
    forest = lg.sample_fields(MODEL, SHAPE, COUNT, 1, **plain).astype(float)
    cleared, fields = (
        lg.sample_fields(MODEL, SHAPE, COUNT, 1, **options).astype(float).swapaxes(0, 1)
    )
    assert np.array_equal(cleared, forest * HABITAT)
    before, after, now = (1 - np.exp(-one.sum(axis=(1, 2))) for one in (forest, cleared, fields))
    intact, final = (result[f"{when}_presence_counts"].item() for when in ("intact", "final"))
    excess, pairs = fields - MEAN * HABITAT, pair_means(MEAN * HABITAT, True)[0]
    samples = {
        "cell_mean": fields[:, HABITAT].mean(axis=1),
        "cell_variance": (excess[:, HABITAT] ** 2).mean(axis=1),
        "pcf": np.array([1 + (pair_means(one, True)[0] / pairs)[1:] for one in excess]),
        "mean_map": fields,
        "variance_map": excess**2,
        "presence_map": fields >= 1,
        "presence_counts_map": 1 - np.exp(-fields),
        "species_lost_at_once": (before - after) / intact,
        "species_lost_since": (after - now) / intact,
        "extinction_debt": (now - final) / intact,
    }
    fragments = np.equal.outer(result["fragment"].to_numpy(), result["fragment_map"].to_numpy())
    for where, regions in (("total", HABITAT), ("fragment", fragments)):
        totals, surplus = (np.einsum("fxy,...xy->f...", one, regions) for one in (fields, excess))
        samples |= {
            f"{where}_mean": totals,
            f"{where}_variance": surplus**2,
            f"{where}_presence": totals >= 1,
            f"{where}_presence_counts": 1 - np.exp(-totals),
        }
    assert_means_of(result, samples)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((5, 6, 5), {}),
        (SHAPE, {"boundary": "open"}),
        (SHAPE, {"boundary": "closed"}),
        ((15,), {"initial": np.arange(15.0)}),
        (SHAPE, {"landscape": lg.Landscape(HABITAT, "absorbing"), "initial": "intact"}),
    ],
    ids=["torus", "open", "closed", "release", "clearing"],
)
def test_every_number_changes_with_the_units_as_its_own_units_say(shape, options):
    def run(length, time):
        model = in_units(Model(0.64, 0.3, 0.5, 0.91, len(shape)), length, time)
        sizes = {"spacing": SPACING * length, "radii": [2 * SPACING * length]}
        return lg.simulate(model, shape, 4, 1, times=[0.3 * time, time], **sizes, **options)

    # Powers of two round nothing, so both runs take the same steps with the same draws.
    usual, converted = run(1, 1), run(32, 4)
    factors = {"length": 32, "area": 32 ** len(shape), "time": 4}
    for name, one in usual.variables.items():
        expected = one.to_numpy() * factors.get(one.attrs.get("units"), 1)
        assert converted[name].to_numpy() == pytest.approx(expected, rel=1e-4, nan_ok=True), name
