"""A join's inputs at a node. Where nothing needs fusing, boxes travel first, and shapes only if they matter."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from awm.geometry import boxes
from awm.joins import exchange
from awm.joins.exchange import DAMAGED, Outlines, Synopsis
from awm.joins.keeping import KEPT, is_settled, key_of
from awm.joins.layers import Layer
from awm.joins.supply import Supply, check_size, even_grid
from awm.joins.synopses import Grid
from awm.model.answers import Answer, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Column, Mask
from awm.model.reports import Report
from awm.query.questions import Question
from awm.query.tree import Select
from federation import planner
from federation.calls import Calls
from federation.homogenization.contest import Contest
from federation.homogenization.homogenizer import NEIGHBOURHOOD_M
from federation.register.index import Holding
from federation.register.interview import PROBE
from federation.register.registration import Registration

if TYPE_CHECKING:
    from federation.source import Federation

# Beyond the first number of servers, synopses come compressed. Beyond the second, areas stand in for them.
_MOST_WHOLE_SYNOPSES, _MOST_SYNOPSES = 8, 64
_SYNOPSIS_BYTES = 2_048
# When this share of a server's shapes is needed, the rest comes too, and later joins need no semi-join.
_MOST_OF_THEM = 0.5
_SHAPES_AT_ONCE = 100_000


class _Part(NamedTuple):
    """The objects of a layer that one server holds."""

    server: Registration
    asked: Outlines
    version: str | None
    positions: Array


class _Boxes(Layer):
    """A layer whose shapes are still on their servers."""

    parts: list[_Part]
    kept_as: tuple[Hashable, Hashable] | None = None


@dataclass(frozen=True)
class _Setting:
    """The areas that can contribute to a query, and those that they may be fused with."""

    held: list[Holding]
    fused: bool
    areas: list[AugmentedArea]


class NodeSupply(Supply):
    """Each request has the node's whole deadline, and a server that has failed is not asked again."""

    boxes_first = True

    def __init__(self, node: Federation, question: Question) -> None:
        super().__init__(node)
        self._node, self._question = node, question
        self._calls = [node.calls_for(question)]
        self._register, self._accounts = self._calls[0].register, self._calls[0].accounts
        self._settings: dict[Select, _Setting] = {}
        self._confirmed: set[str] = set()
        self._moved = {"boxes": 0, "shapes": 0}

    @property
    def found_stale(self) -> bool:
        return any(calls.found_stale for calls in self._calls)

    def statuses(self) -> list[SourceStatus]:
        return [*self._statuses, *self._calls[0].statuses()]

    def facts(self) -> dict[str, Any]:
        servers = [{"server": name, "requests": one.requests} for name, one in sorted(self._accounts.items())]
        return {"fetched": self._moved, "servers": servers}

    def _new_calls(self) -> Calls:
        self._calls.append(self._node.calls_for(self._question))
        self._calls[-1].accounts = self._accounts
        return self._calls[-1]

    async def select(self, query: Select) -> Answer:
        answer = await self._node.answer(query, self._new_calls())
        self._moved["shapes"] += len(answer.objects)
        return answer

    async def ask(self, server: Registration, question: Question) -> Report | None:
        """Ask a store. A report that was cut says so itself, so that is no fault of the server."""
        report = await self._new_calls().analyse(server, question)
        if report and "cut" in report.facts and not any(source.missing for source in report.sources):
            self._accounts[server.name].status, self._accounts[server.name].message = "ok", None
        return report

    def distrust(self, server: Registration, error: Exception) -> None:
        self._calls[0].refuse(server, f"its answer cannot be used: {error}")

    def _holdings(self, query: Select) -> list[Holding]:
        self._statuses += planner.withheld(self._register, query)
        return planner.candidate_areas(self._register, query)

    async def _setting(self, query: Select) -> _Setting:
        if query not in self._settings:
            near = self._holdings(query)
            neighbours = self._register.around((one.area for one in near), NEIGHBOURHOOD_M) if query.fuse else []
            stated = await self._node.links.stated.among(neighbours, self._new_calls())
            contest = Contest(query, self._node.links, stated, self._register)
            contested = [one.area for one in near if contest.concerns(one.area)]
            held = [one for one in near if one.area.holds(query.types)]
            while len(wider := contest.with_rivals(contested)) > len(contested):
                contested = wider
            self._settings[query] = _Setting(held, bool(contested), [*(one.area for one in held), *contested])
        return self._settings[query]

    async def stores_of(self, query: Select) -> list[Registration] | None:
        """Return the servers of a query's objects, if all are stores and nothing of theirs needs fusing."""
        setting = await self._setting(query)
        servers = list({server.name: server for _, server in setting.held}.values())
        return None if setting.fused or query.as_of or not all(map(_is_store, servers)) else servers

    async def grid(self, query: Select) -> Grid:
        held = [one for one in self._holdings(query) if one.area.holds(query.types)]
        stores = {server.name: server for _, server in held if _is_store(server)}
        stores = stores if len(stores) <= _MOST_SYNOPSES else {}
        size_bytes = None if len(stores) <= _MOST_WHOLE_SYNOPSES else _SYNOPSIS_BYTES
        asked = (self._synopsis(server, held_types(server, query.types), size_bytes) for server in stores.values())
        grids = {name: grid for name, grid in zip(stores, await asyncio.gather(*asked), strict=True) if grid}
        guessed = (even_grid(area, query.types) for area, server in held if server.name not in grids)
        return await asyncio.to_thread(lambda: Grid.merged([*grids.values(), *guessed]))

    async def _synopsis(self, server: Registration, types: tuple[str, ...], size_bytes: int | None) -> Grid | None:
        key, version = (self._node, server.name, types, size_bytes), server.description.version
        grid: Grid | None = KEPT.get(key, version)
        if grid is None and (report := await self.ask(server, Synopsis(types=types, size_bytes=size_bytes))):
            try:
                grid = exchange.read_grid(report.rows[0])
                KEPT.put(key, version, grid, grid.tables.nbytes)
            except DAMAGED as error:
                self.distrust(server, error)
        return grid

    async def _identity(self, query: Select) -> tuple[Hashable, Hashable] | None:
        """Return the key and the version under which a query's objects may be kept."""
        setting = await self._setting(query)
        if not is_settled(query, setting.areas):
            return None
        versions = frozenset((area.prefix, area.version, area.priority) for area in setting.areas)
        return (self._node, key_of(query)), (versions, self._node.links.decisions.version)

    async def kept(self, query: Select) -> Layer | None:
        """The servers are asked all the same, so that one which has changed or failed is noticed."""
        if not (identity := await self._identity(query)) or (entry := KEPT.get(*identity)) is None:
            return None
        layer, names = entry
        calls, servers = self._new_calls(), self._register.servers
        if not names <= servers.keys():
            return None
        answers = await asyncio.gather(*(calls.select(servers[name], PROBE) for name in names - self._confirmed))
        if not all(answers) or self.found_stale:
            return None
        self._confirmed |= names
        assert isinstance(layer, Layer)
        return layer

    async def layer(self, query: Select) -> Layer:
        if (layer := await self.kept(query)) is not None:
            return layer
        before = {name: account.requests for name, account in self._accounts.items()}
        identity = await self._identity(query)
        servers = await self.stores_of(query) if identity else None
        layer = await (self._boxes(query, servers) if servers else super().layer(query))
        if identity and self._calls[0].all_well and not self.found_stale:
            asked = {name for name, account in self._accounts.items() if account.requests > before.get(name, 0)}
            involved = {server.name for server in self._calls[0].servers_of((await self._setting(query)).areas)}
            if all(_is_store(self._register.servers[name]) for name in involved):
                KEPT.put(*identity, (layer, asked | involved if servers is None else asked), layer.size_bytes)
                if isinstance(layer, _Boxes):
                    layer.kept_as = identity
        return layer

    async def _boxes(self, query: Select, servers: list[Registration]) -> Layer:
        questions = [Outlines(types=held_types(server, query.types), where=query.where) for server in servers]
        reports = await asyncio.gather(*map(self.ask, servers, questions))
        layer = await asyncio.to_thread(self._joined, servers, questions, reports)
        check_size(len(layer), query)
        self._moved["boxes"] += len(layer)
        return layer

    def _joined(self, servers: list[Registration], questions: list[Outlines], reports: list[Report | None]) -> _Boxes:
        parts, locators, bounds = [], [np.empty(0, dtype=object)], [np.empty((0, 4))]
        # A server's locators all start alike, so in this order of servers they are in order.
        replies = sorted(zip(servers, questions, reports, strict=True), key=lambda one: f"{one[0].name}/")
        for server, asked, report in replies:
            if report is None:
                continue
            try:
                own, extents = exchange.read_boxes(report.rows[0])
                _check_own(own, extents, self._register.servers.get(server.name, server))
            except DAMAGED as error:
                self.distrust(server, error)
                continue
            parts.append(_Part(server, asked, _version(report), sum(map(len, locators)) + np.arange(len(own))))
            locators.append(own)
            bounds.append(extents)
        layer = _Boxes(np.concatenate(locators), np.concatenate(bounds))
        layer.parts = parts
        return layer

    async def fill(self, layer: Layer, needed: Mask) -> None:
        if isinstance(layer, _Boxes):
            lacking = layer.lacking
            await asyncio.gather(*(self._fill(layer, part, needed & lacking, lacking) for part in layer.parts))
            if layer.kept_as and (entry := KEPT.get(*layer.kept_as)):
                KEPT.put(*layer.kept_as, entry, layer.size_bytes)

    async def _fill(self, layer: Layer, part: _Part, needed: Mask, lacking: Mask) -> None:
        wanted, unknown = np.flatnonzero(needed[part.positions]), np.flatnonzero(lacking[part.positions])
        wanted = unknown if len(wanted) > _MOST_OF_THEM * len(part.positions) else wanted
        for start in range(0, len(wanted), _SHAPES_AT_ONCE):
            some = wanted[start : start + _SHAPES_AT_ONCE]
            pick = exchange.pick_of(np.bincount(some, minlength=len(part.positions)) > 0)
            if (report := await self.ask(part.server, replace(part.asked, pick=pick))) is None:
                return
            if _version(report) != part.version:
                await self._fill_by_name(layer, part.positions[wanted[start:]])
                return
            try:
                await asyncio.to_thread(_take_shapes, layer, part.positions[some], report)
            except DAMAGED as error:
                self.distrust(part.server, error)
                return
            self._moved["shapes"] += len(some)

    async def _fill_by_name(self, layer: Layer, positions: Array) -> None:
        """A write has moved the positions. An object that it removed or moved stays without a shape, and drops out."""
        found = await self._new_calls().fetch(layer.locators[positions], frozenset({Column.WKB}))
        places = np.searchsorted(layer.locators, found.locators).clip(max=len(layer) - 1)
        same = (layer.locators[places] == found.locators) & (layer.boxes(places) == found.bounds).all(axis=1)
        layer.wkb[places[same]] = found.column(Column.WKB)[same]


def _take_shapes(layer: Layer, positions: Array, report: Report) -> None:
    wkb = exchange.read_shapes(report.rows[0])
    shapes = shapely.from_wkb(wkb, on_invalid="ignore")
    if len(wkb) != len(positions) or not np.array_equal(shapely.bounds(shapes), layer.boxes(positions)):
        raise ValueError("its shapes are not those of its boxes")
    layer.learn(positions, wkb, shapes)


def held_types(server: Registration, types: tuple[str, ...]) -> tuple[str, ...]:
    """A server refuses an extended class that it does not know."""
    return tuple(name for name in types if any(area.holds([name]) for area in server.description.areas))


def _is_store(server: Registration) -> bool:
    return server.generalizes and all(area.version and not area.private for area in server.description.areas)


def _version(report: Report) -> str | None:
    return next((source.version for source in report.sources), None)


def _check_own(locators: Array, bounds: Array, server: Registration) -> None:
    counted = 0
    for prefix, area in server.areas.items():
        start, end = np.searchsorted(locators, [prefix, prefix + "~"])
        if not boxes.meeting(bounds[start:end], boxes.boxes_of(area.shape)).all():
            raise ValueError(f"it holds objects outside its area {area.name!r}")
        counted += end - start
    if counted < len(locators):
        raise ValueError("it names objects that are not its own")
