"""The document in which the WMS describes itself."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from awm.formats.xml import tag
from awm.geometry.boxes import Box
from awm.geometry.crs import parse_crs
from awm.model.classes import ROOT
from federation.services.doors import places
from federation.services.doors.catalog import Catalog, FeatureType
from federation.services.doors.documents import ABOUT, SCHEMAS, XLINK, XSI, element, text
from federation.services.doors.wms.info import INFO_FORMATS
from federation.services.doors.wms.pictures import PNG, SVG

WMS = "http://www.opengis.net/wms"
VERSION = "1.3.0"
LARGEST_SIDE_PX = 4096

_MERCATOR_LATITUDE = 85.0511287798


def write_capabilities(catalog: Catalog, address: str, styles: Sequence[str]) -> str:
    """`address` is that to which a client appends its parameters."""
    resource = element("OnlineResource", {"xlink:type": "simple", "xlink:href": address})
    service = element(
        "Service",
        {},
        text("Name", "WMS"),
        text("Title", f"Nexus: {catalog.description.name}"),
        text("Abstract", ABOUT),
        resource,
        text("MaxWidth", LARGEST_SIDE_PX),
        text("MaxHeight", LARGEST_SIDE_PX),
    )
    operations = {"GetCapabilities": ["text/xml"], "GetMap": [PNG, SVG], "GetFeatureInfo": list(INFO_FORMATS)}
    requests = "".join(
        tag(name, _formats(formats) + tag("DCPType", tag("HTTP", tag("Get", resource))))
        for name, formats in operations.items()
    )
    below = defaultdict(list)
    for own in catalog.offered:
        below[own.parent].append(own)
    layers = _layer(catalog.type_named(ROOT), below, styles, ())
    namespaces = {"xmlns": WMS, "xmlns:xlink": XLINK, "xmlns:xsi": XSI}
    return element(
        "WMS_Capabilities",
        {**namespaces, "version": VERSION, "xsi:schemaLocation": f"{WMS} {SCHEMAS}/wms/1.3.0/capabilities_1_3_0.xsd"},
        service,
        tag("Capability", tag("Request", requests) + tag("Exception", _formats(["XML"])) + layers),
    )


def _formats(names: Iterable[str]) -> str:
    return "".join(text("Format", name) for name in names)


def _layer(
    own: FeatureType, below: Mapping[str | None, list[FeatureType]], styles: Sequence[str], inherited: Sequence[str]
) -> str:
    """Layers nest as the classes do, and inherit styles and coordinate systems."""
    systems = ["CRS:84", *(f"EPSG:{code}" for code in places.offered_codes(own.box))]
    edges = zip(
        ("westBoundLongitude", "eastBoundLongitude", "southBoundLatitude", "northBoundLatitude"),
        (0, 2, 1, 3),
        strict=True,
    )
    return "\n" + element(
        "Layer",
        {"queryable": 1},
        text("Name", own.name),
        text("Title", own.name),
        text("Abstract", own.about),
        *(text("CRS", name) for name in systems if name not in inherited),
        tag("EX_GeographicBoundingBox", "".join(text(name, f"{own.box[at]:.9f}") for name, at in edges)),
        *_bounding_boxes(own.box),
        tag("Attribution", text("Title", own.attribution)) if own.attribution else "",
        *(tag("Style", text("Name", name) + text("Title", name)) for name in styles),
        *(_layer(child, below, (), [*inherited, *systems]) for child in below.get(own.name, ())),
    )


def _bounding_boxes(box: Box) -> list[str]:
    west, south, east, north = box
    corners = np.clip(np.reshape(box, (2, 2)), (-180, -_MERCATOR_LATITUDE), (180, _MERCATOR_LATITUDE))
    mercator = places.plane_coordinates(corners, parse_crs(places.WEB_MERCATOR)).ravel().tolist()
    extents = {"CRS:84": box, "EPSG:4326": (south, west, north, east), places.WEB_MERCATOR: mercator}
    return [tag("BoundingBox", CRS=name, minx=a, miny=b, maxx=c, maxy=d) for name, (a, b, c, d) in extents.items()]
