"""What can link two objects of a join."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from awm.directions.predicates import Direction
from awm.joins import distances, topology
from awm.joins.layers import Layer
from awm.model.objects import Array, Mask

EVERYWHERE = np.array([-np.inf, -np.inf, np.inf, np.inf])


class Relation(ABC):
    """Something that is true or false of a first and a second object."""

    reads_shapes: ClassVar[bool] = True

    @property
    def reach_m(self) -> float:
        """How far apart the two can be at most, where the relation is about distance."""
        return np.inf

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        """Given the bounds of first objects, or of second ones, return a box for each that all its partners meet."""
        return np.tile(EVERYWHERE, (len(bounds), 1))

    def possible(self, first: Array, second: Array) -> Mask:
        """Tell from two rows of bounds whether the relation may hold. It must never say no wrongly."""
        return np.ones(len(first), dtype=bool)

    @abstractmethod
    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        """Tell whether the relation holds between the objects at `i` and at `j`, for pairs that are `possible`."""


@dataclass(frozen=True)
class Topological(Relation):
    """One of `awm.query.conditions.RELATIONS`: the first is `within` the second, `crosses` it, and so on."""

    name: str

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        return super().windows(bounds, of_first=of_first) if self.name == "disjoint" else bounds

    def possible(self, first: Array, second: Array) -> Mask:
        return topology.possible(self.name, first, second)

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return topology.holds(self.name, first, i, second, j)


@dataclass(frozen=True)
class Near(Relation):
    """The two are at most a distance apart."""

    distance_m: float

    @property
    def reach_m(self) -> float:
        return self.distance_m

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        return distances.widened(bounds, self.distance_m)

    def possible(self, first: Array, second: Array) -> Mask:
        return distances.least_m(first, second) <= self.distance_m

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return distances.within(first, i, second, j, self.distance_m)


@dataclass(frozen=True)
class Distance(Relation):
    """It holds of any pair, and adds their weighted distance to a tuple's score.

    The search for the best tuples gives it a reach, beyond which a pair cannot be among them.
    """

    weight: float = 1.0
    reach_m: float = np.inf

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        return distances.widened(bounds, self.reach_m)

    def possible(self, first: Array, second: Array) -> Mask:
        return distances.least_m(first, second) <= self.reach_m

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return np.ones(len(i), dtype=bool)


@dataclass(frozen=True)
class Compass(Relation):
    """The first's box lies in a direction of the second's."""

    direction: Direction
    reads_shapes = False

    @cached_property
    def _converse(self) -> Direction:
        return self.direction.converse()

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        return (self._converse if of_first else self.direction).windows(bounds)

    def possible(self, first: Array, second: Array) -> Mask:
        return self.direction.holds(first, second)

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return np.ones(len(i), dtype=bool)


@dataclass(frozen=True)
class Before(Relation):
    """The first's locator sorts before the second's. It makes a join of a class with itself give each pair once."""

    reads_shapes = False

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return np.asarray(first.locators[i] < second.locators[j], dtype=bool)
