"""What follows for `a` and `c` from `a` to `b` and `b` to `c` (Skiadopoulos and Koubarakis, SSTD 2001)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from awm.directions import tiles
from awm.directions.tiles import RECTANGLES


def most(tile: int, relation: int) -> int:
    """Return the tiles of a relation's bounding rectangle that lie farthest towards a tile. For B, that is all."""
    ((row, column),) = tiles.cells(tile)
    rows, columns = tiles.spans(relation)
    return tiles.rectangle(_outermost(row, *rows), _outermost(column, *columns))


def _outermost(towards: int, first: int, last: int) -> tuple[int, int]:
    return ((first, first), (first, last), (last, last))[towards]


@cache
def _reach(row: int, column: int, relation: int) -> int:
    """Return the tiles of `c` that can share area with one tile of `b`: its outermost ones and all beyond them."""
    (top, bottom), (left, right) = tiles.spans(most(1 << 3 * row + column, relation))
    return tiles.rectangle(
        (0 if row == 0 else top, 2 if row == 2 else bottom), (0 if column == 0 else left, 2 if column == 2 else right)
    )


def compose(first: int, second: int, among: tuple[int, ...] | None = None) -> list[int]:
    """Return the relations that `a` may have to `c`, out of those of a region in one piece unless others are given.

    The part of `a` in one tile of `b` may be in several pieces, which the paper's second theorem overlooks.

    >>> [tiles.written(one) for one in compose(tiles.parse("W"), tiles.parse("NW:N"))]
    ['NW']
    """
    reaches = [_reach(row, column, second) for row, column in tiles.cells(first)]
    outside = ~int(np.bitwise_or.reduce(reaches))
    candidates = (one for one in among or tiles.connected() if not one & outside)
    return [one for one in candidates if all(one & reach for reach in reaches)]


@cache
def box_compositions() -> NDArray[np.bool_]:
    """Tell for each three of `RECTANGLES` whether boxes can have them as a to b, b to c, and a to c."""
    table = np.zeros((len(RECTANGLES),) * 3, dtype=bool)
    for i, j in np.ndindex(table.shape[:2]):
        table[i, j, [RECTANGLES.index(one) for one in compose(RECTANGLES[i], RECTANGLES[j], RECTANGLES)]] = True
    return table


@cache
def box_converses() -> NDArray[np.bool_]:
    """Tell for each two of `RECTANGLES` whether boxes can have them as a to b, and b to a."""
    back_at_itself = box_compositions()[:, :, RECTANGLES.index(tiles.parse("B"))]
    return np.asarray(back_at_itself & back_at_itself.T)
