"""GML's geometry elements, sorted by what they become."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from awm.formats import gml_curves
from awm.formats.xml import Element

POINT, LINE, POLYGON, COLLECTION = 1, 2, 3, 7
"""As WKB numbers them."""

BOXES = ("Envelope", "Box")
STRAIGHT = ("LineString", "LinearRing", "LineStringSegment", "GeodesicString", "Geodesic")
CHAINS = ("Curve", "CompositeCurve", "OrientableCurve", "Ring")
CURVES = frozenset({*STRAIGHT, *CHAINS, *gml_curves.POSITIONS})
POLYGONS = ("Polygon", "PolygonPatch", "Triangle", "Rectangle")
SIMPLE_POLYGONS = ("SimplePolygon", "SimpleRectangle", "SimpleTriangle")
FACED = (
    *("Surface", "CompositeSurface", "OrientableSurface", "PolyhedralSurface", "TriangulatedSurface", "Tin"),
    *("Shell", "Solid", "CompositeSolid", "MultiSolid"),
)
MULTI = {
    "MultiPoint": POINT,
    "MultiCurve": LINE,
    "MultiLineString": LINE,
    "MultiSurface": POLYGON,
    "MultiPolygon": POLYGON,
}
MIXED = ("MultiGeometry", "GeometricComplex")
GEOMETRY_NAMES = frozenset({"Point", *CURVES, *POLYGONS, *SIMPLE_POLYGONS, *FACED, *MULTI, *MIXED, *BOXES})
USUAL = ("Point", "LineString", "Curve", "Polygon", "Surface", "Envelope", *MULTI, "MultiGeometry")

_BY_CONTENT = {
    **{"pos": "Point", "posList": "LineString", "coordinates": "LineString", "segments": "Curve"},
    **{"exterior": "Polygon", "outerBoundaryIs": "Polygon", "patches": "Surface"},
}

_Result = TypeVar("_Result")


def by_tag(function: Callable[[str], _Result]) -> Callable[[Any], _Result]:
    """Remember a function of an element's tag, since a document has few tags and many elements."""
    return lru_cache(maxsize=8192)(function)


@by_tag
def kind_of(tag: str) -> str:
    """Return an element's name without its namespace. Aviation's elevated geometries are the plain ones."""
    return tag.rpartition("}")[2].removeprefix("Elevated")


@by_tag
def is_gml(tag: str) -> bool:
    return "opengis.net/gml" in tag


def geometry_kind(element: Element) -> str | None:
    """Name the GML geometry that an element is, or that a schema's own type is derived from. Others give None."""
    name = kind_of(element.tag)
    if name in GEOMETRY_NAMES and is_gml(element.tag):
        return name
    if not len(element) or not is_gml(element[0].tag) or kind_of(element[0].tag) not in _BY_CONTENT:
        return None
    if name in GEOMETRY_NAMES:
        return name
    if not all(is_gml(child.tag) for child in element):
        return None
    kind = _BY_CONTENT[kind_of(element[0].tag)]
    return "LineString" if kind == "Point" and len(element) > 1 else kind


def dimension_of(element: Element) -> int:
    """Tell whether a geometry is made of points (0), lines (1) or areas (2), without reading it. A box gives -1."""
    name = geometry_kind(element) or kind_of(element.tag)
    if name in MIXED:
        inner = (kind for kind in element.iterdescendants() if kind_of(kind.tag) in GEOMETRY_NAMES)
        return max((dimension_of(one) for one in inner if kind_of(one.tag) not in MIXED), default=1)
    if name in BOXES or name == "Point":
        return 0 if name == "Point" else -1
    return 1 if name in CURVES else MULTI.get(name, POLYGON) - 1
