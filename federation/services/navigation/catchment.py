"""The stretches of street from which a place is near, and when a trip is on them."""

from dataclasses import dataclass
from math import inf

import numpy as np
import shapely

from awm.geometry.metres import Floats
from awm.time.periods import Periods
from awm.trips.timetable import Timetable
from federation.services.navigation.anchors import Anchor
from federation.services.navigation.graph import Preference
from federation.services.navigation.network import Network
from federation.services.navigation.region import Region, Unproven

_ON_M = 0.05
"""A trip's vertices are the network's own, so it is on a line or clearly beside it."""


@dataclass(frozen=True)
class Catchment:
    """Stretches of the edges in `tree`, each from one share of its edge to another."""

    network: Network
    first: Floats
    last: Floats
    tree: shapely.STRtree

    @classmethod
    def around(cls, region: Region, anchors: list[Anchor], limit: float, *, metres: bool) -> "Catchment":
        """Search back from a place, against the one-way streets, or raise `Unproven`."""
        graph = region.graph(Preference("length" if metres else "time", shuns_local=False))
        stretches = [np.empty((0, 3))]
        for anchor in anchors:
            left = limit - graph.exits(graph.spread(anchor, limit, backward=True))
            if region.is_on_rim(anchor) or (left[region.rim.repeat(2)] > 0).any():
                raise Unproven
            arcs = np.flatnonzero(left >= 0)
            share, backward = (left[arcs] / np.maximum(graph.costs[arcs], 1e-9)).clip(0, 1), arcs % 2 == 1
            stretches.append(
                np.column_stack([arcs // 2, np.where(backward, 0, 1 - share), np.where(backward, share, 1)])
            )
            if anchor.edge is not None:
                behind, ahead = limit / np.maximum(graph.costs[2 * anchor.edge : 2 * anchor.edge + 2], 1e-9)
                stretches.append(np.array([[anchor.edge, max(anchor.share - behind, 0), min(anchor.share + ahead, 1)]]))
        edges, first, last = np.vstack(stretches).T
        return cls(region.network, first, last, shapely.STRtree(region.network.lines[edges.astype(np.intp)]))

    def periods(self, trip: Timetable) -> Periods:
        xy = self.network.plane.to_xy(trip.lonlat)
        # A step lies within one edge. Points inside it say which, also where an edge is a loop.
        early, late = (shapely.points(xy[:-1] + share * np.diff(xy, axis=0)) for share in (0.25, 0.75))
        steps, found = self.tree.query(early, "dwithin", _ON_M)
        along = shapely.dwithin(self.tree.geometries[found], late[steps], _ON_M)
        steps, found = steps[along], found[along]
        lines, first, last = self.tree.geometries[found], self.first[found], self.last[found]
        at_early, at_late = (shapely.line_locate_point(lines, own[steps], normalized=True) for own in (early, late))
        rate = 2 * (at_late - at_early)
        start, room = at_early - rate / 4, _ON_M / np.maximum(shapely.length(lines), _ON_M)
        first, last = first - room, last + room
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.sort([(first - start) / rate, (last - start) / rate], axis=0)
        standing = np.where((first <= start) & (start <= last), 1, -inf)
        low, high = np.where(rate == 0, 0, np.maximum(low, 0)), np.where(rate == 0, standing, np.minimum(high, 1))
        return trip.periods(steps[low <= high], low[low <= high], high[low <= high])


@dataclass(frozen=True)
class Doorstep:
    """The points of the network that stand for a place."""

    network: Network
    anchors: list[Anchor]

    def periods(self, trip: Timetable) -> Periods:
        """Return when a trip passes the place, or stands there."""
        xy = self.network.plane.to_xy(trip.lonlat)
        ways = np.diff(xy, axis=0)
        squares = (ways**2).sum(axis=1)
        offsets = np.array([anchor.xy for anchor in self.anchors])[:, None] - xy[:-1]
        shares = ((offsets * ways).sum(axis=2) / np.maximum(squares, 1e-12)).clip(0, 1)
        places, steps = np.nonzero(np.linalg.norm(offsets - shares[..., None] * ways, axis=2) <= _ON_M)
        share, stands = shares[places, steps], squares[steps] < _ON_M**2
        return trip.periods(steps, np.where(stands, 0, share), np.where(stands, 1, share))
