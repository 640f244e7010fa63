"""What homogenization keeps of a representation, and how representations are ranked."""

from typing import NamedTuple

import shapely

from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.objects import Column, Objects


class Member(NamedTuple):
    """A linked representation, without its geometry."""

    locator: str
    class_path: str
    dimension: int
    bounds: tuple[float, float, float, float]
    json: bytes
    """Its attributes."""


def members_of(objects: Objects) -> list[Member]:
    dimensions = shapely.get_dimensions(objects.geometries).tolist()
    bounds = map(tuple, objects.bounds.tolist())
    return list(map(Member, objects.locators, objects.classes, dimensions, bounds, objects.column(Column.JSON)))


Rank = tuple[bool, bool, int, int, str]


def standing(area: AugmentedArea, class_path: str, scale: float | None) -> tuple[bool, bool]:
    """Return the part of a rank that is known without the object."""
    return not area.suits(scale), is_a(class_path, ["PointOfInterest"])


def rank(area: AugmentedArea, member: Member, scale: float | None) -> Rank:
    """Order the representations of one object; the least gives it its locator and geometry.

    First comes one that suits the scale. A building comes before the place in it and an outline before a
    point, or a shop's marker would take a footprint off the map. Then priority decides, and last the name.
    """
    return *standing(area, member.class_path, scale), -member.dimension, -area.priority, area.prefix
