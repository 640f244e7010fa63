"""Estimates by how much one source is displaced against the other, place by place."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from awm.model.objects import Array

NEIGHBOURHOOD_M = 200.0
"""A displacement comes from a survey or an aerial image, so it changes little over this distance."""

_WITNESSES = 16


class Votes(NamedTuple):
    """Guesses at the displacement: where each was made, the way from the first source to the second, its weight."""

    places: Array
    offsets: Array
    weights: Array

    def take(self, which: Array) -> "Votes":
        return Votes(self.places[which], self.offsets[which], self.weights[which])

    def support(self, tolerance_m: float) -> Array:
        """Add to each vote's weight those of the votes near it that tell the same."""
        points = np.hstack([self.places / NEIGHBOURHOOD_M, self.offsets / tolerance_m])
        apart, others = KDTree(points).query(points, 2 * _WITNESSES, distance_upper_bound=1)
        return np.asarray((np.append(self.weights, 0)[others] * (1 - np.minimum(apart, 1) ** 2)).sum(axis=1))

    def shift_at(self, places: Array, doubt: float) -> Array:
        """Take the weighted median of the nearest votes, against a vote of weight `doubt` for no displacement."""
        if not len(self.places):
            return np.zeros_like(places)
        apart, others = KDTree(self.places).query(places, _WITNESSES, distance_upper_bound=NEIGHBOURHOOD_M)
        weights = np.append(self.weights, 0)[others] * (1 - np.minimum(apart / NEIGHBOURHOOD_M, 1))
        weights = np.column_stack([weights, np.full(len(places), doubt)])
        others = np.column_stack([others, np.full(len(places), len(self.places))])
        return np.column_stack([_medians(np.append(axis, 0)[others], weights) for axis in self.offsets.T])


def _medians(values: Array, weights: Array) -> Array:
    """Average the middle half of each row by weight: as robust as a median, but it changes smoothly."""
    order = np.argsort(values, axis=1)
    values, weights = np.take_along_axis(values, order, 1), np.take_along_axis(weights, order, 1)
    passed = np.cumsum(weights, axis=1)
    shares = np.diff(np.clip(passed / passed[:, -1:], 0.3, 0.7), axis=1, prepend=0.3)
    return np.asarray((values * shares).sum(axis=1) / shares.sum(axis=1))


def moved(shapes: Array, shifts: Array) -> Array:
    """Move each shape as a whole."""
    steps = np.repeat(shifts, shapely.get_num_coordinates(shapes), axis=0)
    return np.asarray(shapely.transform(shapes, lambda xy: xy + steps))


def close_pairs(first: Array, second: Array, within_m: float) -> tuple[Array, Array]:
    """Find the pairs of rows of x, y that lie within a distance, in order."""
    found = KDTree(first).sparse_distance_matrix(KDTree(second), within_m, output_type="ndarray")
    return np.divmod(np.sort(found["i"] * len(second) + found["j"]), len(second))


def grid_cells(points: Array, size_m: float) -> tuple[Array, Array]:
    """Find the centres of the squares of a fixed grid that hold points, and each point's square."""
    keys, which = np.unique(np.floor(points / size_m).view(complex).ravel(), return_inverse=True)
    return (np.column_stack([keys.real, keys.imag]) + 0.5) * size_m, which
