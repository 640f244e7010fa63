"""The nine tiles that a reference's box cuts the map into. A relation is a set of tiles, held as nine bits."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from awm.errors import BadInput, quoted
from awm.geometry.boxes import boxes_of

Floats = NDArray[np.float64]

TILES = ("NW", "N", "NE", "W", "B", "E", "SW", "S", "SE")
"""Row by row from the north. A tile's position is its bit; B is the reference's own box."""

HAIR_DEGREES = 1e-10
"""How far a point, or a line along an axis, reaches to each side. It is far below the precision of coordinates."""

_WRITING_ORDER = ("B", "S", "SW", "W", "NW", "N", "NE", "E", "SE")
_SPANS = [(first, last) for first in range(3) for last in range(first, 3)]


def rectangle(rows: tuple[int, int], columns: tuple[int, int]) -> int:
    """Return the tiles from a first to a last row and column."""
    return sum(1 << 3 * r + c for r in range(rows[0], rows[1] + 1) for c in range(columns[0], columns[1] + 1))


RECTANGLES = tuple(rectangle(rows, columns) for rows in _SPANS for columns in _SPANS)
"""The 36 relations in which one box can stand to another."""

_BY_SPANS = np.array([rectangle((a, b), (c, d)) for a, b, c, d in np.ndindex(3, 3, 3, 3)]).reshape(3, 3, 3, 3)


def parse(text: str) -> int:
    """Read tiles with colons between them.

    >>> written(parse("E:NE"))
    'NE:E'
    """
    if unknown := [name for name in text.split(":") if name not in TILES]:
        raise BadInput(f"{quoted(unknown[0])} is no tile; the tiles are {', '.join(TILES)}")
    return sum({1 << TILES.index(name) for name in text.split(":")})


def written(relation: int) -> str:
    return ":".join(name for name in _WRITING_ORDER if relation >> TILES.index(name) & 1)


def cells(relation: int) -> list[tuple[int, int]]:
    """Return the row and column of each tile."""
    return [divmod(tile, 3) for tile in range(9) if relation >> tile & 1]


def spans(relation: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the first and last row, and the first and last column, that a relation has a tile in."""
    rows, columns = zip(*cells(relation), strict=True)
    return (min(rows), max(rows)), (min(columns), max(columns))


@cache
def connected() -> tuple[int, ...]:
    """Return the 218 relations that a region in one piece can have: those whose tiles join by their edges."""
    beside = [
        sum(1 << other for other in range(9) if abs(other // 3 - tile // 3) + abs(other % 3 - tile % 3) == 1)
        for tile in range(9)
    ]
    found = {1 << tile for tile in range(9)}
    for _ in range(8):
        found |= {relation | 1 << tile for relation in found for tile in range(9) if relation & beside[tile]}
    return tuple(sorted(found))


def with_area(bounds: Floats) -> Floats:
    """Give boxes of no width or height a hair of it, so that what is true of regions is true of points and lines."""
    bounds = np.atleast_2d(bounds)
    hair = HAIR_DEGREES * (bounds[:, :2] == bounds[:, 2:])
    return np.hstack([bounds[:, :2] - hair, bounds[:, 2:] + hair])


def unwrapped_bounds(geometry: Any) -> Floats:
    """Return one row of bounds. Those of a geometry that is cut at the antimeridian reach past 180°."""
    west, south, east, north = geometry.bounds
    if len(sides := boxes_of(geometry)) == 2 and sides[0].east + 360 - sides[1].west < 180:
        west, east = sides[1].west, sides[0].east + 360
    return np.array([[west, south, east, north]])


def turn_degrees(bounds: Floats, reference: Floats) -> Floats:
    """Return what to add to each box's longitudes to reach it from its reference by the shorter way round."""
    apart = (reference[..., 0] + reference[..., 2] - bounds[..., 0] - bounds[..., 2]) / 2
    return np.asarray(360 * np.round(apart / 360))


def relations(bounds: Floats, reference: Floats) -> NDArray[Any]:
    """Return the tiles of each reference that its box has area in. Either side may be a single row."""
    mine, theirs = with_area(bounds), with_area(reference)
    turn = turn_degrees(mine, theirs)
    west, south, east, north = mine[:, 0] + turn, mine[:, 1], mine[:, 2] + turn, mine[:, 3]
    left, bottom, right, top = theirs.T
    first_row, last_row = _count(north <= top, north <= bottom), _count(south < top, south < bottom)
    first_column, last_column = _count(west >= left, west >= right), _count(east > left, east > right)
    return np.asarray(_BY_SPANS[first_row, last_row, first_column, last_column])


def _count(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> NDArray[np.int8]:
    return first.view(np.int8) + second.view(np.int8)
