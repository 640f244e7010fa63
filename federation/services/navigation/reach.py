"""The area that can be reached in a given time."""

from math import inf
from typing import Any

import numpy as np
import shapely
from scipy import ndimage
from shapely.ops import substring

from awm.model.objects import Array, column_of
from federation.services.navigation.anchors import Anchor
from federation.services.navigation.graph import Graph, Preference
from federation.services.navigation.plane import Plane
from federation.services.navigation.region import Region, Unproven

BESIDE_M = 20
"""The area reaches this far beside a way."""
_LARGEST_BLOCK_M2 = 50_000
_MOST_CELLS_ACROSS = 800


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
        if (shares[entered] < 1).any() or not entered.any():
            break  # it is the time that ends the trip, and not a scrap of network
    return _outline(max(reached, key=lambda lines: shapely.length(lines).sum()), region.network.plane)


def _from_anchor(region: Region, graph: Graph, anchor: Anchor, limit_s: float) -> list[Any]:
    network = region.network
    if anchor.edge is None:
        surface = network.surfaces[anchor.way]
        # Rays over the floor stand for all of it that is in sight and in reach.
        reach_m = min(limit_s * surface.way.speed_ms, surface.ground.length / 2)
        angles, shares = np.linspace(0, 2 * np.pi, 72), np.linspace(0, 1, 30)
        tips = (anchor.xy + np.outer(shares, np.exp(1j * angles) * reach_m).view(float).reshape(-1, 2))[len(angles) :]
        seen = tips[surface.visible(anchor.xy, tips)]
        return [shapely.Point(anchor.xy), *shapely.linestrings(np.stack(np.broadcast_arrays(anchor.xy, seen), axis=1))]
    ahead, back = limit_s / np.maximum(graph.costs[2 * anchor.edge : 2 * anchor.edge + 2], 1e-9)
    ends = max(anchor.share - back, 0), min(anchor.share + ahead, 1)
    return [substring(network.lines[anchor.edge], *ends, normalized=True)]


def _stretches(lines: Array, shares: Array) -> list[Any]:
    """Cut each edge to the shares of it that are reached from its start and from its end."""
    whole = shares.sum(axis=1) >= 1
    stretches = list(lines[whole])
    for edge, backward in np.argwhere((shares > 0) & ~whole[:, None]).tolist():
        share = shares[edge, backward]
        stretches.append(substring(lines[edge], *((1 - share, 1) if backward else (0, share)), normalized=True))
    return stretches


def _outline(stretches: list[Any], plane: Plane) -> Any:
    """Widen the stretches, and fill the blocks between them. A lake or a railway yard stays a hole.

    This is done on a raster, where it costs the same for ten streets as for a hundred thousand.
    """
    west, south, east, north = shapely.total_bounds(stretches)
    cell_m = max(BESIDE_M / 5, max(east - west, north - south) / _MOST_CELLS_ACROSS)
    beside = max(BESIDE_M / cell_m, 3)
    origin = np.array([west, south]) - (beside + 2) * cell_m
    shapes = column_of(stretches)
    long = shapely.length(shapes) > cell_m  # GEOS cannot segmentize a line of no length, such as a lift
    shapes[long] = shapely.segmentize(shapes[long], cell_m)
    cells = ((shapely.get_coordinates(shapes) - origin) / cell_m).astype(int)
    off_way = np.ones(cells.max(axis=0) + int(beside) + 3, dtype=bool)
    off_way[tuple(cells.T)] = False
    gaps, _ = ndimage.label(ndimage.distance_transform_edt(off_way) > beside)
    filled = np.bincount(gaps.ravel()) * cell_m**2 <= _LARGEST_BLOCK_M2
    filled[0], filled[gaps[0, 0]] = True, False
    columns, rows = np.nonzero(np.diff(filled[gaps], axis=1))
    runs = shapely.box(columns[::2], rows[::2] + 1, columns[::2] + 1, rows[1::2] + 1)
    area = shapely.transform(shapely.union_all(runs).simplify(1.2), lambda xy: origin + xy * cell_m)
    return plane.area_on_globe(area)
