"""Drawing a few objects, and reading a map back."""

import re

import numpy as np
import shapely
from lxml import etree

from awm.cartography import svg
from awm.cartography.options import Options
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.answers import Answer
from awm.model.objects import Objects, Record

PIXEL = 1e-5
VIEW = View.fitting(Box(0, 0, 800 * PIXEL, 600 * PIXEL), 800, 600)
"""At about 1:4,000, and on the equator, so that degrees are pixels."""


def thing(own_id, class_path, wkt, **attributes):
    """Make an object from WKT in the pixels of `VIEW`."""
    geometry = shapely.transform(shapely.from_wkt(wkt), lambda xy: (xy * (1, -1) + (0, 600)) * PIXEL)
    return Record(own_id, class_path, geometry, attributes)


def square(x, y, size):
    return shapely.box(x, y, x + size, y + size).wkt


def draw(records, view=VIEW, style=None, sources=(), **options):
    objects = Objects.of(record._replace(id=f"nexus:city/main/{record.id}") for record in records)
    return etree.fromstring(
        svg.write_answer(Answer(objects, sources), view, style, Options(**{"named": (), **options}))
    )


def drawn_ids(picture):
    """List the providers' own ids, from the bottom up."""
    return [locator.split("/", 2)[2] for locator in picture.xpath("//@data-id")]


def element_of(picture, own_id):
    (element,) = picture.xpath("//*[@data-id=$id]", id=f"nexus:city/main/{own_id}")
    return element


def classes_around(element):
    return {name for one in (element, *element.iterancestors()) for name in one.get("class", "").split()}


def texts(picture):
    return ["".join(text.itertext()) for text in picture.iter("{*}text")]


def runs_of(path):
    """Return the vertices of each ring or line of a path element, in pixels."""
    runs = (re.findall(r"-?[0-9.]+", run.removesuffix("h0")) for run in path.get("d").split("M")[1:])
    return [np.array(run, dtype=float).reshape(-1, 2).cumsum(axis=0) for run in runs]
