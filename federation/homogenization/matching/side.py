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
        known, attributes = self._known, self.objects.attributes
        for position in set(positions.tolist()).difference(known):
            known[position] = describe(attributes[position])
        return [known[position] for position in positions.tolist()]

    @cached_property
    def described(self) -> list[Description]:
        return self.descriptions(np.arange(len(self)))

    def of_kind(self, kinds: frozenset[str]) -> Mask:
        return np.array([not kinds.isdisjoint(own.kinds) for own in self.described], dtype=bool)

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
    def kinds(self) -> frozenset[str]:
        """All the kinds that these objects are said to be of."""
        return frozenset(kind for own in self.described for kind in own.kinds)

    @cached_property
    def _known(self) -> dict[int, Description]:
        return {}


def class_test(a: Side, b: Side, i: Array, j: Array, test: Callable[[str, str], bool]) -> Mask:
    """Apply a test of two class paths to pairs of objects."""
    (a_paths, a_codes), (b_paths, b_codes) = a.classes, b.classes
    table = np.array([test(first, second) for first in a_paths for second in b_paths], dtype=bool)
    return np.asarray(table[a_codes[i] * len(b_paths) + b_codes[j]])


def of_other_kinds(a: Side, b: Side, i: Array, j: Array) -> Mask:
    """Tell which pairs differ in kind although each source uses the other's word too, so it is no matter of words."""
    pairs = zip(a.descriptions(i), b.descriptions(j), strict=True)
    return np.array(
        [
            bool(ours.kinds & b.kinds and theirs.kinds & a.kinds) and not ours.kinds & theirs.kinds
            for ours, theirs in pairs
        ],
        dtype=bool,
    )


def on_other_floors(a: Side, b: Side, i: Array, j: Array) -> Mask:
    return np.asarray(np.abs(a.levels[i] - b.levels[j]) > 0.5)
