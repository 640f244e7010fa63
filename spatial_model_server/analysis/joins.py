"""Joins and sketches on a store: synopses come from its index, and recent inputs are kept."""

from __future__ import annotations

import asyncio
from collections.abc import Collection
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from awm.joins.answering import answer_join
from awm.joins.clock import tick
from awm.joins.exchange import Outlines, Synopsis
from awm.joins.keeping import KEPT, is_settled, key_of
from awm.joins.layers import Layer, Outlined
from awm.joins.question import Join
from awm.joins.supply import Supply, check_size
from awm.joins.synopses import Grid
from awm.model.answers import SourceStatus
from awm.model.areas import Description, attribution_of
from awm.model.classes import check_types
from awm.model.objects import Array, Column
from awm.model.reports import Report
from awm.query.evaluation import matching, scan_for
from awm.query.tree import Select
from awm.sketches.answering import answer_sketch
from awm.sketches.question import Sketch

if TYPE_CHECKING:
    from spatial_model_server.source import StoreSource


@runtime_checkable
class _Indexed(Protocol):
    """A snapshot that has all bounds at hand."""

    def bounds_of(self, types: Collection[str]) -> Array: ...


class _StoreSupply(Supply):
    def __init__(self, source: StoreSource, description: Description) -> None:
        super().__init__(source)
        self._store, self._description = source, description
        self._name, self._version = description.name, description.version
        self._statuses.append(
            SourceStatus(self._name, version=self._version, attribution=attribution_of(description.areas))
        )

    async def grid(self, query: Select) -> Grid:
        check_types(query.types, self._description.class_paths())
        return await self.indexed_grid(query.types) or await super().grid(query)

    async def indexed_grid(self, types: tuple[str, ...]) -> Grid | None:
        grid: Grid | None = KEPT.get((self._name, types), self._version)
        if grid is None and (grid := await asyncio.to_thread(self._summarized, types)):
            KEPT.put((self._name, types), self._version, grid, grid.tables.nbytes)
        return grid

    def _summarized(self, types: tuple[str, ...]) -> Grid | None:
        with self._store.reading() as snapshot:
            return Grid.of(snapshot.bounds_of(types)) if isinstance(snapshot, _Indexed) else None

    async def kept(self, query: Select) -> Layer | None:
        settled = is_settled(query, self._description.areas)
        return KEPT.get((self._name, key_of(query)), self._version) if settled else None

    async def layer(self, query: Select) -> Layer:
        if (layer := await self.kept(query)) is not None:
            return layer
        return await asyncio.to_thread(self._read, query)

    def _read(self, query: Select) -> Layer:
        """Read in one scan. `select` would find its candidates again for each page, and fetch their attributes."""
        parts: list[Outlined] = []
        with self._store.reading() as snapshot:
            self._store.check_types(snapshot.areas, query.types)
            self._statuses.append(status := self._store.status(snapshot.version, snapshot.areas, query))
            for batch in snapshot.scan(scan_for(query, {Column.WKB})):
                if parts:  # what is read whole is kept, so that even a short deadline makes headway
                    tick()
                parts.append(Outlined.of(matching(batch, query)))
                check_size(sum(len(part.locators) for part in parts), query)
        layer = Layer.undecoded(parts)
        if is_settled(query, self._description.areas) and status.version == self._version:
            KEPT.put((self._name, key_of(query)), self._version, layer, layer.size_bytes)
        return layer


async def _join(source: StoreSource, join: Join) -> Report:
    return await answer_join(join, _StoreSupply(source, await source.describe()))


async def _sketch(source: StoreSource, sketch: Sketch) -> Report:
    return await answer_sketch(sketch, _StoreSupply(source, await source.describe()))


async def _outlines(source: StoreSource, question: Outlines) -> Report:
    return await question.answer_from(_StoreSupply(source, await source.describe()))


async def _synopsis(source: StoreSource, question: Synopsis) -> Report | None:
    supply = _StoreSupply(source, description := await source.describe())
    check_types(question.types, description.class_paths())
    grid = None if question.as_of else await supply.indexed_grid(question.types)
    return question.report(grid, supply) if grid else None


ANSWERS = {Join: _join, Sketch: _sketch, Outlines: _outlines, Synopsis: _synopsis}
