"""Finds the objects of two sets that stand for the same real thing. docs/matching.md explains the method."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import shapely

from awm.model.objects import Array, Mask, Objects
from federation.homogenization.matching.areas import match_areas
from federation.homogenization.matching.classes import ANY_CLASS, compatible, is_place, line_error_m
from federation.homogenization.matching.lines import match_lines
from federation.homogenization.matching.nameless import match_nameless
from federation.homogenization.matching.pairs import LONGEST_REACH_M, NO_MATCHES, REACH_M, Matches
from federation.homogenization.matching.places import match_places
from federation.homogenization.matching.plane import zones
from federation.homogenization.matching.side import Side

__all__ = ["ANY_CLASS", "LONGEST_REACH_M", "REACH_M", "Matches", "compatible", "is_place", "line_error_m", "match"]

_POINT, _LINE, _AREA = 0, 1, 2
_OSM_ELEMENT = re.compile(r"(?:^|/)((?:node|way|relation)/[0-9]+)(?:/place)?$")


def match(a: Objects, b: Objects, reach_m: float = REACH_M) -> Matches:
    """Pair the objects that are the same or doubtful. The order of the objects and of the sets does not matter."""
    a_used, b_used = _in_order(a, b), _in_order(b, a)
    if not len(a_used) or not len(b_used):
        return NO_MATCHES
    a, b = a.take(a_used), b.take(b_used)
    # Ties are broken by position, so the sets get a fixed order too.
    if (a.locators.tolist(), a.bounds.tobytes()) <= (b.locators.tolist(), b.bounds.tobytes()):
        found = _match_on_globe(a, b, reach_m)
    else:
        found = _match_on_globe(b, a, reach_m).swapped()
    found = found.take(~_other_osm_elements(a.locators[found.a], b.locators[found.b]))
    return found.among(a_used, b_used).distinct()


def _other_osm_elements(ours: Array, theirs: Array) -> Mask:
    """OpenStreetMap's ids are global, so two providers that each publish a part of it do not overlap by chance."""
    elements = ([(found := _OSM_ELEMENT.search(own)) and found[1] for own in side] for side in (ours, theirs))
    return np.array([bool(one and other and one != other) for one, other in zip(*elements, strict=True)], dtype=bool)


def _in_order(objects: Objects, others: Objects) -> Array:
    """Find the objects that could have a partner, in the order of their locators."""
    paths, other_paths = objects.classes.tolist(), set(others.classes.tolist())
    wanted = {path for path in set(paths) if any(compatible(path, other) for other in other_paths)}
    usable = np.fromiter(map(wanted.__contains__, paths), bool, len(paths))
    if usable.any():
        usable &= ~np.isnan(objects.bounds[:, 0])
    return np.array(sorted(np.flatnonzero(usable).tolist(), key=objects.locators.tolist().__getitem__), np.intp)


def _match_on_globe(a: Objects, b: Objects, reach_m: float) -> Matches:
    found = []
    for zone in zones(a.bounds, b.bounds):
        sides = [
            Side(part, zone.plane.project(part.geometries, part.bounds)) for part in (a.take(zone.a), b.take(zone.b))
        ]
        pairs = _match_in_plane(sides[0], sides[1], reach_m).among(zone.a, zone.b)
        found.append(pairs.take(zone.owns(a.bounds[pairs.a], b.bounds[pairs.b])))
    return Matches.concat(found)


def _match_in_plane(a: Side, b: Side, reach_m: float) -> Matches:
    def between(matcher: Callable[[Side, Side], Matches], a_mask: Mask, b_mask: Mask) -> Matches:
        i, j = np.flatnonzero(a_mask), np.flatnonzero(b_mask)
        return matcher(a.take(i), b.take(j)).among(i, j) if len(i) and len(j) else NO_MATCHES

    a_kinds, b_kinds = shapely.get_dimensions(a.shapes), shapely.get_dimensions(b.shapes)
    lines = between(match_lines, a_kinds == _LINE, b_kinds == _LINE)
    areas = between(match_areas, a_kinds == _AREA, b_kinds == _AREA)
    a_open, b_open = a_kinds != _LINE, b_kinds != _LINE
    a_open[areas.a[areas.same]] = b_open[areas.b[areas.same]] = False
    # An area that has its partner can still be named by a point, if the other source has points.
    a_named = a_open | ((a_kinds == _AREA) & (b_kinds == _POINT).any())
    b_named = b_open | ((b_kinds == _AREA) & (a_kinds == _POINT).any())
    by_name = partial(match_places, reach_m=reach_m, paired=(~a_open[a_named], ~b_open[b_named]))
    places = between(by_name, a_named, b_named)
    a_open[places.a[places.same]] = b_open[places.b[places.same]] = False
    return Matches.concat([lines, areas, places, between(match_nameless, a_open, b_open)])
