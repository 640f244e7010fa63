"""Reads the geometries of GML 2, 3.1 and 3.2, in requests, answers and files alike.

A geometry becomes WKB, so that a file's geometries can be built a whole array at a time.
"""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from awm.errors import BadInput, quoted
from awm.formats import gml_curves, gml_positions, xml
from awm.formats import gml_kinds as kinds
from awm.formats.gml_kinds import GEOMETRY_NAMES, geometry_kind, kind_of
from awm.formats.gml_positions import Frame
from awm.formats.xml import Element
from awm.geometry import curves
from awm.geometry.boxes import Box
from awm.geometry.crs import WGS84, Crs, UnknownCrs, parse_crs
from awm.geometry.footprints import footprint

HREF = "{http://www.w3.org/1999/xlink}href"

_EXTERIORS, _INTERIORS = ("exterior", "outerBoundaryIs"), ("interior", "innerBoundaryIs")
_HOLDERS = ("Member", "Members", "segments", "atches", "baseCurve", "baseSurface", "exterior", "element")
_REMARKS = frozenset({"name", "description", "descriptionReference", "identifier", "metaDataProperty"})
_BESIDE_POSITIONS = _REMARKS | {"radius", "startAngle", "endAngle", "vectorAtStart", "vectorAtEnd"}

_TO_MULTI = 3
_INHERITED = frozenset({"srsName", "srsDimension", "dimension"})
_MOST_FRAMES = 1000
_HEAD = struct.Struct("<BII").pack


class Shape(NamedTuple):
    """A geometry in its own system."""

    wkb: bytes
    crs: Crs
    had_heights: bool


def read_gml(element: Element, default: Crs = WGS84) -> Any:
    """Read a geometry as WGS 84. One that names no system is in `default`."""
    with xml.at(element):
        reader, frame = GeometryReader(), Frame(default)
        for ancestor in reversed(list(element.iterancestors())):
            frame = reader.within(ancestor, frame)
        if xml.name_of(element) in kinds.BOXES:
            return _envelope(*reader.corners(element, frame))
        shape = reader.read([element], frame)
        return shape.crs.to_wgs84(shapely.from_wkb(shape.wkb))


def _envelope(corners: list[float], crs: Crs) -> Any:
    if crs.system.is_geographic:
        line = crs.to_wgs84(shapely.linestrings([corners[:2], corners[2:]]))
        return Box.parse(" ".join(map(str, shapely.get_coordinates(line).ravel()))).geometry()
    outline = shapely.box(*corners)
    return crs.to_wgs84(shapely.segmentize(outline, max(outline.length / 64, 1e-6)))


class GeometryReader:
    """Reads one geometry after another. Curves are made straight, and solids give their footprint.

    A request is read strictly. A `lenient` reader, for files, passes over foreign elements and works out an
    undeclared dimension. `follow` finds the element that a link names, and `forced` overrides every srsName.
    """

    def __init__(
        self, *, lenient: bool = False, forced: Crs | None = None, follow: Callable[[str], Element | None] | None = None
    ) -> None:
        self._lenient, self._forced, self._follow = lenient, forced, follow
        self._crs: Crs | None = None
        self._heights: list[float] = []
        self._has_faces = False
        self._curved_vertices = 0
        self._following: list[str] = []
        self._frames: dict[tuple[int, str, str], tuple[Frame, Frame]] = {}

    def read(self, elements: Sequence[Element], frame: Frame) -> Shape:
        """Read one geometry, or several as one."""
        self._crs, self._heights, self._following, self._curved_vertices = None, [], [], 0
        self._has_faces = len(elements) > 1
        wkb = self._whole(elements, frame)
        assert self._crs is not None
        return Shape(wkb, self._crs, any(self._heights))

    def heights(self, elements: Sequence[Element], frame: Frame) -> list[float]:
        """Return heights of some geometries, among them the lowest and the highest."""
        self._crs, self._heights, self._following = None, [], []
        for element in elements:
            self._parts(element, frame)
        return self._heights

    def within(self, element: Element, frame: Frame) -> Frame:
        """Return what an element's content inherits."""
        for name, value in element.items():
            if name in _INHERITED:
                frame = self._inherited(frame, name, value, element)
        return frame

    def _inherited(self, frame: Frame, name: str, value: str, element: Element) -> Frame:
        known = self._frames.get(key := (id(frame), name, value))
        if known is None:
            if name != "srsName":
                inner = frame._replace(dimension=gml_positions.declared_dimension(element))
            elif crs := self._forced or (parse_crs(value) if value else frame.crs):
                inner = Frame(crs, frame.dimension, 3 if crs.has_height else frame.likely_dimension)
            else:
                inner = frame
            if len(self._frames) > _MOST_FRAMES:
                self._frames.clear()
            known = self._frames[key] = (inner, frame)  # holding the outer frame keeps its id from being reused
        return known[0]

    def corners(self, element: Element, frame: Frame) -> tuple[list[float], Crs]:
        """Read an envelope's two corners."""
        corners = self._positions(element, self.within(element, frame), 2, 2)
        assert self._crs is not None
        return corners, self._crs

    def _whole(self, elements: Sequence[Element], frame: Frame) -> bytes:
        parts = self._parts(elements[0], frame)
        for element in elements[1:]:
            parts += self._parts(element, frame)
        if len(parts) == 1:
            return _multi(parts) if kind_of(elements[0].tag) in kinds.MULTI else parts[0]
        is_solid = self._heights and min(self._heights) < max(self._heights)
        if (self._has_faces or is_solid) and all(part[1] == kinds.POLYGON for part in parts):
            return bytes(shapely.to_wkb(footprint(shapely.from_wkb(parts)), byte_order=1))
        return _multi(list(dict.fromkeys(parts)) if len(elements) > 1 else parts)

    def _parts(self, element: Element, frame: Frame) -> list[bytes]:
        """Return the WKB of each point, line or polygon."""
        name = kind_of(element.tag)
        if name not in GEOMETRY_NAMES and self._lenient:
            name = geometry_kind(element) or name
        if name in kinds.CURVES:
            return [
                _HEAD(1, kinds.LINE, len(run) // 2) + _doubles(run) for run in self._runs(element, frame, name=name)
            ]
        frame = self.within(element, frame)
        if name in kinds.POLYGONS:
            return [self._polygon(element, frame)]
        if name == "Point":
            return [struct.pack("<BI2d", 1, kinds.POINT, *self._positions(element, frame, 1, 1))]
        if name in kinds.SIMPLE_POLYGONS:
            return [_HEAD(1, kinds.POLYGON, 1) + _ring(self._positions(element, frame, 3))]
        if name in kinds.BOXES:
            west, south, east, north = self._positions(element, frame, 2, 2)
            return [_HEAD(1, kinds.POLYGON, 1) + _ring([west, south, east, south, east, north, west, north])]
        if name in kinds.MIXED:
            members = [self._whole([member], frame) for member in self._members(element)]
            return [_HEAD(1, kinds.COLLECTION, len(members)) + b"".join(members)]
        if name not in kinds.MULTI and name not in kinds.FACED:
            raise xml.unexpected(element, kinds.USUAL)
        parts = [part for member in self._members(element) for part in self._parts(member, frame)]
        self._has_faces |= name in kinds.FACED and len(parts) > 1
        if any(part[1] != kinds.MULTI.get(name, kinds.POLYGON) for part in parts) and not self._lenient:
            raise BadInput(f"<{name}> holds a geometry of another kind", line=element.sourceline)
        return parts

    def _members(self, element: Element) -> Iterator[Element]:
        """Yield the geometries that an element is made of, be they inline or linked."""
        found = False
        for holder in element:
            if kind_of(holder.tag).endswith(_HOLDERS):
                for member in self._content(holder):
                    found = True
                    yield member
            elif kind_of(holder.tag) != "interior":  # a solid's cavity does not change its footprint
                self._pass_over(holder, _REMARKS)
        if not found:
            raise BadInput(f"<{xml.name_of(element)}> has no members", line=element.sourceline)

    def _content(self, holder: Element) -> Iterator[Element]:
        if len(holder) or not (link := holder.get(HREF)):
            yield from holder
            return
        if link in self._following or (target := self._follow(link) if self._follow else None) is None:
            problem = "is not followed; write the geometry in its place" if not self._follow else "leads nowhere"
            raise BadInput(f"the link {quoted(link)} {problem}", line=holder.sourceline)
        self._following.append(link)
        yield target
        self._following.pop()

    def _pass_over(self, element: Element, harmless: frozenset[str]) -> None:
        if not self._lenient and kind_of(element.tag) not in harmless:
            parent = xml.name_of(next(element.iterancestors()))
            raise BadInput(f"unexpected <{xml.name_of(element)}> in <{parent}>", line=element.sourceline)

    def _polygon(self, element: Element, frame: Frame) -> bytes:
        shells: list[bytes] = []
        holes: list[bytes] = []
        for boundary in element:
            side = kind_of(boundary.tag)
            if side in _EXTERIORS or side in _INTERIORS:
                for ring in boundary if len(boundary) else self._content(boundary):
                    runs = self._runs(ring, frame, 3)
                    line = runs[0] if len(runs) == 1 else [number for run in runs for number in run]
                    (shells if side in _EXTERIORS else holes).append(_ring(line))
            else:
                self._pass_over(boundary, _REMARKS)
        if len(shells) != 1:
            raise BadInput(
                f"<{xml.name_of(element)}> needs one <exterior> with a <LinearRing>, not {len(shells)}",
                line=element.sourceline,
            )
        return _HEAD(1, kinds.POLYGON, 1 + len(holes)) + shells[0] + b"".join(holes)

    def _runs(self, element: Element, frame: Frame, least: int = 2, name: str = "") -> list[list[float]]:
        """Return a curve's vertices: one run, or more where its pieces do not meet."""
        name = name or kind_of(element.tag)
        if element.keys():
            frame = self.within(element, frame)
        if name in kinds.STRAIGHT:
            return [self._positions(element, frame, least)]
        if name not in kinds.CURVES:
            raise xml.unexpected(element, ("LinearRing", "Ring", "LineString", "LineStringSegment", "Arc"))
        if name not in kinds.CHAINS:
            return [self._curved(element, name, frame)]
        runs = gml_curves.joined([run for member in self._members(element) for run in self._runs(member, frame)])
        return [gml_curves.turned(run) for run in reversed(runs)] if element.get("orientation") == "-" else runs

    def _curved(self, element: Element, name: str, frame: Frame) -> list[float]:
        positions = self._positions(element, frame, *gml_curves.POSITIONS[name])
        assert self._crs is not None
        line = gml_curves.straightened(element, positions, self._crs)
        self._curved_vertices += len(line) // 2
        if self._curved_vertices > curves.MOST_VERTICES:
            raise BadInput(f"the curves need over {curves.MOST_VERTICES:,} vertices", line=element.sourceline)
        return line

    def _positions(self, element: Element, frame: Frame, least: int, most: int | None = None) -> list[float]:
        """Return x and y of each of an element's positions, in one flat list."""
        flat: list[float] = []
        for child in element:
            name = kind_of(child.tag)
            if name in gml_positions.HOLDERS:
                own = self.within(child, frame) if child.keys() else frame
                numbers, heights = gml_positions.read_numbers(child, name, own, self._lenient)
                if heights and math.isfinite(sum(heights)):
                    self._heights += (min(heights), max(heights))
                self._crs = self._crs or own.crs
                flat += numbers if own.crs is self._crs is not None else self._in_one_system(numbers, own.crs, child)
            elif name in ("pointProperty", "pointRep"):
                for point in self._content(child):
                    flat += self._positions(point, self.within(point, frame), 1, 1)
            else:
                self._pass_over(child, _BESIDE_POSITIONS)
        count = len(flat) // 2
        if count < least or count > (most or count):
            amount = f"{least}" if most else f"at least {least}"
            raise BadInput(f"<{xml.name_of(element)}> needs {amount} position(s), not {count}", line=element.sourceline)
        return flat

    def _in_one_system(self, numbers: list[float], crs: Crs | None, element: Element) -> list[float]:
        """The first position settles a geometry's system, and any part in another is converted to it."""
        if self._crs is None:
            raise UnknownCrs("a geometry names no coordinate system", line=element.sourceline)
        if crs and numbers and (crs.definition, crs.northing_first) != (self._crs.definition, self._crs.northing_first):
            points = self._crs.from_wgs84(crs.to_wgs84(shapely.multipoints(np.reshape(numbers, (-1, 2)))))
            return list(shapely.get_coordinates(points).ravel().tolist())
        return numbers


def _doubles(numbers: list[float]) -> bytes:
    return struct.pack(f"<{len(numbers)}d", *numbers)


def _ring(line: list[float]) -> bytes:
    while len(line) < 8 or line[0] != line[-2] or line[1] != line[-1]:
        line = line + line[:2]
    return _ring_packer(len(line))(len(line) // 2, *line)


@lru_cache(maxsize=1024)
def _ring_packer(size: int) -> Callable[..., bytes]:
    """The `struct` module remembers too few formats for the lengths that a city's rings have."""
    return struct.Struct(f"<I{size}d").pack


def _multi(parts: list[bytes]) -> bytes:
    kind = parts[0][1]
    is_uniform = kind <= kinds.POLYGON and all(part[1] == kind for part in parts)
    return _HEAD(1, kind + _TO_MULTI if is_uniform else kinds.COLLECTION, len(parts)) + b"".join(parts)
