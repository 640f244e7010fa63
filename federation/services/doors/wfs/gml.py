"""Writes objects as flat GML features, and the XML Schema that they keep to."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from awm.formats import xml
from awm.formats.xml import tag
from awm.geometry.crs import Crs
from awm.model import locators, values
from awm.model.objects import Array, Objects
from awm.query.tree import GEOMETRY
from federation.services.doors.catalog import OTHERS, PROVENANCE, Catalog, FeatureType, Field, provenance
from federation.services.doors.documents import SCHEMAS, element, text
from federation.services.doors.wfs.polygons import write_geometries

NAMESPACE = "urn:nexus:features:1"

_XSD_TYPES = {"string": "string", "integer": "long", "number": "double", "boolean": "boolean", "dateTime": "dateTime"}
_LONG = range(-(2**63), 2**63)


def write_schema(types: Iterable[FeatureType]) -> str:
    namespaces = {"xmlns:xsd": "http://www.w3.org/2001/XMLSchema", "xmlns:gml": xml.GML, "xmlns:nexus": NAMESPACE}
    return element(
        "xsd:schema",
        {**namespaces, "targetNamespace": NAMESPACE, "elementFormDefault": "qualified"},
        tag("xsd:import", namespace=xml.GML, schemaLocation=f"{SCHEMAS}/gml/3.2.1/gml.xsd"),
        *map(_declaration, types),
    )


def _declaration(own: FeatureType) -> str:
    columns = {
        GEOMETRY: "gml:GeometryPropertyType",
        **dict.fromkeys(PROVENANCE, "xsd:string"),
        **{field.element: f"xsd:{_XSD_TYPES[field.type_name]}" for field in own.fields.values()},
        OTHERS: "xsd:string",
    }
    elements = "".join(
        f'\n<xsd:element name="{name}" type="{kind}" minOccurs="0" nillable="true"/>' for name, kind in columns.items()
    )
    content = tag("xsd:extension", tag("xsd:sequence", elements), base="gml:AbstractFeatureType")
    about = tag("xsd:annotation", text("xsd:documentation", own.about))
    head = tag(
        "xsd:element", about, name=own.name, type=f"nexus:{own.name}Type", substitutionGroup="gml:AbstractFeature"
    )
    return "\n" + head + tag("xsd:complexType", tag("xsd:complexContent", content), name=f"{own.name}Type")


def write_features(
    objects: Objects, catalog: Catalog, types: Sequence[FeatureType], crs: Crs, columns: Collection[str] | None = None
) -> list[bytes]:
    """Write each object as the first of the types that it is, or else as its own class.

    The elements are in the default namespace, and geometries have the prefix `gml`.
    """
    if len(types) == 1:
        return _features(objects, types[0], crs, columns)
    written, left = np.empty(len(objects), dtype=object), np.ones(len(objects), dtype=bool)
    groups = [(own, objects.of_types([own.name])) for own in types]
    groups += [(catalog.type_of(path), objects.classes == path) for path in set(objects.classes.tolist())]
    for own, mask in groups:
        if (mask := mask & left).any():
            written[mask] = np.array(_features(objects.take(mask), own, crs, columns), dtype=object)
            left &= ~mask
    return list(written.tolist())


def _features(objects: Objects, own: FeatureType, crs: Crs, columns: Collection[str] | None) -> list[bytes]:
    if not len(objects):
        return []
    cells = {name: "\n".join(texts).encode().split(b"\n") for name, texts in provenance(objects).items()}
    if columns is None or GEOMETRY in columns:
        cells = {GEOMETRY: write_geometries(objects, crs), **cells}
    pieces: list[Iterable[bytes]] = [
        repeat(f'<{own.name} gml:id="'.encode()),
        locators.xml_ids(objects.locators.tolist()),
    ]
    end = '">'
    for name, texts in cells.items():
        if columns is None or name in columns:
            pieces += [repeat(f"{end}<{name}>".encode()), texts]
            end = f"</{name}>"
    pieces += [repeat(end.encode()), _attributes(objects.attributes, own, columns), repeat(f"</{own.name}>".encode())]
    return list(map(b"".join, zip(*pieces, strict=False)))


def _attributes(attributes: Array, own: FeatureType, columns: Collection[str] | None) -> list[bytes]:
    """Objects with the same attributes are written together, a column at a time."""
    alike = defaultdict(list)
    rows = attributes.tolist()
    for position, row in enumerate(rows):
        alike[tuple(row)].append(position)
    ranks = {name: rank for rank, name in enumerate(own.fields)}
    written = [b""] * len(rows)
    for names, positions in alike.items():
        own_rows = [rows[position] for position in positions]
        table = {name: list(map(itemgetter(name), own_rows)) for name in names}
        fields = [own.fields[name] for name in sorted(ranks.keys() & names, key=ranks.__getitem__)]
        others: dict[str, Sequence[Any]] = {name: table[name] for name in names if name not in ranks}
        cells = [
            _cells(field, table[field.attribute], others)
            for field in fields
            if columns is None or field.element in columns
        ]
        if others and (columns is None or OTHERS in columns):
            cells.append(_other_cells(others))
        for position, row in zip(positions, map(b"".join, zip(*cells, strict=True)), strict=False):
            written[position] = row
    return written


def _cells(field: Field, column: Sequence[Any], others: dict[str, Sequence[Any]]) -> list[bytes]:
    """Write a column's elements. Values that do not fit its type are added to `others`."""
    start, end = f"<{field.element}>".encode(), f"</{field.element}>".encode()
    kinds = set(map(type, column))
    if field.type_name == "string" and kinds == {str}:
        if xml.escape(plain := "".join(column)) == plain:
            return (start + "\n".join(column).encode().replace(b"\n", end + b"\n" + start) + end).split(b"\n")
    elif (field.type_name == "number" and kinds <= {int, float}) or (
        field.type_name == "integer" and kinds == {int} and min(column) in _LONG and max(column) in _LONG
    ):
        return (start + msgspec.json.encode(column)[1:-1].replace(b",", end + b"\n" + start) + end).split(b"\n")
    texts = [_text(value, field.type_name) for value in column]
    others[field.attribute] = [value if written is None else None for value, written in zip(column, texts, strict=True)]
    return [b"" if written is None else start + written.encode() + end for written in texts]


def _text(value: Any, type_name: str) -> str | None:
    if isinstance(value, str):
        fits = type_name == "string" or values.fits(value, type_name)
        return xml.escape(value) if fits and not xml.ILLEGAL.search(value) else None
    if value is None or (type_name == "integer" and not (type(value) is int and value in _LONG)):
        return None
    return _json(value) if type_name == "string" or values.fits(value, type_name) else None


def _other_cells(others: dict[str, Sequence[Any]]) -> list[bytes]:
    rows = (
        {name: value for name, value in zip(others, row, strict=True) if value is not None}
        for row in zip(*others.values(), strict=True)
    )
    return [tag(OTHERS, _json(row)).encode() if row else b"" for row in rows]


def _json(value: Any) -> str:
    return xml.escape(msgspec.json.encode(value).decode().replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff"))
