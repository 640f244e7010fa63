"""Matches lines by the stretches along which each is the other's best partner."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from awm.model.objects import Array
from federation.homogenization.matching.classes import alike, line_error_m
from federation.homogenization.matching.descriptions import Description, agreement
from federation.homogenization.matching.line_shift import aligned
from federation.homogenization.matching.pairs import NO_MATCHES, SAME, Matches, best_by, one_to_one, winners
from federation.homogenization.matching.samples import STEP_M, Samples, across, neighbours, nodes, sample
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M
from federation.homogenization.matching.side import Side, class_test, on_other_floors
from federation.homogenization.matching.vocabulary import WAYS

_STEEPEST_SINE = 0.75
_TURN_M = 5.0
"""Running at right angles would cost as much as lying this far apart."""
_LEAST_TOLERANCE_M = 2.5
_SPREAD = 4.0
"""Partners lie at most this many times as far apart as is usual around them."""
_PIECE_M = 12.0
_STRETCH_M = 50.0
_BATCH = 100_000


class _Beside(NamedTuple):
    """Samples of one source, each with the nearest sample of every line that runs beside it."""

    own: Array
    other: Array
    apart_m: Array
    cost_m: Array

    def take(self, which: Array) -> "_Beside":
        return _Beside(*(column[which] for column in self))


def match_lines(a: Side, b: Side) -> Matches:
    """Pair lines that run together for most of one of them, or for a good stretch."""
    a_limits_m, b_limits_m = (np.array([line_error_m(p) for p in side.classes[0]])[side.classes[1]] for side in (a, b))
    ours, theirs = sample(a.shapes), sample(b.shapes)
    if not len(ours.line) or not len(theirs.line):
        return NO_MATCHES
    ours, theirs = aligned(ours, theirs, nodes(a.shapes), nodes(b.shapes))
    reach_m = min(a_limits_m.max(), b_limits_m.max())
    forth, back = _beside(ours, theirs, reach_m), _beside(theirs, ours, reach_m)
    # From here on, the samples of both sources are numbered through.
    samples = Samples(*map(np.concatenate, zip(ours, theirs, strict=True)))
    forth, back = forth._replace(other=forth.other + len(ours.line)), back._replace(own=back.own + len(ours.line))
    rows = _Beside(*map(np.concatenate, zip(forth, back, strict=True)))
    a_lines, b_lines = samples.line[np.minimum(rows.own, rows.other)], samples.line[np.maximum(rows.own, rows.other)]
    keys, pair = np.unique(a_lines * len(b) + b_lines, return_inverse=True)
    i, j = np.divmod(keys, len(b))

    said = np.array([_said(*both) for both in zip(a.descriptions(i), b.descriptions(j), strict=True)], dtype=float)
    limits_m = np.minimum(a_limits_m[i], b_limits_m[j]) * np.where(said < 0, 0.5, 1)
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j) & np.isfinite(said)
    kept = possible[pair] & (rows.apart_m <= limits_m[pair])
    rows, pair = rows.take(kept), pair[kept]
    if not len(pair):
        return NO_MATCHES

    lengths_m = shapely.length(a.shapes)[i], shapely.length(b.shapes)[j]
    factors = 1.5 ** -np.where(possible, said, 0)
    first = _scores(samples, rows, pair, factors, said > 0.5, lengths_m)
    factors /= 1 + 0.25 * np.minimum(_connections(a.shapes, b.shapes, i, j, first >= SAME), 2)
    score = _scores(samples, rows, pair, factors, said > 0.5, lengths_m)

    copies = _copies(a, b, i, j, np.where(possible, said, -np.inf))
    score[np.isin(i, i[copies]) | np.isin(j, j[copies])] = 0
    score[copies] = 1
    return Matches.judged(i, j, score)


def _beside(own: Samples, other: Samples, reach_m: float) -> _Beside:
    tree, found = KDTree(other.points), []
    for start in range(0, len(own.line), _BATCH):
        p, q = neighbours(tree, own.points[start : start + _BATCH], 12, reach_m + STEP_M)
        p += start
        sines = np.abs(across(own.directions[p], other.directions[q]))
        parallel = sines < _STEEPEST_SINE
        p, q, sines = p[parallel], q[parallel], sines[parallel]
        nearest = np.unique(p * (other.line[-1] + 1) + other.line[q], return_index=True)[1]
        p, q, sines = p[nearest], q[nearest], sines[nearest]
        ways, directions = own.points[p] - other.points[q], other.directions[q]
        ahead_m = (ways * directions).sum(axis=1)
        beyond_m = np.maximum(np.abs(ahead_m) - other.lengths_m[q] / 2, 0)
        apart_m = np.hypot(across(directions, ways), beyond_m)
        past_end = np.where(ahead_m > 0, other.last[q], other.first[q]) & (beyond_m > STEP_M)
        found.append(_Beside(p, q, apart_m, apart_m + _TURN_M * sines + 0.5).take(~past_end))
    return _Beside(*map(np.concatenate, zip(*found, strict=True)))


def _said(ours: Description, theirs: Description) -> float:
    """Tell how much names, numbers and kinds speak for a pair, or against it."""
    groups = [{WAYS[kind] for kind in own.kinds if kind in WAYS} for own in (ours, theirs)]
    if all(groups) and groups[0].isdisjoint(groups[1]):
        return -np.inf
    by_ref = 0 if not (ours.refs and theirs.refs) else 1 if ours.refs & theirs.refs else -0.5
    # Most sources without kinds hold roads, so the road is a likelier partner than the footway beside it.
    by_kind = 0.5 if ours.kinds & theirs.kinds else -0.5 if groups[0] ^ groups[1] == {WAYS["footway"]} else 0
    return agreement(ours, theirs) + by_ref + by_kind


def _scores(
    samples: Samples, rows: _Beside, pair: Array, factors: Array, named: Array, lengths_m: tuple[Array, Array]
) -> Array:
    """Let each sample choose a line, and score pairs of lines by the length over which the choice is mutual."""
    count = len(factors)
    cost_m = rows.cost_m * factors[pair]
    chosen = winners(rows.own, -cost_m)
    choice = np.full(len(samples.line), -1)
    choice[rows.own[chosen]] = pair[chosen]
    chosen = chosen[choice[rows.other[chosen]] == pair[chosen]]
    if not len(chosen):
        return np.zeros(count)
    rows, pair = rows.take(chosen), pair[chosen]
    tolerance_m = _LEAST_TOLERANCE_M + _SPREAD * _usual_m(samples.points[rows.own], rows.apart_m)
    kept = (rows.apart_m <= tolerance_m) | named[pair]
    rows, pair, tolerance_m = rows.take(kept), pair[kept], tolerance_m[kept]

    in_a, weights_m = rows.own < rows.other, samples.lengths_m[rows.own]
    a_m, b_m = np.bincount(pair, weights_m * in_a, count), np.bincount(pair, weights_m * ~in_a, count)
    shared_m = np.minimum(a_m, b_m)
    share = np.where(lengths_m[0] < lengths_m[1], a_m / lengths_m[0], b_m / lengths_m[1])
    error_m = np.bincount(pair, weights_m * tolerance_m, count) / np.maximum(a_m + b_m, 1e-9)
    # Where the sources cut one road differently, a line ends at either end of the shared stretch.
    # Tracks that meet at a switch share a stretch too, but at its other end they part.
    ends = samples.first[rows.own] | samples.last[rows.own]
    spans = [best_by(pair[ends], x) + best_by(pair[ends], -x) for x in samples.points[rows.own[ends]].T]
    cut = np.zeros(count, dtype=bool)
    cut[pair[ends]] = np.hypot(*spans) > shared_m[pair[ends]] / 2
    needed_m = np.where(cut, _PIECE_M + error_m, _STRETCH_M + 2 * error_m)
    stretch = np.interp(shared_m / needed_m, [0, 1, 10], [0, SAME, 0.9])
    return np.asarray(np.maximum(np.minimum(share, 1), stretch))


def _usual_m(points: Array, apart_m: Array) -> Array:
    """Give each sample the median distance between partners in its neighbourhood."""
    keys, cell = np.unique(np.floor(points / (NEIGHBOURHOOD_M / 4)).view(complex).ravel(), return_inverse=True)
    counts = np.bincount(cell)
    medians_m = apart_m[np.lexsort((apart_m, cell))][np.cumsum(counts) - (counts + 1) // 2]
    centres = np.column_stack([keys.real, keys.imag])
    rows, others = neighbours(KDTree(centres), centres, 21, 2.5)
    return np.asarray((np.bincount(rows, (medians_m * counts)[others]) / np.bincount(rows, counts[others]))[cell])


def _connections(a_shapes: Array, b_shapes: Array, i: Array, j: Array, same: Array) -> Array:
    """Count for each pair the other pairs of the same lines that it is joined to in both networks."""
    matched = csr_array((np.ones(same.sum()), (i[same], j[same])), (len(a_shapes), len(b_shapes)))
    return np.asarray((_touching(a_shapes) @ matched @ _touching(b_shapes))[i, j] - same)


def _touching(shapes: Array) -> csr_array:
    p, q = shapely.STRtree(shapes).query(shapely.boundary(shapes), "dwithin", 0.05)
    ends = csr_array((np.ones(len(p)), (p, q)), (len(shapes), len(shapes)))
    return (ends + ends.T).sign()


def _copies(a: Side, b: Side, i: Array, j: Array, merit: Array) -> Array:
    """Find the pairs in which one line is a copy of the other. Those need no further partner."""
    rows = np.flatnonzero((np.abs(a.objects.bounds[i] - b.objects.bounds[j]) < 1e-8).all(axis=1) & np.isfinite(merit))
    rows = rows[np.abs(shapely.length(a.shapes[i[rows]]) - shapely.length(b.shapes[j[rows]])) < 0.01]
    return rows[one_to_one(i[rows], j[rows], merit[rows])]
