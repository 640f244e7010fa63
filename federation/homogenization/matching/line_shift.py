"""Removes the displacement between two networks.

A line shows a displacement only across itself, and in a railway yard every track fits its neighbour. So each
possible displacement is tried on a whole neighbourhood, where curves, outer tracks and junctions decide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from awm.model.objects import Array
from federation.homogenization.matching.network import Network
from federation.homogenization.matching.samples import STEP_M, Samples, across, neighbours
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M, close_pairs, grid_cells

LARGEST_SHIFT_M = 15.0

_BIN_M = 0.25
_NODE_WEIGHT = 2.0
_BATCH = 4096


@dataclass(frozen=True)
class _Search:
    """Which displacements are tried, on squares of which size, and by every how manyth sample."""

    largest_m: float
    step_m: float
    cell_m: float
    every: int
    rivals: int

    @cached_property
    def tried(self) -> Array:
        steps_m = np.arange(-self.largest_m, self.largest_m + self.step_m, self.step_m)
        return np.array([(x, y) for x in steps_m for y in steps_m if np.hypot(x, y) <= self.largest_m], np.float32)

    def fit(self, apart_m: Array) -> Array:
        """Tell how well lines fit. Within half a step they fit fully, or the grid would favour one track or another."""
        return np.asarray(1 / (1 + np.maximum(apart_m / self.step_m - 0.6, 0) ** 2))


_WIDE = _Search(largest_m=LARGEST_SHIFT_M, step_m=1, cell_m=NEIGHBOURHOOD_M, every=4, rivals=40)
_CLOSE = _Search(largest_m=2, step_m=0.5, cell_m=20, every=1, rivals=5)
"""Follows small distortions. It stays within half the distance to the next track."""


def aligned(a: Samples, b: Samples, networks: tuple[Network, Network], fixed: Array) -> tuple[Samples, Samples]:
    """Move two networks halfway towards each other, except for the `fixed` samples of the one and then the other."""
    for search in (_WIDE, _CLOSE):
        ballot = _Ballot(np.vstack([a.points, b.points]), search)
        ballot.ask_lines(a, b, 1)
        ballot.ask_lines(b, a, -1)
        if search is _WIDE:
            ballot.ask_nodes(*networks)
        ours, theirs = np.split(np.where(fixed[:, None], 0, ballot.winners() / 2), [len(a.line)])
        a, b = a._replace(points=a.points + ours), b._replace(points=b.points - theirs)
    return a, b


class _Ballot:
    """The squares of a grid that hold samples, each with the votes for every displacement."""

    def __init__(self, points: Array, search: _Search) -> None:
        self._search = search
        centres, self._cell_of = grid_cells(points, search.cell_m)
        self._cells = KDTree(centres)
        self._votes = np.full((len(centres), len(search.tried)), 1e-6, np.float32)

    def ask_lines(self, own: Samples, other: Samples, sign: int) -> None:
        """Let samples vote for the displacements that would lay them on a line of the other source."""
        tree = KDTree(other.points)
        number = np.arange(len(own.line)) - np.searchsorted(own.line, own.line)
        voters = own.take((number + 3) % self._search.every == 0)
        for start in range(0, len(voters.line), _BATCH):
            self._ask_samples(voters.take(slice(start, start + _BATCH)), other, tree, sign)

    def ask_nodes(self, a: Network, b: Network) -> None:
        """Let junctions vote for lying on junctions, and dead ends on dead ends."""
        (ours, our_junctions), (theirs, their_junctions) = a.nodes(), b.nodes()
        i, j = close_pairs(ours, theirs, self._search.largest_m)
        alike, tried = our_junctions[i] == their_junctions[j], self._search.tried
        places, offsets = (ours[i] + theirs[j])[alike] / 2, (theirs[j] - ours[i])[alike].astype(np.float32)
        for start in range(0, len(places), _BATCH):
            some = offsets[start : start + _BATCH]
            apart_m = np.sqrt((some[:, :1] - tried[:, 0]) ** 2 + (some[:, 1:] - tried[:, 1]) ** 2)
            self._add(places[start : start + _BATCH], _NODE_WEIGHT * self._search.fit(apart_m))

    def winners(self) -> Array:
        """Give each point the displacement that won in its square. Of two that fit about equally, the smaller wins."""
        tried = self._search.tried
        self._votes *= 1 - 0.06 * np.hypot(*tried.T) / self._search.largest_m
        return np.asarray(tried[self._votes.argmax(axis=1)][self._cell_of])

    def _ask_samples(self, own: Samples, other: Samples, tree: KDTree, sign: int) -> None:
        largest_m, tried = self._search.largest_m, self._search.tried
        p, q = neighbours(tree, own.points, self._search.rivals, largest_m + STEP_M)
        ways, directions = other.points[q] - own.points[p], own.directions[p]
        abreast = np.abs((ways * directions).sum(axis=1)) <= STEP_M * 0.6
        abreast &= np.abs(across(directions, other.directions[q])) < 0.35
        aside_m = across(directions, ways)[abreast].astype(np.float32)
        voters, starts = np.unique(p[abreast], return_index=True)
        if not len(voters):
            return
        # Only the part of a displacement that leads across a sample matters, so its fit is looked up by that.
        bins_m = np.arange(-largest_m, largest_m + _BIN_M, _BIN_M, dtype=np.float32)
        fits = self._search.fit(np.minimum.reduceat(np.abs(aside_m[:, None] - bins_m), starts))
        east, north = (sign * own.directions[voters] / _BIN_M).astype(np.float32).T
        bins = east[:, None] * tried[:, 1] - north[:, None] * tried[:, 0] + (largest_m / _BIN_M + 0.5)
        self._add(
            own.points[voters], fits.ravel()[bins.astype(np.intp) + len(bins_m) * np.arange(len(voters))[:, None]]
        )

    def _add(self, places: Array, fits: Array) -> None:
        """Let each row of fits count in the squares around its place, the more the nearer."""
        within_m = 1.5 * self._search.cell_m
        rows, cells = neighbours(self._cells, places, 9, within_m)
        weights = 1 - np.hypot(*(places[rows] - self._cells.data[cells]).T) / within_m
        cells, which = np.unique(cells, return_inverse=True)
        self._votes[cells] += csr_array((weights.astype(np.float32), (which, rows)), (len(cells), len(places))) @ fits
