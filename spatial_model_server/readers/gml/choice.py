"""Picks the geometry that stands for a feature which has several: the outline, and of a solid the footprint."""

import re

from awm.formats.gml_kinds import dimension_of
from awm.formats.xml import Element
from spatial_model_server.readers.gml.properties import Held

_LEVEL_OF_DETAIL = re.compile(r"lod\d[A-Z]")
_ONLY_A_FRAME = re.compile(r"bbox|bound(ing|ed)|envelope", re.IGNORECASE)
_TOLD, _FOOTPRINT, _GROUND, _ROOF_EDGE, _BODY, _OTHER = range(6)


def ranked(geometries: list[Held], preferred: str | None) -> list[list[Element]]:
    """Group geometries that together make one shape, and list the groups with the best first."""
    if len(geometries) == 1:
        return [[geometries[0].element]]
    groups: dict[tuple[bool, int, int, tuple[str, ...]], list[Held]] = {}
    for held in geometries:
        name = held.path[-1] if held.path else ""
        kind = _TOLD if preferred in held.path else _kind(held, name)
        dimension = -1 if _ONLY_A_FRAME.search(name) else dimension_of(held.element)
        groups.setdefault((kind != _TOLD, -dimension, kind, held.path if kind == _OTHER else ()), []).append(held)
    order = sorted(groups, key=lambda key: (*key[:3], min(len(held.path) for held in groups[key])))
    return [[held.element for held in groups[key]] for key in order]


def is_modelled(held: Held) -> bool:
    """Tell whether a geometry is part of a CityGML model, whose heights are a body's."""
    return any(map(_LEVEL_OF_DETAIL.match, held.path))


def _kind(held: Held, name: str) -> int:
    if not _LEVEL_OF_DETAIL.match(name):
        return _OTHER
    if name in ("lod0FootPrint", "lod0MultiSurface"):
        return _FOOTPRINT
    return _GROUND if "GroundSurface" in held.path else _ROOF_EDGE if name == "lod0RoofEdge" else _BODY
