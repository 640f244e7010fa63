"""Removes the displacement between two networks.

A line shows a displacement only across itself, and in a railway yard every track fits its neighbour. So each
possible displacement is tried on a whole neighbourhood, where curves, outer tracks and junctions decide.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from awm.model.objects import Array
from federation.homogenization.matching.network import Network
from federation.homogenization.matching.samples import STEP_M, Samples, across, neighbours
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M, close_pairs, grid_cells

_LARGEST_SHIFT_M = 15
_FIT_M = 1.5
"""Lines this far apart count half."""
_BIN_M = 0.25
_EVERY = 4
_NODE_WEIGHT = 2.0
_COST_PER_M = 0.004
"""Of two displacements that fit about equally well, the smaller is taken."""
_BATCH = 4096

_STEPS_M = np.arange(-_LARGEST_SHIFT_M, _LARGEST_SHIFT_M + 1)
_TRIED = np.array([(x, y) for x in _STEPS_M for y in _STEPS_M if np.hypot(x, y) <= _LARGEST_SHIFT_M], np.float32)
_BINS_M = np.arange(-_LARGEST_SHIFT_M, _LARGEST_SHIFT_M + _BIN_M, _BIN_M, dtype=np.float32)


def shifts(a: Samples, b: Samples, a_network: Network, b_network: Network) -> Array:
    """Estimate the way from the first source to the second, at the samples of the one and then of the other."""
    cells = _Cells(np.vstack([a.points, b.points]))
    for own, other, sign in ((a, b, 1), (b, a, -1)):
        tree = KDTree(other.points)
        number = np.arange(len(own.line)) - np.searchsorted(own.line, own.line)
        voters = own.take(number % _EVERY == 1)
        for start in range(0, len(voters.line), _BATCH):
            cells.add(*_line_fits(voters.take(slice(start, start + _BATCH)), other, tree, sign))
    a_nodes, b_nodes = a_network.nodes(), b_network.nodes()
    i, j = close_pairs(a_nodes[0], b_nodes[0], _LARGEST_SHIFT_M)
    alike = a_nodes[1][i] == b_nodes[1][j]
    places, offsets = a_nodes[0][i[alike]], (b_nodes[0][j[alike]] - a_nodes[0][i[alike]]).astype(np.float32)
    for start in range(0, len(places), _BATCH):
        some = offsets[start : start + _BATCH]
        squares = (some[:, :1] - _TRIED[:, 0]) ** 2 + (some[:, 1:] - _TRIED[:, 1]) ** 2
        cells.add(places[start : start + _BATCH] + some / 2, _NODE_WEIGHT / (1 + squares / _FIT_M**2))
    return cells.best_shifts()


def _line_fits(own: Samples, other: Samples, tree: KDTree, sign: int) -> tuple[Array, Array]:
    """Tell for each sample and each displacement how well it would lie on a line of the other source."""
    p, q = neighbours(tree, own.points, 40, _LARGEST_SHIFT_M + STEP_M)
    parallel = np.abs(across(own.directions[p], other.directions[q])) < 0.35
    p, q = p[parallel], q[parallel]
    ways = other.points[q] - own.points[p]
    abreast = np.abs((ways * own.directions[p]).sum(axis=1)) <= STEP_M * 0.6
    p, aside_m = p[abreast], across(own.directions[p], ways)[abreast].astype(np.float32)
    voters, starts = np.unique(p, return_index=True)
    if not len(voters):
        return np.empty((0, 2)), np.empty((0, len(_TRIED)))
    profiles = 1 / (1 + (np.minimum.reduceat(np.abs(aside_m[:, None] - _BINS_M), starts) / _FIT_M) ** 2)
    east, north = (sign * own.directions[voters] / _BIN_M).astype(np.float32).T
    bins = east[:, None] * _TRIED[:, 1] - north[:, None] * _TRIED[:, 0] + (_LARGEST_SHIFT_M / _BIN_M + 0.5)
    return own.points[voters], np.take_along_axis(profiles, bins.astype(np.intp), axis=1)


class _Cells:
    """The squares of a grid that hold samples, each with the votes for every displacement."""

    def __init__(self, points: Array) -> None:
        self._centres, self._cell_of = grid_cells(points, NEIGHBOURHOOD_M)
        self._tree = KDTree(self._centres)
        self._votes = np.zeros((len(self._centres), len(_TRIED)), np.float32)

    def add(self, places: Array, fits: Array) -> None:
        """Let each row of fits count in the cells around its place, the more the nearer."""
        rows, cells = neighbours(self._tree, places, 9, 1.5 * NEIGHBOURHOOD_M)
        weights = 1 - np.hypot(*(places[rows] - self._centres[cells]).T) / (1.5 * NEIGHBOURHOOD_M)
        cells, which = np.unique(cells, return_inverse=True)
        self._votes[cells] += csr_array((weights.astype(np.float32), (which, rows)), (len(cells), len(places))) @ fits

    def best_shifts(self) -> Array:
        """Give each point the displacement that won in its cell."""
        self._votes += 1e-6
        self._votes *= 1 - _COST_PER_M * np.hypot(*_TRIED.T)
        return np.asarray(_TRIED[self._votes.argmax(axis=1)][self._cell_of])
