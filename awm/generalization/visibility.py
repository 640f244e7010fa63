"""Which objects a map shows at a scale: by class, by kind and by size."""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
import shapely

from awm.geometry.generalization import Level
from awm.model.classes import is_a, standard_of
from awm.model.objects import Mask, Objects
from awm.model.values import Attributes

SMALLEST_PX = 1.5
"""An outline that is less than this across is too small to see."""


class _Rule(NamedTuple):
    """The scales at which a class's objects vanish."""

    kinds: Mapping[str, float]
    osm_others: float = inf
    """For OpenStreetMap's other kinds, which are the minor ones."""
    others: float = inf
    """For other providers' objects. Nothing says that they are minor, so they stay longer."""


_Kinds = Mapping[float, str]
"""The kinds that vanish at each scale."""


def _by_scale(kinds: _Kinds) -> dict[str, float]:
    return {kind: scale for scale, names in kinds.items() for kind in names.split()}


_STREETS: _Kinds = {
    3_125: "corridor elevator platform proposed",
    12_500: "footway steps cycleway bridleway trail sidewalk crossing service escape construction",
    25_000: "path track",
    100_000: "residential living_street pedestrian unclassified road raceway busway",
    200_000: "tertiary tertiary_link secondary_link primary_link",
    400_000: "secondary trunk_link motorway_link",
    1_600_000: "primary",
}
_RAILWAYS: _Kinds = {12_500: "miniature", 50_000: "tram subway funicular monorail", 200_000: "light_rail narrow_gauge"}
_WATERWAYS: _Kinds = {25_000: "ditch drain", 100_000: "stream", 800_000: "canal"}
_AREAS: _Kinds = {6_250: "steps lane bus_stop", 12_500: "platform footway service swimming_pool playground helipad"}
_STATIONS: _Kinds = {
    6_250: "bus_stop",
    12_500: "tram_stop",
    50_000: "bus_station ferry_terminal halt",
    400_000: "station",
}
_PLACES: _Kinds = {
    3_125: "bench waste_basket waste_disposal recycling vending_machine post_box telephone bicycle_parking clock "
    "motorcycle_parking parking_entrance parking_space shower grit_bin company ngo association",
    50_000: "hospital university castle fort zoo",
}
_OTHER_THINGS: _Kinds = {
    6_250: "tree tree_row hedge wall fence retaining_wall subway_entrance canopy",
    12_500: "cliff",
    50_000: "pier breakwater groyne quay bridge neighbourhood locality hamlet islet",
    200_000: "suburb quarter borough village peak volcano",
    1_600_000: "town",
    inf: "city country island",
}
_RULES = {
    "Room": _Rule({}, 6_250, 6_250),
    "Street": _Rule(_by_scale(_STREETS)),
    "Railway": _Rule(_by_scale(_RAILWAYS)),
    "Waterway": _Rule(_by_scale(_WATERWAYS)),
    "Area": _Rule(_by_scale(_AREAS)),
    "PointOfInterest": _Rule(_by_scale(_PLACES), 12_500),
    "Restaurant": _Rule({}, 25_000, 100_000),
    "Shop": _Rule({}, 25_000, 100_000),
    "Museum": _Rule({"museum": 50_000}, 12_500),
    "Station": _Rule(_by_scale(_STATIONS), 25_000),
    "StaticObject": _Rule(_by_scale(_OTHER_THINGS), 3_125),
}
_LANDMARKS = frozenset(
    kind
    for name in ("PointOfInterest", "Museum", "Station", "StaticObject")
    for kind, scale in _RULES[name].kinds.items()
    if scale >= 50_000
)
# Ferries, borders and runways have no class or kind of their own.
_MAJOR_TAGS = frozenset({"route", "boundary", "aeroway"})
_OSM_LOCATOR = re.compile(r"[^/]+/[^/]+/(node|way|relation)/[0-9]")


@lru_cache(maxsize=4096)
def _rule_for(class_path: str) -> _Rule | None:
    standard = standard_of(class_path).name
    # A provider's own class below StaticObject has kinds of its own, too.
    return None if standard == "StaticObject" and class_path != standard else _RULES.get(standard)


def of_class(objects: Objects, *types: str) -> Mask:
    """Tell which objects are of one of the classes themselves, whatever was fused into them."""
    classes = objects.classes.tolist()
    wanted = {path for path in set(classes) if is_a(path, types)}
    return np.fromiter(map(wanted.__contains__, classes), dtype=bool, count=len(classes))


def visible(objects: Objects, level: Level) -> Mask:
    """Tell which objects a map shows. What is not static, such as a vehicle or a note, always shows."""
    # A place is drawn as a symbol, however small its outline.
    outlined = of_class(objects, "StaticObject") & ~of_class(objects, "PointOfInterest")
    return important(objects, level, ~specks(objects, level, outlined))


def specks(objects: Objects, level: Level, among: Mask) -> Mask:
    """Tell which of some objects are too small to see. A line never is, since it may join two longer ones."""
    size_px = level.size_px(objects.bounds)
    mask = among & (size_px > 0) & (size_px < SMALLEST_PX)
    mask[mask] = shapely.get_dimensions(objects.take(mask).geometries) == 2
    return np.asarray(mask)


def important(objects: Objects, level: Level, among: Mask) -> Mask:
    """Tell which of some objects are of a class and a kind that a map shows."""
    mask = among.copy()
    ruled = mask & np.array([_rule_for(path) is not None for path in objects.classes.tolist()], dtype=bool)
    asked = objects.take(ruled)
    limits = map(_limit, asked.classes, asked.locators, asked.attributes)
    mask[ruled] = level.scale < np.fromiter(limits, dtype=float, count=len(asked))
    return np.asarray(mask)


def landmarks(objects: Objects) -> Mask:
    """Tell which objects a map names one by one, such as towns and stations, instead of counting them."""
    return np.array([_kind(attributes) in _LANDMARKS for attributes in objects.attributes], dtype=bool)


def _kind(attributes: Attributes) -> str:
    return kind if isinstance(kind := attributes.get("kind"), str) else ""


def _limit(class_path: str, locator: str, attributes: Attributes) -> float:
    rule = _rule_for(class_path)
    assert rule
    found = _OSM_LOCATOR.match(locator)
    is_minor = found and (found[1] == "node" or _MAJOR_TAGS.isdisjoint(attributes))
    return rule.kinds.get(_kind(attributes), rule.osm_others if is_minor else rule.others)
