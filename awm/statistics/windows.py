"""Judges a condition on place for everything inside a box at once."""

import numpy as np
import shapely

from awm.geometry import boxes, metres
from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask
from awm.query.conditions import (
    And,
    AttributeCondition,
    Condition,
    IsNull,
    Not,
    Or,
    Relates,
    WithinDistance,
    all_of,
    conjuncts,
)

# Gives a point's box an area, and keeps clear of borders that rounding could move.
_MARGIN_DEGREES = 1e-9 * np.array([-1, -1, 1, 1])
_ON_PLACE = And | Or | Not | Relates | WithinDistance
_ON_ATTRIBUTES = And | Or | Not | AttributeCondition | IsNull


def as_boxes(bounds: Floats) -> Array:
    """Make a polygon around each row of bounds."""
    return np.asarray(shapely.box(*(bounds + _MARGIN_DEGREES).T))


def separated(where: Condition) -> tuple[Condition, Condition] | None:
    """Split a condition into one on attributes and one on place, if that can be done."""
    on_attributes, on_place = [], []
    for part in conjuncts(where):
        if all(isinstance(inner, _ON_ATTRIBUTES) for inner in part.walk()):
            on_attributes.append(part)
        elif all(isinstance(inner, _ON_PLACE) for inner in part.walk()):
            on_place.append(part)
        else:
            return None
    return all_of(on_attributes), all_of(on_place)


def verdicts(on_place: Condition, bounds: Floats) -> tuple[Mask, Mask]:
    """Tell in which boxes a condition is surely true of everything, and in which surely false."""
    match on_place:
        case And(parts) | Or(parts):
            both = np.array([verdicts(part, bounds) for part in parts], dtype=bool).reshape(len(parts), 2, len(bounds))
            true, false = both[:, 0], both[:, 1]
            found = (true.all(0), false.any(0)) if isinstance(on_place, And) else (true.any(0), false.all(0))
            return np.asarray(found[0]), np.asarray(found[1])
        case Not(part):
            return verdicts(part, bounds)[::-1]
        case WithinDistance(geometry, distance_m):
            least, most = metres.distance_range_m(bounds, geometry)
            return most <= distance_m, (least > distance_m) | ~boxes.meeting(bounds, on_place.region())
    assert isinstance(on_place, Relates)
    inside, outside = _sides(on_place, bounds)
    if on_place.relation == "disjoint":
        return outside, inside
    if on_place.relation in ("intersects", "within", "coveredBy"):
        return inside, outside
    return np.zeros_like(inside), inside | outside


def _sides(window: Relates, bounds: Floats) -> tuple[Mask, Mask]:
    """Tell which boxes lie in a window's interior, and which do not meet it."""
    meets = boxes.meeting(bounds, boxes.boxes_of(window.geometry))
    if window.box:
        return boxes.inside(bounds, window.box), ~meets
    shape, probes = shapely.force_2d(window.geometry), as_boxes(bounds[meets])
    shapely.prepare(shape)
    inside = np.zeros(len(bounds), dtype=bool)
    inside[meets] = shapely.contains_properly(shape, probes)
    meets[meets] = shapely.intersects(shape, probes)
    return inside, ~meets
