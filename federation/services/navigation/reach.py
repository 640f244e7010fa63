"""The area that can be reached in a given time."""

from math import inf
from typing import Any

import numpy as np
import shapely
from shapely.ops import substring

from federation.services.navigation.anchors import Anchor
from federation.services.navigation.graph import Graph, Preference
from federation.services.navigation.region import Region, Unproven

BESIDE_M = 20
"""The area reaches this far beside a way."""
_LARGEST_BLOCK_M2 = 50_000


def reachable_area(region: Region, anchors: list[Anchor], limit_s: float, step_free: bool) -> Any:
    """Return a polygon around every stretch of way that is reached in time, or raise `Unproven`."""
    graph = region.graph(Preference("time", step_free, shuns_local=False))
    reached = []
    for anchor in anchors:
        entries_s = graph.entries(graph.spread(anchor, limit_s))
        if region.is_on_rim(anchor) or (entries_s[region.rim.repeat(2)] < limit_s).any():
            raise Unproven
        entered = entries_s < inf
        shares = np.zeros(len(entered))
        shares[entered] = ((limit_s - entries_s[entered]) / np.maximum(graph.costs[entered], 1e-9)).clip(0, 1)
        own = _from_anchor(region, graph, anchor, limit_s)
        reached.append([*own, *_stretches(region.network.lines, shares.reshape(-1, 2))])
        if (shares[entered] < 1).any() or (anchor.edge is not None and not entered.any() and not own[0].is_empty):
            break  # it is the time that ends the trip, and not a scrap of network
    return _outline(max(reached, key=lambda lines: shapely.length(lines).sum()), region)


def _from_anchor(region: Region, graph: Graph, anchor: Anchor, limit_s: float) -> list[Any]:
    network = region.network
    if anchor.edge is None:
        surface = network.surfaces[anchor.way]
        within = shapely.Point(anchor.xy).buffer(limit_s * surface.way.speed_ms)
        return [shapely.Point(anchor.xy), surface.ground.intersection(within)]
    ahead, back = limit_s / np.maximum(graph.costs[2 * anchor.edge : 2 * anchor.edge + 2], 1e-9)
    ends = max(anchor.share - back, 0), min(anchor.share + ahead, 1)
    return [substring(network.lines[anchor.edge], *ends, normalized=True)]


def _stretches(lines: np.ndarray, shares: np.ndarray) -> list[Any]:
    """Cut each edge to the shares of it that are reached from its start and from its end."""
    whole = shares.sum(axis=1) >= 1
    stretches = list(lines[whole])
    for edge, backward in np.argwhere((shares > 0) & ~whole[:, None]).tolist():
        share = shares[edge, backward]
        stretches.append(substring(lines[edge], *((1 - share, 1) if backward else (0, share)), normalized=True))
    return stretches


def _outline(stretches: list[Any], region: Region) -> Any:
    """Widen the stretches, and fill the blocks between them. A lake or a railway yard stays a hole."""
    bands = shapely.buffer(shapely.simplify(stretches, BESIDE_M / 10), BESIDE_M, quad_segs=2)
    pieces = [
        shapely.Polygon(part.exterior, [h for h in part.interiors if shapely.Polygon(h).area > _LARGEST_BLOCK_M2])
        for part in shapely.get_parts(shapely.union_all(bands))
    ]
    area = region.network.plane.on_globe(shapely.union_all(pieces).simplify(BESIDE_M / 10))
    return shapely.transform(area, lambda lonlat: lonlat.round(7))
