"""One input of a join."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import shapely

from awm.geometry import metres
from awm.joins.index import BoxIndex
from awm.joins.synopses import Grid
from awm.model.objects import Array, Mask, Objects

# What an object costs with its index, and how much larger than its WKB its decoded shapes are.
_BYTES_PER_OBJECT = 700
_TIMES_WKB = 5


class Layer:
    """Objects as locators, bounds and shapes, with what a join derives from them. Threads may share one.

    A shape is decoded when it is first needed. `wkb` may lack those that the bounds have ruled out.
    """

    def __init__(self, locators: Array, bounds: Array, *, wkb: Array | None = None, shapes: Array | None = None):
        self.locators = locators
        self.bounds = np.ascontiguousarray(bounds, dtype=float).reshape(-1, 4)
        self.wkb = np.full(len(locators), None, dtype=object) if wkb is None else wkb
        self._shapes = np.full(len(locators), None, dtype=object) if shapes is None else shapes
        self._decoded = np.full(len(locators), shapes is not None)
        self._flat = np.full(len(locators), None, dtype=object)
        self._projected = np.zeros(len(locators), dtype=bool)

    @classmethod
    def of(cls, objects: Objects) -> Layer:
        """Make a layer whose positions are those of some objects."""
        return cls(objects.locators, objects.bounds, shapes=objects.geometries)

    def __len__(self) -> int:
        return len(self.locators)

    @cached_property
    def index(self) -> BoxIndex:
        return BoxIndex(self.bounds)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.bounds)

    @property
    def lacking(self) -> Mask:
        """Which objects' shapes have not been fetched."""
        return np.asarray(~(self._decoded | self.is_point | self.wkb.astype(bool)))

    @property
    def size_bytes(self) -> int:
        """About how much memory it takes once a join has used all of it."""
        return _BYTES_PER_OBJECT * len(self) + _TIMES_WKB * sum(map(len, filter(None, self.wkb.tolist())))

    @cached_property
    def is_point(self) -> Array:
        """Which objects their bounds tell all about."""
        return np.asarray((self.bounds[:, :2] == self.bounds[:, 2:]).all(axis=1))

    def boxes(self, which: Array) -> Array:
        """Return the bounds at some positions."""
        return self.bounds.take(which, axis=0)

    def shapes(self, which: Array) -> Array:
        """Return the geometries at some positions."""
        if len(new := np.unique(which[~self._decoded[which]])):
            points, others = new[self.is_point[new]], new[~self.is_point[new]]
            self._shapes[points] = shapely.points(self.bounds[points, :2])
            self._shapes[others] = shapely.from_wkb(self.wkb[others])
            self._decoded[new] = True
        return np.asarray(self._shapes[which])

    def learn(self, positions: Array, wkb: Array, shapes: Array) -> None:
        """Take shapes that were lacking."""
        self._shapes[positions], self.wkb[positions], self._decoded[positions] = shapes, wkb, True

    def flat_shapes(self, which: Array) -> Array:
        """Return the geometries at some positions in Mercator's projection."""
        if len(new := np.unique(which[~self._projected[which]])):
            self._flat[new] = metres.to_mercator(self.shapes(new), self.boxes(new))
            self._projected[new] = True
        return np.asarray(self._flat[which])
