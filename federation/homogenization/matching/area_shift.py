"""Removes the displacement between two sets of areas. Areas that look alike vote on it."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from awm.model.objects import Array
from federation.homogenization.matching.pairs import best_by
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M, Votes, close_pairs, moved

_LARGEST_SHIFT_M = 30.0
_USUAL_SHIFT_M = 15.0
_AGREEMENT_M = 3.0
_SIZE_ERROR = 0.15
"""By about this share, two drawings of one outline differ in length and width."""

_QUORUM = 2.5
"""So many votes must agree before outlines that hardly overlap are believed to be displaced."""


class _Looks(NamedTuple):
    centres: Array
    sizes_m: Array
    """Width and height of the bounds, and the side of a square of the same area."""

    @classmethod
    def of(cls, shapes: Array) -> "_Looks":
        bounds = shapely.bounds(shapes)
        sizes_m = np.column_stack([bounds[:, 2:] - bounds[:, :2], np.sqrt(shapely.area(shapes))])
        return cls(shapely.get_coordinates(shapely.centroid(shapes)), np.maximum(sizes_m, 0.01))

    def resembling(self, other: "_Looks") -> tuple[Array, Array, Array]:
        """Find the nearby pairs of about the same size, and their likeness from 0 to 1."""
        i, j = close_pairs(self.centres, other.centres, _LARGEST_SHIFT_M)
        likeness = np.exp(-(np.log(self.sizes_m[i] / other.sizes_m[j]) ** 2).mean(axis=1) / (2 * _SIZE_ERROR**2))
        kept = likeness > 0.1
        return i[kept], j[kept], likeness[kept]

    def lookalikes(self) -> Array:
        """Count for each area those near it that resemble it, itself included."""
        i, _, likeness = self.resembling(self)
        return np.bincount(i, likeness, len(self.centres))

    def crowd_at(self, places: Array) -> Array:
        """Count the areas around each place, as far as they could vote there."""
        apart, _ = KDTree(self.centres).query(places, 32, distance_upper_bound=NEIGHBOURHOOD_M)
        return np.asarray((1 - np.minimum(apart / NEIGHBOURHOOD_M, 1) ** 2).sum(axis=1))


def aligned(a_shapes: Array, b_shapes: Array) -> tuple[Array, Array]:
    """Move both sets halfway towards each other."""
    a, b = _Looks.of(a_shapes), _Looks.of(b_shapes)
    # Where the sources share a wall exactly, both come from one survey, and nothing is displaced.
    walls = np.vstack([a.centres[_sharing_a_wall(a_shapes, b_shapes)], b.centres[_sharing_a_wall(b_shapes, a_shapes)]])
    for_none = Votes(walls, np.zeros_like(walls), np.ones(len(walls)))
    votes = Votes(*map(np.concatenate, zip(_credible_votes(a, b), for_none, strict=True)))
    a_shifts, b_shifts = np.split(votes.shift_at(np.vstack([a.centres, b.centres]), doubt=0.3), [len(a_shapes)])
    return moved(a_shapes, a_shifts / 2), moved(b_shapes, -b_shifts / 2)


def _sharing_a_wall(shapes: Array, others: Array) -> Array:
    """Find the shapes with an edge whose ends the other source has too."""
    xy, owners = shapely.get_coordinates(shapes, return_index=True)
    # One number for each vertex sorts far faster than two.
    ours, theirs = (points[:, 0] + np.pi * points[:, 1] for points in (xy, shapely.get_coordinates(others)))
    known = np.append(np.sort(theirs), np.inf)
    shared = known[np.searchsorted(known, ours)] == ours
    return np.unique(owners[1:][shared[1:] & shared[:-1] & (np.diff(owners) == 0)])


def _credible_votes(a: _Looks, b: _Looks) -> Votes:
    i, j, likeness = a.resembling(b)
    votes = Votes((a.centres[i] + b.centres[j]) / 2, b.centres[j] - a.centres[i], likeness)
    if not len(i):
        return votes
    overlaps = np.maximum(1 - 2 * np.abs(votes.offsets) / (a.sizes_m[i, :2] + b.sizes_m[j, :2]), 0).prod(axis=1)
    # In a row of equal houses or parcels, each resembles the next. That is no sign of a displacement.
    distinctness = 1 / (a.lookalikes()[i] * b.lookalikes()[j])
    votes = votes._replace(weights=likeness * np.maximum(distinctness, np.minimum(overlaps * 3, 1)))
    support = votes.support(_AGREEMENT_M)
    merit = support * likeness * np.exp(-np.hypot(*votes.offsets.T) / _USUAL_SHIFT_M)
    credible = (merit == best_by(i, merit)) & (merit == best_by(j, merit))
    if len(far := np.flatnonzero(credible & (overlaps < 0.5))):
        crowd = np.minimum(a.crowd_at(votes.places[far]), b.crowd_at(votes.places[far]))
        credible[far] = support[far] >= np.maximum(_QUORUM, 0.15 * crowd)
    return votes._replace(weights=likeness * np.minimum(support / 4, 1)).take(credible)
