"""Cuts geometries to a view, and writes them as SVG paths in its pixels."""

from functools import cache
from typing import NamedTuple

import numpy as np
import shapely
from shapely import GeometryType

from awm.cartography.view import View
from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import Array

POINT, LINE, AREA = 0, 1, 2
SHAPE_NAMES = ("point", "line", "area")

MARGIN_PX = 20
"""What lies this near the view is drawn too, since strokes and symbols reach in."""

# An object that overhangs by less is left whole: cutting it costs more than its few unseen vertices.
_OVERHANG_PX = 200
# Lines are straight in longitude and latitude, so long ones bend in Mercator.
_LONGEST_STRAIGHT_DEGREES = 1.0
_MIXED = (GeometryType.GEOMETRYCOLLECTION, GeometryType.MULTIPOINT)


class Shapes(NamedTuple):
    """Geometries of one dimension each. Longitudes run on past 180 where the view does."""

    owners: Array
    """The position of each shape's object. A collection, or an object on the antimeridian, has several shapes."""
    geometries: Array
    dimensions: Array

    def take(self, which: Array) -> "Shapes":
        return Shapes(self.owners[which], self.geometries[which], self.dimensions[which])


def visible_shapes(geometries: Array, bounds: Array, view: View) -> Shapes:
    """Return what can be seen of each geometry."""
    owners, pieces = [], []
    for (shift, near), (_, far) in zip(view.windows(MARGIN_PX), view.windows(_OVERHANG_PX, MARGIN_PX), strict=True):
        seen = np.flatnonzero(boxes.meeting(bounds, [near]))
        own = geometries[seen]
        crossing = ~boxes.inside(bounds[seen], far)
        own[crossing] = clipped(own[crossing], far)
        if far.north - far.south > _LONGEST_STRAIGHT_DEGREES:
            long = shapely.length(own) > _LONGEST_STRAIGHT_DEGREES
            own[long] = shapely.segmentize(own[long], _LONGEST_STRAIGHT_DEGREES)
        owners.append(seen)
        pieces.append(shapely.transform(own, np.array([shift, 0]).__add__) if shift else own)
    return _unmixed(np.concatenate(owners), np.concatenate(pieces))


def clipped(geometries: Array, box: Box) -> Array:
    """Cut geometries to a plain box, whose edge counts as inside."""
    try:
        return np.asarray(shapely.clip_by_rect(geometries, *(np.array(box) + np.array([-1, -1, 1, 1]) * 1e-11)))
    except shapely.errors.GEOSException:
        return np.asarray(shapely.intersection(shapely.make_valid(geometries), box.geometry()))


def _unmixed(owners: Array, geometries: Array) -> Shapes:
    while (mixed := np.isin(shapely.get_type_id(geometries), _MIXED)).any():
        parts, at = shapely.get_parts(geometries[mixed], return_index=True)
        owners = np.concatenate([owners[~mixed], owners[mixed][at]])
        geometries = np.concatenate([geometries[~mixed], parts])
    return Shapes(owners, geometries, shapely.get_dimensions(geometries)).take(
        shapely.get_num_coordinates(geometries) > 0
    )


def path_data(geometries: Array, view: View) -> list[str]:
    """Write each geometry as a path's `d`, to a tenth of a pixel. None may be empty or a collection."""
    if not len(geometries):
        return []
    counts, closed = _runs(geometries)
    starts = np.cumsum(counts) - counts
    ends = starts + counts - 1
    tenths = np.rint(view.to_pixels(shapely.get_coordinates(geometries)) * 10).astype(np.int32)
    steps = np.diff(tenths, axis=0, prepend=tenths[:1])
    steps[starts] = tenths[starts]

    # A row of three cells for each vertex: a command and two numbers. Removing the padding leaves the text.
    reach = 1 << max(int(np.abs(steps).max()).bit_length(), 14)
    cells = np.zeros((len(steps), 3), dtype="S8")
    cells[:, 1:] = _numerals(reach)[steps + reach]
    cells[starts[counts > 1] + 1, 0] = b"l"
    cells[ends[closed]] = (b"z", b"", b"")
    cells[starts, 0] = b"M"
    sizes = shapely.get_num_coordinates(geometries)
    cells[np.cumsum(sizes) - sizes, 0] = b"\nM"
    paths = cells.tobytes().translate(None, b"\0").decode().split("\n")[1:]
    for at in np.flatnonzero(sizes == 1).tolist():
        paths[at] += "h0"  # a line of no length shows as its round cap
    return paths


def _runs(geometries: Array) -> tuple[Array, Array]:
    """Count the vertices of each ring, line and point, in the order of their coordinates. Also tell the rings."""
    several = shapely.get_type_id(geometries) > GeometryType.POLYGON
    parts = _spliced(
        geometries, several, shapely.get_parts(geometries[several]), shapely.get_num_geometries(geometries)
    )
    holes = shapely.get_num_interior_rings(parts)
    runs = _spliced(parts, holes > 0, shapely.get_rings(parts[holes > 0]), holes + 1)
    counts = shapely.get_num_coordinates(runs)
    return counts[counts > 0], np.repeat(shapely.get_dimensions(parts) == AREA, holes + 1)[counts > 0]


def _spliced(wholes: Array, split: Array, pieces: Array, counts: Array) -> Array:
    """Put pieces in the place of the wholes that were split. Taking all apart would copy every geometry."""
    spliced = np.repeat(wholes, counts)
    spliced[np.repeat(split, counts)] = pieces
    return spliced


@cache
def _numerals(reach: int) -> Array:
    """Each number of tenths from -reach up, with what separates it from the number before."""
    digits = [f"{tenths / 10:g}".lstrip("0") or "0" for tenths in range(reach + 1)]
    return np.array([f"-{text}" for text in digits[:0:-1]] + [f" {text}" for text in digits], dtype="S8")
