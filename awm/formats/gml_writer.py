"""Writes geometries as GML 3.2, whole arrays at a time."""

from typing import Any

import msgspec
import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import GeometryType

from awm.geometry.crs import CRS84

_COLLECTIONS = {
    GeometryType.MULTIPOINT: (b"MultiPoint", b"pointMember"),
    GeometryType.MULTILINESTRING: (b"MultiCurve", b"curveMember"),
    GeometryType.MULTIPOLYGON: (b"MultiSurface", b"surfaceMember"),
    GeometryType.GEOMETRYCOLLECTION: (b"MultiGeometry", b"geometryMember"),
}
_RING = b"<gml:LinearRing><gml:posList>%b</gml:posList></gml:LinearRing>"
_EXTERIOR = b"<gml:exterior>" + _RING + b"</gml:exterior>"
_INTERIOR = b"<gml:interior>" + _RING + b"</gml:interior>"


def write_gml(geometries: NDArray[Any], srs_name: str | None = CRS84, *, whole: bool = False) -> list[bytes]:
    """Write each geometry with the prefix `gml`; None gives nothing. `whole` rounds coordinates to integers."""
    srs = f' srsName="{srs_name}"'.encode() if srs_name else b""
    written = np.full(len(geometries), b"", dtype=object)
    kinds = shapely.get_type_id(geometries)
    for kind in np.unique(kinds[kinds >= 0]).tolist():
        which = np.flatnonzero(kinds == kind)
        written[which] = np.array(_write_kind(GeometryType(kind), geometries[which], srs, whole), dtype=object)
    return list(written.tolist())


def _write_kind(kind: Any, geometries: NDArray[Any], srs: bytes, whole: bool) -> list[bytes]:
    if kind == GeometryType.POINT:
        template = b"<gml:Point" + srs + b"><gml:pos>%b</gml:pos></gml:Point>"
        return [template % text for text in _position_lists(geometries, whole)]
    if kind in (GeometryType.LINESTRING, GeometryType.LINEARRING):
        template = b"<gml:LineString" + srs + b"><gml:posList>%b</gml:posList></gml:LineString>"
        return [template % text for text in _position_lists(geometries, whole)]
    if kind == GeometryType.POLYGON:
        return _polygons(geometries, srs, whole)
    name, member = _COLLECTIONS[kind]
    parts = write_gml(shapely.get_parts(geometries), None, whole=whole)
    members = [b"<gml:%b>%b</gml:%b>" % (member, part, member) for part in parts]
    ends = np.cumsum(shapely.get_num_geometries(geometries)).tolist()
    return [
        b"<gml:%b%b>%b</gml:%b>" % (name, srs, b"".join(members[start:end]), name)
        for start, end in zip([0, *ends], ends, strict=False)
    ]


def _polygons(polygons: NDArray[Any], srs: bytes, whole: bool) -> list[bytes]:
    template = b"<gml:Polygon" + srs + b">" + _EXTERIOR + b"%b</gml:Polygon>"
    holed = np.flatnonzero(shapely.get_num_interior_rings(polygons))
    shells, holes = polygons.copy(), [b""] * len(polygons)
    if len(holed):
        rings, owners = shapely.get_rings(polygons[holed], return_index=True)
        is_shell = np.diff(owners, prepend=-1) > 0
        shells[holed] = rings[is_shell]
        for owner, text in zip(holed[owners[~is_shell]], _position_lists(rings[~is_shell], whole), strict=True):
            holes[owner] += _INTERIOR % text
    return [template % pair for pair in zip(_position_lists(shells, whole), holes, strict=True)]


def _position_lists(geometries: NDArray[Any], whole: bool) -> list[bytes]:
    """Print each geometry's coordinates. The JSON encoder does it: it prints the shortest exact digits fast."""
    coordinates = shapely.get_coordinates(geometries).ravel()
    numbers = (np.rint(coordinates).astype(np.int64) if whole else coordinates).tolist()
    if not numbers:
        return [b""] * len(geometries)
    text = msgspec.json.encode(numbers)
    gaps = np.r_[0, np.flatnonzero(np.frombuffer(text, dtype=np.uint8) == ord(",")), len(text) - 1]
    ends = gaps[2 * np.cumsum(shapely.get_num_coordinates(geometries))].tolist()
    text = text.replace(b",", b" ")
    return [text[start + 1 : end] for start, end in zip([0, *ends], ends, strict=False)]
