"""Reads what another service says of its areas: within bounds, and parsing only the areas that have changed."""

import hashlib
from dataclasses import replace
from weakref import WeakValueDictionary

import msgspec
import numpy as np
import shapely
from msgspec import Raw, Struct

from awm.errors import SourceFailed
from awm.formats.description import read_description
from awm.model.areas import AugmentedArea, Description

LARGEST_BYTES = 64 * 2**20
MOST_AREAS = 100_000

_LARGEST_AREA_BYTES = 8 * 2**20
# Mending a shape that crosses itself takes time by the square of its vertices, and cannot be stopped.
_SMALL_AREA_BYTES, _MOST_VERTICES_MENDED = 1_000, 200
# One call into a parser holds the interpreter, and so the event loop, for as long as it lasts.
_AREAS_AT_ONCE = 200

_read_before: WeakValueDictionary[tuple[str, bytes], AugmentedArea] = WeakValueDictionary()
_told_before: WeakValueDictionary[bytes, Description] = WeakValueDictionary()


class Untruthful(SourceFailed):
    """A description that passes a limit, or that cannot be true."""


class _Head(Struct):
    name: str
    areas: list[Raw]


class _Shaped(Struct):
    shape: Raw = Raw(b"null")
    history: "_Shaped | None" = None


def read_theirs(text: bytes) -> Description:
    """Read a description. One that reads as another that is still in use is that same object, and so is an area."""
    key = hashlib.sha256(text).digest()
    if (description := _told_before.get(key)) is None:
        description = _told_before[key] = _read(text)
    return description


def _read(text: bytes) -> Description:
    try:
        head = msgspec.json.decode(text, type=_Head)
        rest: dict[str, object] = msgspec.json.decode(text, type=dict[str, Raw]) | {"areas": []}
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        raise SourceFailed(f"the description of its areas cannot be read: {error}") from None
    if len(head.areas) > MOST_AREAS:
        raise Untruthful(f"it describes more than {MOST_AREAS:,} areas")
    description = read_description(msgspec.json.encode(rest))
    keys = [(head.name, hashlib.sha256(area).digest()) for area in head.areas]
    areas = {key: area for key in keys if (area := _read_before.get(key))}
    new = [(key, raw) for key, raw in zip(keys, head.areas, strict=True) if key not in areas]
    for start in range(0, len(new), _AREAS_AT_ONCE):
        own_keys, raws = zip(*new[start : start + _AREAS_AT_ONCE], strict=True)
        for key, area in zip(own_keys, _read_areas(head.name, list(raws)), strict=True):
            areas[key] = _read_before[key] = area
    return replace(description, areas=tuple(areas[key] for key in keys))


def _read_areas(name: str, raws: list[Raw]) -> tuple[AugmentedArea, ...]:
    for raw in raws:
        if len(raw) > _LARGEST_AREA_BYTES:
            raise Untruthful(f"it describes an area in more than {_LARGEST_AREA_BYTES // 2**20} MiB")
        if len(raw) > _SMALL_AREA_BYTES and _is_tangled(raw):
            raise Untruthful("the shape of one of its areas is not valid")
    areas = read_description(msgspec.json.encode(_Head(name, raws))).areas
    if (np.abs(shapely.bounds([area.shape for area in areas])) > [181, 91, 181, 91]).any():
        raise Untruthful("one of its areas is not on the globe; shapes are in longitude and latitude")
    return areas


def _is_tangled(raw: Raw) -> bool:
    try:
        area = msgspec.json.decode(raw, type=_Shaped)
    except (msgspec.MsgspecError, RecursionError):
        return False  # the full reading says what is wrong
    texts = [bytes(one.shape) for one in (area, area.history) if one and len(one.shape) > _SMALL_AREA_BYTES]
    shapes = (shapely.from_geojson(text, on_invalid="ignore") for text in texts)
    return any(shapely.get_num_coordinates(one) > _MOST_VERTICES_MENDED and not one.is_valid for one in shapes)
