"""The guesses at a plot's geometry, called directly and near their limits."""

import numpy as np
import pytest

from lattice_gpu.census.geometry import outline, quadrats
from tests.support.recorded import assert_as_recorded, outcome


def stand(seed):
    """Species that are clumped weakly or strongly, on a plot of 4 x 3 quadrats."""
    rng = np.random.default_rng(seed)
    count, extent = rng.choice([150, 400, 1200]), np.array([80, 60])
    species = rng.integers(rng.choice([3, 12]), size=count)
    centres = rng.random((12, 3, 2)) * extent
    near = centres[species, rng.integers(3, size=count)] + rng.normal(0, 9, (count, 2))
    is_near = (rng.random(count) < rng.random()) & ((near > 0) & (near < extent)).all(axis=1)
    return rng, species, np.where(is_near[:, None], near, rng.random((count, 2)) * extent)


def layout_chosen(seed):
    rng, species, points = stand(seed)
    corners, local = np.divmod(points, 20)
    named = corners.astype(int)[:, :: rng.choice([1, -1])]
    rival = np.column_stack(np.divmod(named @ [4, 1], 3))
    possible = [[named], [named, rival], [rival, named]][rng.integers(3)]
    return [
        quadrats.lie_on_one_another(np.unique(named @ [4, 1], return_inverse=True)[1], local),
        *(quadrats.arranged(local, possible, species, trusted) for trusted in (True, False)),
    ]


def frame_found(seed):
    rng, _, points = stand(seed)
    angle, corner = rng.choice([0, 0, 0.02, 0.4]), rng.choice([0, 3, 17, 5003.2], 2)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    points = (points @ turn + corner).round(rng.choice([0, 2]))
    extent, origin = [None, np.array([100.0, 80])][rng.integers(2)], [None, corner][rng.integers(2)]
    frame = outline.frame_of_points(points, extent, origin)
    return frame.origin, frame.extent, frame.angle, frame.corner, frame.holds(points).sum()


@pytest.mark.parametrize("guess", [layout_chosen, frame_found])
def test_guesses_are_as_recorded(guess):
    assert_as_recorded(guess.__name__, [outcome(guess, seed) for seed in range(90)])


def test_a_given_extent_starts_at_zero_only_if_the_trees_fit():
    points, extent = (
        np.random.default_rng(1).uniform([30, 10], [90, 45], (500, 2)),
        np.array([100, 50]),
    )
    assert outline.frame_of_points(points, extent, None).origin.tolist() == [0, 0]
    assert outline.frame_of_points(points + 20, extent, None).origin == pytest.approx(
        [50, 30], abs=1
    )
