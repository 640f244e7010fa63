"""Writes a page of objects as GeoJSON in any coordinate system."""

from collections.abc import Collection
from typing import Any

from awm.formats import geojson
from awm.geometry.crs import WGS84, Crs
from awm.model.answers import Answer
from awm.model.objects import Objects
from federation.services.doors import places

GEOJSON = "application/geo+json"


def features(objects: Objects, crs: Crs = WGS84, attributes: Collection[str] | None = None) -> list[dict[str, Any]]:
    """Return the objects as features, with all of their attributes or only some."""
    if not crs.is_wgs84 or crs.northing_first:
        objects = objects.with_content(places.projected(objects, crs))
    written = geojson.features(objects)
    if attributes is not None:
        for feature, own in zip(written, objects.attributes, strict=True):
            feature["properties"] = {name: own[name] for name in attributes if name in own}
    return written


def collection(answer: Answer, written: list[dict[str, Any]], **members: Any) -> dict[str, Any]:
    """Return a FeatureCollection. A member that is None is left out."""
    given = {name: value for name, value in members.items() if value is not None}
    summary = geojson.summary(answer)
    return {"type": "FeatureCollection", "numberReturned": len(written), **given, **summary, "features": written}
