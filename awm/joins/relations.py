"""What can link two objects of a join."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from awm.joins import distances, topology
from awm.joins.layers import Layer
from awm.model.objects import Array, Mask

EVERYWHERE = np.array([-np.inf, -np.inf, np.inf, np.inf])


class Relation(ABC):
    """Something that is true or false of a first and a second object."""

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

    def windows(self, bounds: Array, *, of_first: bool) -> Array:
        return distances.widened(bounds, self.distance_m)

    def possible(self, first: Array, second: Array) -> Mask:
        return distances.least_m(first, second) <= self.distance_m

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return distances.within(first, i, second, j, self.distance_m)


@dataclass(frozen=True)
class Before(Relation):
    """The first's locator sorts before the second's. It makes a join of a class with itself give each pair once."""

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
        return np.asarray(first.locators[i] < second.locators[j], dtype=bool)
