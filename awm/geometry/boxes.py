"""Boxes in longitude and latitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from awm.errors import BadInput, quoted

# The least that a degree measures anywhere on the ellipsoid (longitude: times the cosine of the latitude).
_LEAST_METRES_PER_DEGREE = 110_574.0
_FEW = 32


class Box(NamedTuple):
    """West, south, east, north. West lies east of east in a box that crosses the antimeridian."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> Box:
        """Read four numbers with spaces or commas between them."""
        box = cls(*parse_numbers(text, "a box", "west south east north"))
        check_position(box.west, box.south)
        check_position(box.east, box.north)
        if box.south > box.north:
            raise BadInput(f"the box's south ({box.south:g}) lies north of its north ({box.north:g})")
        return box

    def parts(self) -> list[Box]:
        """Split the box at the antimeridian, if it crosses it."""
        if self.west <= self.east:
            return [self]
        return [Box(self.west, self.south, 180, self.north), Box(-180, self.south, self.east, self.north)]

    def geometry(self) -> Any:
        """Return the box as a geometry: a point or a line where it has no area."""
        if self.west <= self.east:
            return self._plain_geometry()
        shapes = [part._plain_geometry() for part in self.parts()]
        return shapely.union_all(shapes)

    def _plain_geometry(self) -> Any:
        if self.west < self.east and self.south < self.north:
            return shapely.box(*self)
        return shapely.Point(self[:2]) if self[:2] == self[2:] else shapely.LineString([self[:2], self[2:]])

    def overlap(self, other: Box) -> Box | None:
        """Return what two plain boxes share, be it only a point."""
        shared = Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return shared if shared.west <= shared.east and shared.south <= shared.north else None

    def widened(self, metres: float) -> Box:
        """Return a box that holds everything within a distance of this one."""
        reach = metres / _LEAST_METRES_PER_DEGREE
        south, north = self.south - reach, self.north + reach
        poleward = max(abs(south), abs(north))
        sideways = 360 if poleward >= 90 else reach / math.cos(math.radians(poleward))
        if sum(part.east - part.west for part in self.parts()) + 2 * sideways >= 360:
            return Box(-180, max(south, -90), 180, min(north, 90))
        west, east = self.west - sideways, self.east + sideways
        return Box(west + 360 if west <= -180 else west, south, east - 360 if east >= 180 else east, north)


WORLD = Box(-180, -90, 180, 90)


def parse_numbers(text: str, what: str, names: str) -> list[float]:
    """Read as many numbers as there are names, with spaces or commas between them."""
    count = names.count(" ") + 1
    with suppress(ValueError):
        numbers = list(map(float, text.replace(",", " ").split()))
        # Python alone also reads other scripts' digits, and underscores between digits.
        if (
            len(numbers) == count
            and all(map(math.isfinite, numbers))
            and "_" not in text
            and "".join(text.split()).isascii()
        ):
            return numbers
    raise BadInput(f"{what} is {count} numbers ({names}), not {quoted(text.strip())}")


def parse_point(text: str) -> Any:
    """Read a longitude and a latitude."""
    longitude, latitude = parse_numbers(text, "a point", "longitude latitude")
    check_position(longitude, latitude)
    return shapely.Point(longitude, latitude)


def check_position(longitude: float, latitude: float) -> None:
    """Refuse a position that is not on the globe."""
    if not -180 <= longitude <= 180:
        raise BadInput(f"longitude {longitude:.10g} is not between -180 and 180")
    if not -90 <= latitude <= 90:
        raise BadInput(f"latitude {latitude:.10g} is not between -90 and 90; the order is longitude, latitude")


def boxes_of(geometry: Any) -> list[Box]:
    """Cover a geometry with one box, or with one in each hemisphere if it lies on both sides of the globe."""
    if geometry.is_empty:
        return []
    whole = Box(*geometry.bounds)
    if whole.east - whole.west <= 180:
        return [whole]
    bounds = shapely.bounds(shapely.get_parts(geometry))
    bounds = bounds[~np.isnan(bounds[:, 0])]
    return [enclosing(side) for side in (bounds[bounds[:, 0] < 0], bounds[bounds[:, 0] >= 0]) if len(side)]


def overlaps(some: list[Box], region: list[Box] | None) -> list[Box]:
    """Return the parts of some plain boxes that lie in a region. None means everywhere."""
    if region is None:
        return some
    return [shared for one in some for other in region if (shared := one.overlap(other))]


def enclosing(bounds: NDArray[Any]) -> Box:
    """Return the plain box around rows of bounds."""
    return Box(*bounds[:, :2].min(axis=0).tolist(), *bounds[:, 2:].max(axis=0).tolist())


def meeting(bounds: NDArray[Any], boxes: Sequence[Box]) -> NDArray[np.bool_]:
    """Tell which rows of bounds share a point with any of the plain boxes."""
    if len(boxes) == 1 and len(bounds) <= _FEW:  # each call to numpy costs more than these rows do
        w, s, e, n = boxes[0]
        rows = bounds.tolist()
        return np.array([one[0] <= e and one[2] >= w and one[1] <= n and one[3] >= s for one in rows], dtype=bool)
    west, south, east, north = bounds.T
    mask = np.zeros(len(bounds), dtype=bool)
    for box in boxes:
        mask |= (west <= box.east) & (east >= box.west) & (south <= box.north) & (north >= box.south)
    return mask


def inside(bounds: NDArray[Any], box: Box) -> NDArray[np.bool_]:
    """Tell which rows of bounds lie in a plain box and do not reach its edge."""
    west, south, east, north = bounds.T
    return np.asarray((west > box.west) & (east < box.east) & (south > box.south) & (north < box.north))


def with_a_side_inside(bounds: NDArray[Any], box: Box) -> NDArray[np.bool_]:
    """Tell which rows of bounds have a whole side in a plain box, edge included."""
    least, most = np.array([box[:2] * 2, box[2:] * 2])
    within = np.ascontiguousarray((bounds >= least) & (bounds <= most))
    # A side has three of the four numbers, and any three make one.
    return np.bitwise_count(within.view(np.uint32)[:, 0]) >= 3
