"""Geometries from GDAL's WKB, in which a 3D building is a TIN or a polyhedral surface that shapely does not read."""

import struct

import numpy as np
import shapely

from awm.geometry.footprints import footprint
from awm.model.objects import Array, column_of

_FACES = (3, 17)  # polygon, triangle
_HOLDERS = (6, 7, 15, 16)  # multipolygon, collection, polyhedral surface, TIN
_OLD_Z = 0x80000000


def from_wkb(shapes: Array) -> Array:
    """Build geometries, with the footprint for each body of faces, and None for what cannot be read."""
    geometries: Array = shapely.from_wkb(shapes, on_invalid="fix")
    suspects = shapely.has_z(geometries) & (shapely.get_num_geometries(geometries) > 1)
    suspects[suspects] = ~shapely.is_valid(geometries[suspects])
    for n in np.flatnonzero(suspects | shapely.is_missing(geometries)).tolist():
        faces: list[Array] = []
        try:
            _read_faces(shapes[n] or b"", 0, faces)
            if faces:
                geometries[n] = shapely.force_3d(footprint(column_of(faces)))  # so that the lost heights are reported
        except (ValueError, struct.error, shapely.errors.ShapelyError):
            continue
    return geometries


def _read_faces(wkb: bytes, at: int, faces: list[Array]) -> int:
    """Add the polygons of the geometry that starts here to `faces`, and return where it ends."""
    order = "<" if wkb[at : at + 1] == b"\1" else ">"
    code, count = struct.unpack_from(f"{order}II", wkb, at + 1)
    variant, kind = divmod(code & ~_OLD_Z, 1000)
    dimension = 2 + bool(code & _OLD_Z) + (variant + 1) // 2
    at += 9
    if kind in _HOLDERS:
        for _ in range(count):
            at = _read_faces(wkb, at, faces)
        return at
    if kind not in _FACES:
        raise ValueError("not a body of faces")
    rings = []
    for _ in range(count):
        (size,) = struct.unpack_from(f"{order}I", wkb, at)
        rings.append(np.frombuffer(wkb, f"{order}f8", size * dimension, at + 4).reshape(-1, dimension)[:, :2])
        at += 4 + 8 * size * dimension
    if rings:
        faces.append(shapely.Polygon(rings[0], rings[1:]))
    return at
