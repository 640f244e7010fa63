"""Which classes of objects can be the same thing."""

import re
from functools import lru_cache

from awm.model.classes import lineage
from federation.homogenization.matching.vocabulary import CLASS_NOUNS, SHAPE_WORDS

ANY_CLASS = "StaticObject/*"
"""Stands for the class of objects about which only the geometry tells. No provider can name a class so."""

_STATIC, _PLACE = "StaticObject", "PointOfInterest"
_PREMISES = ("Building", "Room", "Area")
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z]{2})s?")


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
    first, second = matched_as(path_a), matched_as(path_b)
    if _STATIC in (first, second):
        return path_a.casefold().split("/")[:2] == path_b.casefold().split("/")[:2]
    return first in lineage(second) or second in lineage(first)


@lru_cache(maxsize=4096)
def matched_as(path: str) -> str:
    """Name a class's standard class. A file without one gives its name as the class, and that often tells.

    A noun in the singular counts only at the end, since building zones are no buildings.

    >>> [matched_as(f"StaticObject/{name}") for name in ("buildings_osm", "RoadCenterlines2024", "building_zones")]
    ['Building', 'Street', 'StaticObject']
    """
    standard, *own = path.split("/")
    if standard != _STATIC or not own:
        return standard
    words = [word for word in map(str.lower, _WORD.findall(own[0])) if word not in SHAPE_WORDS]
    nouns = [word.removesuffix("s") for word in words if word.endswith("s")] + words[-1:]
    named = {CLASS_NOUNS[noun] for noun in nouns if noun in CLASS_NOUNS}
    return named.pop() if len(named) == 1 else _STATIC


def may_be_building(path: str) -> bool:
    return path == ANY_CLASS or matched_as(path) == "Building"


def is_unclassed(path: str) -> bool:
    return path != ANY_CLASS and matched_as(path) == _STATIC


def is_place(path: str) -> bool:
    return _PLACE in lineage(matched_as(path))


def is_business(path: str) -> bool:
    return matched_as(path) in ("Restaurant", "Shop")


def is_station(path: str) -> bool:
    return matched_as(path) == "Station"


def is_track(path: str) -> bool:
    return matched_as(path) == "Railway"


def _houses(premises: str, place: str) -> bool:
    return matched_as(premises) in _PREMISES and is_place(place)


def line_error_m(path: str) -> float:
    """Tell how far apart two drawings of one line can lie. A river has no sharp middle, and it moves."""
    return {"Railway": 15.0, "Street": 30.0}.get(matched_as(path), 50.0)
