"""Writes answers as GeoJSON."""

from dataclasses import asdict
from itertools import pairwise
from typing import Any
from urllib.parse import unquote

import msgspec
import numpy as np
import shapely
from msgspec import Raw

from awm.model.answers import Answer
from awm.model.classes import name_of
from awm.model.locators import SCHEME
from awm.model.objects import Array, Column, Objects

END = b"]}\n"

_POINT_HEAD, _POINT = b"\1\1\0\0\0", np.dtype([("head", "V5"), ("position", "<f8", 2)])


def write_answer(answer: Answer) -> bytes:
    """Write a FeatureCollection."""
    return b"".join([write_start(answer, len(answer.objects)), write_features(answer.objects), END])


def write_start(answer: Answer, returned: int) -> bytes:
    """Write all that comes before the first feature."""
    head = {"type": "FeatureCollection", "numberReturned": returned, **summary(answer), "features": []}
    return msgspec.json.encode(head).removesuffix(b"]}")


def summary(answer: Answer) -> dict[str, Any]:
    """Return what every JSON answer says of itself."""
    sources = [{key: value for key, value in vars(s).items() if value is not None} for s in answer.sources]
    plan = {} if answer.plan is None else {"plan": [asdict(step) for step in answer.plan]}
    validity = {} if answer.valid_within_m is None else {"valid_within_m": answer.valid_within_m}
    return {"complete": answer.complete, "next": answer.next, "sources": sources, **plan, **validity}


def write_features(objects: Objects) -> bytes:
    """Write the features, with commas between them."""
    return msgspec.json.encode(features(objects))[1:-1]


def features(objects: Objects) -> list[dict[str, Any]]:
    """Return each object as a feature that `msgspec` can encode."""
    own, classes = objects.locators.tolist(), objects.classes.tolist()
    names = {path: name_of(path) for path in set(classes)}
    geometries = _points(objects) or _geometries(objects.geometries)
    columns = (own, classes, geometries, map(Raw, objects.column(Column.JSON).tolist()))
    written = [
        {
            "type": "Feature",
            "id": locator,
            "featureType": names[path],
            "geometry": geometry,
            "properties": properties,
            "representations": [_representation(locator)],
        }
        for locator, path, geometry, properties in zip(*columns, strict=True)
    ]
    if extended := {path for path, name in names.items() if name != path}:
        for feature, path in zip(written, classes, strict=True):
            if path in extended:
                feature["classPath"] = path
    for position, fusion in objects.fused():
        written[position]["representations"] = [_representation(own) for own, _ in fusion.representations]
        written[position]["origins"] = fusion.origins
        if fusion.conflicts:
            lost = fusion.conflicts.items()
            written[position]["conflicts"] = {name: [one._asdict() for one in values] for name, values in lost}
    if objects.distances_m is not None:
        for feature, distance_m in zip(written, objects.distances_m.tolist(), strict=True):
            feature["distance_m"] = distance_m
    return written


def _representation(locator: str) -> dict[str, str]:
    server, area, own_id = locator.removeprefix(SCHEME).split("/", 2)
    return {"server": server, "id": unquote(own_id) if "%" in own_id else own_id, "area": area, "locator": locator}


def _points(objects: Objects) -> list[Any] | None:
    """Return GeoJSON geometries straight from WKB, if that is at hand and holds only points, as positions do."""
    if not objects.holds([Column.WKB]):
        return None
    stored = objects.column(Column.WKB).tolist()
    if not all(one and len(one) == _POINT.itemsize and one[:5] == _POINT_HEAD for one in stored):
        return None
    positions = np.frombuffer(b"".join(stored), _POINT)["position"].tolist()
    return [{"type": "Point", "coordinates": position} for position in positions]


def _geometries(geometries: Array) -> list[Any]:
    """Return GeoJSON geometries, with outer rings counter-clockwise as RFC 7946 asks."""
    written: list[Any] = [None] * len(geometries)
    geometries = shapely.orient_polygons(geometries)
    kinds = shapely.get_type_id(geometries)
    for kind in np.unique(kinds[kinds >= 0]).tolist():
        which = np.flatnonzero(kinds == kind)
        name = geometries[which[0]].geom_type
        if kind == shapely.GeometryType.GEOMETRYCOLLECTION:
            shapes = [{"type": name, "geometries": _geometries(shapely.get_parts(g))} for g in geometries[which]]
        else:
            _, coordinates, offsets = shapely.to_ragged_array(geometries[which])
            nested = coordinates.tolist()
            for ends in map(np.ndarray.tolist, offsets):
                nested = [nested[start:end] for start, end in pairwise(ends)]
            shapes = [{"type": name, "coordinates": own} for own in nested]
        for position, shape in zip(which.tolist(), shapes, strict=True):
            written[position] = shape
    return written
