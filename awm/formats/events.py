"""Writes a subscription's events as JSON, as AWML, or as SVG fragments."""

from collections.abc import Sequence
from functools import cache
from math import isnan
from typing import Any

import msgspec
import numpy as np
import shapely
from lxml import etree

from awm.cartography.view import View
from awm.continuous.events import Event, Sighting
from awm.formats import awml_writer, content, geojson, xml
from awm.formats.gml_writer import write_gml
from awm.model import locators
from awm.model.classes import name_of
from awm.model.objects import Column, Objects, Record
from awm.resources import XSLT
from awm.time.instants import iso

_UNITS_PER_PIXEL = 10
_OWN_KEYS = ("id", "time", "lon", "lat", "locator", "type", "operation", "fence", "event", "geometry", "erased")


def static_sightings(objects: Objects, time_s: float) -> list[Sighting]:
    """Describe static objects as they were seen at a time, each at a point on it."""
    places = shapely.get_coordinates(shapely.point_on_surface(objects.geometries)).tolist()
    rows = zip(objects.locators, objects.classes, places, objects.attributes, objects.column(Column.WKB), strict=True)
    return [
        Sighting(own, locators.split(own).id, own, path, time_s, lon, lat, extras=attributes, wkb=wkb)
        for own, path, (lon, lat), attributes, wkb in rows
    ]


def as_json(event: Event) -> dict[str, Any]:
    """Return an event as one flat object: its own keys, then the object's attributes."""
    seen = event.sighting
    fields: dict[str, Any] = {"id": seen.id, "time": None, "lon": seen.lon, "lat": seen.lat}
    fields |= {"locator": seen.locator, "type": name_of(seen.class_path)}
    if event.operation:
        fields["operation"] = event.operation
    if event.fence is not None:
        fields["fence"] = event.fence
    if isnan(seen.time_s):
        return fields | {"erased": True}
    fields["time"] = iso(seen.time_s)
    for name, amount in (("speed_ms", seen.speed_ms), ("heading", seen.heading), ("accuracy_m", seen.accuracy_m)):
        if not isnan(amount):
            fields[name] = amount
    if seen.wkb is not None:
        fields["geometry"] = geojson.features(_objects([event]))[0]["geometry"]
    if seen.extras:
        fields |= {name: value for name, value in seen.extras.items() if name not in _OWN_KEYS}
    return fields


def write_json(events: Sequence[Event]) -> list[bytes]:
    return [msgspec.json.encode(as_json(event)) for event in events]


def _objects(events: Sequence[Event]) -> Objects:
    return Objects.of(_record(event.sighting) for event in events)


def _record(seen: Sighting) -> Record:
    if isnan(seen.time_s):
        return Record(seen.locator, seen.class_path, None, {})
    geometry = shapely.Point(seen.lon, seen.lat) if seen.wkb is None else shapely.from_wkb(seen.wkb)
    return Record(seen.locator, seen.class_path, geometry, seen.attributes())


def write_awml(events: Sequence[Event]) -> list[bytes]:
    """Write each event as an `<event>` around one member."""
    objects = _objects(events)
    return _around(events, objects, objects.column(Column.AWML).tolist())


def _around(events: Sequence[Event], objects: Objects, contents: Sequence[bytes]) -> list[bytes]:
    written = []
    for i, event in enumerate(events):
        seen = event.sighting
        facts = {"name": event.name, "operation": event.operation, "fence": event.fence, "key": seen.key}
        start = xml.tag("event", time=None if isnan(seen.time_s) else iso(seen.time_s), **facts).removesuffix("/>")
        member = b"".join(awml_writer.member_pieces(objects.take([i]), [contents[i]])).rstrip()
        written.append(b"%b %b>%b</event>" % (start.encode(), xml.NAMESPACES.encode(), member))
    return written


def write_svg(events: Sequence[Event], view: View) -> list[bytes]:
    """Draw each event with xslt/events.xsl, in the coordinates of the map that has this view."""

    def in_view(lonlat: Any) -> Any:
        turns = np.column_stack([np.round((view.x - lonlat[:, 0]) / 360), np.zeros(len(lonlat))])
        return view.to_pixels(lonlat + 360 * turns) * _UNITS_PER_PIXEL

    objects = _objects(events)
    shapes = write_gml(shapely.transform(objects.geometries, in_view), None, whole=True)
    contents = [
        content.write_attributes(path, attributes).encode() + (b"<geometry>%b</geometry>" % gml if gml else b"")
        for path, attributes, gml in zip(objects.classes, objects.attributes, shapes, strict=True)
    ]
    drawn = _stylesheet()(xml.parse(b"<events>%b</events>" % b"".join(_around(events, objects, contents))))
    return [etree.tostring(one).replace(b"\n", b"&#10;") for one in drawn.getroot()]


@cache
def _stylesheet() -> etree.XSLT:
    return etree.XSLT(xml.parse((XSLT / "events.xsl").read_bytes()), access_control=etree.XSLTAccessControl.DENY_ALL)
