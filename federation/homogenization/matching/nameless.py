"""Matches points that names cannot tell apart, such as trees, hydrants and addresses, by what else they share."""

import numpy as np
import shapely

from awm.model.objects import Array, Mask
from federation.homogenization.matching.candidates import count_near
from federation.homogenization.matching.classes import alike, is_place
from federation.homogenization.matching.descriptions import Description
from federation.homogenization.matching.pairs import DOUBTFUL, SAME, UNSURE, Matches, best_by, one_to_one, ranks_by
from federation.homogenization.matching.shapes import middles
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M, Votes
from federation.homogenization.matching.side import Side, class_test, on_other_floors

_SAME_CONTACT_M = 30.0
_SAME_KIND_M = 10.0
_SAME_SPOT_M = 0.5
_MOST_RIVALS = 6
_CLEAR_LEAD = 2.5
"""The next candidate must be this many times as far away. In a row of trees, none is."""
_KINSHIP = 0.7
"""Two sources hold the same benches, and not neighbouring ones, where this share of them has a clear partner."""


def match_nameless(a: Side, b: Side) -> Matches:
    """Pair a point with the one object near it that is of its kind, or has its address or phone."""
    i, j, distances_m, limits_m = _candidates(a, b)
    points = ~a.is_area[i] & ~b.is_area[j]
    copied = points & (distances_m < 0.01)
    by_kind = points & (limits_m == _SAME_KIND_M)
    distances_m[by_kind] = _after_shift_m(middles(a.shapes[i[by_kind]]), middles(b.shapes[j[by_kind]]), i[by_kind])

    cost = np.where(copied, 0, distances_m / limits_m)
    chosen = one_to_one(i, j, copied - cost) & (cost <= 1)
    rival = -np.maximum(*(best_by(ends, np.where(chosen, -np.inf, -cost)) for ends in (i, j)))
    clear = chosen & (copied | (rival > _CLEAR_LEAD * cost))
    score = np.where(clear, SAME + 0.4 * (1 - cost), UNSURE)
    if (tested := chosen & by_kind & ~copied).any():
        kinship = _kinship(a, b, i, j, clear, tested)
        score[tested] = np.minimum(score[tested], np.interp(kinship, [0, 0.5, _KINSHIP, 1], [0, DOUBTFUL, SAME, 1]))
    return Matches.judged(i[chosen], j[chosen], score[chosen])


def _candidates(a: Side, b: Side) -> tuple[Array, Array, Array, Array]:
    """Find each point's nearest possible partners, their distances, and how far each may be."""
    a_points, b_points, a_areas = np.flatnonzero(~a.is_area), np.flatnonzero(~b.is_area), np.flatnonzero(a.is_area)
    i, j = shapely.STRtree(b.shapes).query(a.shapes[a_points], "dwithin", _SAME_CONTACT_M)
    q, p = shapely.STRtree(a.shapes[a_areas]).query(b.shapes[b_points], "dwithin", _SAME_CONTACT_M)
    i, j = np.concatenate([a_points[i], a_areas[p]]), np.concatenate([j, b_points[q]])
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j)
    i, j = i[possible], j[possible]
    distances_m = shapely.distance(a.shapes[i], b.shapes[j])
    order = np.lexsort((j, i, distances_m))
    nearest = order[np.minimum(ranks_by(i, order), ranks_by(j, order))[order] < _MOST_RIVALS]
    i, j, distances_m = i[nearest], j[nearest], distances_m[nearest]

    points = ~a.is_area[i] & ~b.is_area[j]
    # "A point of interest" says too little, while "a hydrant" is a kind in itself.
    class_tells = points & ~a.by_class(is_place)[i] & ~b.by_class(is_place)[j]
    rows = zip(a.descriptions(i), b.descriptions(j), points.tolist(), class_tells.tolist(), strict=True)
    limits_m = np.array([_limit_m(*row) for row in rows], dtype=float)
    kept = (limits_m > 0) & (points | (distances_m == 0) | (limits_m > _SAME_KIND_M))
    return i[kept], j[kept], distances_m[kept], limits_m[kept]


def _limit_m(ours: Description, theirs: Description, points: bool, class_tells: bool) -> float:
    """Tell how far apart two objects may lie and be the same; 0 if they are not."""
    if ours.names and theirs.names:
        # Names in different scripts may be translations, which no spelling reveals.
        translated = not {name.transliterated for name in ours.names} & {name.transliterated for name in theirs.names}
        return _SAME_CONTACT_M if translated and ours.phones & theirs.phones else 0
    other_letter = ours.letter and theirs.letter and ours.letter != theirs.letter
    if ours.other_ref(theirs) or _differ(ours.numbers, theirs.numbers) or other_letter:
        return 0
    other_kind, unnamed = _differ(ours.kinds, theirs.kinds), not ours.names and not theirs.names
    # All the shops in a building have its address.
    same_address = ours.same_house(theirs) and ours.same_street(theirs) and ours.letter == theirs.letter
    if ours.phones & theirs.phones or (same_address and points and unnamed and not other_kind):
        return _SAME_CONTACT_M
    if ours.kinds & theirs.kinds or (class_tells and unnamed and not other_kind):
        return _SAME_KIND_M
    return _SAME_SPOT_M if points and not other_kind else 0


def _differ(ours: frozenset[object], theirs: frozenset[object]) -> bool:
    return bool(ours and theirs) and ours.isdisjoint(theirs)


def _after_shift_m(ours: Array, theirs: Array, i: Array) -> Array:
    """Measure the distances that are left once a displacement on which several pairs agree is removed."""
    votes = Votes((ours + theirs) / 2, theirs - ours, np.ones(len(i)))
    support = votes.support(_SAME_KIND_M / 4)
    shifts = votes.take((support == best_by(i, support)) & (support >= 3)).shift_at(votes.places, doubt=1)
    return np.asarray(np.hypot(*(votes.offsets - shifts).T))


def _kinship(a: Side, b: Side, i: Array, j: Array, clear: Mask, tested: Mask) -> Array:
    """Tell around some pairs which share of the sparser source's points of that kind has a clear partner."""
    counts = []
    for side, ends in ((a, i), (b, j)):
        codes: dict[frozenset[str], int] = {}
        kinds = np.array([codes.setdefault(own.kinds, len(codes)) for own in side.described])
        around = (ends[tested], middles(side.shapes), kinds, NEIGHBOURHOOD_M)
        counts.append((count_near(ends[clear], *around), count_near(np.flatnonzero(~side.is_area), *around)))
    # A lone pair is no proof, so one more point without a partner is assumed.
    return np.asarray(np.maximum(*(paired / (points + 1) for paired, points in counts)))
