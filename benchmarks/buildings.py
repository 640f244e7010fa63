"""Any number of buildings, made by tiling the footprints of the Helsinki extract."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import Array, Record, column_of
from nexus.demo.providers import EXTRACT
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report

_TILE = np.array([0.0185, 0.015])
_DECIMALS = 7


@cache
def _footprints() -> list[Record]:
    batches = readers.read(EXTRACT, Options(("Building",)), Report())
    records = (record for batch in batches for record in batch.records)
    return [record for record in records if record.geometry.geom_type == "Polygon" and record.geometry.is_valid]


def _tiles(count: int) -> Iterator[Array]:
    shapes = column_of([record.geometry for record in _footprints()])
    tiles = math.ceil(count / len(shapes))
    across = math.ceil(math.sqrt(tiles))
    for tile in range(tiles):
        shift = _TILE * divmod(tile, across)
        moved = shapely.transform(shapes, lambda xy, shift=shift: np.round(xy + shift, _DECIMALS))
        yield moved[: count - tile * len(shapes)]


def buildings(count: int) -> Iterator[Record]:
    """Yield buildings with five attributes each. The kind and some names are real."""
    number = 0
    for tile in _tiles(count):
        for real, geometry in zip(_footprints(), tile, strict=False):
            attributes = {
                "name": real.attributes.get("name", f"House {number}"),
                "kind": real.attributes.get("kind", "yes"),
                "levels": 1 + number % 8,
                "height": 3.5 + number % 8 * 3,
                "street": f"Street {number // 40}",
            }
            yield Record(f"b{number}", "Building", geometry, attributes)
            number += 1


class Windows:
    """Random square windows over the buildings, each sized to meet about a given number of them."""

    def __init__(self, count: int, seed: int = 1, among: int | None = None) -> None:
        """`among` keeps the windows on the first so many buildings."""
        bounds = np.vstack([shapely.bounds(tile) for tile in _tiles(count)])
        self._centres = ((bounds[:, :2] + bounds[:, 2:]) / 2)[:among]
        if among:
            inner = np.array(boxes.enclosing(bounds[:among])) + np.tile(_TILE, 2) * [1, 1, -1, -1]
            self._centres = self._centres[boxes.inside(np.tile(self._centres, 2), Box(*inner))]
        self._bounds = bounds
        self._random = np.random.default_rng(seed)

    def holding(self, objects: int) -> Box:
        centre = self._centres[self._random.integers(len(self._centres))] + self._random.uniform(-1e-4, 1e-4, 2)
        stretch = np.array([1 / math.cos(math.radians(centre[1])), 1])
        gaps = np.maximum(self._bounds[:, :2] - centre, centre - self._bounds[:, 2:]) / stretch
        reach = np.partition(gaps.max(axis=1), objects)[objects] * stretch
        return Box(*np.round([*(centre - reach), *(centre + reach)], 8).tolist())
