"""An object's AWML content: its attributes and its geometry.

These are the bytes that are written once, when the object is stored. They name no server, so a store can be
served under any name, and the element around them is written by whoever vouches for their origin.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec
from numpy.typing import NDArray

from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.gml_reader import read_gml
from awm.formats.gml_writer import write_gml
from awm.formats.xml import Element
from awm.geometry.boxes import Box, parse_point
from awm.model import values
from awm.model.classes import standard_of
from awm.model.values import Attributes

REPRESENTATION = "representation"
_EXTENDED = f"{{{xml.EXTENDED}}}"
_GML = f"{{{xml.GML}}}"


def encode(classes: Sequence[str] | NDArray[Any], geometries: NDArray[Any], attributes: NDArray[Any]) -> list[bytes]:
    """Write each object's content."""
    return [
        write_attributes(path, own).encode() + (b"<geometry>%b</geometry>" % gml if gml else b"")
        for path, own, gml in zip(classes, attributes, write_gml(geometries), strict=True)
    ]


def write_attributes(class_path: str, attributes: Attributes) -> str:
    """Write attributes: a standard one as its own element, any other in the extended namespace, typed."""
    own = tuple(attributes.values())
    if plain := _template(class_path, tuple(attributes), tuple(map(type, own))):
        written = plain % own
        # Nearly always no value needs escaping, which shows in there being no more markup than the tags.
        is_safe = written.count("<") == written.count(">") == 2 * len(own) and "&" not in written
        if is_safe and written.isprintable():
            return written
    return "".join([_write_attribute(class_path, name, value) for name, value in attributes.items()])


@lru_cache(maxsize=2048)
def _template(class_path: str, names: tuple[str, ...], kinds: tuple[type, ...]) -> str | None:
    """Return the elements of attributes with gaps for the values, if names and types alone settle them."""
    standard = standard_of(class_path).attributes
    elements = []
    for name, kind in zip(names, kinds, strict=True):
        if kind not in (str, int, float) or standard.get(name) == "dateTime":
            return None
        is_standard = name in standard and values.fits(kind(), standard[name])
        start, end = (f"<{name}>", f"</{name}>") if is_standard else _extended_tags(name, values.type_of(kind()))
        elements.append(f"{start.replace('%', '%%')}%s{end}")
    return "".join(elements)


def _write_attribute(class_path: str, name: str, value: Any) -> str:
    standard = standard_of(class_path).attributes
    type_name = values.type_of(value)
    is_standard = name in standard and values.fits(value, standard[name])
    if is_standard and type_name == "json" and not any(map(xml.ILLEGAL.search, value)):
        return "".join(f"<{name}>{xml.escape(item)}</{name}>" for item in value)
    if type_name == "string" and xml.ILLEGAL.search(value):
        type_name = "json"
    text = xml.escape(value) if type_name == "string" else "" if value is None else xml.escape_json(value)
    if is_standard and type_name != "json":
        return f"<{name}>{text}</{name}>"
    start, end = _extended_tags(name, type_name)
    return start + text + end


@lru_cache(maxsize=8192)
def element_name(attribute: str) -> str:
    """Return the XML name under which an attribute outside the schema is written."""
    name = re.sub(r"[^A-Za-z0-9_.À-ÖØ-öø-ÿ-]", "_", attribute)[:200]
    clashes = name in ("geometry", REPRESENTATION) or name.lower().endswith(("member", "members"))
    # GDAL takes what is inside an element whose name ends in "member" for a feature.
    return (name if re.match(r"[^0-9.-]", name) else f"_{name}") + ("_" if clashes else "")


@lru_cache(maxsize=8192)
def _extended_tags(attribute: str, type_name: str) -> tuple[str, str]:
    name = element_name(attribute)
    original = "" if name == attribute else f' name="{xml.escape(attribute)}"'
    typed = "" if type_name == "string" else f' type="{type_name}"'
    return f"<x:{name}{original}{typed}>", f"</x:{name}>"


def decode(classes: NDArray[Any], contents: NDArray[Any]) -> tuple[list[Any], list[Attributes]]:
    """Read back what `encode` wrote."""
    if not len(contents):
        return [], []
    root = xml.parse(b"<a %b><o>%b</o></a>" % (xml.NAMESPACES.encode(), b"</o><o>".join(contents)))
    read = [read_content(element, path) for element, path in zip(root, classes, strict=True)]
    return [geometry for geometry, _ in read], [attributes for _, attributes in read]


def read_content(element: Element, class_path: str) -> tuple[Any, Attributes]:
    """Read an object's geometry, or None, and its attributes. A repeated attribute becomes a list."""
    standard = standard_of(class_path).attributes
    geometry = None
    found: dict[str, list[Any]] = {}
    for child in element:
        name, extended = xml.name_of(child), str(child.tag).startswith(_EXTENDED)
        if name == "geometry" and not extended:
            if len(child) != 1 or geometry is not None:
                raise BadInput("an object has one <geometry>, with one geometry in it", line=child.sourceline)
            geometry = read_geometry(child[0])
        elif extended or not (name == REPRESENTATION or child.tag == f"{_GML}boundedBy"):
            name = child.get("name", name)
            type_name = child.get("type") or (None if extended else standard.get(name)) or "string"
            try:
                found.setdefault(name, []).append(read_value(xml.text_of(child), type_name, name))
            except BadInput as error:
                raise BadInput(error.message, line=child.sourceline) from None
    return geometry, {name: items[0] if len(items) == 1 else items for name, items in found.items()}


def read_value(text: str, type_name: str, attribute: str) -> Any:
    """Read an attribute's text as any of AWML's types."""
    if type_name != "json":
        return values.from_text(text, type_name, attribute)
    try:
        value = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError):
        raise BadInput(f"attribute {attribute!r} must be JSON, not {quoted(text)}") from None
    values.check_nesting(value, f"attribute {attribute!r}")
    return value


def read_geometry(element: Element) -> Any:
    """Read a GML geometry, or one of the shorthands `<point>` and `<box>`."""
    name = xml.name_of(element)
    if name not in ("point", "box"):
        return read_gml(element)
    with xml.at(element):
        xml.check_attributes(element, ())
        text = xml.text_of(element)
        return parse_point(text) if name == "point" else Box.parse(text).geometry()
