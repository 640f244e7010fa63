"""Geometries from GDAL's WKB, also those that shapely refuses: a 3D body of faces, or a part with too few vertices."""

import struct
from contextlib import suppress
from typing import Any

import numpy as np
import shapely

from awm.geometry.footprints import footprint
from awm.model.objects import Array, column_of

_LINE = 2
_FACES = (3, 17)  # polygon, triangle
_HOLDERS = (5, 6, 7, 15, 16)  # multi-line, multipolygon, collection, polyhedral surface, TIN
_OLD_Z = 0x80000000


def read_geometries(shapes: Array) -> Array:
    """Build geometries, with the footprint for each body of faces, and None for what cannot be read."""
    geometries: Array = shapely.from_wkb(shapes, on_invalid="fix")
    bodies = shapely.has_z(geometries) & (shapely.get_num_geometries(geometries) > 1)
    bodies[bodies] = ~shapely.is_valid(geometries[bodies]) & (shapely.get_dimensions(geometries[bodies]) == 2)
    for n in np.flatnonzero(bodies | shapely.is_missing(geometries)).tolist():
        with suppress(ValueError, struct.error, shapely.errors.ShapelyError):
            geometries[n] = _Parts(shapes[n] or b"").geometry()
    return geometries


class _Parts:
    """The lines and polygons of one geometry. Short ones are padded, so that cleaning repairs and reports them."""

    def __init__(self, wkb: bytes) -> None:
        self._wkb, self._at = wkb, 0
        self._lines: list[Any] = []
        self._faces: list[Any] = []
        self._has_heights = False
        self._read()

    def geometry(self) -> Any:
        if self._lines and self._faces:
            whole = shapely.GeometryCollection(self._lines + self._faces)
        elif self._faces:
            whole = footprint(column_of(self._faces)) if self._has_heights else shapely.MultiPolygon(self._faces)
        else:
            whole = shapely.MultiLineString(self._lines)
        return shapely.force_3d(whole) if self._has_heights else whole  # so that the lost heights are reported

    def _read(self) -> None:
        order = "<" if self._take("B") else ">"
        code = self._take(f"{order}I")
        variant, kind = divmod(code & ~_OLD_Z, 1000)
        dimension = 2 + bool(code & _OLD_Z) + (variant + 1) // 2
        self._has_heights |= dimension > 2
        if kind in _HOLDERS:
            for _ in range(self._take(f"{order}I")):
                self._read()
        elif kind == _LINE:
            if line := self._vertices(order, dimension, 2):
                self._lines.append(shapely.LineString(line))
        elif kind in _FACES:
            rings = [self._vertices(order, dimension, 4) for _ in range(self._take(f"{order}I"))]
            if rings and rings[0]:
                self._faces.append(shapely.Polygon(rings[0], list(filter(None, rings[1:]))))
        else:
            raise ValueError("neither lines nor faces")

    def _vertices(self, order: str, dimension: int, least: int) -> list[list[float]]:
        count = self._take(f"{order}I")
        numbers = np.frombuffer(self._wkb, f"{order}f8", count * dimension, self._at)
        self._at += numbers.nbytes
        vertices: list[list[float]] = numbers.reshape(-1, dimension)[:, :2].tolist()
        return vertices + vertices[:1] * (least - count)

    def _take(self, layout: str) -> int:
        (number,) = struct.unpack_from(layout, self._wkb, self._at)
        self._at += struct.calcsize(layout)
        return int(number)
