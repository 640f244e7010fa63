"""Finds the stretches along which two lines are each other's best partner."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from awm.model.objects import Array, Mask
from federation.homogenization.matching.pairs import SAME, best_by, winners
from federation.homogenization.matching.samples import STEP_M, Samples, across, neighbours
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M, grid_cells

_STEEPEST_SINE = 0.75
_TURN_M = 5.0
"""Running at right angles would cost as much as lying this far apart."""
_WINDOW = 8
"""A sample chooses together with so many before and behind it, since a line does not hop between partners."""
_UPON_M = 0.1
_PIECE_M = 12.0
_STRETCH_M = 50.0
_BATCH = 100_000


class Beside(NamedTuple):
    """Samples, each with the nearest sample of every line of the other source that runs beside it."""

    own: Array
    other: Array
    apart_m: Array
    to_the_left: Mask
    cost_m: Array

    def take(self, which: Array) -> "Beside":
        return Beside(*(column[which] for column in self))


class Terms(NamedTuple):
    """What is asked of each pair of lines."""

    a_lengths_m: Array
    b_lengths_m: Array
    handicaps_m: Array
    """What names and kinds add to the distance, when a sample chooses."""
    slack: Array
    """How many times the distance that is usual in the neighbourhood the two may lie apart."""


def beside(own: Samples, other: Samples, reach_m: float) -> Beside:
    tree, found = KDTree(other.points), []
    for start in range(0, len(own.line), _BATCH):
        p, q = neighbours(tree, own.points[start : start + _BATCH], 12, reach_m + STEP_M)
        p += start
        nearest = np.unique(other.line[q] * len(own.line) + p, return_index=True)[1]
        p, q = p[nearest], q[nearest]
        sines = np.abs(across(own.directions[p], other.directions[q]))
        ways, directions = own.points[p] - other.points[q], other.directions[q]
        ahead_m, aside_m = (ways * directions).sum(axis=1), across(directions, ways)
        beyond_m = np.maximum(np.abs(ahead_m) - other.lengths_m[q] / 2, 0)
        past_end = np.where(ahead_m > 0, other.last[q], other.first[q]) & (beyond_m > STEP_M)
        kept = (sines < _STEEPEST_SINE) & ~past_end
        p, q, sines, aside_m, beyond_m = (values[kept] for values in (p, q, sines, aside_m, beyond_m))
        runs = np.cumsum(
            (np.diff(p, prepend=0) > 2)
            | (np.diff(own.line[p], prepend=0) != 0)
            | (np.diff(other.line[q], prepend=0) != 0)
        )
        # Errors of drawing fall to both sides and cancel, while a neighbouring track stays on one.
        steady_m = 0.7 * np.abs(_smoothed(aside_m, runs)) + 0.3 * np.abs(aside_m)
        cost_m = np.hypot(steady_m, beyond_m) + _TURN_M * _smoothed(sines, runs) + 0.5
        to_the_left = across(own.directions[p], other.points[q] - own.points[p]) > 0
        found.append(Beside(p, q, np.hypot(aside_m, beyond_m), to_the_left, cost_m))
    return Beside(*map(np.concatenate, zip(*found, strict=True)))


def _smoothed(values: Array, runs: Array) -> Array:
    rows, sums = np.arange(len(values)), np.append(0, np.cumsum(values))
    start = np.maximum(rows - _WINDOW, np.searchsorted(runs, runs))
    stop = np.minimum(rows + _WINDOW + 1, np.searchsorted(runs, runs, "right"))
    return np.asarray((sums[stop] - sums[start]) / (stop - start))


def scores(samples: Samples, exact: Mask, rows: Beside, pair: Array, terms: Terms, factors: Array) -> Array:
    """Let each sample choose a line, and score pairs of lines by the length over which the choice is mutual.

    The first source's samples come first. `exact` marks those around which the sources do not differ at all.
    """
    count = len(factors)
    chosen = _choices(rows, rows.cost_m * factors[pair], terms.handicaps_m[pair])
    chosen = chosen[np.isin(rows.other[chosen] * count + pair[chosen], rows.own[chosen] * count + pair[chosen])]
    if not len(chosen):
        return np.zeros(count)
    rows, pair = rows.take(chosen), pair[chosen]
    usual_m = np.where(exact[rows.own], 0, _usual_m(samples.points[rows.own], rows.apart_m))
    kept = rows.apart_m <= np.where(exact[rows.own], 0.5, terms.slack[pair] * (usual_m + 0.5))
    rows, pair, usual_m = rows.take(kept), pair[kept], usual_m[kept]

    in_a, weights_m = rows.own < rows.other, samples.lengths_m[rows.own]
    a_m, b_m = np.bincount(pair, weights_m * in_a, count), np.bincount(pair, weights_m * ~in_a, count)
    shared_m = np.minimum(a_m, b_m)
    share = np.where(terms.a_lengths_m < terms.b_lengths_m, a_m / terms.a_lengths_m, b_m / terms.b_lengths_m)
    error_m = 4 * np.bincount(pair, weights_m * usual_m, count) / np.maximum(a_m + b_m, 1e-9)
    # Where the sources cut one road differently, a line ends at either end of the shared stretch.
    # Tracks that meet at a switch share a stretch too, but at its other end they part.
    ends = samples.first[rows.own] | samples.last[rows.own]
    spans = [best_by(pair[ends], x) + best_by(pair[ends], -x) for x in samples.points[rows.own[ends]].T]
    cut = np.zeros(count, dtype=bool)
    cut[pair[ends]] = np.hypot(spans[0], spans[1]) > shared_m[pair[ends]] / 2
    needed_m = np.where(cut, _PIECE_M + error_m, _STRETCH_M + 2 * error_m)
    return np.asarray(np.maximum(np.minimum(share, 1), np.interp(shared_m / needed_m, [0, 1, 10], [0, SAME, 0.9])))


def _choices(rows: Beside, costs_m: Array, handicaps_m: Array) -> Array:
    """Find each sample's best row, and those whose lines lie upon that one's, as a road does that is listed twice."""
    best = winners(rows.own, -(costs_m + handicaps_m))
    best = best[np.searchsorted(rows.own[best], rows.own)]
    offsets_m = np.where(rows.to_the_left, rows.apart_m, -rows.apart_m)
    upon = (np.abs(offsets_m - offsets_m[best]) < _UPON_M) & (np.abs(rows.cost_m - rows.cost_m[best]) < 5 * _UPON_M)
    return np.flatnonzero(upon & (handicaps_m <= handicaps_m[best]))


def _usual_m(points: Array, apart_m: Array) -> Array:
    """Give each sample the median distance between partners in its neighbourhood."""
    centres, cell = grid_cells(points, NEIGHBOURHOOD_M / 4)
    counts = np.bincount(cell)
    medians_m = apart_m[np.lexsort((apart_m, cell))][np.cumsum(counts) - (counts + 1) // 2]
    rows, others = neighbours(KDTree(centres), centres, 21, 0.6 * NEIGHBOURHOOD_M)
    return np.asarray((np.bincount(rows, (medians_m * counts)[others]) / np.bincount(rows, counts[others]))[cell])
