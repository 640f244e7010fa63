"""A source's description as JSON: what `GET /areas` answers, and what stores and the register keep."""

import math
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import shapely
from msgspec import Meta, Raw, Struct

from awm.errors import BadInput
from awm.geometry.boxes import WORLD, Box
from awm.model import locators
from awm.model.areas import AugmentedArea, ClassSummary, Description, History, WritePolicy
from awm.model.classes import class_path
from awm.time.instants import EARLIEST_S, LATEST_S

_Scale = Annotated[float, Meta(ge=0)]
_Instant = Annotated[float, Meta(ge=EARLIEST_S, le=LATEST_S)]


class _History(Struct, omit_defaults=True):
    keep_s: float | None = None
    """None means for ever."""
    since_s: _Instant | None = None
    shape: Raw = Raw(b"null")
    classes: dict[str, ClassSummary] = {}
    turn_s: _Instant | None = None
    sweep_s: _Instant | None = None


class _Area(Struct, omit_defaults=True):
    name: str
    server: str = ""
    shape: Raw = Raw(b"null")
    box: tuple[float, float, float, float] | None = None
    classes: dict[str, ClassSummary] | list[str] | None = None
    version: str | None = None
    min_scale: _Scale | None = None
    max_scale: _Scale | None = None
    priority: int = 0
    attribution: str = ""
    private: bool = False
    live: bool = False
    via: tuple[str, ...] = ()
    history: _History | None = None


class _Description(Struct):
    name: str
    areas: list[_Area]
    version: str | None = None
    writes: WritePolicy | None = None
    plain: bool = True
    node: bool = False


def area_to_json(area: AugmentedArea) -> Any:
    """Return an area as a value that `msgspec` can encode."""
    return _Area(
        area.name,
        area.server,
        Raw(shapely.to_geojson(area.shape).encode()),
        None if area.shape.is_empty else area.shape.bounds,
        None if area.classes is None else dict(area.classes),
        area.version,
        area.min_scale,
        area.max_scale,
        area.priority,
        area.attribution,
        area.private,
        area.live,
        area.via,
        _history_to_json(area.history) if area.history else None,
    )


def _history_to_json(history: History) -> _History:
    shape = Raw(b"null" if history.shape.is_empty else shapely.to_geojson(history.shape).encode())
    keep_s = None if history.keep_s == math.inf else history.keep_s
    return _History(keep_s, history.since_s, shape, dict(history.classes), history.turn_s, history.sweep_s)


def write_description(description: Description) -> bytes:
    areas = [area_to_json(area) for area in description.areas]
    written = _Description(
        description.name, areas, description.version, description.writes, description.plain, description.node
    )
    return msgspec.json.encode(written)


def read_description(text: bytes) -> Description:
    """Read a description. An area with neither shape nor box covers the world."""
    try:
        read = msgspec.json.decode(text, type=_Description)
        name = locators.check_name(read.name, "a server")
        areas = tuple(_area(area, name) for area in read.areas)
    except (msgspec.MsgspecError, shapely.errors.ShapelyError, RecursionError, UnicodeError) as error:
        raise BadInput(f"the description of the areas cannot be read: {error}") from None
    return Description(name, areas, read.version, read.writes, read.plain, read.node)


def read_area(text: bytes, server: str) -> AugmentedArea:
    """Read one area that a store has kept, as the named server's."""
    return replace(_area(msgspec.json.decode(text, type=_Area), "unnamed"), server=server)


def _area(area: _Area, server: str) -> AugmentedArea:
    if bytes(area.shape) != b"null":
        shape = shapely.make_valid(shapely.from_geojson(bytes(area.shape)))
    else:
        shape = (Box.parse(" ".join(map(str, area.box))) if area.box else WORLD).geometry()
    classes = dict.fromkeys(area.classes, ClassSummary()) if isinstance(area.classes, list) else area.classes
    return AugmentedArea(
        locators.check_name(area.server or server, "a server"),
        locators.check_name(area.name, "an area"),
        shape,
        None if classes is None else {class_path(path): summary for path, summary in classes.items()},
        area.version,
        area.min_scale,
        area.max_scale,
        area.priority,
        area.attribution,
        area.private,
        area.live,
        area.via,
        _history(area.history) if area.history else None,
    )


def _history(history: _History) -> History:
    text = bytes(history.shape)
    return History(
        math.inf if history.keep_s is None else history.keep_s,
        history.since_s,
        shapely.Polygon() if text == b"null" else shapely.make_valid(shapely.from_geojson(text)),
        {class_path(path): summary for path, summary in history.classes.items()},
        history.turn_s,
        history.sweep_s,
    )
