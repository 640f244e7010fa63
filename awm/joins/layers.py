"""One input of a join."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from awm.arrays import distinct
from awm.geometry import metres
from awm.joins.index import BoxIndex
from awm.joins.prepared import Prepared, outlines
from awm.joins.synopses import Grid
from awm.model.objects import Array, Column, Mask, Objects

# What an object costs with its index, and how much larger than its WKB its decoded shapes are.
_BYTES_PER_OBJECT = 700
_TIMES_WKB = 5
_SAMPLED_POINTS = 7


class Outlined(NamedTuple):
    """All that a layer keeps of some objects."""

    locators: Array
    bounds: Array
    wkb: Array

    @classmethod
    def of(cls, objects: Objects) -> Outlined:
        return cls(objects.locators, objects.bounds, objects.column(Column.WKB))


class Layer:
    """Objects as locators, bounds and shapes, with what a join derives from them. Threads may share one.

    A shape is decoded when it is first needed. `wkb` may lack those that the bounds have ruled out.
    Never prepare a layer's own shapes: GEOS crashes if two threads use a prepared one. `prepared` lends copies.
    """

    def __init__(self, locators: Array, bounds: Array, *, wkb: Array | None = None, shapes: Array | None = None):
        self.locators = locators
        self.bounds = np.ascontiguousarray(bounds, dtype=float).reshape(-1, 4)
        self.wkb = np.full(len(locators), None, dtype=object) if wkb is None else wkb
        unknown = np.full(len(locators), None, dtype=object)
        self._shapes = _Derived(unknown) if shapes is None else _Derived(shapes, known=True)
        self._prepared, self._flat_outlines = Prepared(), Prepared(outlines)
        self._flat = _Derived(np.full(len(locators), None, dtype=object))
        self._vertex_counts = _Derived(np.empty(len(locators), dtype=np.intp))
        self._samples = _Derived(np.empty((len(locators), _SAMPLED_POINTS, 2)))

    @classmethod
    def of(cls, objects: Objects) -> Layer:
        """Make a layer whose positions are those of some objects."""
        return cls(objects.locators, objects.bounds, shapes=objects.geometries)

    @classmethod
    def undecoded(cls, parts: Sequence[Outlined]) -> Layer:
        """Make one layer of some batches, and leave their shapes as WKB."""
        locators, bounds, wkb = map(np.concatenate, zip(Outlined.of(Objects.of([])), *parts, strict=True))
        return cls(locators, bounds, wkb=wkb)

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
        return np.asarray(~(self._shapes.known | self.is_point | self.wkb.astype(bool)))

    @property
    def size_bytes(self) -> int:
        """About how much memory it takes once a join has used all of it."""
        return _BYTES_PER_OBJECT * len(self) + _TIMES_WKB * sum(map(len, filter(None, self.wkb.tolist())))

    @cached_property
    def is_point(self) -> Array:
        """Which objects their bounds tell all about."""
        return np.asarray((self.bounds[:, :2] == self.bounds[:, 2:]).all(axis=1))

    @cached_property
    def hashes(self) -> Array:
        """Of the locators. They are much quicker to compare."""
        return np.fromiter(map(hash, self.locators), dtype=np.int64, count=len(self))

    def boxes(self, which: Array) -> Array:
        """Return the bounds at some positions."""
        return self.bounds.take(which, axis=0)

    def shapes(self, which: Array) -> Array:
        """Return the geometries at some positions."""
        return self._shapes.at(which, self._decoded)

    def _decoded(self, which: Array) -> Array:
        shapes, points = np.empty(len(which), dtype=object), self.is_point[which]
        shapes[points] = shapely.points(self.bounds[which[points], :2])
        shapes[~points] = shapely.from_wkb(self.wkb[which[~points]])
        return shapes

    def learn(self, positions: Array, wkb: Array, shapes: Array) -> None:
        """Take shapes that were lacking."""
        self._shapes.values[positions], self.wkb[positions], self._shapes.known[positions] = shapes, wkb, True

    def flat_shapes(self, which: Array) -> Array:
        """Return the geometries at some positions in Mercator's projection."""
        return self._flat.at(which, lambda new: metres.to_mercator(self.shapes(new), self.boxes(new)))

    def prepared(self, which: Array) -> AbstractContextManager[Array]:
        """Lend the geometries at some positions for many tests, to one thread."""
        return self._prepared.lent(which, self.shapes)

    def flat_outlines(self, which: Array) -> AbstractContextManager[Array]:
        """Lend their projected outlines likewise."""
        return self._flat_outlines.lent(which, self.flat_shapes)

    def vertex_counts(self, which: Array) -> Array:
        return self._vertex_counts.at(which, lambda new: shapely.get_num_coordinates(self.shapes(new)))

    def samples(self, which: Array) -> Array:
        """Return a few points of each geometry at some positions, from its first vertex to its last."""
        return self._samples.at(which, lambda new: _sampled(self.shapes(new)))

    def only(self, mask: Mask) -> Layer:
        """Return a layer of some of the objects, which shares their shapes with this one."""
        return self if mask.all() else _Part(self, np.flatnonzero(mask))


class _Part(Layer):
    def __init__(self, whole: Layer, positions: Array) -> None:
        super().__init__(whole.locators[positions], whole.boxes(positions), wkb=whole.wkb[positions])
        self._whole, self._positions = whole, positions

    def shapes(self, which: Array) -> Array:
        return self._whole.shapes(self._positions[which])

    def flat_shapes(self, which: Array) -> Array:
        return self._whole.flat_shapes(self._positions[which])


def _sampled(shapes: Array) -> Array:
    counts, coordinates = shapely.get_num_coordinates(shapes)[:, None], shapely.get_coordinates(shapes)
    steps, past = np.divmod(np.arange(_SAMPLED_POINTS) * (counts - 1), _SAMPLED_POINTS - 1)
    # Only in a single line is there surely an edge from each vertex to the next.
    past *= (shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING)[:, None]
    at = np.cumsum(counts, axis=0) - counts + steps
    vertex, following = coordinates.take(at, axis=0), coordinates.take(at + (past > 0), axis=0)
    return np.asarray(vertex + (following - vertex) * (past / (_SAMPLED_POINTS - 1))[:, :, None])


class _Derived:
    """A value for each object, made when it is first needed."""

    def __init__(self, values: Array, *, known: bool = False) -> None:
        self.values, self.known = values, np.full(len(values), known)

    def at(self, which: Array, make: Callable[[Array], Array]) -> Array:
        if not (known := self.known.take(which)).all():
            new = distinct(which[~known])
            self.values[new], self.known[new] = make(new), True
        return self.values.take(which, axis=0)
