"""The API's definition in OpenAPI 3.0, which is the version that QGIS and the standard ask for."""

from importlib.metadata import version
from typing import Any

from awm.query.tree import LARGEST_PAGE
from federation.services.doors.catalog import Catalog, FeatureType
from federation.services.doors.documents import ABOUT
from federation.services.doors.features import GEOJSON
from federation.services.doors.filters.cql import LANGUAGES
from federation.services.doors.ogc.query import DEFAULT_LIMIT, PARAMETERS
from federation.services.doors.ogc.resources import JSON, OPENAPI, SCHEMA, Document, property_schemas
from federation.services.doors.parameters import PARTIAL, Addresses

_TEXT = {"type": "string"}
_URI = {"type": "string", "format": "uri"}
_NAMES = {"type": "array", "items": _TEXT}
_QUERY: dict[str, tuple[str, dict[str, Any]]] = {
    "f": ("The form of the answer.", {"type": "string", "enum": ["json", "geojson"]}),
    "limit": (
        "Features on a page.",
        {"type": "integer", "minimum": 1, "maximum": LARGEST_PAGE, "default": DEFAULT_LIMIT},
    ),
    "offset": ("Features to skip.", {"type": "integer", "minimum": 0, "default": 0}),
    "cursor": ("Where to go on, as the link to the next page gives it.", _TEXT),
    "bbox": ("A box to meet.", {"type": "array", "minItems": 4, "maxItems": 6, "items": {"type": "number"}}),
    "bbox-crs": ("The coordinate system of the box.", _URI),
    "datetime": ("A time or an interval, for the properties `time` and `created`.", _TEXT),
    "crs": ("The coordinate system of the answer.", _URI),
    "sortby": ("Properties to order by. A minus in front descends.", _NAMES),
    "properties": ("The properties to return.", _NAMES),
    "filter": ("A condition in CQL2.", _TEXT),
    "filter-lang": ("How the filter is written.", {"type": "string", "enum": LANGUAGES, "default": LANGUAGES[0]}),
    "filter-crs": ("The coordinate system of the filter's geometries.", _URI),
    PARTIAL: ("Answer even if a source is missing.", {"type": "boolean"}),
}
_MOST_LISTED_PROPERTIES = 100
_COLLECTION = "/collections/{collectionId}"
_PATHS = {
    "/": ("getLandingPage", "The landing page", JSON, ()),
    "/api": ("getApi", "This definition", OPENAPI, ()),
    "/conformance": ("getConformance", "The standards that the API keeps", JSON, ()),
    "/collections": ("getCollections", "A collection for each class", JSON, ()),
    _COLLECTION: ("getCollection", "One class, with its subclasses", JSON, ()),
    f"{_COLLECTION}/queryables": ("getQueryables", "The properties that a filter can test", SCHEMA, ()),
    f"{_COLLECTION}/feature-schema": ("getFeatureSchema", "The schema of a feature", SCHEMA, ()),
    f"{_COLLECTION}/items": ("getFeatures", "A page of objects", GEOJSON, PARAMETERS),
    f"{_COLLECTION}/items/{{featureId}}": ("getFeature", "One object", GEOJSON, ("crs", "properties")),
}


def definition(catalog: Catalog, addresses: Addresses) -> Document:
    parameters: Document = {
        name: {"name": name, "in": "query", "description": about, "style": "form", "explode": False, "schema": schema}
        for name, (about, schema) in _QUERY.items()
    }
    for name in ("collectionId", "featureId"):
        parameters[name] = {"name": name, "in": "path", "required": True, "schema": _TEXT}
    paths = {path: {"get": _operation(path, *facts)} for path, facts in _PATHS.items()}
    paths |= {f"/collections/{own.name}/items": {"get": _items(own)} for own in catalog.offered}
    return {
        "openapi": "3.0.3",
        "info": {
            "title": f"Nexus: {catalog.description.name}",
            "description": ABOUT,
            "version": version("nexus-platform"),
        },
        "servers": [{"url": addresses.to("/ogc").partition("?")[0]}],
        "paths": paths,
        "components": {"parameters": parameters},
    }


def _items(own: FeatureType) -> Document:
    """GDAL sends a test of equality only for a property that is a parameter here."""
    operation = _operation("", f"getFeatures.{own.name}", f"A page of the class {own.name}", GEOJSON, PARAMETERS)
    operation["parameters"] += [
        {"name": name, "in": "query", "schema": {"type": schema["type"]}}
        for name, schema in list(property_schemas(own).items())[:_MOST_LISTED_PROPERTIES]
        if name.isascii() and name.isidentifier() and name not in PARAMETERS
    ]
    return operation


def _operation(path: str, name: str, summary: str, media_type: str, own: tuple[str, ...]) -> Document:
    in_path = [one for one in ("collectionId", "featureId") if one in path]
    return {
        "operationId": name,
        "summary": summary,
        "parameters": [
            {"$ref": f"#/components/parameters/{one}"} for one in dict.fromkeys([*in_path, *own, "f", PARTIAL])
        ],
        "responses": {
            "200": {"description": summary, "content": {media_type: {"schema": {"type": "object"}}}},
            "default": {
                "description": "An error's code and description",
                "content": {JSON: {"schema": {"type": "object"}}},
            },
        },
    }
