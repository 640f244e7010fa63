"""Which of a server's objects may be fused with another area's. All others can be summed up where they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.cleaning import rounded
from awm.joins.distances import widened
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.query.conditions import ALWAYS, Condition, HasId, Or, Relates
from federation.homogenization.declared import Stated
from federation.homogenization.links import Links
from federation.homogenization.rivals import Rivalry
from federation.register.index import Register

_MOST_IDS = 20_000
_ROOM = 1.05


def may_be_fused(
    areas: Sequence[AugmentedArea], types: tuple[str, ...], links: Links, stated: Stated, register: Register
) -> Condition:
    """Return a condition that holds for every object of some areas that fusion can touch: `ALWAYS` if any may be."""
    prefixes, reaches = tuple(area.prefix for area in areas), []
    for area in areas:
        for rivalry in links.rivalries(register, area.prefix):
            rival = register.holding(rivalry.sides_from(area.prefix)[1].prefix)
            # A stated link can carry a match on to a class that is asked for.
            if rival and (stated.groups or _concerns(rivalry, types)):
                reaches += _around(rival.area.shape, rivalry.reach_m * _ROOM)
    named = frozenset(locator for locator in stated.groups if locator.startswith(prefixes))
    ground = shapely.union_all(reaches)
    if len(named) > _MOST_IDS or all(ground.covers(area.shape) for area in areas):
        return ALWAYS
    return Or((*(Relates("intersects", reach) for reach in dict.fromkeys(reaches)), *([HasId(named)] if named else [])))


def _concerns(rivalry: Rivalry, types: tuple[str, ...]) -> bool:
    sides = (rivalry.first, rivalry.second)
    return any(not side.exact or any(is_a(path, types) for path in side.paths) for side in sides)


def _around(shape: Any, reach_m: float) -> list[Any]:
    """Cover all within a distance of a shape with convex polygons."""
    found = []
    for part in shapely.get_parts(shapely.convex_hull(shapely.get_parts(shape))):
        corners = shapely.get_coordinates(part)
        reach = widened(np.array([part.bounds]), reach_m)[0] - part.bounds
        moved = (corners[:, None] + reach[[[0, 1], [0, 3], [2, 1], [2, 3]]]).reshape(-1, 2)
        if (np.abs(moved) < [180, 90]).all():
            found.append(shapely.convex_hull(shapely.multipoints(rounded(shapely.points(moved)))))
        else:
            found += [rounded(box.geometry()) for box in boxes.Box(*part.bounds).widened(reach_m).parts()]
    return found
