"""Keeps a fused network connected: what met a line that was fused away now meets the line that stands for it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from awm.geometry.cleaning import rounded
from awm.model.objects import Array

_LINEAR = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
_AT_A_VERTEX_DEGREES = 1e-6
_ON_THE_LINE_DEGREES = 1e-8

_Position = tuple[float, float]


def rejoined(leading: Array, others: Array, gone: Iterable[tuple[int, int]]) -> tuple[Array, Array]:
    """Return both sets' geometries, with each junction of a line that is gone moved onto its leader as a vertex.

    `gone` pairs a position in `leading` with the position in `others` of a line that it stands for.
    """
    leading, others = leading.copy(), others.copy()
    is_line = np.isin(shapely.get_type_id(others), _LINEAR)
    leaders_at = defaultdict[_Position, set[int]](set)
    kept = set(np.flatnonzero(is_line).tolist())
    for leader, line in gone:
        kept.discard(line)
        if is_line[line] and shapely.get_type_id(leading[leader]) in _LINEAR:
            for position in _positions(others[line]):
                leaders_at[position].add(leader)
    moved: dict[_Position, _Position] = {}
    for line in sorted(kept):
        positions = _positions(others[line])
        for junction in (one for one in positions if one in leaders_at and one not in moved):
            leaders = sorted(leaders_at[junction])
            leader = leaders[shapely.distance(leading[leaders], shapely.Point(junction)).argmin()]
            leading[leader], moved[junction] = _with_vertex_near(leading[leader], junction)
        rewritten = shapely.set_coordinates(others[line], np.array([moved.get(one, one) for one in positions]))
        others[line] = rewritten if rewritten.is_valid else others[line]
    return leading, others


def _positions(geometry: Any) -> list[_Position]:
    return [(x, y) for x, y in shapely.get_coordinates(geometry).tolist()]


def _with_vertex_near(line: Any, position: _Position) -> tuple[Any, _Position]:
    """Give a line a vertex where it is nearest to a position, unless it has one just there. Return both."""
    stretch = np.array([np.cos(np.radians(position[1])), 1])
    flat = shapely.transform(line, lambda xy: xy * stretch)
    foot = shapely.get_coordinates(shapely.shortest_line(flat, shapely.Point(position * stretch)))[0] / stretch
    vertices = shapely.get_coordinates(line)
    gaps = np.hypot(*(vertices - foot).T)
    if gaps.min() <= _AT_A_VERTEX_DEGREES:
        return line, tuple(vertices[gaps.argmin()].tolist())
    point = rounded(shapely.Point(foot))
    return shapely.snap(line, point, _ON_THE_LINE_DEGREES), (point.x, point.y)
