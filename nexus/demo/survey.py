"""A second provider of buildings, so that the demo has something to fuse.

No independent survey of Helsinki may be shipped with the demo, so this one is derived from the extract: as
an aerial survey would, it shifts the footprints, loses their fine detail and sees some neighbours as one.
A few it misplaces so badly that the node is in doubt. It shares no id, name or declared link with the first provider.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from awm.geometry.metres import GEOD
from awm.model.objects import Record

SURVEY_ATTRIBUTION = "Simulated survey, derived from OpenStreetMap"

_EAST_OF = 24.942
_SHIFT_DEGREES = np.array([3e-5, -1e-5])
_DETAIL_DEGREES = 1e-5
_JOINED_EVERY = 6
_MISPLACED = 4
_MISPLACED_OVERLAP = 0.27
_ELBOW_ROOM_DEGREES = 2e-4


def surveyed(records: list[Record]) -> Iterator[Record]:
    """Yield the survey's buildings, for the eastern part of the extract."""
    footprints = [shapely.make_valid(r.geometry) for r in records if r.class_path == "Building"]
    left = dict(enumerate(shape for shape in footprints if shape.area and shape.centroid.x > _EAST_OF))
    everything = shapely.STRtree(footprints)
    detached = (n for n, shape in left.items() if len(everything.query(shape, "dwithin", _ELBOW_ROOM_DEGREES)) == 1)
    misplaced = sorted(detached, key=lambda number: -left[number].area)[:_MISPLACED]
    while left:
        number, shape = left.popitem()
        if number % _JOINED_EVERY == 0:
            neighbour = next((n for n, other in left.items() if shape.intersection(other).length), None)
            shape = shape if neighbour is None else shape.union(left.pop(neighbour))
        if number in misplaced:
            shape = _misplaced(shape)
        shape = shapely.transform(shape.simplify(_DETAIL_DEGREES), lambda xy: np.round(xy + _SHIFT_DEGREES, 7))
        roof_m2 = abs(GEOD.geometry_area_perimeter(shapely.orient_polygons(shape))[0])
        yield Record(f"roof-{number}", "Building", shape, {"roofArea": round(roof_m2)})


def _misplaced(shape: Any) -> Any:
    moved = shape
    while moved.intersection(shape).area > _MISPLACED_OVERLAP * shape.area:
        moved = translate(moved, yoff=_DETAIL_DEGREES / 4)
    return moved
