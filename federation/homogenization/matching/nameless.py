"""Matches points that names cannot tell apart, such as trees, hydrants and addresses, by what else they share."""

import numpy as np
import shapely

from awm.model.objects import Array
from federation.homogenization.matching.classes import alike, is_place
from federation.homogenization.matching.descriptions import Description, agreement
from federation.homogenization.matching.pairs import SAME, UNSURE, Matches, best_by, one_to_one, ranks_by
from federation.homogenization.matching.side import Side, class_test, on_other_floors

_SAME_CONTACT_M = 30.0
_SAME_KIND_M = 10.0
_SAME_SPOT_M = 1.0
_MOST_RIVALS = 6
_CLEAR_LEAD = 2.5
"""The next candidate must be this many times as far away. In a row of trees, none is."""


def match_nameless(a: Side, b: Side) -> Matches:
    """Pair a point with the one object near it that is of its kind, or has its address or phone."""
    i, j = _near_points(a, b)
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j)
    i, j = i[possible], j[possible]
    distances_m = shapely.distance(a.shapes[i], b.shapes[j])
    order = np.argsort(distances_m, kind="stable")
    nearest = np.minimum(ranks_by(i, order), ranks_by(j, order)) < _MOST_RIVALS
    i, j, distances_m = i[nearest], j[nearest], distances_m[nearest]

    points = ~a.is_area[i] & ~b.is_area[j]
    # "A point of interest" says too little, while "a hydrant" is a kind in itself.
    class_tells = points & ~a.where_class(is_place)[i] & ~b.where_class(is_place)[j]
    rows = zip(a.descriptions(i), b.descriptions(j), points.tolist(), class_tells.tolist(), strict=True)
    limits_m = np.array([_limit_m(*row) for row in rows], dtype=float)
    i, j, distances_m, limits_m = (values[limits_m > 0] for values in (i, j, distances_m, limits_m))

    cost = distances_m / limits_m
    chosen = one_to_one(i, j, -cost) & (cost <= 1)
    rival = np.minimum(_least_of_others(i, cost, chosen), _least_of_others(j, cost, chosen))
    copied = (distances_m < 0.01) & ~a.is_area[i] & ~b.is_area[j]
    score = np.where(copied | (rival > _CLEAR_LEAD * cost), SAME + 0.4 * (1 - cost), UNSURE)
    return Matches.judged(i[chosen], j[chosen], score[chosen])


def _near_points(a: Side, b: Side) -> tuple[Array, Array]:
    a_points, b_points, a_areas = np.flatnonzero(~a.is_area), np.flatnonzero(~b.is_area), np.flatnonzero(a.is_area)
    i, j = shapely.STRtree(b.shapes).query(a.shapes[a_points], "dwithin", _SAME_CONTACT_M)
    q, p = shapely.STRtree(a.shapes[a_areas]).query(b.shapes[b_points], "dwithin", _SAME_CONTACT_M)
    return np.concatenate([a_points[i], a_areas[p]]), np.concatenate([j, b_points[q]])


def _limit_m(ours: Description, theirs: Description, points: bool, class_tells: bool) -> float:
    """Tell how far apart two objects may lie and be the same; 0 if they are not."""
    if ours.names and theirs.names:
        # Names in different scripts may be translations, which no spelling reveals.
        return _SAME_CONTACT_M if ours.phones & theirs.phones and agreement(ours, theirs) >= 0 else 0
    if _differ(ours.refs, theirs.refs) or _differ(ours.numbers, theirs.numbers):
        return 0
    other_kind = _differ(ours.kinds, theirs.kinds)
    # All the shops in a building have its address.
    same_address = points and not other_kind and ours.same_house(theirs) and ours.same_street(theirs)
    if ours.phones & theirs.phones or same_address:
        return _SAME_CONTACT_M
    if ours.kinds & theirs.kinds or (class_tells and not other_kind and not ours.names and not theirs.names):
        return _SAME_KIND_M
    return _SAME_SPOT_M if points and not other_kind else 0


def _differ(ours: frozenset[object], theirs: frozenset[object]) -> bool:
    return bool(ours and theirs) and ours.isdisjoint(theirs)


def _least_of_others(keys: Array, cost: Array, chosen: Array) -> Array:
    return -best_by(keys, np.where(chosen, -np.inf, -cost))
