"""Turns arcs and splines into straight pieces. The points that define a curve stay on it exactly."""

import math
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray

from awm.errors import BadInput
from awm.geometry.crs import Crs

TOLERANCE_M = 0.01
"""No straight piece strays further than this from its curve."""

MOST_VERTICES = 1_000_000
"""What the curves of one geometry may grow to."""

_MOST_PIECES = 4096  # enough for a full circle with a radius of 30 km
_WIDEST_STEP = math.radians(15)
_GEOD = pyproj.Geod(ellps="WGS84")

Points = NDArray[Any]


def arc_string(points: Points, crs: Crs) -> Points:
    """Follow arcs that each run from a point through the next to the one after."""
    line = [complex(*points[0])]
    for start, middle, end in zip(*(_complex(points[n::2]) for n in range(3)), strict=False):
        # Neighbours run along a shared arc in opposite directions, and must get the same vertices.
        if (start.real, start.imag) <= (end.real, end.imag):
            line += _arc(start, middle, end, crs)[1:]
        else:
            line += _arc(end, middle, start, crs)[-2::-1]
        if len(line) > MOST_VERTICES:
            raise BadInput(f"the curves need over {MOST_VERTICES:,} vertices")
    return _points(line)


def circle(points: Points, crs: Crs) -> Points:
    """Follow the whole circle through three points."""
    start, middle, end = _complex(points)
    if (centre := _centre(start, middle, end)) is None:
        return _points([start, middle, end, start])
    turn = _turn(start, middle, end)
    return _points([*_arc(start, middle, end, crs), *_sweep(centre, end, start, turn, crs)])


def around(centre: Points, radius_m: float, start_deg: float, end_deg: float, crs: Crs) -> Points:
    """Follow an arc around a centre. Angles turn from the system's first axis to its second."""
    steps = _steps(math.radians(abs(end_deg - start_deg)), radius_m)
    angles = np.linspace(start_deg, end_deg, steps + 1) % 360
    if not crs.system.is_geographic:
        return _points(complex(*centre) + radius_m / crs.unit_m * np.exp(1j * np.radians(angles)))
    order = slice(None, None, -1 if crs.northing_first else 1)
    lon, lat, distance = (np.full(len(angles), value) for value in (*centre[order], radius_m))
    return np.column_stack(_GEOD.fwd(lon, lat, angles if crs.northing_first else 90 - angles, distance)[:2][order])


def spline(points: Points, crs: Crs) -> Points:
    """Follow the natural cubic spline through some points, with the chords' lengths as its parameter."""
    from scipy.interpolate import CubicSpline

    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if len(points) < 3:
        return points
    chords = np.hypot(*np.diff(points, axis=0).T)
    knots = np.r_[0, np.cumsum(chords)]
    curve = CubicSpline(knots, points, bc_type="natural")
    bends = np.hypot(*curve(knots, 2).T)
    steps = chords * np.sqrt(np.maximum(bends[:-1], bends[1:]) * crs.unit_m / (8 * TOLERANCE_M))
    pieces = [points[:1]]
    for n, count in enumerate(np.clip(np.ceil(steps), 1, 64).astype(int)):
        pieces += [curve(np.linspace(knots[n], knots[n + 1], count + 1)[1:-1]), points[n + 1 : n + 2]]
    return np.vstack(pieces)


def _complex(points: Points) -> list[complex]:
    return [complex(x, y) for x, y in points.tolist()]


def _points(line: Any) -> Points:
    return np.asarray(line, dtype=complex).view(float).reshape(-1, 2)


def _turn(start: complex, middle: complex, end: complex) -> float:
    return math.copysign(1, ((middle - start).conjugate() * (end - start)).imag)


def _centre(start: complex, middle: complex, end: complex) -> complex | None:
    if start == end:  # a full circle, given by its diameter
        return (start + middle) / 2 if start != middle else None
    a, b = middle - start, end - start
    cross = (a.conjugate() * b).imag
    if abs(cross) <= 1e-9 * abs(a) * abs(b):
        return None
    return start + (abs(a) * abs(a) * b - abs(b) * abs(b) * a) / (2j * cross)


def _arc(start: complex, middle: complex, end: complex, crs: Crs) -> list[complex]:
    if (centre := _centre(start, middle, end)) is None:
        return [start, middle, end]
    turn = _turn(start, middle, end)
    return [start, *_sweep(centre, start, middle, turn, crs), *_sweep(centre, middle, end, turn, crs)]


def _sweep(centre: complex, start: complex, end: complex, turn: float, crs: Crs) -> list[complex]:
    """List the vertices after `start`, up to `end`."""
    spoke = start - centre
    angle = (turn * float(np.angle((end - centre) / spoke))) % math.tau
    steps = _steps(angle, abs(spoke) * crs.unit_m)
    return [*(centre + spoke * np.exp(1j * turn * angle * np.arange(1, steps) / steps)).tolist(), end]


def _steps(angle: float, radius_m: float) -> int:
    step = min(math.sqrt(8 * TOLERANCE_M / max(radius_m, TOLERANCE_M)), _WIDEST_STEP)
    return max(math.ceil(min(angle / step, _MOST_PIECES)), 1)
