"""Maps OpenStreetMap's tags to the Standard Class Schema. A tag that is not mapped is kept as text."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from awm.model.classes import standard_of
from awm.model.values import Attributes, as_number

Tags = Mapping[str, str]


class Kind(NamedTuple):
    """A class, and the tag value that chose it."""

    class_path: str
    kind: str | None


_EATERIES = {"restaurant", "cafe", "fast_food", "bar", "pub", "food_court", "ice_cream", "biergarten"}
_TRACKS = {"rail", "tram", "subway", "light_rail", "narrow_gauge", "funicular", "monorail", "miniature"}

# The first rule whose key is there, with one of the values if any are listed, decides.
_Rule = tuple[str, set[str] | None, str]
_PLACES: list[_Rule] = [
    ("amenity", _EATERIES, "Restaurant"),
    ("tourism", {"museum", "gallery"}, "Museum"),
    ("railway", {"station", "halt", "tram_stop"}, "Station"),
    ("amenity", {"bus_station", "ferry_terminal"}, "Station"),
    ("highway", {"bus_stop"}, "Station"),
    ("public_transport", {"station"}, "Station"),
    ("shop", None, "Shop"),
    *((key, None, "PointOfInterest") for key in ("amenity", "tourism", "historic", "office", "craft", "healthcare")),
]
_POINTS: list[_Rule] = [*_PLACES, ("leisure", None, "PointOfInterest")]
_LINES: list[_Rule] = [
    ("highway", None, "Street"),
    ("railway", _TRACKS, "Railway"),
    ("waterway", None, "Waterway"),
    ("natural", {"coastline"}, "Waterway"),
    *_PLACES,
]
_AREAS: list[_Rule] = [
    ("indoor", {"room", "corridor", "area"}, "Room"),
    ("building", None, "Building"),
    *((key, None, "Area") for key in ("leisure", "landuse", "natural", "highway", "area:highway", "waterway")),
    ("railway", {"platform"}, "Area"),
    ("amenity", {"parking"}, "Area"),
    *_PLACES,
    *((key, None, "Area") for key in ("place", "boundary", "aeroway", "public_transport")),
]
_OTHER_KEYS = (
    "highway",
    "railway",
    "natural",
    "barrier",
    "power",
    "man_made",
    "place",
    "indoor",
    "emergency",
)
_ALWAYS_AREAS = {
    "building",
    "building:part",
    "landuse",
    "amenity",
    "shop",
    "tourism",
    "place",
    "area:highway",
}
_AREAS_EXCEPT = {
    "natural": {"coastline", "cliff", "tree_row", "ridge", "arete"},
    "leisure": {"track", "slipway"},
    "man_made": {"embankment", "pipeline", "cutline"},
    "aeroway": {"runway", "taxiway"},
    "indoor": {"wall", "yes"},
    "historic": {"citywalls"},
}
_AREAS_ONLY = {
    "waterway": {"riverbank", "dock", "boatyard"},
    "railway": {"platform", "station"},
    "public_transport": {"platform", "station"},
    "highway": {"platform", "services", "rest_area"},
    "power": {"plant", "substation"},
}
_BOOKKEEPING = ("created_by", "source", "note", "fixme", "FIXME", "odbl", "converted_by")


def says_something(tags: Tags) -> bool:
    """Tell whether tags describe a thing, rather than the editing of a vertex."""
    return not all(key.startswith(_BOOKKEEPING) for key in tags)


def is_area(tags: Tags) -> bool:
    """Tell whether a closed way with these tags is an area rather than a loop."""
    if tags.get("area") in ("yes", "no"):
        return tags["area"] == "yes"
    return any(
        value != "no"
        and (
            key in _ALWAYS_AREAS
            or (key in _AREAS_EXCEPT and value not in _AREAS_EXCEPT[key])
            or value in _AREAS_ONLY.get(key, ())
        )
        for key, value in tags.items()
    )


def kind_of(tags: Tags, dimension: int) -> Kind:
    """Classify a point (0), a line (1) or an area (2)."""
    other = next((tags[key] for key in _OTHER_KEYS if key in tags), None)
    return _first(tags, (_POINTS, _LINES, _AREAS)[dimension]) or Kind("StaticObject", other)


def tenant_of(tags: Tags) -> Kind | None:
    """Classify the place that a building's or room's own tags put inside it."""
    return _first(tags, _PLACES)


def _first(tags: Tags, rules: list[_Rule]) -> Kind | None:
    for key, values, class_path in rules:
        if (value := tags.get(key, "no")) != "no" and (values is None or value in values):
            return Kind(class_path, None if value == "yes" else value)
    return None


def _integer(text: str) -> int | None:
    return number if isinstance(number := as_number(text), int) else None


def _measure(units: Mapping[str, float]) -> Callable[[str], float | None]:
    def read(text: str) -> float | None:
        found = re.fullmatch(r"\s*([0-9.]{1,12})\s*(\S*)\s*", text)
        if not found or found[2] not in units or (number := as_number(found[1])) is None:
            return None
        return round(number * units[found[2]], 2)

    return read


_ATTRIBUTES: dict[str, tuple[str, Callable[[str], Any]]] = {
    "addr:street": ("street", str),
    "addr:housenumber": ("houseNumber", str),
    "addr:postcode": ("postcode", str),
    "addr:city": ("city", str),
    "website": ("url", str),
    "contact:website": ("url", str),
    "contact:phone": ("phone", str),
    "opening_hours": ("openingHours", str),
    "level": ("level", as_number),
    "layer": ("layer", _integer),
    "lanes": ("lanes", _integer),
    "building:levels": ("levels", _integer),
    "height": ("height", _measure({"": 1, "m": 1, "ft": 0.3048, "'": 0.3048})),
    "maxspeed": ("maxSpeed", _measure({"": 1, "km/h": 1, "mph": 1.609344})),
    "oneway": ("oneway", {"yes": True, "true": True, "1": True, "no": False}.get),
}


def attributes_of(tags: Tags, kind: Kind) -> Attributes:
    """Turn tags into attributes. One that does not fit its standard attribute keeps its own key and text."""
    standard = standard_of(kind.class_path).attributes
    attributes: Attributes = {"kind": kind.kind} if kind.kind else {}
    for key, text in tags.items():
        name, read = _ATTRIBUTES.get(key, (key, str))
        free = name == key or (name not in tags and name not in attributes)
        if name in standard and free and (value := read(text)) is not None:
            attributes[name] = value
        else:
            attributes[key] = text
    return attributes
