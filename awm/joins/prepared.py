"""Prepared copies of a layer's shapes. A prepared geometry must not be used by two threads at once."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import shapely

from awm.model.objects import Array

LARGE_VERTICES = 200

# Preparing a small shape for one batch pays once its vertices times its uses pass this.
_WORTH_PREPARING = 200


class Prepared:
    """Lends copies. Those of large shapes are kept, since making them costs more than a batch of tests."""

    def __init__(self, copied: Callable[[Array], Array] = shapely.force_2d) -> None:
        self._copied = copied
        self._idle: defaultdict[int, list[Any]] = defaultdict(list)

    @contextmanager
    def lent(self, which: Array, shapes_at: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield the shapes of some positions, with a prepared copy in place of each that gains by it."""
        own, back, uses = np.unique(which, return_inverse=True, return_counts=True)
        shapes = shapes_at(own)
        vertices = shapely.get_num_coordinates(shapes)
        large = np.flatnonzero(vertices >= LARGE_VERTICES)
        fresh = (vertices >= LARGE_VERTICES) | ((uses > 2) & (vertices * uses > _WORTH_PREPARING))
        for at in large:
            try:
                shapes[at], fresh[at] = self._idle[own[at]].pop(), False
            except IndexError:
                continue
        shapes[fresh] = self._copied(shapes[fresh])
        shapely.prepare(shapes[fresh])
        yield shapes[back]
        for at in large:
            self._idle[own[at]].append(shapes[at])


def outlines(shapes: Array) -> Array:
    """Copy shapes, with rings in place of polygons: GEOS finds nearest points by an index only for lines."""
    polygonal = np.isin(shapely.get_type_id(shapes), (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON))
    return np.asarray(np.where(polygonal, shapely.boundary(shapes), shapely.force_2d(shapes)))
