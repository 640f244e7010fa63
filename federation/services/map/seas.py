"""Finds the sea around a view. It is made for fixed windows, so that it is the same from one view to the next."""

import asyncio
import math
from typing import NamedTuple

import numpy as np
import shapely
from cachetools import LRUCache

from awm.cartography.sea import waters
from awm.geometry.boxes import Box
from awm.model.answers import SourceStatus
from awm.model.objects import DECODED, Array
from awm.query.conditions import Compare, Relates, all_of
from awm.query.tree import Select
from awm.source import Source, select_all
from federation.services.map.holdings import Holdings

MOST_COASTLINES = 20_000

_SMALLEST_CELL_DEGREES = 0.25
_KEPT_VERTICES = 2_000_000
_ENTRY_VERTICES = 200
_FLOODED_BUILDINGS = 50
_OFFSHORE_DEGREES = 0.001
_COAST = Compare("natural", "equal", "coastline")


class Sea(NamedTuple):
    polygons: Array | None = None
    """None if there is no coast to tell by."""
    sources: tuple[SourceStatus, ...] = ()


class Seas:
    """The seas of one Source."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._kept: LRUCache[tuple[Box, str | None], Sea] = LRUCache(_KEPT_VERTICES, _size)

    async def around(self, box: Box | None, holdings: Holdings) -> Sea:
        """Return the sea in and near a box, as far as the areas with coastlines reach."""
        if box is None or not holdings.coastal:
            return Sea()
        seas = [await self._in(sheet, part, holdings) for part in box.parts() for sheet in _sheets(part, holdings)]
        polygons = [sea.polygons for sea in seas if sea.polygons is not None]
        return Sea(np.concatenate(polygons) if polygons else None, tuple(s for sea in seas for s in sea.sources))

    async def _in(self, sheet: Box, box: Box, holdings: Holdings) -> Sea:
        """Open sea looks like land until a coast is found, so a window without one is widened once."""
        cell = 2.0 ** math.ceil(math.log2(max(box.east - box.west, box.north - box.south, _SMALLEST_CELL_DEGREES)))
        for more in (0, 1):
            lows = (max((math.floor(box[at] / cell) - more) * cell, sheet[at]) for at in (0, 1))
            highs = (min((math.ceil(box[at] / cell) + more) * cell, sheet[at]) for at in (2, 3))
            window = Box(*lows, *highs)
            if window.west >= window.east or window.south >= window.north:
                return Sea()
            key = (window, holdings.version(("Waterway",), window))
            if (sea := self._kept.get(key)) is None:
                sea = await self._made(window)
                if key[1] is not None and _size(sea) <= _KEPT_VERTICES and not any(s.missing for s in sea.sources):
                    self._kept[key] = sea
            if sea.polygons is not None:
                return sea
        return sea or Sea()

    async def _made(self, window: Box) -> Sea:
        where = all_of([Relates("intersects", window.geometry()), _COAST])
        query = Select(("Waterway", "Area"), where, fuse=False, needs=DECODED)
        coasts = await select_all(self._source, query, most=MOST_COASTLINES)
        if not len(coasts.objects):
            return Sea(None, tuple(source for source in coasts.sources if source.missing))
        if coasts.next:
            return Sea(np.empty(0, dtype=object))
        sure, guessed = await asyncio.to_thread(waters, coasts.objects.geometries, window)
        dry = np.array([await self._is_built_on(polygon) for polygon in guessed], dtype=bool)
        return Sea(np.concatenate([sure, guessed[~dry]]), coasts.sources)

    async def _is_built_on(self, polygon: shapely.Geometry) -> bool:
        """A coast with a long piece missing can be closed the wrong way, which would flood a town."""
        offshore = await asyncio.to_thread(
            lambda: polygon.simplify(_OFFSHORE_DEGREES / 2).buffer(-_OFFSHORE_DEGREES, 2)
        )
        if offshore.is_empty:
            return False
        query = Select(("Building",), Relates("intersects", offshore), limit=_FLOODED_BUILDINGS, fuse=False)
        return len((await self._source.select(query)).objects) >= _FLOODED_BUILDINGS


def _sheets(box: Box, holdings: Holdings) -> list[Box]:
    """Return the boxes of the coastal areas that meet a plain box. Areas that touch share one."""
    envelopes = shapely.envelope(shapely.get_parts([area.shape for area in holdings.coastal]))
    sheets = shapely.envelope(shapely.get_parts(shapely.union_all(envelopes)))
    return [Box(*sheet.bounds) for sheet in sheets[shapely.intersects(sheets, box.geometry())]]


def _size(sea: Sea) -> int:
    return _ENTRY_VERTICES + (0 if sea.polygons is None else int(shapely.get_num_coordinates(sea.polygons).sum()))
