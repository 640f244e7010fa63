"""A sketch as a frozen value. Fuzzy selections, fuzzy joins and configurations differ only in their parts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from awm.directions.matrices import matrices
from awm.directions.tiles import turn_degrees, unwrapped_bounds
from awm.errors import BadInput, quoted
from awm.joins.distances import degree_m
from awm.joins.engine import Link, plain_order
from awm.joins.relations import Near
from awm.model.objects import column_of
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition, all_of
from awm.query.questions import Question
from awm.query.tree import Select
from awm.sketches.likeness import InTiles, InZones, Pairing, Wish
from awm.sketches.search import Pair
from awm.sketches.zones import Code, Resolution

if TYPE_CHECKING:
    from awm.source import Source

MEASURES = ("relations", "matrix")
MOST_PARTS = 10
MOST_BEST = 100_000

_LEAST_SPAN_M = 10.0
_NEAR_SHARE = 1 / 3
_REACH_SHARE = 1.5


class Part(NamedTuple):
    """Something drawn or described. It stands for an object that is to be found, unless it is fixed."""

    name: str
    drawn: Any = None
    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    fixed: bool = False
    """It is a reference that stays where it is drawn."""


class Constraint(NamedTuple):
    """How one part should lie from another. What is not stated is taken from the drawing."""

    first: int
    second: int
    codes: tuple[Code, ...] = ()
    matrix: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Sketch(Question):
    """Asks for the tuples of objects that lie most nearly as some parts do."""

    parts: tuple[Part, ...]
    constraints: tuple[Constraint, ...] = ()
    """With none, every part is compared with every other."""
    where: Condition = ALWAYS
    """What all the objects must meet."""
    measure: str = "relations"
    near_m: float | None = None
    snap_m: float | None = None
    distance_m: float | None = None
    """How far apart two linked objects may be."""
    tolerance: float | None = None
    """The most that one constraint may cost."""
    most_score: float | None = None
    """The most that a whole match may cost."""
    best: int = 10
    per: int | None = None
    """The part whose objects are each in at most one match."""

    def __post_init__(self) -> None:
        if self.measure not in MEASURES:
            raise BadInput(f"measure is {' or '.join(MEASURES)}, not {quoted(self.measure)}")
        if not 2 <= len(self.parts) <= MOST_PARTS or not self.sought:
            raise BadInput(f"a sketch takes from 2 to {MOST_PARTS} <object>s and <fixed>s, with at least one <object>")
        if self.best > MOST_BEST:
            raise BadInput(f"best must be at most {MOST_BEST:,}, not {self.best:,}")
        if len({one[:2] for one in self.constraints}) < len(self.constraints):
            raise BadInput("two links have the same ends; put alternatives in one relation, with spaces between them")
        if self.per is not None and self.parts[self.per].fixed:
            raise BadInput(f"per names an <object>, and {quoted(self.parts[self.per].name)} is fixed")
        if any(part.fixed and unwrapped_bounds(part.drawn)[0, 2] > 180 for part in self.parts):
            raise BadInput("a <fixed> cannot lie across the antimeridian; use its part on one side")
        reached = plain_order(len(self.parts), self.links)
        if apart := [part.name for at, part in enumerate(self.parts) if at not in reached]:
            raise BadInput(f"no chain of links leads from {quoted(self.parts[0].name)} to {quoted(apart[0])}")

    @cached_property
    def sought(self) -> list[int]:
        return [at for at, part in enumerate(self.parts) if not part.fixed]

    @cached_property
    def _span_m(self) -> float | None:
        """The diagonal of the drawing, if every part is drawn."""
        if any(part.drawn is None for part in self.parts):
            return None
        bounds = np.vstack([unwrapped_bounds(part.drawn) for part in self.parts])
        bounds += np.outer(turn_degrees(bounds, bounds[0]), [1, 0, 1, 0])
        low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
        return max(float(np.hypot(*(high - low) * degree_m((low[1] + high[1]) / 2))), _LEAST_SPAN_M)

    @cached_property
    def resolution(self) -> Resolution:
        near_m = self.near_m if self.near_m is not None else self._span_m and round(self._span_m * _NEAR_SHARE, 1)
        if near_m is None:
            raise BadInput("a sketch that is not wholly drawn needs near, the metres up to which a gap is small")
        return Resolution.of(near_m, self.snap_m)

    @cached_property
    def reach_m(self) -> float | None:
        """Without a bound, whatever is drawn far apart would match objects at opposite ends of the country."""
        if self.distance_m is not None:
            return self.distance_m
        return self._span_m and round(self._span_m * _REACH_SHARE, 1)

    @cached_property
    def wishes(self) -> dict[Pair, Wish]:
        every = (Constraint(*pair) for pair in permutations(range(len(self.parts)), 2))
        constraints = self.constraints or [one for one in every if not set(one[:2]).isdisjoint(self.sought)]
        return {one[:2]: self._wish(one) for one in constraints}

    def _wish(self, constraint: Constraint) -> Wish:
        first, second = self.parts[constraint.first], self.parts[constraint.second]
        by_matrix = self.measure == "matrix"
        if constraint.codes if by_matrix else constraint.matrix:
            stated, measure = ("relation", "relations") if by_matrix else ("matrix", "matrix")
            raise BadInput(f'a link with a {stated} needs measure="{measure}"')
        if constraint.codes or constraint.matrix:
            return InTiles(constraint.matrix) if by_matrix else InZones(constraint.codes, self.resolution)
        if blank := [part.name for part in (first, second) if part.drawn is None]:
            raise BadInput(f"{quoted(blank[0])} needs to be <drawn>, or needs links that state how it lies")
        reference = unwrapped_bounds(second.drawn)
        if by_matrix:
            return InTiles(tuple(matrices(column_of([first.drawn]), reference)[0].tolist()))
        code = self.resolution.codes(unwrapped_bounds(first.drawn), reference)[0]
        return InZones((tuple(code.tolist()),), self.resolution)

    @cached_property
    def pairings(self) -> dict[Pair, Pairing]:
        near = None if self.reach_m is None else Near(float(self.reach_m))
        grouped: dict[Pair, list[tuple[Wish, bool]]] = {}
        for (first, second), wish in self.wishes.items():
            grouped.setdefault((min(first, second), max(first, second)), []).append((wish, first > second))
        tolerance = np.inf if self.tolerance is None else self.tolerance
        return {pair: Pairing(tuple(wishes), tolerance, near) for pair, wishes in grouped.items()}

    @property
    def links(self) -> list[Link]:
        """The pairings, none of which may cost more than a whole match."""
        most = np.inf if self.most_score is None else self.most_score
        return [Link(*pair, pairing.within(most)) for pair, pairing in self.pairings.items()]

    @property
    def queries(self) -> dict[int, Select]:
        """What each sought part can be."""
        parts = {at: self.parts[at] for at in self.sought}
        return {at: self.select(part.types, all_of([self.where, part.where])) for at, part in parts.items()}

    async def answer(self, source: Source) -> Report:
        from awm.joins.supply import Supply
        from awm.sketches.answering import answer_sketch

        return await answer_sketch(self, Supply(source))
