"""Small street networks drawn in metres, and a plain Dijkstra search to check routes against."""

import heapq
import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely

from awm.geometry.metres import GEOD
from awm.model.objects import Record
from federation.services.navigation.anchors import Place

ORIGIN = (10.0, 50.0)


def lonlat(x, y, origin=ORIGIN):
    """Return the position that lies so many metres east and north of the origin."""
    return GEOD.fwd(*origin, math.degrees(math.atan2(x, y)), math.hypot(x, y))[:2]


def at(x, y, level=None):
    return Place(*lonlat(x, y), level)


def text(x, y):
    return "{},{}".format(*lonlat(x, y))


def street(own_id, *points, **attributes):
    return Record(own_id, "Street", shapely.LineString([lonlat(*point) for point in points]), attributes)


def point(own_id, x, y, path="StaticObject", **attributes):
    return Record(own_id, path, shapely.Point(lonlat(x, y)), attributes)


def area(own_id, path, shape, **attributes):
    """Make an object from a flat polygon, or from its west, south, east and north."""
    shape = shapely.box(*shape) if isinstance(shape, tuple) else shape
    return Record(own_id, path, shapely.transform(shape, lambda xy: np.array([lonlat(*p) for p in xy])), attributes)


def distance_m(first, second):
    return GEOD.inv(*first, *second)[2]


class Oracle:
    """Searches segment by segment, so that a turn can be looked up by the segment before it."""

    def __init__(self, streets, direction=lambda attributes: 0, forbidden=lambda before, vertex, after: False):
        self.forbidden, self.leaving = forbidden, defaultdict(list)
        for one in streets:
            sense = direction(one.attributes)
            for line in shapely.get_parts(one.geometry):
                for a, b in pairwise(line.coords):
                    self.leaving[a] += [(b, distance_m(a, b), one)] * (sense >= 0)
                    self.leaving[b] += [(a, distance_m(a, b), one)] * (sense <= 0)
        self.neighbours = defaultdict(set)
        for a, segments in self.leaving.items():
            for b, _, _ in segments:
                self.neighbours[a].add(b)
                self.neighbours[b].add(a)

    def length_m(self, start, end):
        """Return the length of the shortest route between two vertices, or None. It turns back only at junctions."""
        queue, done, pushed = [(0.0, 0, None, start, None)], set(), 0
        while queue:
            so_far_m, _, before, vertex, arrived_by = heapq.heappop(queue)
            if vertex == end:
                return so_far_m
            if (before, vertex) not in done:
                done.add((before, vertex))
                for following, step_m, one in self.leaving[vertex]:
                    turns_back = following == before and len(self.neighbours[vertex]) == 2
                    if not turns_back and not (arrived_by and self.forbidden(arrived_by, vertex, one)):
                        heapq.heappush(queue, (so_far_m + step_m, pushed := pushed + 1, vertex, following, one))
        return None
