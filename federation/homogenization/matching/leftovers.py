"""Finds a partner for small buildings that overlap none enough: misplaced sheds, porches and annexes."""

import numpy as np
import shapely

from awm.model.objects import Array
from federation.homogenization.matching.classes import drawn_in_parts
from federation.homogenization.matching.pairs import SAME, Matches, winners
from federation.homogenization.matching.shapes import shared_m2
from federation.homogenization.matching.side import Side, class_test, on_other_floors

_DRAWING_ERROR_M = 2.0
"""Roofs overhang, and lean in aerial images, by about so much."""

_WALL_M = 0.5
COPY = 0.9
"""From this intersection over union, two outlines are the same drawing."""
_ANNEX = 0.5
"""An annex has at most this share of its building's area. A larger neighbour is a house of its own."""
_ANNEX_M2 = 60.0


def adopted(
    a: Side, b: Side, aligned: tuple[Array, Array], same: Matches, hosts: tuple[Array, Array, Array]
) -> Matches:
    """Pair areas that are in no pair of `same`. `hosts` are pairs of buildings, with intersection over union."""
    i, j, iou = hosts
    # Where one source copied the other's outline, it left the annex out on purpose.
    i, j = i[iou < COPY], j[iou < COPY]
    ours = _adopt(a, b, aligned, (same.a, same.b), (i, j))
    theirs = _adopt(b, a, aligned[::-1], (same.b, same.a), (j, i))
    return Matches.concat([ours, theirs.swapped()])


def _adopt(
    own: Side, other: Side, aligned: tuple[Array, Array], paired: tuple[Array, Array], hosts: tuple[Array, Array]
) -> Matches:
    left = np.setdiff1d(np.arange(len(own)), paired[0])
    i, j = shapely.STRtree(aligned[1]).query(aligned[0][left], "dwithin", _DRAWING_ERROR_M)
    i = left[i]
    own_m2, other_m2 = shapely.area(own.shapes[i]), shapely.area(other.shapes[j])
    taken = np.isin(j, paired[1])
    possible = class_test(own, other, i, j, drawn_in_parts) & ~on_other_floors(own, other, i, j)
    possible &= (own_m2 > 0) & (own_m2 <= other_m2 * np.where(taken, _ANNEX, 1))
    i, j, own_m2, other_m2, taken = (values[possible] for values in (i, j, own_m2, other_m2, taken))

    mine, theirs = aligned[0][i], aligned[1][j]
    near = shared_m2(mine, shapely.buffer(theirs, _DRAWING_ERROR_M, quad_segs=2)) / own_m2
    overlap = np.maximum(shared_m2(mine, theirs), shared_m2(own.shapes[i], other.shapes[j])) / own_m2
    wall = _shared_wall(own.shapes, i, j, hosts)
    misplaced = (near >= 0.4) & (overlap >= 0.05) & (taken | (own_m2 > 0.05 * other_m2))
    annexed = (wall > 0) & (own_m2 <= _ANNEX_M2)
    merit = np.where(misplaced | annexed, near + overlap + wall, 0)
    best = winners(i, merit)
    best = best[merit[best] > 0]
    return Matches.judged(i[best], j[best], SAME + 0.1 * np.minimum(merit[best], 1))


def _shared_wall(shapes: Array, i: Array, j: Array, hosts: tuple[Array, Array]) -> Array:
    """Measure the share of each leftover's outline that runs along partners of `j` in its own source."""
    order = np.argsort(hosts[1], kind="stable")
    first, last = (np.searchsorted(hosts[1][order], j, side) for side in ("left", "right"))
    rows = np.repeat(np.arange(len(j)), last - first)
    neighbours = hosts[0][order[np.arange(len(rows)) - np.searchsorted(rows, rows) + first[rows]]]
    touching = shapely.dwithin(shapes[i[rows]], shapes[neighbours], _WALL_M)
    rows, neighbours = rows[touching], neighbours[touching]
    strips_m2 = shared_m2(shapely.buffer(shapes[i[rows]], _WALL_M, quad_segs=1), shapes[neighbours])
    return np.asarray(np.bincount(rows, strips_m2, len(i)) / _WALL_M / shapely.length(shapes[i]))
