"""Which objects a map shows at a scale: by class, by kind and by size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf

import numpy as np

from awm.geometry.generalization import Level
from awm.model.classes import is_a, standard_of
from awm.model.objects import Mask, Objects
from awm.model.values import Attributes

SMALLEST_PX = 2.0
"""An outline that is less than this across is too small to see."""

# A short piece of a network joins two longer ones, so it is never too small.
NETWORKS = ("Street", "Railway", "Waterway")


@dataclass(frozen=True)
class _Rule:
    """The scales at which a class's objects vanish. Data that this table knows nothing of stays on the map."""

    kinds: Mapping[str, float] = field(default_factory=dict)
    other_kinds: float = inf
    no_kind: float = inf

    def limit(self, attributes: Attributes) -> float:
        kind = attributes.get("kind")
        return self.kinds.get(kind, self.other_kinds) if isinstance(kind, str) else self.no_kind


def _by_scale(kinds: Mapping[float, str]) -> dict[str, float]:
    return {kind: scale for scale, names in kinds.items() for kind in names.split()}


_STREETS = {
    3_125: "corridor elevator platform proposed",
    12_500: "footway steps cycleway bridleway trail sidewalk crossing service escape construction",
    25_000: "path track",
    100_000: "residential living_street pedestrian unclassified road raceway busway",
    200_000: "tertiary tertiary_link secondary_link primary_link",
    400_000: "secondary trunk_link motorway_link",
    1_600_000: "primary",
}
_RAILWAYS = {12_500: "miniature", 50_000: "tram subway funicular monorail", 200_000: "light_rail narrow_gauge"}
_WATERWAYS = {25_000: "ditch drain", 100_000: "stream", 800_000: "canal"}
_AREAS = {6_250: "steps lane bus_stop", 12_500: "platform footway service swimming_pool playground helipad"}
_STATIONS = {6_250: "bus_stop", 12_500: "tram_stop", 50_000: "bus_station ferry_terminal halt"}
_PLACES = {
    3_125: "bench waste_basket waste_disposal recycling vending_machine post_box telephone bicycle_parking clock "
    "motorcycle_parking parking_entrance parking_space shower grit_bin company ngo association",
    25_000: "hotel attraction viewpoint place_of_worship theatre townhall library school college",
    50_000: "hospital university castle fort zoo",
}
_OTHER_THINGS = {
    6_250: "tree tree_row hedge wall fence retaining_wall subway_entrance canopy",
    25_000: "cliff tower locality line",
    50_000: "pier breakwater bridge neighbourhood quarter hamlet islet",
    200_000: "suburb village peak",
    1_600_000: "town",
    inf: "city island",
}
_RULES = {
    "Room": _Rule(other_kinds=3_125, no_kind=3_125),
    "Street": _Rule(_by_scale(_STREETS)),
    "Railway": _Rule(_by_scale(_RAILWAYS)),
    "Waterway": _Rule(_by_scale(_WATERWAYS)),
    "Area": _Rule(_by_scale(_AREAS)),
    "PointOfInterest": _Rule(_by_scale(_PLACES), 12_500),
    "Restaurant": _Rule(other_kinds=25_000),
    "Shop": _Rule(other_kinds=25_000),
    "Museum": _Rule(other_kinds=50_000),
    "Station": _Rule(_by_scale(_STATIONS), 400_000),
    "StaticObject": _Rule(_by_scale(_OTHER_THINGS), 3_125),
}
# An object of no class and no kind that has one of these is an address, a door or a part of something else.
_DETAILS = frozenset({"houseNumber", "entrance", "building:part", "public_transport", "noexit", "traffic_sign"})
_DETAIL = 3_125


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
    size_px = level.size_px(objects.bounds)
    tiny = (size_px > 0) & (size_px < SMALLEST_PX)
    # A place is drawn as a symbol, however small its outline.
    mask = ~(tiny & of_class(objects, "StaticObject") & ~of_class(objects, "PointOfInterest", *NETWORKS))
    ruled = mask & np.array([_rule_for(path) is not None for path in objects.classes.tolist()], dtype=bool)
    asked = objects.take(ruled)
    mask[ruled] = [level.scale < _limit(*pair) for pair in zip(asked.classes, asked.attributes, strict=True)]
    return mask


def _limit(class_path: str, attributes: Attributes) -> float:
    if class_path == "StaticObject" and "kind" not in attributes and not _DETAILS.isdisjoint(attributes):
        return _DETAIL
    rule = _rule_for(class_path)
    return rule.limit(attributes) if rule else inf
