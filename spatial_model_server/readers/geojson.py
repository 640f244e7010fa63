"""Reads GeoJSON: a FeatureCollection, a Feature or a bare geometry."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry import shape

from awm.errors import BadInput
from awm.geometry.crs import WGS84, Crs, parse_crs
from awm.model import locators
from awm.model.classes import STANDARD, class_path, is_a, lineage, name_of
from awm.model.objects import Record
from spatial_model_server.readers import stem_of
from spatial_model_server.readers.contract import Batch, Options, Report, batched


def read(path: Path, options: Options, report: Report) -> Iterator[Batch]:
    document = _parse(path)
    if len(options.types) > 1:
        raise BadInput("--type names the one class of a GeoJSON file's objects")
    given = class_path(options.types[0]) if options.types else None
    default = given or class_path(_class_name(stem_of(path)))
    features = document.get("features") if document["type"] == "FeatureCollection" else [document]
    if not isinstance(features, list):
        raise BadInput(f"{path.name} is a FeatureCollection without a list of features")
    records = (_record(feature, str(number), given, default, report) for number, feature in enumerate(features, 1))
    return batched(filter(None, records), options.crs or _declared_crs(document))


def _parse(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes(), parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        raise BadInput(f"{path.name} is not valid JSON: {error.msg}", line=error.lineno) from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path.name} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not {"features", "geometry", "coordinates", "geometries"} & set(document):
        raise BadInput(f"{path.name} is JSON, but not GeoJSON")
    return {"type": "FeatureCollection" if "features" in document else "Feature", **document}


def _declared_crs(document: dict[str, Any]) -> Crs:
    """GeoJSON puts the easting first, whatever order the named system has."""
    match document.get("crs"):
        case {"properties": {"name": str(name)}}:
            return Crs(name, parse_crs(name).definition)
    return WGS84


def _class_name(text: str) -> str:
    name = locators.name_from(text)
    return f"_{name}" if name[0].isdigit() else name


def _record(feature: Any, number: str, given: str | None, default: str, report: Report) -> Record | None:
    if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
        report.skipped.add("not a feature", number)
        return None
    properties = feature.get("properties") or {}
    own_id = next((str(one) for one in (feature.get("id"), properties.get("id")) if one not in (None, "")), number)
    if locator := locators.parse(own_id):
        own_id = locators.split(locator).id
    written = feature if {"coordinates", "geometries"} & set(feature) else feature.get("geometry")
    try:
        geometry = written and shape(written)
    except (shapely.errors.ShapelyError, ValueError, TypeError, KeyError, IndexError, AttributeError):
        report.skipped.add("malformed geometry", own_id)
        return None
    return Record(own_id, _class(feature, given, default), geometry or None, properties)


def _class(feature: dict[str, Any], given: str | None, default: str) -> str:
    """A feature's own type refines the class that the user gave, and yields to it where they disagree."""
    own = feature.get("classPath") or feature.get("featureType")
    if not isinstance(own, str) or (given and own in lineage(given)):
        return default
    own = "/".join(map(_class_name, own.split("/")))
    path = class_path(own, given) if given and own.partition("/")[0] not in STANDARD else class_path(own)
    return given if given and not is_a(path, [name_of(given)]) else path
