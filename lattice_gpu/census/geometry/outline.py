"""Where the plot is: its edges, its tilt, and the parts of its rectangle that were surveyed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, spatial

from lattice_gpu.errors import InputError
from theory.array_types import Floats

# Metres past an edge at which a point is still taken for a tree on the edge.
EDGE_TOLERANCE = 5.0
# An empty square is unsurveyed if it should have held this many trees.
_MISSING_TREES = 50
# The part of a cell, from each side, that trees from the next cell may have strayed into.
_RIM = 0.15


@dataclass(frozen=True)
class Frame:
    """The plot's rectangle. Points are turned by `angle`, in radians, before `origin` applies."""

    origin: Floats
    extent: Floats
    angle: float = 0.0

    def local(self, points: Floats) -> Floats:
        return _turned(points, self.angle) - self.origin

    @property
    def corner(self) -> Floats:
        """Give the origin in the file's own coordinates."""
        return _turned(self.origin, -self.angle)

    def holds(self, local: Floats) -> NDArray[np.bool_]:
        slack = _tolerance(self.extent)
        return np.asarray(((local >= -slack) & (local <= self.extent + slack)).all(axis=1))


def strays_among(points: Floats) -> NDArray[np.bool_]:
    """Find the few points that a wide gap cuts off from the rest."""
    strays = np.zeros(len(points), bool)
    for values in points.T:
        # Distinct values, so that one wrong value is a stray however often it was written.
        distinct = np.unique(values)
        few = max(len(distinct) // 500, min(len(distinct) // 20, 3))
        span = distinct[-1 - few] - distinct[few]
        widest = max(min(100 * span / len(distinct), span / 2), 2 * EDGE_TOLERANCE)
        wide = np.flatnonzero(np.diff(distinct) > widest)
        for gap in wide[wide < few]:
            strays |= values <= distinct[gap]
        for gap in wide[wide >= len(distinct) - 1 - few]:
            strays |= values > distinct[gap]
    return strays


def frame_of_points(points: Floats, extent: Floats | None, origin: Floats | None) -> Frame:
    angle = _tilt(points)
    if origin is not None and angle:
        # The corner of a tilted plot, or else that of a rectangle along the axes.
        corner, turned = _turned(origin, angle), _turned(points, angle)
        near = np.abs(corner - turned.min(axis=0)) <= _tolerance(np.ptp(turned, axis=0))
        origin, angle = (corner, angle) if near.all() else (origin, 0.0)
    turned = _turned(points, angle)
    low, high = np.array([_edges(values) for values in turned.T]).T
    if origin is None and extent is not None:
        from_zero = Frame(np.zeros(2), extent).holds(turned).mean() > 0.99
        origin = np.zeros(2) if from_zero else low
    return frame_between(low, high, extent, origin, angle)


def frame_between(
    low: Floats, high: Floats, extent: Floats | None, origin: Floats | None, angle: float = 0.0
) -> Frame:
    """Give the rectangle from `low` to `high`, but with any extent or origin that is given."""
    origin = low if origin is None else origin
    extent = high - origin if extent is None else extent
    return Frame(origin, extent, angle)


def grid_pitch(points: Floats) -> float | None:
    """Give the side of the cells, if the points mark cells of a grid rather than single trees."""
    steps = [np.diff(np.unique(values.round(6))) for values in points.T]
    pitches = {float(along.min().round(6)) for along in steps if along.size}
    if not pitches:
        return None
    pitch, every = min(pitches), np.concatenate(steps)
    sites = np.prod(np.ptp(points, axis=0) / pitch + 1)
    is_regular = np.allclose(every / pitch, np.rint(every / pitch), atol=1e-3, rtol=0)
    if not is_regular or sites > 10 * len(points):
        return None
    used = len(pd.DataFrame(points).drop_duplicates())
    # Trees mapped to the nearest metre are on a grid too, but seldom two to a site.
    if used < sites / 10 or (pitch <= 1 and used < sites / 1.25 and len(points) < 2 * used):
        return None
    if len(pitches) > 1 and min(map(len, steps)) > 2:
        raise InputError(
            f"The positions mark cells of {min(pitches):g} by {max(pitches):g} m, and cells must "
            "be square. Merge them into squares."
        )
    return pitch


def cells_of(local: Floats, cell: float, shape: tuple[int, ...]) -> NDArray[np.intp]:
    """Give each point's cell as a flat index. A point on or past an edge is in the edge's cell."""
    # The nudge keeps a point on a boundary there after an offset has been subtracted.
    index = np.floor(local / cell + 1e-7).astype(np.intp)
    return np.ravel_multi_index(tuple(index.T), shape, mode="clip")


def cell_widths(extent: Iterable[float], cell: float, shape: tuple[int, ...]) -> list[Floats]:
    """Give, along each axis, the share of each cell's side that lies within the plot's extent."""
    return [(side / cell - np.arange(n)).clip(0, 1) for side, n in zip(extent, shape, strict=True)]


def surveyed_cells(
    local: Floats, weights: Floats | None, cell: float, widths: list[Floats]
) -> NDArray[np.bool_]:
    """Find the surveyed cells, which are all but the holes too large to be chance.

    `weights` are counts at the centres of cells. `widths` are those of `cell_widths`.
    """
    shape = tuple(map(len, widths))
    flat = cells_of(local, cell, shape)
    inner = (np.abs(local / cell % 1 - 0.5) < 0.5 - _RIM).all(axis=1) | (weights is not None)
    counts = np.bincount(flat, weights, math.prod(shape)).reshape(shape)
    cores = np.bincount(flat, inner, math.prod(shape)).reshape(shape)
    if not counts.any():
        return np.ones(shape, bool)
    # The density at a typical tree's cell, less that tree, so that sparse plots get wide squares.
    around = ndimage.uniform_filter(counts.astype(float), 5, mode="reflect") - 1 / 25
    density = max(float(np.median(around[counts > 0])), counts.mean())
    side = max(math.ceil(math.sqrt(_MISSING_TREES / density)), 2 if weights is None else 1)
    if side > min(shape):
        return np.ones(shape, bool)
    fits = ndimage.minimum_filter(cores == 0, side, mode="constant", cval=False)
    void = ndimage.maximum_filter(fits, side, mode="constant", origin=side % 2 - 1)
    if void.any() and weights is None and (hull := _hull(local)) is not None:
        # Squares do not reach into the steps of a slanting or curved edge.
        middles = [(np.arange(len(width)) + width / 2) * cell for width in widths]
        centres = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1).reshape(-1, 2)
        outside = np.zeros(len(centres), bool)
        for *normal, offset in hull.equations:
            # The outermost trees stand a little inside the true edge.
            outside |= centres @ normal + offset > _RIM * cell / 3
        void = ndimage.binary_propagation(void, np.ones((3, 3)), void | outside.reshape(shape))
    return ~void


def _tolerance(span: Floats | float) -> Floats:
    return np.minimum(EDGE_TOLERANCE, 0.02 * np.asarray(span))


def _edges(values: Floats) -> tuple[float, float]:
    """Give round edges near the outermost points or, after an odd offset, at least a round side."""
    span = float(np.ptp(values))
    if span == 0:
        return values[0], values[0]
    distinct = np.unique(values)
    gap = min(20 * span / len(values), 0.05 * span) + float(np.diff(distinct).min())
    gap = max(gap, 0.001 * span)
    low, high = _round_edge(-values, gap, span), _round_edge(values, gap, span)
    if low is not None and high is not None:
        return -low + 0.0, high
    start = distinct[0] if low is None else -low + 0.0
    side = _round_edge(values - start, 2 * gap, span) or distinct[-1] - start
    if low is None:
        start -= max(side - span, 0) / 2
    return start, start + side


def _round_edge(values: Floats, gap: float, span: float) -> float | None:
    """Find the roundest upper edge with at most `gap` of bare ground inside and few points past."""
    top = values.max()
    for step in (100, 50, 10, 5):
        edge = float(round(top / step) * step)
        past = np.count_nonzero(values > edge)
        expected = len(values) * (top - edge) / span
        if -gap <= top - edge <= _tolerance(span) and past <= max(2, 0.2 * expected):
            return edge
    return None


def _tilt(points: Floats) -> float:
    """Give the angle of a rectangular plot that is not aligned with the coordinates, or else 0."""
    if (hull := _hull(points - points.mean(axis=0))) is None:
        return 0.0
    corners = hull.points[hull.vertices]
    sides = np.arctan2(hull.equations[:, 1], hull.equations[:, 0])
    angles = (sides + np.pi / 4) % (np.pi / 2) - np.pi / 4
    areas = [np.prod(np.ptp(_turned(corners, angle), axis=0)) for angle in (0, *angles)]
    best = int(np.argmin(areas))
    tilted = areas[0] > 1.04 * areas[best] and hull.volume > 0.94 * areas[best]
    return float(angles[best - 1]) if tilted else 0.0


def _hull(points: Floats) -> spatial.ConvexHull | None:
    try:
        return spatial.ConvexHull(points)
    except spatial.QhullError:
        return None


def _turned(points: Floats, angle: float) -> Floats:
    cos, sin = math.cos(angle), math.sin(angle)
    return points @ np.array([[cos, -sin], [sin, cos]]) if angle else points
