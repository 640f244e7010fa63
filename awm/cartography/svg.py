"""Turns an answer into AWML in view space, and that into SVG with the stylesheet in xslt/."""

import threading
from functools import cache

import numpy as np
import shapely
from lxml import etree

from awm.cartography.view import View
from awm.formats import awml_writer, content, xml
from awm.formats.gml_writer import write_gml
from awm.geometry import boxes
from awm.model.answers import Answer
from awm.model.objects import Objects
from awm.resources import XSLT

UNITS_PER_PIXEL = 10
"""The stylesheet gets whole tenths of a pixel. Browsers draw in float32, which skews raw coordinates."""

MARGIN_PX = 20
_DRAWN_ATTRIBUTES = ("name", "kind", "layer")
_DEFAULT_SIZE_PX = 1024

_local = threading.local()


def write_answer(answer: Answer, view: View | None = None) -> bytes:
    """Draw an answer. Without a view, the map shows all of its objects."""
    view = view or _view_of(answer.objects)
    document = xml.parse(view_space_awml(answer, view))
    drawn = _stylesheet()(
        document,
        width=str(view.width),
        height=str(view.height),
        scale=str(round(view.scale)),
        css=etree.XSLT.strparam(_css()),
    )
    return etree.tostring(drawn, encoding="UTF-8", xml_declaration=True)


def view_space_awml(answer: Answer, view: View) -> bytes:
    """Write the visible objects as AWML with view coordinates, the largest first so that small ones stay on top."""
    objects = answer.objects.take(~shapely.is_missing(answer.objects.geometries))
    geometries = shapely.transform(objects.geometries, lambda xy: view.to_pixels(xy) * UNITS_PER_PIXEL)
    edges_px = (-MARGIN_PX, -MARGIN_PX, view.width + MARGIN_PX, view.height + MARGIN_PX)
    frame = boxes.Box(*(edge * UNITS_PER_PIXEL for edge in edges_px))
    crossing = ~boxes.inside(shapely.bounds(geometries).reshape(-1, 4), frame)
    geometries[crossing] = shapely.intersection(shapely.make_valid(geometries[crossing]), frame.geometry())
    order = np.argsort(-shapely.area(geometries), kind="stable")
    order = order[~shapely.is_empty(geometries[order])]
    objects = objects.take(order)
    contents = [
        content.write_attributes(path, {name: own[name] for name in _DRAWN_ATTRIBUTES if name in own}).encode()
        + b"<geometry>%b</geometry>" % gml
        for path, own, gml in zip(
            objects.classes, objects.attributes, write_gml(geometries[order], None, whole=True), strict=True
        )
    ]
    start = awml_writer.write_start(answer, len(objects))
    return b"".join([start, *awml_writer.member_pieces(objects, contents), awml_writer.END])


def _view_of(objects: Objects) -> View:
    bounds = objects.bounds[~np.isnan(objects.bounds[:, 0])]
    box = boxes.enclosing(bounds) if len(bounds) else boxes.Box(-180, -70, 180, 80)
    snug = View.fitting(box.widened(25), _DEFAULT_SIZE_PX, _DEFAULT_SIZE_PX)
    return View.fitting(snug.box(MARGIN_PX), _DEFAULT_SIZE_PX, _DEFAULT_SIZE_PX)


@cache
def _css() -> str:
    return (XSLT / "map.css").read_text("utf-8")


def _stylesheet() -> etree.XSLT:
    """Each thread compiles its own, as lxml asks."""
    if not hasattr(_local, "stylesheet"):
        source = xml.parse((XSLT / "map.xsl").read_bytes())
        _local.stylesheet = etree.XSLT(source, access_control=etree.XSLTAccessControl.DENY_ALL)
    stylesheet: etree.XSLT = _local.stylesheet
    return stylesheet
