"""The geometry of aggregation, in the pixels of one tile."""

from typing import Any

import numpy as np
import shapely

from awm.generalization.tiles import MARGIN_PX, SIZE_PX
from awm.model.objects import Array

_BLOCK_GAP_PX = 2.0
_FOOTPRINT_TOLERANCE_PX = 0.25
_BLOCK_TOLERANCE_PX = 0.5
_SMALLEST_COURTYARD_PX2 = 9.0
_STREET_HALF_WIDTH_PX = 0.35
_STREET_TOLERANCE_PX = 0.2

_CELL_PX = 2
_BUILT_UP_GAP_CELLS = 2
_SMALLEST_CLEARING_PX2 = 100.0

_CLUSTER_RADIUS_PX = 28
_BIN_PX = 4

_TILE = shapely.box(0, 0, SIZE_PX, SIZE_PX)
_SHARP: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2.0, "cap_style": "square"}


def blocks(own: Array, foreign: Array, barriers: Array) -> Array:
    """Close the gaps between a tile's buildings, and cut the result along streets, tracks and water.

    The `foreign` buildings belong to the tiles around. They shape a block where it meets the tile's edge, so
    that it goes on in the next tile without a gap.
    """
    foreign = foreign[shapely.dwithin(foreign, _TILE, 4 * _BLOCK_GAP_PX)]
    footprints = shapely.simplify(np.concatenate([own, foreign]), _FOOTPRINT_TOLERANCE_PX, preserve_topology=False)
    footprints = np.where(shapely.is_empty(footprints), shapely.envelope(np.concatenate([own, foreign])), footprints)
    grown = shapely.get_parts(
        shapely.disjoint_subset_union_all(shapely.buffer(footprints, _BLOCK_GAP_PX / 2, **_SHARP))
    )
    closed = _without_holes(_polygons(shapely.buffer(grown, -_BLOCK_GAP_PX / 2, **_SHARP)), _SMALLEST_COURTYARD_PX2)
    closed = shapely.simplify(closed, _BLOCK_TOLERANCE_PX)
    # A building on the tile's edge goes whole to the tile that owns it.
    edge = _TILE.exterior
    jutting, intruding = (shapely.union_all(some[shapely.intersects(edge, some)]) for some in (own, foreign))
    closed = _clipped(closed, _TILE.union(jutting.simplify(0.25)).difference(intruding.simplify(0.25)))
    return _cut(closed, barriers)


def built_up_areas(bounds: Array) -> Array:
    """Outline the ground that buildings stand on or between. They are specks here, so their bounds will do."""
    from scipy import ndimage

    cells = (SIZE_PX + 2 * MARGIN_PX) // _CELL_PX
    west, south, east, north = np.clip((bounds + MARGIN_PX) // _CELL_PX, 0, cells - 1).astype(np.intp).T
    corners = np.zeros((cells + 1, cells + 1), dtype=np.int64)
    for rows, columns, sign in (
        (south, west, 1),
        (south, east + 1, -1),
        (north + 1, west, -1),
        (north + 1, east + 1, 1),
    ):
        np.add.at(corners, (rows, columns), sign)
    built = corners.cumsum(axis=0).cumsum(axis=1) > 0
    built |= ndimage.binary_closing(built, np.ones((_BUILT_UP_GAP_CELLS + 1,) * 2))
    rows, columns = np.nonzero(np.diff(built, axis=1, prepend=False, append=False))
    runs = np.column_stack([columns[::2], rows[::2], columns[1::2], rows[::2] + 1]) * _CELL_PX - MARGIN_PX
    areas = _without_holes(_polygons(shapely.union_all(shapely.box(*runs.T))), _SMALLEST_CLEARING_PX2)
    return _clipped(shapely.simplify(areas, 0.75 * _CELL_PX), _TILE)


def clusters(pixels: Array) -> Array:
    """Number the clusters that points fall into. The most crowded place takes all around it, then the next."""
    bins, bin_of, counts = np.unique(pixels // _BIN_PX, axis=0, return_inverse=True, return_counts=True)
    places = (bins[:, 0] + 1j * bins[:, 1]) * _BIN_PX
    numbers = np.full(len(bins), -1)
    for seed in np.argsort(-counts, kind="stable").tolist():
        if numbers[seed] < 0:
            numbers[(numbers < 0) & (np.abs(places - places[seed]) <= _CLUSTER_RADIUS_PX)] = seed
    return np.asarray(numbers[bin_of.ravel()])


def _polygons(geometries: Any) -> Array:
    parts = shapely.get_parts(shapely.get_parts(geometries))
    return np.asarray(parts[shapely.area(parts) > 0])


def _without_holes(polygons: Array, smallest_px2: float) -> Array:
    if len(holed := np.flatnonzero(shapely.get_num_interior_rings(polygons))):
        rings, owners = shapely.get_rings(polygons[holed], return_index=True)
        kept = (np.diff(owners, prepend=-1) > 0) | (shapely.area(shapely.polygons(rings)) >= smallest_px2)
        polygons[holed] = shapely.polygons(rings[kept], indices=owners[kept])
    return polygons


def _clipped(polygons: Array, territory: Any) -> Array:
    shapely.prepare(territory := shapely.force_2d(territory))
    crossing = ~shapely.covers(territory, polygons)
    polygons[crossing] = shapely.intersection(polygons[crossing], territory)
    return _polygons(polygons)


def _cut(polygons: Array, barriers: Array) -> Array:
    frame = (-MARGIN_PX, -MARGIN_PX, SIZE_PX + MARGIN_PX, SIZE_PX + MARGIN_PX)
    lines = shapely.get_parts(shapely.clip_by_rect(barriers, *frame))
    cut, cutting = shapely.STRtree(lines).query(polygons, "dwithin", _STREET_HALF_WIDTH_PX / 2)
    used, cutting = np.unique(cutting, return_inverse=True)
    lines = shapely.simplify(lines[used], _STREET_TOLERANCE_PX)
    strips = shapely.buffer(lines, _STREET_HALF_WIDTH_PX, **_SHARP)
    for position in np.unique(cut).tolist():
        polygons[position] = polygons[position].difference(shapely.union_all(strips[np.sort(cutting[cut == position])]))
    return _polygons(polygons)
