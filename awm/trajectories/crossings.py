"""When legs stand in a relation to a geometry. Each leg is solved in its own time, so stops and repeat visits count."""

from typing import Any

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.metres import Floats
from awm.model.objects import Array
from awm.query.conditions import RELATIONS, Relates
from awm.stopping import checkpoint
from awm.time.periods import Periods, union
from awm.trajectories.legs import Legs

_BATCH = 20_000
_TRUE_ON_THE_EDGE = ("intersects", "coveredBy")


def when_related(legs: Legs, relates: Relates) -> Periods:
    if relates.box and relates.relation in _TRUE_ON_THE_EDGE:
        window = np.array([relates.box])
        return legs.periods(*shares_in_box(np.tile(legs.first[:, 1:], 2), np.tile(legs.last[:, 1:], 2), window, window))
    if relates.relation == "disjoint":
        return legs.periods().without(when_related(legs, Relates("intersects", relates.geometry)))
    legs = legs.take(boxes.meeting(legs.bounds, boxes.boxes_of(relates.geometry)))
    shapely.prepare(target := shapely.force_2d(relates.geometry))
    edges = edges_of(target)
    tree = shapely.STRtree(shapely.linestrings(edges))
    batches = (legs.take(slice(start, start + _BATCH)) for start in range(0, len(legs), _BATCH))
    return union([_related(batch, relates.relation, target, edges, tree) for batch in batches])


def _related(legs: Legs, relation: str, target: Any, edges: Floats, tree: Any) -> Periods:
    """Cut the legs where they meet an edge. Between two cuts, the middle speaks for all."""
    checkpoint()
    near, edge = tree.query(shapely.linestrings(np.stack([legs.first[:, 1:], legs.last[:, 1:]], axis=1)))
    crossing, shares = _cuts(legs.take(near), edges[edge])
    every = np.arange(len(legs))
    rows = np.concatenate([every, every, near[crossing]])
    shares = np.concatenate([np.zeros(len(legs)), np.ones(len(legs)), shares])

    def holds(rows: Array, shares: Floats) -> Array:
        return np.asarray(RELATIONS[relation](target, shapely.points(legs.take(rows).at(shares)[:, 1:])))

    at_cut = holds(rows, shares)
    # A computed crossing lies only nearly on its edge.
    if relation in _TRUE_ON_THE_EDGE or (relation == "touches" and shapely.get_dimensions(target) == 2):
        at_cut[2 * len(legs) :] = True
    instants = legs.take(rows[at_cut]).periods(shares[at_cut], shares[at_cut])
    order = np.lexsort((shares, rows))
    rows, shares = rows[order], shares[order]
    pieces = np.flatnonzero(shares[:-1] < shares[1:])
    pieces = pieces[holds(rows[pieces], (shares[pieces] + shares[pieces + 1]) / 2)]
    return union([instants, legs.take(rows[pieces]).periods(shares[pieces], shares[pieces + 1])])


def _cuts(legs: Legs, edges: Floats) -> tuple[Array, Floats]:
    """Return where legs meet their edges: the leg's row, and its share."""
    start, way = legs.first[:, 1:], legs.last[:, 1:] - legs.first[:, 1:]
    offset, along = edges[:, 0] - start, edges[:, 1] - edges[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        turn = _cross(way, along)
        of_leg, of_edge = _cross(offset, along) / turn, _cross(offset, way) / turn
        ends = [((edges[:, end] - start) * way).sum(axis=1) / (way * way).sum(axis=1) for end in (0, 1)]
    crossing = (of_edge >= 0) & (of_edge <= 1)
    in_line = (turn == 0) & (_cross(offset, way) == 0)
    shares = np.concatenate([of_leg, *ends])
    found = np.flatnonzero(np.concatenate([crossing, in_line, in_line]) & (shares > 0) & (shares < 1))
    return found % max(len(legs), 1), shares[found]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def edges_of(geometry: Any) -> Floats:
    """Return both ends of each edge. A point is an edge of no length."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    kinds = shapely.get_dimensions(parts)
    lines = np.concatenate([parts[kinds == 1], shapely.get_rings(parts[kinds == 2])])
    corners, line = shapely.get_coordinates(lines, return_index=True)
    points = shapely.get_coordinates(parts[kinds == 0])
    edges = np.stack([corners[:-1], corners[1:]], axis=1)[line[:-1] == line[1:]]
    return np.concatenate([edges, np.stack([points, points], axis=1)])


def shares_in_box(starts: Floats, ends: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Say between which shares bounds that move from start to end meet a box that moves from first to last."""
    # Each side gives an inequality that is linear in time, and so holds on one interval.
    axes = starts.shape[1] // 2
    before = np.concatenate([(starts[:, axes:] - first[:, :axes]).T, (first[:, axes:] - starts[:, :axes]).T]).copy("C")
    after = np.concatenate([(ends[:, axes:] - last[:, :axes]).T, (last[:, axes:] - ends[:, :axes]).T]).copy("C")
    with np.errstate(divide="ignore", invalid="ignore"):
        turning = before / (before - after)
    earliest = np.where(before < 0, np.where(after < 0, np.inf, turning), 0).max(axis=0)
    latest = np.where(after < 0, np.where(before < 0, -np.inf, turning), 1).min(axis=0)
    return earliest, latest
