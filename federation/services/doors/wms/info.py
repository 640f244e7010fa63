"""Finds and writes the answer to GetFeatureInfo."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import shapely

from awm.formats import xml
from awm.formats.xml import tag
from awm.model.answers import Answer, worst_statuses
from awm.model.objects import DECODED, Objects
from awm.query.tree import Select
from federation.services.doors import features, places
from federation.services.doors.catalog import FeatureType, provenance
from federation.services.doors.documents import text
from federation.services.doors.reader import Reader
from federation.services.doors.wms.view import StretchedView

HTML, PLAIN, GML = "text/html", "text/plain", "application/vnd.ogc.gml"
INFO_FORMATS = (features.GEOJSON, "application/json", HTML, PLAIN, GML, "text/xml")
MOST_FEATURES = 1000

_REACH_PX = 4
_CANDIDATES = 5000


async def objects_at(
    reader: Reader, view: StretchedView, pixel: tuple[int, int], layers: Sequence[FeatureType], count: int, strict: bool
) -> Answer:
    """Return up to `count` objects of each layer at a pixel."""
    centre = (pixel[0] + 0.5, pixel[1] + 0.5)
    square = view.around(*centre, _REACH_PX)
    if not ((degrees := places.unwrapped(square, view.crs)).north >= -90 and degrees.south <= 90):
        return Answer(Objects.of([]))
    where = places.meeting(square, view.crs)
    answers = [await reader.page(Select((own.name,), where, strict=strict), DECODED, _CANDIDATES) for own in layers]
    turns = round((degrees.west + degrees.east) / 720)
    objects = Objects.concat([_likeliest(answer.objects, view, centre, turns).take(slice(count)) for answer in answers])
    firsts = np.sort(np.unique(objects.locators, return_index=True)[1])
    return Answer(objects.take(firsts), worst_statuses(one for answer in answers for one in answer.sources))


def _likeliest(objects: Objects, view: StretchedView, centre: tuple[float, float], turns: int) -> Objects:
    """Order objects by how likely a click meant them: points, lines, then areas; the nearer, then the smaller."""
    seen = shapely.transform(objects.geometries, lambda lonlat: view.to_pixels(lonlat + np.array([360 * turns, 0])))
    with np.errstate(invalid="ignore"):
        distances_px = shapely.distance(seen, shapely.Point(centre))
    return objects.take(np.lexsort([shapely.area(objects.geometries), distances_px, shapely.get_dimensions(seen)]))


def write_html(objects: Objects) -> str:
    tables = (
        tag("table", "".join(tag("tr", text("th", name) + text("td", value or " ")) for name, value in rows))
        for rows in _rows(objects)
    )
    style = "table{font:13px sans-serif;margin-bottom:1em}th{text-align:left;padding-right:1em;vertical-align:top}"
    head = '<meta charset="utf-8">' + text("title", "Objects here") + tag("style", xml.escape(style))
    return f"<!DOCTYPE html>\n<html><head>{head}</head><body>{''.join(tables)}</body></html>\n"


def write_plain(objects: Objects) -> str:
    return "\n".join("".join(f"{name} = {value}\n" for name, value in rows) for rows in _rows(objects))


def _rows(objects: Objects) -> Iterator[list[tuple[str, str]]]:
    columns = provenance(objects)
    for position, attributes in enumerate(objects.attributes):
        own = [(name, column[position]) for name, column in columns.items()]
        yield own + [(name or " ", _shown(value)) for name, value in attributes.items() if value is not None]


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
