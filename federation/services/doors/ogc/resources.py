"""The documents in which the API describes itself and its collections."""

from collections.abc import Mapping
from typing import Any

from awm.geometry.crs import WGS84
from awm.model.classes import standard_of
from awm.query.tree import GEOMETRY
from federation.services.doors import places
from federation.services.doors.catalog import OTHERS, PROVENANCE, Catalog, FeatureType
from federation.services.doors.documents import ABOUT
from federation.services.doors.features import GEOJSON
from federation.services.doors.parameters import Addresses

JSON = "application/json"
SCHEMA = "application/schema+json"
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"

_CLASSES = {
    "ogcapi-features-1": ("core", "oas30", "geojson"),
    "ogcapi-features-2": ("crs",),
    "ogcapi-features-3": ("queryables", "queryables-query-parameters", "filter", "features-filter"),
    "cql2": (
        *("cql2-text", "cql2-json", "basic-cql2", "advanced-comparison-operators", "case-insensitive-comparison"),
        *("basic-spatial-functions", "basic-spatial-functions-plus", "spatial-functions"),
    ),
}
CONFORMANCE = [f"http://www.opengis.net/spec/{part}/1.0/conf/{name}" for part in _CLASSES for name in _CLASSES[part]]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_CRS84 = places.uri_of(WGS84)

Document = dict[str, Any]


def link(rel: str, href: str, media_type: str, title: str) -> dict[str, str]:
    return {"rel": rel, "href": href, "type": media_type, "title": title}


def landing_page(catalog: Catalog, addresses: Addresses) -> Document:
    links = [
        link("self", addresses.to("/ogc"), JSON, "This document"),
        link("service-desc", addresses.to("/ogc/api"), OPENAPI, "The API's definition"),
        link("service-doc", addresses.to("/docs"), "text/html", "The node's routes"),
        link("conformance", addresses.to("/ogc/conformance"), JSON, "The standards that it keeps"),
        link("data", addresses.to("/ogc/collections"), JSON, "A collection for each class"),
    ]
    return {"title": f"Nexus: {catalog.description.name}", "description": ABOUT, "links": links}


def collections(catalog: Catalog, addresses: Addresses) -> Document:
    return {
        "links": [link("self", addresses.to("/ogc/collections"), JSON, "This document")],
        "collections": [collection(own, addresses) for own in catalog.offered],
    }


def collection(own: FeatureType, addresses: Addresses) -> Document:
    path = f"/ogc/collections/{own.name}"
    schema = addresses.to(f"{path}/feature-schema")
    queryables_rel = "http://www.opengis.net/def/rel/ogc/1.0/queryables"
    return {
        "id": own.name,
        "title": own.name,
        "description": own.about,
        **({"attribution": own.attribution} if own.attribution else {}),
        "itemType": "feature",
        "extent": {"spatial": {"bbox": [list(own.box)], "crs": _CRS84}},
        "crs": [_CRS84, *(f"http://www.opengis.net/def/crs/EPSG/0/{code}" for code in places.offered_codes(own.box))],
        "storageCrs": _CRS84,
        "links": [
            link("self", addresses.to(path), JSON, "This document"),
            link("items", addresses.to(f"{path}/items"), GEOJSON, "The objects"),
            link(queryables_rel, addresses.to(f"{path}/queryables"), SCHEMA, "The properties that a filter can test"),
            # Without it, GDAL drops every property that its first page lacks. Version 3.6 needs the capital.
            link("describedby", schema, SCHEMA, "The schema of a feature"),
            link("describedBy", schema, SCHEMA, "The schema of a feature"),
        ],
    }


def queryables(own: FeatureType, addresses: Addresses) -> Document:
    properties = {
        **property_schemas(own),
        **{name: {"title": name, "type": "string"} for name in PROVENANCE},
        GEOMETRY: {"title": GEOMETRY, "format": "geometry-any", "x-ogc-role": "primary-geometry"},
    }
    return _schema(own, addresses, "queryables", properties)


def feature_schema(own: FeatureType, addresses: Addresses) -> Document:
    # GDAL has a field `id` anyway, and cuts an integer to 32 bits, which only the standard ones are sure to fit.
    standard = standard_of(own.path).attributes
    properties = {
        name: {**schema, "type": "number"} if schema["type"] == "integer" and name not in standard else schema
        for name, schema in property_schemas(own).items()
        if name != "id"
    }
    members = {
        "type": {"type": "string", "enum": ["Feature"]},
        "id": {"type": "string"},
        "geometry": {"type": "object"},
        "properties": {"type": "object", "properties": {**properties, OTHERS: {"type": "string"}}},
    }
    return _schema(own, addresses, "feature-schema", members)


def _schema(own: FeatureType, addresses: Addresses, name: str, properties: Mapping[str, Any]) -> Document:
    address = addresses.to(f"/ogc/collections/{own.name}/{name}").partition("?")[0]
    return {"$schema": _DIALECT, "$id": address, "type": "object", "title": own.name, "properties": properties}


def property_schemas(own: FeatureType) -> Document:
    times = {"type": "string", "format": "date-time"}
    return {
        name: {"title": name, **(times if field.type_name == "dateTime" else {"type": field.type_name})}
        for name, field in own.fields.items()
    }
