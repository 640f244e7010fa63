"""Which classes of objects can be the same thing."""

from functools import lru_cache

from awm.model.classes import lineage, standard_of

ANY_CLASS = "StaticObject/*"
"""Stands for the class of objects about which only the geometry tells. No provider can name a class so."""

_STATIC, _PLACE = "StaticObject", "PointOfInterest"
_PREMISES = ("Building", "Room", "Area")


def compatible(path_a: str, path_b: str) -> bool:
    """Tell whether objects of two classes can ever be the same.

    >>> compatible("Restaurant", "PointOfInterest"), compatible("Museum", "Building"), compatible("Street", "Railway")
    (True, True, False)
    """
    return alike(path_a, path_b) or _houses(path_a, path_b) or _houses(path_b, path_a)


@lru_cache(maxsize=4096)
def alike(path_a: str, path_b: str) -> bool:
    """Tell whether two classes describe the same sort of thing.

    Providers name their own subclasses freely, so only the standard class counts. Directly under StaticObject it
    says nothing, and the providers' names must agree: a power line is no fence.
    """
    if _STATIC not in lineage(path_a) or _STATIC not in lineage(path_b):
        return False
    if ANY_CLASS in (path_a, path_b):
        return True
    first, second = standard_of(path_a).name, standard_of(path_b).name
    if _STATIC in (first, second):
        return path_a.casefold().split("/")[:2] == path_b.casefold().split("/")[:2]
    return first in lineage(second) or second in lineage(first)


def may_be_building(path: str) -> bool:
    return path == ANY_CLASS or standard_of(path).name == "Building"


def is_place(path: str) -> bool:
    return _PLACE in lineage(path)


def is_business(path: str) -> bool:
    return standard_of(path).name in ("Restaurant", "Shop")


def is_station(path: str) -> bool:
    return standard_of(path).name == "Station"


def is_track(path: str) -> bool:
    return standard_of(path).name == "Railway"


def _houses(premises: str, place: str) -> bool:
    return standard_of(premises).name in _PREMISES and is_place(place)


def line_error_m(path: str) -> float:
    """Tell how far apart two drawings of one line can lie. A river has no sharp middle, and it moves."""
    return {"Railway": 15.0, "Street": 30.0}.get(standard_of(path).name, 50.0)
