"""The way of a sketch: read the rarest part, read the others through its windows, search."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from awm.joins import clock
from awm.joins.estimates import selected
from awm.joins.layers import Layer
from awm.joins.reduction import BoxIntersects, region_of
from awm.joins.report import KIND, Row, Tuples, TuplesReport, with_objects
from awm.joins.supply import Supply
from awm.joins.synopses import Grid
from awm.model.answers import worst_statuses
from awm.model.objects import column_of
from awm.query.conditions import all_of
from awm.query.tree import Select
from awm.sketches import zones
from awm.sketches.likeness import DECIMALS, InTiles, InZones, Wish
from awm.sketches.question import Part, Sketch
from awm.sketches.search import Matching, cheapest_order

_NARROW_SHARE = 0.5
# If reading has taken all the time, a moment more still gives some matches.
_LEAST_SEARCH_S = 0.5


@dataclass(frozen=True, eq=False)
class _Matches(Tuples):
    """Tuples that also tell their similarity."""

    worst_score: float = 1.0

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return replace(self, locators=self.locators[at], scores=super().__getitem__(at).scores)
        row: Row = super().__getitem__(at)
        return {**row, "similarity": round(1 - row["score"] / self.worst_score, DECIMALS)}

    def json(self) -> bytes:
        return msgspec.json.encode(list(self))


async def answer_sketch(sketch: Sketch, supply: Supply) -> TuplesReport:
    """Answer a sketch from a supply of its inputs."""
    names = [sketch.parts[at].name for at in sketch.sought]
    worst_score = sum(wish.farthest for wish in sketch.wishes.values())
    rows = _Matches(names, np.empty((0, len(names)), dtype=object), np.empty(0), worst_score)
    layers, end, ended = list[Layer](), clock.end_of(sketch.deadline_s), False
    with suppress(clock.OutOfTime):
        with clock.until(end):
            layers = await _layers(sketch, supply)
        matching = _matching(sketch, layers)
        with clock.until(max(end, clock.end_of(_LEAST_SEARCH_S))):
            await asyncio.to_thread(matching.run)
        ended = True
    if layers:
        locators = np.column_stack([layers[at].locators[matching.table[:, at]] for at in sketch.sought])
        rows = replace(rows, locators=locators, scores=matching.scores)
    sources = worst_statuses(supply.statuses())
    facts = {"exact": ended and not any(one.missing for one in sources), **({} if ended else {"cut": "deadline"})}
    facts |= _settings(sketch) | ({"plan": _plan(sketch, layers)} if sketch.explain else {})
    return await with_objects(TuplesReport(KIND, rows, sources, facts, not ended), supply.source, sketch)


async def _layers(sketch: Sketch, supply: Supply) -> list[Layer]:
    layers = {at: _fixed(part) for at, part in enumerate(sketch.parts) if part.fixed}
    queries = {
        at: sketch.select(sketch.parts[at].types, all_of([sketch.where, sketch.parts[at].where]))
        for at in sketch.sought
    }
    grids = {at: selected(await supply.grid(query), query.where) for at, query in queries.items()}
    sizes = [grids[at].count if at in grids else -1 for at in range(len(sketch.parts))]
    read: dict[Select, Layer] = {}
    for new in cheapest_order(sizes, list(sketch.pairings)):
        if new not in layers:
            query = queries[new]
            if (layer := read.get(query)) is None and (layer := await supply.kept(query)) is None:
                query = await asyncio.to_thread(_through_windows, sketch, query, grids[new], new, layers)
                layer = await supply.layer(query)
            layers[new] = read[query] = layer
    return [layers[at] for at in range(len(sketch.parts))]


def _fixed(part: Part) -> Layer:
    return Layer(column_of([part.name]), np.array([part.drawn.bounds]), shapes=column_of([part.drawn]))


def _through_windows(sketch: Sketch, query: Select, grid: Grid, new: int, layers: dict[int, Layer]) -> Select:
    """Narrow a part's query to the windows of those already read, where that leaves out much of it."""
    for (first, second), pairing in sketch.pairings.items():
        if new in (first, second) and (known := layers.get(first + second - new)) is not None:
            allowed = pairing if sketch.most_score is None else pairing.within(sketch.most_score)
            region = region_of(allowed.windows(known.bounds, of_first=new == second))
            if (narrower := grid.within(region)).count <= _NARROW_SHARE * grid.count:
                grid, query = narrower, replace(query, where=all_of([BoxIntersects(tuple(region)), query.where]))
    return query


def _matching(sketch: Sketch, layers: list[Layer]) -> Matching:
    poleward = max(float(np.abs(layer.bounds[:, 1::2]).max(initial=0)) for layer in layers)
    pairings = {pair: replace(pairing, poleward=poleward) for pair, pairing in sketch.pairings.items()}
    return Matching(
        layers, pairings, sketch.best, np.inf if sketch.most_score is None else sketch.most_score, sketch.per
    )


def _settings(sketch: Sketch) -> dict[str, Any]:
    """Return the settings in force, since most have defaults that follow from the drawing."""
    settings: dict[str, Any] = {"measure": sketch.measure, "distance_m": sketch.reach_m}
    if sketch.measure == "relations":
        settings |= {"near_m": sketch.resolution.near_m, "snap_m": sketch.resolution.snap_m}
    return settings


def _plan(sketch: Sketch, layers: list[Layer]) -> dict[str, Any]:
    names = [part.name for part in sketch.parts]
    return {
        "inputs": [
            {"object": name, "objects": {"actual": len(layer)}} for name, layer in zip(names, layers, strict=False)
        ],
        "links": [{"from": names[a], "to": names[b], **_stated(wish)} for (a, b), wish in sketch.wishes.items()],
    }


def _stated(wish: Wish) -> dict[str, str]:
    if isinstance(wish, InZones):
        return {"relation": " ".join(map(zones.written, wish.codes))}
    assert isinstance(wish, InTiles)
    return {"matrix": " ".join(f"{share:.4g}" for share in wish.matrix)}
