"""The direction-relation matrix, and how alike two of them are (Goyal and Egenhofer, SSTD 2001).

A matrix is nine shares that sum to 1, in the order of `TILES`: how much of an object lies in each tile of a reference.
"""

from functools import cache
from itertools import product

import numpy as np
import shapely

from awm.directions import tiles
from awm.directions.tiles import Floats
from awm.model.objects import Array

FARTHEST = 4
"""The steps between opposite corners."""

_BEYOND_DEGREES = 1000.0


def matrices(geometries: Array, reference: Floats) -> Floats:
    """Share out each geometry's area, or else its length or its points, among the tiles of its reference.

    There may be one reference for all. What lies on the edge of the reference's box belongs to the box.
    """
    bounds = shapely.bounds(geometries).reshape(-1, 4)
    reference = np.broadcast_to(reference, bounds.shape)
    turn = tiles.turn_degrees(bounds, reference)
    reference = reference - np.outer(turn, [1, 0, 1, 0])
    thin = shapely.get_dimensions(geometries) < 2
    reference += np.outer(thin * 2 * tiles.HAIR_DEGREES, [-1, -1, 1, 1])
    shares = (tiles.relations(bounds, reference)[:, np.newaxis] >> np.arange(9) & 1).astype(float)
    which, tile = np.nonzero(shares * (shares.sum(axis=1, keepdims=True) > 1))
    pieces = shapely.intersection(geometries[which], _tile_shapes(reference[which], tile))
    shares[which, tile] = _sizes(pieces, shapely.get_dimensions(geometries[which]), bounds[which, 1])
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _tile_shapes(reference: Floats, tile: Array) -> Array:
    west, south, east, north = tiles.with_area(reference).T
    far = np.full(len(tile), _BEYOND_DEGREES)
    xs, ys = np.array([-far, west, east, far]), np.array([far, north, south, -far])
    (row, column), each = np.divmod(tile, 3), np.arange(len(tile))
    return np.asarray(shapely.box(xs[column, each], ys[row + 1, each], xs[column + 1, each], ys[row, each]))


def _sizes(pieces: Array, dimensions: Array, latitudes: Floats) -> Floats:
    sizes = np.where(dimensions == 2, shapely.area(pieces), shapely.get_num_coordinates(pieces))
    if (lines := dimensions == 1).any():
        narrowing = np.repeat(np.cos(np.radians(latitudes[lines])), shapely.get_num_coordinates(pieces[lines]))
        upright = np.column_stack([narrowing, np.ones(len(narrowing))])
        sizes[lines] = shapely.length(shapely.transform(pieces[lines], lambda lonlat: lonlat * upright))
    return np.asarray(sizes)


def distance(first: Floats, second: Floats) -> Floats:
    """Return the least cost of turning one matrix into the other, where a step to the next tile costs 1.

    This is a transportation problem. Its dual has so few corners that trying all of them beats a solver.
    """
    return np.asarray(np.einsum("...t,pt->...p", first - second, _potentials()).max(axis=-1))


@cache
def _potentials() -> Floats:
    """Return every labelling of the tiles that starts at 0 and differs by exactly 1 between neighbours."""
    rows = [np.cumsum([0, *steps]) for steps in product((-1, 1), repeat=2)]
    grids = np.array(
        [
            [top, middle + down, bottom + down + farther]
            for top, middle, bottom, down, farther in product(rows, rows, rows, (-1, 1), (-1, 1))
        ]
    )
    return np.asarray(grids[(np.abs(np.diff(grids, axis=1)) == 1).all(axis=(1, 2))].reshape(-1, 9), dtype=float)
