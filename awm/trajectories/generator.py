"""Seeded moving objects for tests and benchmarks: in open space as GSTD makes them, or along streets.

Each generator is endless. It yields rounds, which have one fix of each object that can be seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import shapely

from awm.errors import BadInput
from awm.geometry.boxes import Box
from awm.geometry.metres import Floats, between_m
from awm.model.objects import Array

Border = Literal["radar", "adjustment", "toroid"]
"""An object that leaves the box goes on unseen, is held at the border, or comes back from the other side."""

_MOST_TURNS = 10_000


class Round(NamedTuple):
    objects: Array
    """Their numbers."""
    places: Floats
    """Rows of time, longitude and latitude."""


@dataclass(frozen=True)
class Spread:
    """A distribution of numbers between two bounds. A skewed one favours the lower."""

    least: float = 0.0
    most: float = 1.0
    shape: Literal["uniform", "gaussian", "skewed"] = "uniform"

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        if self.shape == "gaussian":
            shares = np.clip(chance.normal(0.5, 1 / 6, count), 0, 1)
        else:
            shares = chance.random(count) ** (3 if self.shape == "skewed" else 1)
        return self.least + (self.most - self.least) * shares


@dataclass(frozen=True)
class Gstd:
    """Points that step at random. Places and shifts are shares of the box's width and height."""

    box: Box
    initial: Spread = Spread()
    duration_s: Spread = Spread(5, 15)
    east: Spread = Spread(-0.01, 0.01)
    north: Spread = Spread(-0.01, 0.01)
    border: Border = "adjustment"

    def rounds(self, count: int, seed: int = 0, start_s: float = 0.0) -> Iterator[Round]:
        chance, times_s = np.random.default_rng(seed), np.full(count, float(start_s))
        shares = np.column_stack([self.initial.draw(chance, count) for _ in range(2)])
        west, south, east, north = self.box
        size = np.array([east - west + 360 * (east < west), north - south])
        while True:
            seen = np.flatnonzero(((shares >= 0) & (shares <= 1)).all(axis=1))
            places = np.array([west, south]) + shares[seen] * size
            places[places[:, 0] > 180, 0] -= 360
            yield _round(seen, times_s[seen], places)
            times_s = times_s + self.duration_s.draw(chance, count)
            shares = shares + np.column_stack([self.east.draw(chance, count), self.north.draw(chance, count)])
            if self.border != "radar":
                shares = shares % 1 if self.border == "toroid" else np.clip(shares, 0, 1)


@dataclass(frozen=True)
class AlongStreets:
    """Objects that keep their speed, choose at random where lines share a corner, and turn round only at dead ends."""

    lines: Array
    speed_ms: Spread = Spread(5, 14)
    duration_s: Spread = Spread(5, 15)

    def rounds(self, count: int, seed: int = 0, start_s: float = 0.0) -> Iterator[Round]:
        chance, times_s, network = np.random.default_rng(seed), np.full(count, float(start_s)), _Network(self.lines)
        arcs = chance.choice(len(network.lengths_m), count, p=network.lengths_m / network.lengths_m.sum())
        along_m, speeds_ms = chance.random(count) * network.lengths_m[arcs], self.speed_ms.draw(chance, count)
        while True:
            yield _round(np.arange(count), times_s, network.places(arcs, along_m))
            durations_s = self.duration_s.draw(chance, count)
            times_s, along_m = times_s + durations_s, along_m + speeds_ms * durations_s
            for _ in range(_MOST_TURNS):
                if not len(past := np.flatnonzero(along_m > network.lengths_m[arcs])):
                    break
                along_m[past] -= network.lengths_m[arcs[past]]
                arcs[past] = network.following(arcs[past], chance)


class _Network:
    """Each straight piece of a line as two arcs, sorted by the corner that they leave."""

    def __init__(self, lines: Array) -> None:
        points, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
        self._corners, corner = np.unique(points, axis=0, return_inverse=True)
        pieces = np.column_stack([corner[:-1], corner[1:]])[(line[:-1] == line[1:]) & (corner[:-1] != corner[1:])]
        if not len(pieces):
            raise BadInput("there is no street to move along")
        self._tails, self._heads = np.unique(np.concatenate([pieces, pieces[:, ::-1]]), axis=0).T
        self._firsts = np.searchsorted(self._tails, np.arange(len(self._corners) + 1))
        self.lengths_m = between_m(self._corners[self._tails], self._corners[self._heads])

    def places(self, arcs: Array, along_m: Floats) -> Floats:
        start, end = self._corners[self._tails[arcs]], self._corners[self._heads[arcs]]
        return np.asarray(start + (end - start) * np.minimum(along_m / self.lengths_m[arcs], 1)[:, None])

    def following(self, arcs: Array, chance: np.random.Generator) -> Array:
        """Draw among all but a corner's last arc, which stands in for the one that leads back."""
        first, last = self._firsts[self._heads[arcs]], self._firsts[self._heads[arcs] + 1] - 1
        drawn = first + (chance.random(len(arcs)) * (last - first)).astype(np.intp)
        return np.asarray(np.where(self._heads[drawn] == self._tails[arcs], last, drawn))


def _round(objects: Array, times_s: Floats, places: Floats) -> Round:
    """Numbers are as short as a device's."""
    return Round(objects, np.column_stack([np.round(times_s, 3), np.round(places, 7)]))
