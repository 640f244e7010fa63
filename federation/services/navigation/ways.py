"""Reads objects as the things that a network is made of: lines to follow, floors to cross, and points to pass."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import shapely

from awm.model.classes import is_a
from awm.model.levels import levels_of
from awm.model.objects import Objects
from awm.model.values import as_number
from federation.services.navigation import rules
from federation.services.navigation.rules import Mode, Tags, word

OPEN_AIR_KINDS = ("pedestrian", "footway", "platform")
LIFT_KINDS = ("elevator", "lift")
_UNWALLED = ("corridor", "area")


@dataclass(frozen=True, slots=True)
class Way:
    """What a traveller needs to know of a street, a floor or a lift."""

    locator: str
    name: str
    kind: str
    speed_ms: float
    levels: tuple[float, ...] = ()
    layer: float = 0
    direction: int | None = None
    local: bool = False
    """It is closed to through traffic."""
    descends: bool = False
    roundabout: bool = False
    delay_s: float = 0
    turns: tuple[Tags, ...] = ()
    tie: bool = False
    """It is no real way, but joins two providers' versions of one junction."""


class Line(NamedTuple):
    way: Way
    geometry: Any


class Floor(NamedTuple):
    """A square, platform, corridor or room on one level, which a walker crosses freely."""

    way: Way
    geometry: Any
    walled: bool
    shut: bool


class Spot(NamedTuple):
    """A point on the way. A shaft is a lift or a stairwell."""

    way: Way
    geometry: Any
    role: Literal["door", "shaft", "barrier"]
    shut: bool


class Follower(NamedTuple):
    """A street that has given way to other providers' versions of it, with its flat line and their locators."""

    way: Way
    flat: Any
    leaders: set[str]


@dataclass
class Parts:
    lines: list[Line] = field(default_factory=list)
    floors: list[Floor] = field(default_factory=list)
    spots: list[Spot] = field(default_factory=list)
    walls: list[Line] = field(default_factory=list)
    followers: list[Follower] = field(default_factory=list)


def read_parts(objects: Objects, mode: Mode) -> Parts:
    """Sort objects into what this mode of travel can use or must heed."""
    parts = Parts()
    shapes, owners = shapely.get_parts(objects.geometries, return_index=True)
    dimensions = shapely.get_dimensions(shapes).tolist()
    usable = (shapely.get_type_id(shapes) <= shapely.GeometryType.POLYGON) & ~shapely.is_empty(shapes)
    streets, rooms = objects.of_types(["Street"]), objects.of_types(["Room"])
    for shape, owner, dimension, use in zip(shapes, owners.tolist(), dimensions, usable, strict=True):
        if not use:
            continue
        tags = rules.tags_of(objects.attributes[owner])
        way = _way(objects.locators[owner], tags, mode)
        if dimension == 0:
            parts.spots += _spots(way, shape, tags, mode)
        elif dimension == 1 and streets[owner]:
            if rules.access(tags, mode) != "shut":
                parts.lines += [Line(copy, shape) for copy in _repeated(way, tags)]
        elif mode != "walk":
            continue
        elif dimension == 1 and _is_wall(tags):
            parts.walls.append(Line(way, shape))
        elif dimension == 2 and (rooms[owner] or streets[owner] or _is_walkable(way, objects.classes[owner])):
            _add_floors(parts, way, shape, tags, indoors=rooms[owner])
    return parts


def _way(locator: str, tags: Tags, mode: Mode) -> Way:
    turns = tags.get("turnrestrictions", ())
    return Way(
        locator,
        str(tags.get("name", tags.get("ref", ""))),
        rules.kind_of(tags),
        rules.speed_ms(tags, mode),
        levels_of(tags.get("level")),
        _layer(tags),
        rules.direction(tags, mode),
        rules.access(tags, mode) == "local",
        word(tags, "incline").startswith(("down", "-")),
        word(tags, "junction") == "roundabout",
        turns=tuple(turn for turn in turns if isinstance(turn, dict)) if isinstance(turns, list) else (),
    )


def _layer(tags: Tags) -> float:
    if "layer" in tags and (layer := as_number(word(tags, "layer")[:20])) is not None:
        return layer
    return -1 if word(tags, "tunnel") in ("yes", "true", "t") else word(tags, "bridge") in ("yes", "true", "t")


def _repeated(way: Way, tags: Tags) -> list[Way]:
    """`repeat_on` names further levels that have the same thing in the same place."""
    if "repeat_on" not in tags:
        return [way]
    own = way.levels or (0.0,)
    lowest = sorted({own[0], *levels_of(tags["repeat_on"])})
    return [replace(way, levels=tuple(level - own[0] + low for level in own)) for low in lowest]


def _spots(way: Way, point: Any, tags: Tags, mode: Mode) -> list[Spot]:
    shut = rules.blocks(tags, mode)
    way = replace(way, levels=tuple(sorted({level for copy in _repeated(way, tags) for level in copy.levels})))
    if way.kind == "elevator":
        return [Spot(way, point, "shaft", shut)] if mode != "car" else []
    if "door" in tags or "entrance" in tags or way.kind in ("door", "entrance"):
        return [Spot(way, point, "door", shut)]
    return [Spot(way, point, "barrier", shut)] if shut else []


def _is_wall(tags: Tags) -> bool:
    return word(tags, "indoor") == "wall" or word(tags, "barrier") in rules.PROFILES["walk"].stopped_by


def _is_walkable(way: Way, class_path: str) -> bool:
    return way.kind == "elevator" or (way.kind in OPEN_AIR_KINDS and is_a(class_path, ["Area"]))


def _add_floors(parts: Parts, way: Way, polygon: Any, tags: Tags, *, indoors: bool) -> None:
    shut = rules.access(tags, "walk") == "shut"
    is_lift = way.kind == "elevator" or word(tags, "room") in LIFT_KINDS
    is_stairwell = way.kind == "steps" or word(tags, "room") == "stairs" or word(tags, "stairs") == "yes"
    walled = is_lift or (indoors and word(tags, "indoor", "kind") not in _UNWALLED)
    levels = sorted({level for copy in _repeated(way, tags) for level in copy.levels} or ([0.0] if indoors else []))
    kind = "cabin" if is_lift else "room" if indoors else "square" if is_stairwell else way.kind
    flat = replace(way, kind=kind, direction=None, speed_ms=rules.WALKING_KMH / 3.6)
    for own in [replace(flat, levels=(level,)) for level in levels] or [flat]:
        parts.floors.append(Floor(own, polygon, walled, shut))
    if (is_lift or is_stairwell) and len(levels) > 1:
        shaft = replace(flat, kind="elevator" if is_lift else "steps", levels=tuple(levels))
        parts.spots.append(Spot(shaft, shapely.point_on_surface(shapely.make_valid(polygon)), "shaft", shut))
