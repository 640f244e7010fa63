"""Reads a Source as the OGC's clients need it: in full pages, by offset, and whole or not at all."""

import hashlib
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from cachetools import LRUCache

from awm.errors import BadInput, SourceFailed
from awm.model.answers import Answer, worst_statuses
from awm.model.objects import DECODED, Column, Objects
from awm.query.conditions import ALWAYS, Relates, WithinDistance
from awm.query.paging import cursor_after
from awm.query.tree import Select
from awm.source import Source, pages
from federation.services.doors.catalog import Catalog
from federation.services.doors.filters import local
from federation.services.doors.parameters import PARTIAL, Parameters

STRIDE = 10_000
"""Objects that are only counted or skipped are read so many at a time."""
READING_S = 120.0
"""A client that asks for the next page within this time is still reading."""

_BOOKMARK_BYTES = 8 * 2**20
_ENTRY_BYTES = 400
_MOST_STRIDES = 10_000


class _Bookmark(NamedTuple):
    cursor: str
    version: str | None
    made_s: float


class Reader:
    """What the doors share. It remembers the cursor at the end of each page, so that offsets cost nothing."""

    def __init__(self, source: Source, *, allow_partial: bool) -> None:
        self.source = source
        self._allow_partial = allow_partial
        self._catalog: Catalog | None = None
        self._bookmarks: LRUCache[tuple[bytes, int], _Bookmark] = LRUCache(_BOOKMARK_BYTES, _size)

    async def catalog(self) -> Catalog:
        description = await self.source.describe()
        if self._catalog is None or self._catalog.description is not description:
            self._catalog = Catalog(description)
        return self._catalog

    def is_strict(self, parameters: Parameters) -> bool:
        """Tell whether a missing source is an error. The request's word counts before the operator's."""
        partial = parameters.flag(PARTIAL)
        return not (self._allow_partial if partial is None else partial)

    async def page(self, query: Select, needs: frozenset[Column], count: int, start: int = 0) -> Answer:
        """Return `count` objects from an offset on, and fewer only at the end. A query's cursor replaces the offset."""
        query, version = replace(query, needs=needs), (await self.catalog()).version
        skipped = Answer(Objects.of([]), next=query.cursor)
        if start and query.cursor is None:
            skipped = await self._skip(query, start, version)
            if skipped.next is None:
                return skipped
        answer = await self._filled(replace(query, cursor=skipped.next), count)
        if skipped.sources:
            answer = replace(answer, sources=worst_statuses([*skipped.sources, *answer.sources]))
        if query.cursor is None:
            self._remember(query, start + count, answer, version)
        return answer

    async def count(self, query: Select) -> tuple[int, Answer]:
        """Count a query's objects. The answer holds none, and says how the sources fared."""
        total, sources = 0, Answer(Objects.of([])).sources
        async for answer in self._batches(replace(query, order=(), cursor=None), STRIDE):
            total, sources = total + len(answer.objects), worst_statuses([*sources, *answer.sources])
        return total, Answer(Objects.of([]), sources)

    async def _skip(self, query: Select, start: int, version: str | None) -> Answer:
        """Return an answer without objects, whose cursor leads to the offset."""
        at, cursor = self._nearest_bookmark(_digest(query), start, version)
        answer = Answer(Objects.of([]), next=cursor)
        while at < start:
            step = min(STRIDE, start - at)
            passed = await self._filled(replace(query, cursor=answer.next), step)
            answer = Answer(answer.objects, worst_statuses([*answer.sources, *passed.sources]), passed.next)
            if answer.next is None:
                break
            self._remember(query, at := at + step, answer, version)
        return answer

    def _nearest_bookmark(self, digest: bytes, start: int, version: str | None) -> tuple[int, str | None]:
        # One who is still reading goes on from the last object sent even if the data has changed. Counting
        # again from the start would repeat or skip objects.
        if (mark := self._bookmarks.get((digest, start))) and time.monotonic() - mark.made_s < READING_S:
            return start, mark.cursor
        for at in (start, *range(min(start // STRIDE, _MOST_STRIDES) * STRIDE, 0, -STRIDE)):
            if (mark := self._bookmarks.get((digest, at))) and version is not None and mark.version == version:
                return at, mark.cursor
        return 0, None

    def _remember(self, query: Select, offset: int, answer: Answer, version: str | None) -> None:
        if answer.next is not None:
            mark = _Bookmark(answer.next, version if answer.complete else None, time.monotonic())
            if _size(mark) <= _BOOKMARK_BYTES:
                self._bookmarks[_digest(query), offset] = mark

    async def _filled(self, query: Select, count: int) -> Answer:
        answers, held = [], 0
        exact = local.split(query.where)[1] == ALWAYS
        async for answer in self._batches(query, count if exact else max(count + 1, STRIDE)):
            answers.append(answer)
            if (held := held + len(answer.objects)) >= count + (not exact):
                break
        objects = Objects.concat([answer.objects for answer in answers])
        cursor = answers[-1].next
        if held > count:
            objects = objects.take(slice(count))
            cursor = cursor_after(objects, query)
        return Answer(objects, worst_statuses(one for answer in answers for one in answer.sources), cursor)

    async def _batches(self, query: Select, size: int) -> AsyncIterator[Answer]:
        asked, left = local.split(query.where)
        needs = query.needs if left == ALWAYS else query.needs | DECODED
        async for answer in pages(self.source, replace(query, where=asked, limit=size, strict=False, needs=needs)):
            if query.strict:
                check_complete(answer)
            yield (
                answer if left == ALWAYS else replace(answer, objects=answer.objects.take(left.matches(answer.objects)))
            )


def check_complete(answer: Answer) -> None:
    """Refuse an answer that lacks a source, since these clients would take it for the whole."""
    if faults := [f"{source.name}: {source.message or source.status}" for source in answer.sources if source.missing]:
        raise SourceFailed(f"a source is missing ({'; '.join(faults)}); add {PARTIAL}=true to get the rest")


@contextmanager
def decoding() -> Iterator[None]:
    """Blame the sources for AWML that is well formed, which was checked when it came, but means nothing."""
    try:
        yield
    except BadInput as error:
        raise SourceFailed(f"a source has sent an object that cannot be read: {error.message}") from None


def _digest(query: Select) -> bytes:
    """Name a query in a few bytes. The text of a geometry is cut short, so its coordinates are added."""
    shapes = (part.geometry.wkb for part in query.where.walk() if isinstance(part, Relates | WithinDistance))
    return hashlib.sha256(b"".join([repr(replace(query, needs=DECODED)).encode(), *shapes])).digest()


def _size(mark: _Bookmark) -> int:
    return len(mark.cursor) + _ENTRY_BYTES
