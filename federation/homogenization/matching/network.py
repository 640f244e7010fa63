"""How lines are joined, within one source and between two."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from awm.model.objects import Array, Mask
from federation.homogenization.matching.shift import NEIGHBOURHOOD_M, close_pairs, grid_cells

_SNAP_M = 0.02


class Network(NamedTuple):
    """The vertices of lines, in order. A line can have several parts."""

    xy: Array
    line: Array
    first: Mask
    """Whether the vertex starts a part."""
    last: Mask

    @classmethod
    def of(cls, shapes: Array) -> "Network":
        parts, owners = shapely.get_parts(shapes, return_index=True)
        xy, part = shapely.get_coordinates(parts, return_index=True)
        return cls(xy, owners[part], np.diff(part, prepend=-1) != 0, np.diff(part, append=-1) != 0)

    def nodes(self) -> tuple[Array, Mask]:
        """Find the junctions and dead ends, and tell which are junctions. A mere cut is neither."""
        spots, which = grid_cells(self.xy, _SNAP_M)
        degrees = np.bincount(which, 2 - (self.first | self.last))
        return spots[degrees != 2], degrees[degrees != 2] > 2

    def touching(self) -> csr_array:
        """Tell which lines share a vertex. Each touches itself."""
        _, which = grid_cells(self.xy, _SNAP_M)
        visits = csr_array((np.ones(len(which)), (self.line, which)))
        return (visits @ visits.T).sign()

    def arms(self, among: Mask | bool) -> tuple[Array, Array]:
        """List where each edge leaves some vertices, and in which direction."""
        ahead, back = np.flatnonzero(among & ~self.last), np.flatnonzero(among & ~self.first)
        starts = self.xy[np.concatenate([ahead, back])]
        ways = self.xy[np.concatenate([ahead + 1, back - 1])] - starts
        return starts, ways / np.maximum(np.hypot(*ways.T), 1e-9)[:, None]


def joined_pairs(a: Network, b: Network, i: Array, j: Array, same: Mask) -> Array:
    """Count for each pair of lines the other pairs, among those that are the same, that it touches in both networks."""
    if not same.any():
        return np.zeros(len(i))
    ours, theirs = a.touching(), b.touching()
    matched = csr_array((np.ones(same.sum()), (i[same], j[same])), (ours.shape[0], theirs.shape[0]))
    return np.asarray((ours @ matched @ theirs)[i, j] - same)


def complementary(a: Network, b: Network, places: Array) -> Mask:
    """Tell where two sources hold different pieces of one network.

    There, lines end exactly on the other source's vertices and lead where it has no line. Nothing is displaced,
    and a line beside another is its neighbour.
    """
    ends, joints = [], []
    for own, other in ((a, b), (b, a)):
        (starts, ways), (other_starts, other_ways) = own.arms(own.first | own.last), other.arms(True)
        i, j = close_pairs(starts, other_starts, _SNAP_M)
        along = (ways[i] * other_ways[j]).sum(axis=1) > 0.8
        ends.append(starts)
        joints.append(np.isin(np.arange(len(starts)), np.setdiff1d(i, i[along])))
    if not (is_joint := np.concatenate(joints)).any():
        return np.zeros(len(places), dtype=bool)
    spots, which = grid_cells(places, NEIGHBOURHOOD_M / 10)
    apart_m, nearest = KDTree(np.vstack(ends)).query(spots, 12)
    return np.asarray(np.append(is_joint, False)[nearest].sum(axis=1) >= np.isfinite(apart_m).sum(axis=1) / 6)[which]
