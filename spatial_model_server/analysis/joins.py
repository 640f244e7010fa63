"""Joins on a store: synopses come from its index, and the inputs of recent joins are kept."""

from __future__ import annotations

import asyncio
from collections.abc import Collection
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from awm.joins.answering import answer_join
from awm.joins.exchange import Outlines, Synopsis
from awm.joins.layers import Layer
from awm.joins.question import Join
from awm.joins.supply import KEPT, Supply, is_settled, key_of
from awm.joins.synopses import Grid
from awm.model.answers import SourceStatus
from awm.model.areas import Description, attribution_of
from awm.model.classes import check_types
from awm.model.objects import Array
from awm.model.reports import Report
from awm.query.tree import Select

if TYPE_CHECKING:
    from spatial_model_server.source import StoreSource


@runtime_checkable
class _Indexed(Protocol):
    """A snapshot that has all bounds at hand."""

    def bounds_of(self, types: Collection[str]) -> Array: ...


class _StoreSupply(Supply):
    def __init__(self, source: StoreSource, description: Description) -> None:
        super().__init__(source)
        self._store, self._description = source.store, description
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
        with self._store.reading(self._name) as snapshot:
            return Grid.of(snapshot.bounds_of(types)) if isinstance(snapshot, _Indexed) else None

    async def kept(self, query: Select) -> Layer | None:
        settled = is_settled(query, self._description.areas)
        return KEPT.get((self._name, key_of(query)), self._version) if settled else None

    async def layer(self, query: Select) -> Layer:
        if (layer := await self.kept(query)) is not None:
            return layer
        layer = await super().layer(query)
        if is_settled(query, self._description.areas) and {one.version for one in self._statuses} == {self._version}:
            KEPT.put((self._name, key_of(query)), self._version, layer, layer.size_bytes)
        return layer


async def _join(source: StoreSource, join: Join) -> Report:
    return await answer_join(join, _StoreSupply(source, await source.describe()))


async def _outlines(source: StoreSource, question: Outlines) -> Report:
    return await question.answer_from(_StoreSupply(source, await source.describe()))


async def _synopsis(source: StoreSource, question: Synopsis) -> Report | None:
    supply = _StoreSupply(source, description := await source.describe())
    check_types(question.types, description.class_paths())
    grid = None if question.as_of else await supply.indexed_grid(question.types)
    return question.report(grid, supply) if grid else None


ANSWERS = {Join: _join, Outlines: _outlines, Synopsis: _synopsis}
