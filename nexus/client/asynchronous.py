"""The client, for asyncio."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Mapping
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import replace
from time import monotonic
from typing import Any, Self, Unpack

import msgspec
import numpy as np

from awm.errors import NexusError, SourceFailed, Unavailable
from awm.formats.reports import head_of
from awm.geometry.metres import distances_m
from awm.model.answers import Answer
from awm.model.objects import DECODED
from awm.query.paging import first_in_order
from awm.query.questions import Question
from awm.query.tree import Change, Delete, Nearest, Select
from awm.source import pages, select_all
from awm.versions.history import ListVersions
from nexus.client import events, requests
from nexus.client.conditions import Shape, Time, Where, condition_of, geometry_of, without_lines
from nexus.client.events import Event
from nexus.client.requests import Dated, Options, Types
from nexus.client.results import Feature, Result
from service_interface.http import Http, NotConnected, service_url
from service_interface.remote import RemoteSource
from service_interface.tokens import token_for

_PAUSES_S = (0.1, 0.4, 1.5, 4.0)


class AsyncClient:
    """Talks to a node, a server or a location service. Every failure is a `NexusError`."""

    def __init__(self, url: str, token: str | None = None) -> None:
        self._url = service_url(url)
        self._token = (token or "").strip() or token_for(self._url)
        self._http = Http()
        self._source = RemoteSource(self._http, self._url, self._token)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.__aexit__()

    async def select(self, types: Types = (), *, limit: int | None = None, **options: Unpack[Options]) -> Result:
        """Return the matching objects of every page, or the first `limit`."""
        with without_lines():
            return Result(await select_all(self._source, requests.select_of(types, options), most=limit))

    async def pages(self, types: Types = (), **options: Unpack[Options]) -> AsyncGenerator[Result]:
        """Yield the matching objects page by page, so that any number fit in memory."""
        with without_lines():
            async for answer in pages(self._source, requests.select_of(types, options)):
                yield Result(answer)

    async def awql(self, text: str | bytes) -> Result | list[str] | dict[str, Any]:
        """Send AWQL. A select gives one page, a write the locators that it changed, and others their JSON."""
        query = requests.read_awql(text)
        if isinstance(query, Question):
            report = await self._source.analyse(replace(query, privileged=True))
            return {**head_of(report), report.kind: report.rows}
        if isinstance(query, Select):
            return Result(await self._source.select(replace(query, needs=DECODED, privileged=True)))
        return await self._write(requests.keyed(query, None))

    async def history(
        self, types: Types = (), *, where: Where | None = None, known_at: Time | None = None
    ) -> list[dict[str, Any]]:
        """Return every kept version of the matching objects. It fails if a source cannot give its own."""
        question = ListVersions(
            types=requests.names_of(types),
            where=requests.filter_of(where),
            as_of=requests.as_of(None, known_at),
            strict=True,
            privileged=True,
        )
        versions: list[dict[str, Any]] = []
        while True:
            report = await self._source.analyse(question)
            versions += map(dict, report.rows)
            if not (cursor := report.facts.get("next")):
                return versions
            question = replace(question, cursor=cursor)

    async def insert(
        self, features: Feature | Iterable[Feature], *, area: str | None = None, key: str | None = None
    ) -> list[str]:
        """Add objects, all or none, and return their locators."""
        insert = requests.insert_of(features, area)
        return await self._write(requests.keyed(insert, key))

    async def update(
        self,
        types: Types,
        where: Where,
        attributes: Mapping[str, Any] | None = None,
        *,
        geometry: Shape | None = None,
        **options: Unpack[Dated],
    ) -> list[str]:
        """Change the matching objects. An attribute that is set to None is removed."""
        return await self._write(requests.dated(requests.update_of(types, where, attributes or {}, geometry), options))

    async def delete(self, types: Types, where: Where, **options: Unpack[Dated]) -> list[str]:
        return await self._write(requests.dated(Delete(requests.names_of(types), condition_of(where)), options))

    async def _write(self, change: Change) -> list[str]:
        """Send a write again while its outcome is unknown. Its key sees to it that it is applied once."""
        pauses_s, in_doubt = iter(_PAUSES_S), False
        while True:
            try:
                with without_lines():
                    return list((await self._source.write(change)).locators)
            except (SourceFailed, Unavailable) as error:
                in_doubt |= not isinstance(error, NotConnected)
                if not in_doubt:
                    raise
                if (pause_s := next(pauses_s, None)) is None:
                    key = change.once and change.once.key
                    raise type(error)(f"{error}; it is safe to send the write again with key={key!r}") from None
            await asyncio.sleep(pause_s)

    async def report(self, fixes: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> dict[str, Any]:
        """Report positions, each with `id`, `lon` and `lat`. Return how many were accepted, ignored and rejected."""
        body = requests.to_json([dict(fix) for fix in ([fixes] if isinstance(fixes, Mapping) else fixes)])
        return await self._post("positions", body, "application/json")

    @asynccontextmanager
    async def subscribe(
        self, types: Types = (), *, where: Where | None = None, fence: Shape | None = None, metres: float = 0
    ) -> AsyncIterator[AsyncIterator[Event]]:
        """Follow a continuous query while the block lasts. With a geometry or a locator as `fence`, only crossings."""
        request = requests.subscribe_of(types, where, fence, metres)
        created = await self._post("subscriptions", request, "application/xml")
        location = f"{self._url}/subscriptions/{created['location'].rpartition('/')[2]}"
        try:
            async with aclosing(events.follow(f"{location}/events?f=json")) as stream:
                yield stream
        finally:
            with suppress(NexusError):
                await self._http.request("DELETE", location, timeout_s=5)

    def follow_nearest(
        self, types: Types, k: int, *, where: Where | None = None, max_age_s: float = 60
    ) -> "AsyncFollower":
        """Follow the k nearest objects while moving, asking the service only when they may have changed."""
        query = Select(requests.names_of(types), requests.filter_of(where), privileged=True, needs=DECODED)
        return AsyncFollower(self._source, query, k, max_age_s)

    async def _post(self, route: str, body: bytes, media_type: str) -> dict[str, Any]:
        headers = {"Content-Type": media_type}
        with without_lines():
            reply = await self._http.request("POST", f"{self._url}/{route}", body, headers, token=self._token)
        return msgspec.json.decode(reply.body, type=dict[str, Any])


class AsyncFollower:
    """Keeps an answer while the asker stays within its validity radius, and for at most `max_age_s`."""

    def __init__(self, source: RemoteSource, query: Select, k: int, max_age_s: float) -> None:
        self.requests = 0
        self._source = source
        self._query = query
        self._k = k
        self._max_age_s = max_age_s
        self._kept: tuple[Any, float, Answer] | None = None

    async def at(self, lon: float, lat: float) -> Result:
        """Return the nearest objects as seen from here, in order."""
        here = geometry_of((lon, lat))
        query = replace(self._query, nearest=Nearest(here, self._k))
        if self._kept:
            there, asked, answer = self._kept
            left_m = (answer.valid_within_m or 0) - float(distances_m(np.array([here]), there)[0])
            if left_m > 0 and monotonic() - asked < self._max_age_s:
                objects = answer.objects.with_distances(distances_m(answer.objects.geometries, here))
                return Result(replace(answer, objects=first_in_order(objects, query, self._k), valid_within_m=left_m))
        self.requests += 1
        with without_lines():
            self._kept = (here, monotonic(), await select_all(self._source, query))
        return Result(self._kept[2])
