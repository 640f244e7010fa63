"""Finds a partner for small buildings that overlap none enough: misplaced sheds, porches and annexes."""

from typing import NamedTuple

import numpy as np
import shapely

from awm.model.objects import Array, Mask
from federation.homogenization.matching.pairs import NO_MATCHES, SAME, Matches, winners
from federation.homogenization.matching.shapes import shared_m2
from federation.homogenization.matching.side import Side, on_other_floors

_DRAWING_ERROR_M = 2.0
"""Roofs overhang, and lean in aerial images, by about so much."""

_WALL_M = 0.5
_ANNEX = 0.5
"""An annex has at most this share of its building's area. A larger neighbour is a house of its own."""
_ANNEX_M2 = 60.0


class Stock(NamedTuple):
    """One source's areas, their shapes with the displacement removed, and which of them may take part."""

    side: Side
    aligned: Array
    eligible: Mask


def adopted(a: Stock, b: Stock, same: Matches) -> Matches:
    """Pair buildings that are in no pair of `same`, each with one that is no smaller."""
    return Matches.concat([_adopt(a, b, same), _adopt(b, a, same.swapped()).swapped()])


def _adopt(own: Stock, other: Stock, same: Matches) -> Matches:
    left = np.setdiff1d(np.flatnonzero(own.eligible), same.a)
    if not len(left):
        return NO_MATCHES
    i, j = shapely.STRtree(other.aligned).query(own.aligned[left], "dwithin", _DRAWING_ERROR_M)
    i = left[i]
    own_m2, other_m2 = shapely.area(own.aligned[i]), shapely.area(other.aligned[j])
    taken = np.isin(j, same.b)
    possible = other.eligible[j] & ~on_other_floors(own.side, other.side, i, j)
    possible &= (own_m2 > 0) & (own_m2 <= other_m2 * np.where(taken, _ANNEX, 1))
    # Outlines that share a wall exactly come from one survey, which drew them as two.
    possible[possible] = ~shapely.touches(own.side.shapes[i[possible]], other.side.shapes[j[possible]])
    i, j, own_m2, other_m2, taken = (values[possible] for values in (i, j, own_m2, other_m2, taken))

    mine, theirs = own.aligned[i], other.aligned[j]
    near = shared_m2(mine, shapely.buffer(theirs, _DRAWING_ERROR_M, quad_segs=2)) / own_m2
    overlap = np.maximum(shared_m2(mine, theirs), shared_m2(own.side.shapes[i], other.side.shapes[j])) / own_m2
    wall = _shared_wall(own.side.shapes, i, j, same)
    misplaced = (near >= 0.4) & (overlap >= 0.05) & (taken | (own_m2 > 0.05 * other_m2))
    annexed = (wall > 0) & (own_m2 <= _ANNEX_M2)
    merit = np.where(misplaced | annexed, near + overlap + wall, 0)
    best = winners(i, merit)
    best = best[merit[best] > 0]
    return Matches.judged(i[best], j[best], SAME + 0.1 * np.minimum(merit[best], 1))


def _shared_wall(shapes: Array, i: Array, j: Array, same: Matches) -> Array:
    """Measure the share of each leftover's outline that runs along partners of `j` in its own source."""
    order = np.argsort(same.b, kind="stable")
    first, last = (np.searchsorted(same.b[order], j, side) for side in ("left", "right"))
    rows = np.repeat(np.arange(len(j)), last - first)
    neighbours = same.a[order[np.arange(len(rows)) - np.searchsorted(rows, rows) + first[rows]]]
    touching = shapely.dwithin(shapes[i[rows]], shapes[neighbours], _WALL_M)
    rows, neighbours = rows[touching], neighbours[touching]
    strips_m2 = shared_m2(shapely.buffer(shapes[i[rows]], _WALL_M, quad_segs=1), shapes[neighbours])
    return np.asarray(np.bincount(rows, strips_m2, len(i)) / _WALL_M / shapely.length(shapes[i]))
