"""Finds the objects of two sets that stand for the same real thing. docs/matching.md explains the method."""

import numpy as np
import shapely

from awm.model.objects import Objects
from federation.homogenization.matching.classes import ANY_CLASS, alike, compatible
from federation.homogenization.matching.pairs import NO_MATCHES, REACH_M, Matches
from federation.homogenization.matching.plane import zones

__all__ = ["ANY_CLASS", "REACH_M", "Matches", "compatible", "match"]


def match(a: Objects, b: Objects) -> Matches:
    """Pair the objects that are the same or doubtful. The order of the objects and of the sets does not matter."""
    if not len(a) or not len(b):
        return NO_MATCHES
    found = []
    for zone in zones(a.bounds, b.bounds):
        first = zone.plane.project(a.geometries[zone.a], a.bounds[zone.a])
        second = zone.plane.project(b.geometries[zone.b], b.bounds[zone.b])
        i, j = shapely.STRtree(second).query(first, "dwithin", 30)
        smaller = np.minimum(shapely.area(first[i]), shapely.area(second[j]))
        score = shapely.area(shapely.intersection(first[i], second[j])) / np.maximum(smaller, 1e-9)
        i, j = zone.a[i], zone.b[j]
        for row, (x, y) in enumerate(zip(i, j, strict=True)):
            name = a.attributes[x].get("name")
            if not smaller[row] and name and name == b.attributes[y].get("name"):
                score[row] = 1
            score[row] *= alike(a.classes[x], b.classes[y])
        pairs = Matches.judged(i, j, np.minimum(score, 1))
        found.append(pairs.take(zone.owns(a.bounds[pairs.a], b.bounds[pairs.b])))
    return Matches.concat(found)
