"""Keeps track of the parts of a map that symbols and labels have taken."""

import math
from collections import defaultdict

import numpy as np

from awm.model.objects import Array

Rectangle = tuple[float, float, float, float]
"""Left, top, right and bottom, in pixels."""

_CELL_PX = 2


def around(x: float, y: float, width: float, height: float) -> Rectangle:
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2


class Space:
    """A grid of small cells. What reaches beyond the map's edge is never free, so that no label is cut."""

    def __init__(self, width: int, height: int) -> None:
        self._width, self._height = width, height
        self._taken = np.zeros((height // _CELL_PX + 1, width // _CELL_PX + 1), dtype=bool)
        self._texts: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)

    def _cells(self, rectangle: Rectangle, padding_px: float) -> Array:
        left, top, right, bottom = rectangle
        rows = slice(max(int((top - padding_px) / _CELL_PX), 0), int((bottom + padding_px) / _CELL_PX) + 1)
        return self._taken[rows, max(int((left - padding_px) / _CELL_PX), 0) : int((right + padding_px) / _CELL_PX) + 1]

    def is_free(self, rectangle: Rectangle, padding_px: float = 0) -> bool:
        left, top, right, bottom = rectangle
        inside = left >= 0 and top >= 0 and right <= self._width and bottom <= self._height
        return inside and not self._cells(rectangle, padding_px).any()

    def take(self, rectangle: Rectangle) -> None:
        self._cells(rectangle, 0)[:] = True

    def take_points(self, points: Array) -> None:
        columns, rows = (points.clip(0, (self._width, self._height)) // _CELL_PX).astype(int).T
        self._taken[rows, columns] = True

    def take_along(self, points: Array, height_px: float) -> bool:
        """Take a band along a line of close points if all of it is free, and tell whether it was."""
        reach = math.ceil(height_px / 2 / _CELL_PX)
        steps = np.arange(-reach, reach + 1)
        columns, rows = (points // _CELL_PX).astype(int).T
        if min(columns.min(), rows.min()) < reach:
            return False
        if rows.max() + reach >= self._taken.shape[0] - 1 or columns.max() + reach >= self._taken.shape[1] - 1:
            return False
        band = (rows[:, None, None] + steps[:, None], columns[:, None, None] + steps)
        if self._taken[band].any():
            return False
        self._taken[band] = True
        return True

    def says(self, text: str, x: float, y: float, within_px: float) -> bool:
        """Tell whether the same text already stands near a place."""
        return any(math.dist(place, (x, y)) < within_px for place in self._texts.get(text, ()))

    def note(self, text: str, x: float, y: float) -> None:
        self._texts[text].append((x, y))
