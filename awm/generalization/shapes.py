"""The geometry of aggregation, in the pixels of one tile."""

from typing import Any

import numpy as np
import shapely

from awm.generalization.tiles import MARGIN_PX, SIZE_PX, Tile
from awm.model.objects import Array, Mask

_BLOCK_GAP_PX = 2.0
_SMALL_BUILDING_PX = 2.5
_ROUGHLY_PX = 0.2
_BLOCK_TOLERANCE_PX = 0.5
_SMALLEST_COURTYARD_PX2 = 9.0
_STREET_HALF_WIDTH_PX = 0.35
_STREET_TOLERANCE_PX = 0.2
_PIERCING_PX = 3.0

_BUILT_UP_GAP_PX = 7.0
_BUILT_UP_FRINGE_PX = 1.0
_SMALLEST_CLEARING_PX2 = 100.0

_CLUSTER_RADIUS_PX = 40
_BIN_PX = 4

_TILE = shapely.box(0, 0, SIZE_PX, SIZE_PX)
_SHARP: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2.0, "cap_style": "square"}


def flattened(geometries: Array, tile: Tile) -> Array:
    """Move geometries into a tile's pixels."""
    return _valid(shapely.transform(geometries, tile.to_pixels))


def blocks(own: Array, foreign: Array, barriers: Array) -> Array:
    """Close the gaps between a tile's buildings, and cut the result along streets, tracks and water.

    The `foreign` buildings belong to the tiles around. They shape a block where it meets the tile's edge, so
    that it goes on in the next tile without a gap.
    """
    foreign = foreign[shapely.dwithin(foreign, _TILE, 4 * _BLOCK_GAP_PX)]
    footprints = _fewer(np.concatenate([own, foreign]))
    grown = shapely.disjoint_subset_union_all(shapely.buffer(footprints, _BLOCK_GAP_PX / 2, **_SHARP))
    shrunk = shapely.buffer(_roughly(shapely.get_parts(grown)), -_BLOCK_GAP_PX / 2, **_SHARP)
    closed = _without_holes(_polygons(shrunk), _SMALLEST_COURTYARD_PX2)
    closed = shapely.simplify(closed, _BLOCK_TOLERANCE_PX)
    # A building on the tile's edge goes whole to the tile that owns it.
    edge = _TILE.exterior
    jutting, intruding = (shapely.union_all(some[shapely.intersects(edge, some)]) for some in (own, foreign))
    closed = _clipped(closed, _TILE.union(_roughly(jutting)).difference(_roughly(intruding)))
    return _cut(closed, barriers)


def built_up_areas(bounds: Array) -> Array:
    """Outline the ground that buildings stand on or between. They are specks here, so their bounds will do."""
    from scipy import ndimage

    pixels = np.floor(np.clip(bounds, -MARGIN_PX, SIZE_PX + MARGIN_PX)).astype(np.intp)
    room = int(_BUILT_UP_GAP_PX)
    origin = np.tile(pixels[:, :2].min(axis=0) - room, 2)
    west, south, east, north = (pixels - origin).T
    corners = np.zeros((north.max() + room, east.max() + room), dtype=np.int64)
    np.add.at(corners, (np.append(south, north + 1), np.append(west, east + 1)), 1)
    np.add.at(corners, (np.append(south, north + 1), np.append(east + 1, west)), -1)
    built = corners.cumsum(axis=0).cumsum(axis=1) > 0
    near = ndimage.distance_transform_edt(~built) <= _BUILT_UP_GAP_PX / 2
    built |= ndimage.distance_transform_edt(near) > _BUILT_UP_GAP_PX / 2 - _BUILT_UP_FRINGE_PX
    rows, columns = np.nonzero(np.diff(built, axis=1, prepend=False, append=False))
    runs = np.column_stack([columns[::2], rows[::2], columns[1::2], rows[::2] + 1]) + origin
    areas = _without_holes(_polygons(shapely.union_all(shapely.box(*runs.T))), _SMALLEST_CLEARING_PX2)
    return _clipped(shapely.simplify(areas, _BUILT_UP_FRINGE_PX), _TILE)


def pierced(buildings: Array, barriers: Array) -> Mask:
    """Tell which buildings a barrier runs through. No block can hold such a building whole."""
    large = np.flatnonzero(shapely.length(buildings) > 4 * _PIERCING_PX)
    found, barrier = shapely.STRtree(barriers).query(buildings[large], "intersects")
    building = large[found]
    inside_px = shapely.length(shapely.intersection(buildings[building], barriers[barrier]))
    return np.asarray(np.bincount(building, inside_px, len(buildings)) > _PIERCING_PX)


def clusters(pixels: Array) -> Array:
    """Number the clusters that points fall into. The most crowded place takes all around it, then the next."""
    bins, bin_of, counts = np.unique(pixels // _BIN_PX, axis=0, return_inverse=True, return_counts=True)
    places = (bins[:, 0] + 1j * bins[:, 1]) * _BIN_PX
    numbers = np.full(len(bins), -1)
    for seed in np.argsort(-counts, kind="stable").tolist():
        if numbers[seed] < 0:
            numbers[(numbers < 0) & (np.abs(places - places[seed]) <= _CLUSTER_RADIUS_PX)] = seed
    return np.asarray(numbers[bin_of.ravel()])


def _fewer(buildings: Array) -> Array:
    """Wrap the small buildings that stand within a gap's width in one hull. Each shape costs the union much."""
    bounds = shapely.bounds(buildings).reshape(-1, 4)
    small = (bounds[:, 2:] - bounds[:, :2]).max(axis=1) <= _SMALL_BUILDING_PX
    column, row = ((bounds[small, :2] + bounds[small, 2:]) / 2 // _BLOCK_GAP_PX).T
    cell_of = np.unique(row + 1j * column, return_inverse=True)[1]
    order = np.argsort(cell_of, kind="stable")
    corners, owners = shapely.get_coordinates(buildings[small][order], return_index=True)
    hulls = shapely.convex_hull(shapely.linestrings(corners, indices=cell_of[order][owners])) if len(order) else order
    exact = np.concatenate([hulls, buildings[~small]])
    rough = _roughly(exact)
    return np.where(shapely.is_empty(rough), exact, rough)


def _roughly(geometries: Any) -> Any:
    return shapely.simplify(geometries, _ROUGHLY_PX, preserve_topology=False)


def _valid(geometries: Array) -> Array:
    """Mend rings that only touched until their coordinates changed in the last bit. Overlays fail on them."""
    broken = ~shapely.is_valid(geometries)
    geometries[broken] = shapely.make_valid(geometries[broken], method="structure")
    return geometries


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
    crossing = ~shapely.covers(territory, _valid(polygons))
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
