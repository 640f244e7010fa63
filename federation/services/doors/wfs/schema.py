"""The answer to DescribeFeatureType: the XML Schema that the features keep to."""

from collections.abc import Iterable

from awm.formats import xml
from awm.formats.xml import tag
from awm.query.tree import GEOMETRY
from federation.services.doors.catalog import OTHERS, PROVENANCE, FeatureType
from federation.services.doors.documents import SCHEMAS, element, text

NAMESPACE = "urn:nexus:features:1"

_XSD_TYPES = {"string": "string", "integer": "long", "number": "double", "boolean": "boolean", "dateTime": "dateTime"}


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
