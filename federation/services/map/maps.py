"""Fetches what a map shows, draws it, and keeps the picture for as long as the data stays the same."""

import asyncio
import gzip
import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from awm.cartography import svg
from awm.cartography.options import Options
from awm.cartography.styles import Style
from awm.cartography.view import View
from awm.generalization.aggregation import AGGREGATED_FROM, BLOCK, BUILT_UP_AREA, CLUSTER
from awm.model.answers import Answer, worst_statuses
from awm.model.classes import DEFAULT_PARENT, ROOT, check_types, is_a, name_of
from awm.model.objects import DECODED, Mask, Objects
from awm.query.conditions import Relates
from awm.query.tree import FULL_DETAIL, AsOf, Generalization, Select
from awm.source import Source, select_all
from federation.services.map.holdings import MOBILE, Holdings
from federation.services.map.seas import Seas

MOST_OBJECTS = 50_000
BLOCKS_FROM = 35_000
MOST_SINGLE_BUILDINGS = 20_000
CACHE_BYTES = 64 * 2**20

# Drawing holds the interpreter, so more at once would be no faster, and would use up the threads of other requests.
_DRAWN_AT_ONCE = 2
_ENTRY_BYTES = 2000


@dataclass(frozen=True)
class MapRequest:
    """All that a picture depends on, beside the data."""

    view: View
    style: Style
    types: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    """Objects of exactly these classes are left out. Their subclasses stay."""
    level: float | None = None
    by_provider: bool = False
    bare: bool = False
    generalize: bool = True
    gzip: bool = False
    as_of: AsOf | None = None


class Picture(NamedTuple):
    body: bytes
    digest: str
    whole: bool
    """No source is missing, and no limit cut it."""


class Maps:
    """The maps of one Source."""

    def __init__(self, source: Source, cache_bytes: int = CACHE_BYTES) -> None:
        self._source = source
        self._seas = Seas(source)
        self._holdings: Holdings | None = None
        self._drawing = asyncio.Semaphore(_DRAWN_AT_ONCE)
        self._kept: LRUCache[tuple[MapRequest, str | None], Picture] = LRUCache(cache_bytes, _size)

    async def picture(self, request: MapRequest) -> Picture:
        holdings = await self._held()
        if request.as_of:
            holdings = holdings.past
        check_types(request.hidden, holdings.class_paths)
        version = holdings.version(request.types, request.view.box(svg.MARGIN_PX))
        if kept := self._kept.get((request, version)):
            return kept
        answer, options = await self._contents(request, holdings)
        async with self._drawing:
            picture = await asyncio.to_thread(_drawn, answer, request, options)
        # What changed while it was fetched belongs to neither version.
        steady = version is not None and version == (await self._held()).description.version
        if steady and picture.whole and _size(picture) <= self._kept.maxsize:
            self._kept[request, version] = picture
        return picture

    async def _held(self) -> Holdings:
        description = await self._source.describe()
        if self._holdings is None or self._holdings.description is not description:
            self._holdings = Holdings(description)
        return self._holdings

    async def _contents(self, request: MapRequest, holdings: Holdings) -> tuple[Answer, Options]:
        view, box = request.view, request.view.box(svg.MARGIN_PX)
        where = Relates("intersects", box.geometry())
        query = Select(
            request.types or holdings.still_types,
            where,
            scale=view.scale,
            generalization=_detail(request),
            needs=DECODED,
            as_of=request.as_of,
        )
        wet = (is_a("Waterway", request.types) or "Area" in request.types) and "Waterway" not in request.hidden
        answer, sea = await asyncio.gather(
            self._objects(query, holdings), self._seas.around(box if wet else None, holdings)
        )
        answer = replace(answer, sources=worst_statuses([*answer.sources, *sea.sources]))
        if not request.types and (mobile := answer.objects.of_types([MOBILE])).any():
            answer = replace(answer, objects=answer.objects.take(~mobile))
        if request.hidden:
            answer = replace(answer, objects=answer.objects.take(_not_hidden(answer.objects, request.hidden)))
        named = tuple(name for name in request.types if name not in (ROOT, DEFAULT_PARENT))
        servers = holdings.servers if request.by_provider else None
        return answer, Options(named, request.hidden, request.level, servers, request.bare, sea.polygons)

    async def _objects(self, query: Select, holdings: Holdings) -> Answer:
        """Leave buildings single where they are few and large enough: blocks would show less, and take far longer."""
        may_stay = query.generalization != FULL_DETAIL and AGGREGATED_FROM <= (query.scale or 0) < BLOCKS_FROM
        if may_stay and (apart := holdings.apart(query.types)):
            as_they_are = replace(FULL_DETAIL, thin=query.generalization.thin)
            single = replace(query, types=apart[0], generalization=as_they_are)
            buildings = await select_all(self._source, single, most=MOST_SINGLE_BUILDINGS)
            if buildings.next is None and not apart[1]:
                return buildings
            if buildings.next is None:
                rest = await select_all(self._source, replace(query, types=apart[1]), most=MOST_OBJECTS)
                objects = Objects.concat([buildings.objects, rest.objects.take(~rest.objects.of_types(apart[0]))])
                return replace(rest, objects=objects, sources=worst_statuses([*buildings.sources, *rest.sources]))
        return await select_all(self._source, query, most=MOST_OBJECTS)


def _detail(request: MapRequest) -> Generalization:
    """Close up, simplifying would take longer than drawing the few vertices that it saves."""
    wanted = Generalization(thin=not request.types, simplify=request.view.scale >= AGGREGATED_FROM)
    return wanted if request.generalize else FULL_DETAIL


def _not_hidden(objects: Objects, hidden: tuple[str, ...]) -> Mask:
    """An aggregate goes with the class that it stands for."""
    classes = objects.classes.tolist()
    own = {
        path: "Building" if path in (BLOCK, BUILT_UP_AREA) else path.removesuffix(f"/{CLUSTER}")
        for path in set(classes)
    }
    shown = {path for path in own if name_of(own[path]) not in hidden}
    return np.fromiter(map(shown.__contains__, classes), dtype=bool, count=len(classes))


def _drawn(answer: Answer, request: MapRequest, options: Options) -> Picture:
    body = svg.write_answer(answer, request.view, request.style, options)
    digest = hashlib.sha256(body).hexdigest()[:24]
    whole = answer.complete and answer.next is None
    return Picture(gzip.compress(body, 3, mtime=0) if request.gzip else body, digest, whole)


def _size(picture: Picture) -> int:
    return len(picture.body) + _ENTRY_BYTES
