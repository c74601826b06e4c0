"""The warnings of a front and of absorbing edges, against what they warn of."""

import re
import warnings

import numpy as np
import pytest
from scipy import integrate

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from tests.support.jump_errors import followed
from theory import Community, Model

SPACING, HOP, MU, SIDE = 0.7, 3.1, 0.04, 128


def chain(sigma):
    return Model(HOP * SPACING**2, 1e-20, MU, sigma, dim=1)


def source(size, times):
    return {"initial": np.eye(SIDE)[0] * size, "times": times, "spacing": SPACING}


def true_front_error(sigma, size, time, **options):
    """The steps' own transform, against the Riccati equation's by Runge-Kutta."""
    scheme = checked_settings(chain(sigma), None, **source(size, [time]), **options).scheme

    def rate(_, u):
        return HOP * (np.roll(u, 1) + np.roll(u, -1) - 2 * u) - MU * u - sigma**2 * u * u

    solved = integrate.solve_ivp(rate, (0, time), np.eye(SIDE)[0], "DOP853", rtol=1e-9, atol=1e-22)
    exact, errors = -np.expm1(-size * solved.y[:, -1]), []
    # Cells of the two colours differ.
    for cell in np.flatnonzero(exact[: SIDE // 2] >= 0.01)[-6:]:
        (_, _, u), _ = followed(scheme, np.eye(SIDE)[[cell]], -1, 0)
        errors.append(abs(-np.expm1(-size * u[0, 0]) / exact[cell] - 1))
    return max(errors), scheme


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(("sigma", "size"), [(0.3, 1e8), (1.7, 1e6), (12, 1e8)])
@pytest.mark.parametrize("time", [0.5, 10])
def test_the_recorded_error_is_the_fronts(sigma, size, time):
    error, scheme = true_front_error(sigma, size, time)
    assert error > 0.03
    # The manual gives 1.33 as the most that a true error is of the recorded one.
    assert error / 1.33 < scheme.presence_error < 1.6 * error


@pytest.mark.parametrize("options", [{}, {"time_step": 0.2}])
def test_the_tolerance_that_is_named_mends_the_front(options):
    def warned(**options):
        return said(lg.sample_fields, chain(1.7), None, 1, 1, **source(1e8, [10]), **options)

    tolerance = float(re.search(r"At the front.*--tolerance (\S+)\)", warned(**options))[1])
    assert 0.002 < true_front_error(1.7, 1e8, 10, tolerance=tolerance)[0] < 0.02
    assert "front" not in warned(tolerance=tolerance)


def test_a_front_is_found_at_any_output_in_any_field_for_any_species():
    def error(model=None, times=(10,), initial=None):
        options = source(1e8, times) | ({} if initial is None else {"initial": initial})
        return checked_settings(model or chain(1.7), (SIDE,), **options).scheme.front_error

    alone, one = error(), chain(1.7)
    assert error(times=(0, 10, 1e4)) == pytest.approx(alone, rel=0.2)
    assert error(initial=[np.ones(SIDE), np.eye(SIDE)[0] * 1e8]) == alone
    # The first species' immigrants hide its own front.
    assert error(Model(one.D, 50, MU, 1.7, 1)) < 0.01
    assert error(Community(one.D, MU, [50, 1e-9], 1.7, 1)) == pytest.approx(alone, rel=0.01)
    assert error(initial=1e8 + np.arange(SIDE)) == error(initial=np.zeros(SIDE)) == 0


def test_only_a_large_source_is_warned_of():
    def warned(size):
        return said(lg.simulate, chain(1.7), None, 2, 1, radii=[], **source(size, [2]))

    assert "front" not in warned(100)
    assert "could not be checked" not in warned(1e8)
    assert "a mean under 1e+02 could not be checked" in warned(1e13)


def strip(cells, edges="absorbing"):
    """It is 7.7 wide, between cleared ground on one side and the map's own wall on the other."""
    return lg.Landscape(np.arange(cells + 1) > 0, edges, spacing=7.7 / cells)


@pytest.mark.parametrize("cells", [8, 16])
@pytest.mark.parametrize("call", [lg.solve, lg.simulate, lg.sample_fields])
def test_the_excess_at_absorbing_edges_is_that_over_the_continuum(call, cells):
    model, counts = Model(2.3, 0.4, 0.11, 0.6, dim=1), () if call is lg.solve else (None, 2, 1)
    widths = 7.7 / model.correlation_length
    in_continuum = model.density * 7.7 * (1 - np.tanh(widths) / widths)
    with warnings.catch_warnings(action="ignore"):
        on_lattice = lg.solve(model, landscape=strip(cells))["total_mean_lattice"].item()
    told = re.search(r"about (\d+)% more", said(call, model, *counts, landscape=strip(cells)))
    assert int(told[1]) == pytest.approx(100 * (on_lattice / in_continuum - 1), abs=1.2)
    assert "absorbing" not in said(call, model, *counts, landscape=strip(cells, "reflecting"))
