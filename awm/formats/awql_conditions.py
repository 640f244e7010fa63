"""AWQL's conditions, read and written. A new predicate gets a line in `_READERS` and a case in `write_condition`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.content import read_geometry
from awm.formats.gml_writer import write_gml
from awm.formats.grammar import extensions, public
from awm.formats.xml import Element, escape, tag
from awm.geometry.boxes import Box, check_position
from awm.geometry.cleaning import rounded, rounded_box
from awm.model.classes import STANDARD
from awm.model.values import as_number
from awm.query import conditions as c
from awm.query.conditions import Condition

_NUMERIC = {name for own in STANDARD.values() for name, kind in own.attributes.items() if kind in ("integer", "number")}


def read_conditions(parent: Element) -> Condition:
    """Read an element's children as conditions that must all hold."""
    return c.all_of(map(read_condition, xml.children(parent)))


def read_condition(element: Element) -> Condition:
    """Read one condition."""
    name = xml.name_of(element)
    if (entry := _READERS.get(name) or extensions().conditions.get(name)) is None:
        raise xml.unexpected(element, public([*_READERS, *extensions().conditions]))
    if name == "equals" and "attribute" in element.attrib:
        raise BadInput("<equals> compares geometries; for an attribute, write <equal>", line=element.sourceline)
    read, attributes = entry
    xml.check_attributes(element, attributes)
    return read(element)


def read_target(parent: Element) -> Any:
    """Read the one geometry inside an element, and refuse it unless it is valid and on the globe."""
    inside = xml.children(parent)
    with xml.at(inside[0] if inside else parent):
        if len(inside) != 1:
            raise BadInput(f"<{xml.name_of(parent)}> needs one <box>, <point> or GML geometry")
        geometry = read_geometry(inside[0])
        west, south, east, north = geometry.bounds
        check_position(west, south)
        check_position(east, north)
        geometry = rounded(geometry)
        if not geometry.is_valid:
            raise BadInput(f"the geometry is not valid: {shapely.is_valid_reason(geometry)}")
        return geometry


def read_parts(element: Element) -> tuple[Condition, ...]:
    """Read an element's children, of which there must be one."""
    if not (parts := tuple(map(read_condition, xml.children(element)))):
        raise BadInput(f"<{xml.name_of(element)}> needs at least one condition", line=element.sourceline)
    return parts


def _literal(element: Element) -> str:
    """Text on lines of its own is laid out, not meant with its indentation."""
    text = xml.text_of(element)
    return text.strip() if text.lstrip(" \t").startswith("\n") and not element.get(_SPACE) else text


_SPACE = "{http://www.w3.org/XML/1998/namespace}space"


def _compare(element: Element) -> Condition:
    name, attribute, literal = xml.name_of(element), xml.required(element, "attribute"), _literal(element)
    if attribute in _NUMERIC and name not in ("equal", "notEqual") and as_number(literal) is None:
        raise BadInput(f"{attribute} is a number, so it cannot be {name} {quoted(literal)}", line=element.sourceline)
    return c.Compare(attribute, name, literal)


def _values(element: Element) -> tuple[str, ...]:
    for child in xml.children(element):
        if xml.name_of(child) != "value":
            raise xml.unexpected(child, ["value"])
    return tuple(map(_literal, element))


def _ids(element: Element) -> Condition:
    ids = _values(element) if len(element) else (xml.text_of(element).strip(),)
    if not all(ids):
        raise BadInput("<id> needs a locator or an id", line=element.sourceline)
    return c.HasId(frozenset(ids))


def _relates(element: Element) -> Condition:
    inside = xml.children(element)
    if len(inside) != 1 or xml.name_of(inside[0]) != "box" or inside[0].attrib:
        return c.Relates(xml.name_of(element), read_target(element))
    with xml.at(inside[0]):
        return c.Relates.to_box(xml.name_of(element), rounded_box(Box.parse(xml.text_of(inside[0]))))


def _like(element: Element) -> Condition:
    match_case, match_accents = xml.flag(element, "matchCase"), xml.flag(element, "matchAccents", default=True)
    return c.Like(xml.required(element, "attribute"), _literal(element), match_case, match_accents)


_READERS: dict[str, tuple[Callable[[Element], Condition], tuple[str, ...]]] = {
    "and": (lambda e: c.all_of(read_parts(e)), ()),
    "or": (lambda e: c.Or(read_parts(e)), ()),
    "not": (lambda e: c.Not(c.all_of(read_parts(e))), ()),
    "id": (_ids, ()),
    **dict.fromkeys(c.COMPARISONS, (_compare, ("attribute",))),
    "like": (_like, ("attribute", "matchCase", "matchAccents")),
    "in": (lambda e: c.In(xml.required(e, "attribute"), _values(e)), ("attribute",)),
    "null": (lambda e: c.IsNull(xml.required(e, "attribute")), ("attribute",)),
    # `crosses` speaks of paths too, so it is read with the trajectories.
    **{name: (_relates, ()) for name in c.RELATIONS if name != "crosses"},
    "withinDistance": (lambda e: c.WithinDistance(read_target(e), xml.number(e, "metres")), ("metres",)),
}

# AWQL has no constants, so these stand for them.
_NEVER = '<in attribute="name"/>'
_ALWAYS = f"<not>{_NEVER}</not>"


def write_condition(condition: Condition) -> str:
    """Write a condition so that `read_condition` gives back one that means the same."""
    match condition:
        case c.And(parts):
            return tag("and", "".join(map(write_condition, parts))) if parts else _ALWAYS
        case c.Or(parts):
            return tag("or", "".join(map(write_condition, parts))) if parts else _NEVER
        case c.Not(part):
            return tag("not", write_condition(part))
        case c.HasId(ids):
            return tag("id", "".join(_write_literal("value", one) for one in sorted(ids))) if ids else _NEVER
        case c.Compare(attribute, comparison, literal):
            return _write_literal(comparison, literal, attribute=attribute)
        case c.Like(attribute, pattern, match_case, match_accents):
            unusual = {"matchCase": match_case or None, "matchAccents": None if match_accents else False}
            return _write_literal("like", pattern, attribute=attribute, **unusual)
        case c.In(attribute, literals):
            return tag("in", "".join(_write_literal("value", one) for one in literals), attribute=attribute)
        case c.IsNull(attribute):
            return tag("null", attribute=attribute)
        case c.Relates(relation, geometry):
            box = condition.box
            return tag(relation, write_box(box) if box else write_target(geometry))
        case c.WithinDistance(geometry, distance_m):
            return tag("withinDistance", write_target(geometry), metres=distance_m)
    return extensions().writers[type(condition)](condition)


def write_box(box: Box) -> str:
    """Write a `<box>`."""
    return tag("box", " ".join(map(repr, box)))


def _write_literal(name: str, text: str, **attributes: object) -> str:
    return tag(name, escape(text), **attributes, **({"xml:space": "preserve"} if "\n" in text else {}))


def write_target(geometry: Any) -> str:
    """Write a geometry as a query holds it."""
    if geometry.geom_type == "Point":
        return tag("point", f"{geometry.x!r} {geometry.y!r}")
    return write_gml(np.array([geometry]))[0].decode()
