"""Units, walls and margins, in every dimension."""

import numpy as np
import pytest

import lattice_gpu as lg
import theory
from lattice_gpu.sampling.stepping.planner import open_margin
from tests.support.dense import Dense, assert_mean, in_units, patchy, variances
from theory import Model

SPACING = 0.7


def test_an_open_window_is_judged_by_the_covariance_at_its_own_spacing():
    model = Model(0.64, 0.9, 0.13, 0.9, dim=1)
    result = lg.simulate(model, (9,), 2, 1, radii=[], spacing=SPACING, boundary="open", sweeps=1)
    exact = Dense(model, (101,), spacing=SPACING).covariance[50, 50]
    assert result["cell_variance_lattice"].item() == pytest.approx(exact)


@pytest.mark.parametrize("shape", [(23,), (7, 6), (4, 3, 5)])
@pytest.mark.parametrize(
    "scene", ["periodic", "open", "closed", "release", "map", "islands", "clearing"]
)
def test_the_fields_do_not_depend_on_the_units(shape, scene):
    model, habitat = Model(0.64, 0.9, 0.8, 0.9, len(shape)), patchy(shape, 1, 0.8)

    def fields(length, time):
        converted = in_units(model, length, time)
        rates = {name: getattr(converted, name) * (1 + patchy(shape, 2)) for name in ("b", "mu")}
        options = {
            "release": {"initial": 5.0 * habitat},
            "map": {"landscape": lg.Landscape(habitat, "absorbing", **rates)},
            "islands": {"landscape": lg.Landscape(habitat)},
            "clearing": {"landscape": lg.Landscape(habitat), "initial": "intact"},
        }.get(scene, {"boundary": scene})
        options |= {"spacing": SPACING * length, "times": [0, 0.6 * time], "tolerance": 0.05}
        return lg.sample_fields(converted, shape, 2, 1, **options)

    # Powers of two round nothing, so both runs take the same steps with the same draws.
    assert fields(32, 4) == pytest.approx(fields(1, 1), rel=1e-4)


@pytest.mark.parametrize("shape", [(9,), (1, 7), (3, 1, 4)])
def test_a_closed_box_is_stationary_however_thin(shape):
    model = Model(0.64, 0.9, 0.13, 0.9, len(shape))
    fields = lg.sample_fields(model, shape, 4000, 1, spacing=SPACING, boundary="closed")
    dense, cells = Dense(model, shape, spacing=SPACING), fields.reshape(4000, -1)
    assert_mean(cells, dense.mean)
    assert_mean((cells - dense.mean) ** 2, np.diag(dense.covariance), 0.005)


@pytest.mark.parametrize(("dim", "length"), [(1, 12), (2, 2)])
@pytest.mark.parametrize("lifetimes", [0.05, 0.5, 20])
def test_the_walls_round_an_open_window_change_it_by_less_than_the_tolerance(
    dim, length, lifetimes
):
    model = Model(0.3 * (length * SPACING) ** 2, 0.9, 0.3, 0.8, dim)
    time, tolerance = lifetimes / model.mu, 0.005
    margin = open_margin(model, SPACING, time, tolerance)
    box = Dense(model, (3 + 2 * margin,) * dim, spacing=SPACING)
    cells = np.argwhere(box.habitat)
    apart = tuple(np.abs(cells[:, None] - cells).T)
    offsets = np.ix_(*map(np.arange, box.shape))
    endless, lagged = (
        theory.infinite_lattice_covariance(model, *offsets, spacing=SPACING, lag=lag)[apart]
        for lag in (0, time)
    )
    fading = box.propagator(time)
    later = box.covariance + fading @ (endless - box.covariance) @ fading
    window = ((margin <= cells) & (cells < margin + 3)).all(axis=1)
    regions = np.array([window, (cells == margin).all(axis=1)]) * 1.0
    for error in (later - endless, fading @ endless - lagged):
        assert (abs(variances(regions, error)) < tolerance * variances(regions, endless)).all()


def test_an_open_window_keeps_the_variance_of_endless_space():
    # Walls that were felt would hold the clumps in, and raise it.
    model = Model(0.3 * (12 * SPACING) ** 2, 9, 0.3, 0.8, dim=1)
    options = {"spacing": SPACING, "boundary": "open", "times": [5]}
    fields = lg.sample_fields(model, (2,), 8000, 1, **options)
    exact = theory.chain_covariance(model, 0, SPACING)
    assert_mean((fields - model.density * SPACING) ** 2, exact, 0.005)


@pytest.mark.parametrize(
    ("dim", "sites", "unit_volume"), [(1, 5, 2), (2, 13, np.pi), (3, 33, 4 * np.pi / 3)]
)
def test_the_radius_for_the_theory_holds_as_much_as_the_discs_cells(dim, sites, unit_volume):
    result = lg.measure(np.ones((2, *[7] * dim)), spacing=SPACING, radii=[2 * SPACING])
    assert result["sites"].item() == sites
    volume = unit_volume * result["equal_area_radius"].item() ** dim
    assert volume == pytest.approx(sites * SPACING**dim)
