"""Lines as evenly spaced samples, so that it does not matter where a source cuts its lines or sets its vertices."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from awm.arrays import spread
from awm.model.objects import Array
from federation.homogenization.matching.network import Network

STEP_M = 5.0
_CHORD_M = 6.0
"""A direction is taken over this distance to either side, which evens out a shaky hand."""


class Samples(NamedTuple):
    """Short pieces of lines, in their order along each line."""

    line: Array
    points: Array
    directions: Array
    lengths_m: Array
    first: Array
    """Whether the piece starts its line."""
    last: Array

    def take(self, which: Array | slice) -> "Samples":
        return Samples(*(column[which] for column in self))


def sample(network: Network) -> Samples:
    """Cut each line into equal pieces of at most `STEP_M`."""
    xy = network.xy
    steps_m = np.hypot(*np.diff(xy, axis=0, prepend=xy[:1]).T)
    starts = np.flatnonzero(network.first)
    steps_m[starts] = 1  # one axis for all lines, with a gap between them
    along_m = np.cumsum(steps_m)
    start_m, stop_m = along_m[starts], along_m[network.last]
    counts = np.maximum(np.ceil(np.round(stop_m - start_m, 3) / STEP_M), stop_m > start_m).astype(np.intp)
    part, number = spread(counts)
    lengths_m = (stop_m - start_m)[part] / counts[part]

    def at(ahead_m: float) -> Array:
        places_m = np.clip(start_m[part] + (number + 0.5) * lengths_m + ahead_m, start_m[part], stop_m[part])
        return np.column_stack([np.interp(places_m, along_m, axis) for axis in xy.T])

    chords = at(_CHORD_M) - at(-_CHORD_M)
    directions = chords / np.maximum(np.hypot(*chords.T), 1e-9)[:, None]
    return Samples(network.line[starts][part], at(0), directions, lengths_m, number == 0, number == counts[part] - 1)


def neighbours(tree: KDTree, points: Array, count: int, within_m: float) -> tuple[Array, Array]:
    """Pair each point with its nearest points in a tree."""
    apart_m, others = tree.query(points, count, distance_upper_bound=within_m)
    found = np.isfinite(apart_m)
    return np.nonzero(found)[0], others[found]


def across(directions: Array, vectors: Array) -> Array:
    """Measure how far each vector leads to the left of its direction."""
    return np.asarray(directions[:, 0] * vectors[:, 1] - directions[:, 1] * vectors[:, 0])
