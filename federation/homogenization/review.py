"""`/matches`: the pairs that the matcher is unsure of, and the operator's decisions."""

from contextlib import aclosing
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from awm.errors import BadInput, NotFound, SourceFailed, quoted
from awm.formats import geojson
from awm.geometry.boxes import WORLD, Box, meeting
from awm.geometry.metres import distances_m
from awm.model import locators
from awm.model.answers import Answer
from awm.model.objects import DECODED
from awm.query.conditions import Relates
from awm.query.tree import Select
from federation.calls import Calls
from federation.homogenization.decisions import pair_of
from federation.homogenization.declared import Stated
from federation.homogenization.homogenizer import NEIGHBOURHOOD_M
from federation.homogenization.links import Links, placed
from federation.homogenization.matched import Pair
from federation.homogenization.rivals import Rivalry
from federation.homogenization.tiles import Tile
from federation.register.registrar import Registrar
from service_interface.access import require
from service_interface.bodies import json_response, read_json

_OBJECTS_AT_A_TIME = 2_000


@dataclass(frozen=True)
class Decision:
    a: str
    b: str
    same: bool


def review_router(links: Links, registrar: Registrar, deadline_s: float) -> APIRouter:
    """Make the routes. Anyone may look; deciding needs an administrator."""
    router = APIRouter(prefix="/matches")

    @router.get("/doubtful", summary="Pairs that may be one object, and are kept as two")
    async def doubtful(bbox: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
        calls = Calls(registrar, deadline_s)
        pairs = await doubtful_pairs(links, Box.parse(bbox) if bbox else WORLD, limit + 1, calls)
        objects = await calls.fetch({one.locator for pair in pairs[:limit] for one in pair[:2]}, DECODED)
        features = dict(zip(objects.locators, geojson.features(objects), strict=True))
        listed = [
            {"a": features[a.locator], "b": features[b.locator], "score": round(score, 3)}
            for a, b, score, *_ in pairs[:limit]
            if a.locator in features and b.locator in features
        ]
        summary = geojson.summary(Answer(objects, calls.statuses()))
        return json_response(
            {"pairs": listed, "more": len(pairs) > limit} | {k: summary[k] for k in ("complete", "sources")}
        )

    @router.get("/decisions", summary="The operator's decisions")
    async def decisions() -> Response:
        return json_response({"decisions": [Decision(*pair, same) for pair, same in links.decisions.same.items()]})

    @router.post("/decisions", summary="Say that two representations are the same, or are not")
    async def decide(request: Request) -> Response:
        require(request, "admin")
        given = await read_json(request, Decision, '{"a": LOCATOR, "b": LOCATOR, "same": true}')
        pair = pair_of(_locator(given.a), _locator(given.b))
        await _check_decidable(pair, Calls(registrar, deadline_s))
        await links.decisions.set(*pair, given.same)
        registrar.register.touch()
        return json_response(Decision(*pair, given.same))

    @router.delete("/decisions", summary="Hand a pair back to the matcher", status_code=204)
    async def withdraw(a: str, b: str, request: Request) -> Response:
        require(request, "admin")
        if (pair := pair_of(_locator(a), _locator(b))) not in links.decisions.same:
            raise NotFound("no decision about this pair is kept")
        await links.decisions.set(*pair, None)
        registrar.register.touch()
        return Response(status_code=204)

    return router


async def doubtful_pairs(links: Links, box: Box, most: int, calls: Calls) -> list[Pair]:
    """Find undecided doubtful pairs in a box, likeliest first. The search stops once it has enough."""
    areas = [held.area for held in calls.register.meeting(box.parts())]
    rivalries = dict.fromkeys(one for area in areas for one in links.rivalries(calls.register, area.prefix))
    stated = await links.stated.among(calls.register.around(areas, NEIGHBOURHOOD_M), calls)
    seen: set[tuple[Rivalry, Tile]] = set()
    found: list[Pair] = []
    for side in (rivalry.first for rivalry in rivalries):
        if len(found) >= most or (held := calls.register.holding(side.prefix)) is None:
            continue
        where = Relates("intersects", box.geometry())
        query = Select(side.types, where, limit=_OBJECTS_AT_A_TIME, fuse=False, needs=DECODED)
        async with aclosing(calls.pages(held.server, query)) as pages:
            async for objects in pages:
                pairs = await links.pairs_near(placed(objects), calls, seen)
                found += [pair for pair in pairs if not pair.same and _is_open(pair, box, stated)]
                if len(found) >= most:
                    break
    return sorted(found, key=lambda pair: (-pair.score, pair.first.locator, pair.second.locator))[:most]


def _is_open(pair: Pair, box: Box, stated: Stated) -> bool:
    a, b = pair.first.locator, pair.second.locator
    decided = b in stated.groups.get(a, ()) or b in stated.apart.get(a, ()) or stated.overrules(a, b)
    return not decided and bool(meeting(np.array([pair.first.bounds, pair.second.bounds]), box.parts()).any())


def _locator(text: str) -> str:
    if (locator := locators.parse(text)) is None:
        raise BadInput(f"{quoted(text)} is not a locator; one looks like nexus:SERVER/AREA/ID")
    return locator


async def _check_decidable(pair: tuple[str, str], calls: Calls) -> None:
    if locators.prefix_of(pair[0]) == locators.prefix_of(pair[1]):
        raise BadInput("both are objects of one area, and an area holds each object once")
    found = await calls.fetch(pair, DECODED)
    for status in calls.statuses():
        if status.missing:
            raise SourceFailed(f"the pair cannot be checked; {status.name}: {status.message}")
    for locator in set(pair) - set(found.locators):
        raise NotFound(f"there is no object {locator}")
    if distances_m(found.geometries[:1], found.geometries[1])[0] > NEIGHBOURHOOD_M:
        raise BadInput(f"the two lie more than {NEIGHBOURHOOD_M:,.0f} m apart, so they cannot be one object")
