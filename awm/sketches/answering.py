"""The way of a sketch: read the rarest part, read the others through its windows, search."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from awm.joins import clock
from awm.joins.gathering import Gathering, grids_of
from awm.joins.layers import Layer
from awm.joins.report import KIND, Row, Tuples, TuplesReport, with_objects
from awm.joins.supply import Supply
from awm.model.answers import worst_statuses
from awm.model.objects import column_of
from awm.sketches import zones
from awm.sketches.likeness import DECIMALS, InTiles, InZones, Wish
from awm.sketches.question import Part, Sketch
from awm.sketches.search import Matching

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
    layers, ended = list[Layer](), False
    with suppress(clock.OutOfTime), clock.until(clock.end_of(sketch.deadline_s)):
        layers = await _layers(sketch, supply)
        matching = _matching(sketch, layers)
        clock.allow(_LEAST_SEARCH_S)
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
    queries = sketch.queries
    inputs = [queries.get(at) or _fixed(part) for at, part in enumerate(sketch.parts)]
    gathering = Gathering(inputs, supply, await grids_of(inputs, supply), sketch.deadline_s)
    return await gathering.loosely_linked(sketch.links)


def _fixed(part: Part) -> Layer:
    return Layer(column_of([part.name]), np.array([part.drawn.bounds]), shapes=column_of([part.drawn]))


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
