"""How far two objects are from lying as a sketch wants them to, by either measure."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from awm.directions import matrices, tiles
from awm.joins.layers import Layer
from awm.joins.relations import EVERYWHERE, Near, Relation
from awm.model.objects import Array, Mask
from awm.sketches import zones
from awm.sketches.zones import Code, Resolution

DECIMALS = 6
"""A pair's cost is rounded to so many, so that ties are ties."""


@dataclass(frozen=True)
class Wish(ABC):
    """How an object should lie from its reference."""

    @property
    @abstractmethod
    def farthest(self) -> int:
        """The greatest cost."""

    @abstractmethod
    def least(self, bounds: Array, reference: Array) -> Array:
        """Bound the cost from below, knowing only two rows of bounds."""

    def cost(self, first: Layer, i: Array, second: Layer, j: Array) -> Array:
        return self.least(first.boxes(i), second.boxes(j))

    def windows(self, bounds: Array, tolerance: float, poleward: float, *, of_first: bool) -> Array:
        """Return for each box one that is met by all its partners that cost no more than a tolerance."""
        return np.tile(EVERYWHERE, (len(bounds), 1))


@dataclass(frozen=True)
class InZones(Wish):
    """Any of some relations. The cost is the number of zones by which the object's edges miss the nearest one."""

    codes: tuple[Code, ...]
    resolution: Resolution

    @property
    def farthest(self) -> int:
        return zones.FARTHEST

    def least(self, bounds: Array, reference: Array) -> Array:
        return zones.distance(self.resolution.codes(bounds, reference), self.codes).astype(float)

    def windows(self, bounds: Array, tolerance: float, poleward: float, *, of_first: bool) -> Array:
        steps = int(min(tolerance, zones.FARTHEST))
        if of_first:
            return self.resolution.reference_windows(bounds, self.codes, steps, poleward)
        return self.resolution.windows(bounds, self.codes, steps)


@dataclass(frozen=True)
class InTiles(Wish):
    """A direction-relation matrix. The cost is that of moving the object's shares to the wanted tiles."""

    matrix: tuple[float, ...]

    @property
    def farthest(self) -> int:
        return matrices.FARTHEST

    @cached_property
    def _least_by_relation(self) -> Array:
        """Each wanted share must at least travel to the nearest tile that the object's box is in."""
        rows, columns = np.divmod(np.arange(9), 3)
        steps = np.abs(rows - rows[:, np.newaxis]) + np.abs(columns - columns[:, np.newaxis])
        absent = (np.arange(512)[:, np.newaxis, np.newaxis] >> np.arange(9) & 1) == 0
        least = np.where(absent, matrices.FARTHEST, steps).min(axis=2) @ self.matrix
        return np.asarray(np.round(least, DECIMALS))

    def least(self, bounds: Array, reference: Array) -> Array:
        # Widened, since a line along the edge of the reference's box belongs to that box.
        widened = bounds + 4 * tiles.HAIR_DEGREES * np.array([-1, -1, 1, 1])
        return np.asarray(self._least_by_relation[tiles.relations(widened, reference)])

    def cost(self, first: Layer, i: Array, second: Layer, j: Array) -> Array:
        found = matrices.matrices(first.shapes(i), second.boxes(j))
        return np.round(matrices.distance(found, np.array(self.matrix)), DECIMALS)


@dataclass(frozen=True)
class Pairing(Relation):
    """All that a sketch asks of two of its objects. As a link of the join engine, it judges their bounds alone."""

    wishes: tuple[tuple[Wish, bool], ...]
    """Each wish, and whether its reference is the first object instead of the second."""
    tolerance: float = np.inf
    near: Near | None = None
    poleward: float = 90.0
    """No object lies farther from the equator."""

    def within(self, tolerance: float) -> Pairing:
        return replace(self, tolerance=min(self.tolerance, tolerance))

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        each = [
            wish.windows(bounds, self.tolerance, self.poleward, of_first=of_first != reversed_)
            for wish, reversed_ in self.wishes
        ]
        each += [self.near.windows(bounds, of_first=of_first)] if self.near else []
        # A box that meets several windows meets what they share on each axis, or else spans the gap between them.
        low, high = np.max(each, axis=0)[:, :2], np.min(each, axis=0)[:, 2:]
        return np.hstack([np.minimum(low, high), np.maximum(low, high)])

    def least(self, first: Array, second: Array) -> Array:
        """Bound the cost from below. It is infinite where the pair cannot be part of a match."""
        costs = [wish.least(second, first) if back else wish.least(first, second) for wish, back in self.wishes]
        return self._summed(costs, self.near.possible(first, second) if self.near else True)

    def cost(self, first: Layer, i: Array, second: Layer, j: Array) -> Array:
        """Return the cost of pairs whose `least` is finite."""
        costs = [
            wish.cost(second, j, first, i) if back else wish.cost(first, i, second, j) for wish, back in self.wishes
        ]
        return self._summed(costs, self.near.holds(first, i, second, j) if self.near else True)

    def _summed(self, costs: list[Array], allowed: Mask | bool) -> Array:
        return np.where((np.max(costs, axis=0) <= self.tolerance) & allowed, np.sum(costs, axis=0), np.inf)

    def possible(self, first: Array, second: Array) -> Mask:
        return np.asarray(np.isfinite(self.least(first, second)))

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return np.ones(len(i), dtype=bool)
