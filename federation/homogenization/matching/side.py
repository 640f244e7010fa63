"""One of the two sets, laid out in a plane."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from awm.model.objects import Array, Mask, Objects, column_of
from federation.homogenization.matching.descriptions import Description, describe


@dataclass(frozen=True)
class Side:
    """Objects, and their shapes in metres."""

    objects: Objects
    shapes: Array

    def __len__(self) -> int:
        return len(self.shapes)

    def take(self, which: Array) -> Side:
        return Side(self.objects.take(which), self.shapes[which])

    def descriptions(self, positions: Array) -> list[Description]:
        """Tell what some objects say about themselves. Only those that are asked for are read."""
        known, attributes = self._described, self.objects.attributes
        for position in set(positions.tolist()).difference(known):
            known[position] = describe(attributes[position])
        return [known[position] for position in positions.tolist()]

    def by_class(self, function: Callable[[str], float]) -> Array:
        """Apply a function of the class path to each object."""
        paths, codes = self.classes
        return np.asarray(np.array([function(path) for path in paths])[codes])

    @cached_property
    def classes(self) -> tuple[Array, Array]:
        """The distinct class paths, and each object's position among them."""
        paths = self.objects.classes.tolist()
        codes = {path: code for code, path in enumerate(dict.fromkeys(paths))}
        return column_of(codes), np.fromiter(map(codes.__getitem__, paths), np.intp, len(paths))

    @cached_property
    def is_area(self) -> Mask:
        return np.asarray(shapely.get_dimensions(self.shapes) == 2)

    @cached_property
    def levels(self) -> Array:
        """Each object's floor, or NaN."""
        levels = (own.get("level") for own in self.objects.attributes)
        return np.array([x if isinstance(x, int | float) and abs(x) < 1000 else np.nan for x in levels], dtype=float)

    @cached_property
    def _described(self) -> dict[int, Description]:
        return {}


def class_test(a: Side, b: Side, i: Array, j: Array, test: Callable[[str, str], bool]) -> Mask:
    """Apply a test of two class paths to pairs of objects."""
    (a_paths, a_codes), (b_paths, b_codes) = a.classes, b.classes
    table = np.array([test(first, second) for first in a_paths for second in b_paths], dtype=bool)
    return np.asarray(table[a_codes[i] * len(b_paths) + b_codes[j]])


def on_other_floors(a: Side, b: Side, i: Array, j: Array) -> Mask:
    return np.asarray(np.abs(a.levels[i] - b.levels[j]) > 0.5)
