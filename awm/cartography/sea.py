"""Makes the sea from coastlines that have the land on their left, as OpenStreetMap's do."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from awm.geometry.boxes import Box
from awm.model.objects import Array

_BESIDE_DEGREES = 1e-8
_OVERSHOOT_DEGREES = 1e-7
_MOST_DISSENT = 0.01
_MOST_LOOSE_ENDS = 1000


class Waters(NamedTuple):
    """Pieces of sea. A guessed one is bounded somewhere by a line that is not in the data."""

    sure: Array
    guessed: Array


def waters(coasts: Array, box: Box) -> Waters:
    """Cut a plain box along the coasts, and return the pieces that every coast around them calls sea.

    An extract's coast ends short of the box. Such an end is led to the next loose start or to the box's edge,
    whichever is nearer. A piece on which the coasts disagree is left as land.
    """
    frame = box.geometry()
    lines = _lines(coasts)
    links = _links(lines, frame)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([*lines, *links, frame.exterior])]))
    faces = faces[shapely.contains(frame, shapely.point_on_surface(faces))]
    wet, dry = _votes(lines, faces)
    sea = faces[(wet > 0) & (dry <= _MOST_DISSENT * wet)]
    guessed = (
        shapely.dwithin(sea, shapely.multilinestrings(links), _BESIDE_DEGREES) if links else np.zeros(len(sea), bool)
    )
    return Waters(sea[~guessed], sea[guessed])


def _lines(coasts: Array) -> Array:
    """An island that came as a polygon has lost its direction, but its inside is land."""
    parts = shapely.get_parts(coasts)
    dimensions = shapely.get_dimensions(parts)
    shores = shapely.get_exterior_ring(shapely.orient_polygons(parts[dimensions == 2]))
    lines = np.concatenate([parts[dimensions == 1], shores])
    return np.asarray(lines[shapely.length(lines) > 0])


def _links(lines: Array, frame: Any) -> list[Any]:
    """Return the lines that close the coast's gaps."""
    firsts, lasts = (
        {tuple(xy) for xy in shapely.get_coordinates(shapely.get_point(lines, at)).tolist()} for at in (0, -1)
    )
    starts, ends = (
        [point for xy in sorted(loose) if frame.contains(point := shapely.Point(xy))]
        for loose in (firsts - lasts, lasts - firsts)
    )
    if len(starts) + len(ends) > _MOST_LOOSE_ENDS:
        return []
    # Ending just outside the frame, a link is sure to cross it in spite of rounding.
    edge = frame.buffer(_OVERSHOOT_DEGREES, join_style="mitre").exterior
    gaps = shapely.distance(np.array(ends, dtype=object)[:, None], np.array(starts, dtype=object))
    detours = shapely.distance(ends, edge)[:, None] + shapely.distance(starts, edge)
    gaps = np.where(gaps < detours / 2, gaps, np.inf)
    links, linked = [], set()
    while gaps.size and np.isfinite(gaps.min()):
        end, start = divmod(int(gaps.argmin()), len(starts))
        gaps[end, :] = gaps[:, start] = np.inf
        links.append(shapely.LineString([ends[end], starts[start]]))
        linked |= {ends[end], starts[start]}
    return links + [shapely.shortest_line(point, edge) for point in starts + ends if point not in linked]


def _votes(lines: Array, faces: Array) -> tuple[Array, Array]:
    """Measure how much coast has each face on its right, and how much on its left."""
    vertices, owners = shapely.get_coordinates(lines, return_index=True)
    steps = np.diff(vertices, axis=0)
    lengths = np.hypot(*steps.T)
    real = (np.diff(owners) == 0) & (lengths > 0)
    middles, lengths = (vertices[:-1] + steps / 2)[real], lengths[real]
    rightward = steps[real, ::-1] * (1, -1) / lengths[:, None] * _BESIDE_DEGREES
    votes = []
    for side in (middles + rightward, middles - rightward):
        face, segment = shapely.STRtree(shapely.points(side)).query(faces, predicate="contains")
        votes.append(np.bincount(face, lengths[segment], minlength=len(faces)))
    return votes[0], votes[1]
