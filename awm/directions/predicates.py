"""Directions as they are asked for: a choice of relations between two objects' boxes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from awm.directions import tiles
from awm.directions.composition import box_converses
from awm.directions.tiles import RECTANGLES, Floats
from awm.errors import BadInput, quoted, suggest
from awm.geometry.boxes import Box
from awm.joins.index import unwrapped
from awm.model.areas import AugmentedArea
from awm.model.objects import Mask, Objects
from awm.query.conditions import Condition

_SIDES = {"north": "NW:N:NE", "east": "NE:E:SE", "south": "SW:S:SE", "west": "SW:W:NW"}
_CORNERS = {"northEast": "NE", "southEast": "SE", "southWest": "SW", "northWest": "NW"}

NAMES: dict[str, frozenset[int]] = {
    **{name: frozenset(one for one in RECTANGLES if not one & ~tiles.parse(side)) for name, side in _SIDES.items()},
    **{name: frozenset({tiles.parse(corner)}) for name, corner in _CORNERS.items()},
    **{f"due{name.title()}": frozenset({tiles.parse(name[0].upper())}) for name in _SIDES},
}
"""`north` is wholly north of the other's box, and `dueNorth` also within its width."""


def is_direction(text: str) -> bool:
    """Tell whether text is meant as a direction, even if not as a valid one."""
    return any(word in NAMES or word.split(":")[0] in tiles.TILES for word in text.split())


@dataclass(frozen=True)
class Direction:
    """The relations, any of which an object's box may have to its reference's box."""

    relations: frozenset[int]

    @classmethod
    def parse(cls, text: str) -> Direction:
        """Read names and sets of tiles, with spaces between the alternatives.

        >>> Direction.parse("N NE N:NE dueNorth").text
        'N NE N:NE'
        """
        if not text.split():
            raise BadInput(f"a direction is needed, such as {', '.join(_SIDES)}")
        return cls(frozenset(one for word in text.split() for one in _relations_named(word)))

    @classmethod
    def of(cls, allowed: Iterable[Any]) -> Direction:
        """Make a direction from a truth value for each of `RECTANGLES`."""
        return cls(frozenset(one for one, wanted in zip(RECTANGLES, allowed, strict=True) if wanted))

    @property
    def text(self) -> str:
        """What `parse` reads as this direction."""
        named = (name for name, relations in NAMES.items() if relations == self.relations)
        return next(named, None) or " ".join(map(tiles.written, sorted(self.relations)))

    @property
    def allowed(self) -> Mask:
        """A truth value for each of `RECTANGLES`."""
        return self._by_relation[list(RECTANGLES)]

    @cached_property
    def _by_relation(self) -> Mask:
        return np.isin(np.arange(512), list(self.relations))

    def holds(self, bounds: Floats, reference: Floats) -> Mask:
        """Tell which rows of bounds lie in this direction of their reference. Either side may be a single row."""
        return np.asarray(self._by_relation[tiles.relations(bounds, reference)])

    def converse(self) -> Direction:
        """Return where the reference may lie from the object. It can allow more: what is due north of a
        wide building does not have that building due south of it."""
        return Direction.of(map(any, box_converses()[self.allowed].T))

    def windows(self, reference: Floats) -> Floats:
        """Return for each reference the box that holds all in this direction. It may reach past ±180°."""
        west, south, east, north = tiles.with_area(reference).T
        middle, pole = (west + east) / 2, np.full(len(west), 90.0)
        xs, ys = (middle - 180, west, east, middle + 180), (pole, north, south, -pole)
        (top, bottom), (left, right) = tiles.spans(int(np.bitwise_or.reduce(list(self.relations))))
        hair = 2 * tiles.HAIR_DEGREES
        return np.column_stack([xs[left] - hair, ys[bottom + 1] - hair, xs[right + 1] + hair, ys[top] + hair])


def _relations_named(word: str) -> frozenset[int]:
    if word in NAMES:
        return NAMES[word]
    if not is_direction(word):
        advice = suggest(word, NAMES) or f"; use {', '.join(NAMES)}, or tiles such as N:NE"
        raise BadInput(f"{quoted(word)} is no direction{advice}")
    if (relation := tiles.parse(word)) not in RECTANGLES:
        whole = tiles.written(tiles.rectangle(*tiles.spans(relation)))
        raise BadInput(f"directions compare boxes, and no box lies in just {word}; did you mean {whole!r}?")
    return frozenset({relation})


@dataclass(frozen=True)
class InDirection(Condition):
    """True if the object lies in a direction of a geometry's box."""

    direction: Direction
    geometry: Any

    @cached_property
    def _reference(self) -> Floats:
        return tiles.unwrapped_bounds(self.geometry)

    def matches(self, objects: Objects) -> Mask:
        return self.direction.holds(objects.bounds, self._reference)

    def region(self) -> list[Box]:
        return [Box(*row) for row in unwrapped(self.direction.windows(self._reference))[1].tolist()]

    def may_match(self, area: AugmentedArea) -> bool:
        return any(area.shape.intersects(box.geometry()) for box in self.region())
