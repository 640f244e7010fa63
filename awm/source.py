"""The one contract that stores, remote servers and the federation all keep."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Protocol

from awm.errors import SourceFailed
from awm.model.answers import Answer, Receipt, worst_statuses
from awm.model.areas import Description
from awm.model.objects import Objects
from awm.query.tree import Change, Select


class Source(Protocol):
    """Something that describes its Augmented Areas and answers typed queries."""

    async def describe(self) -> Description: ...

    async def select(self, query: Select) -> Answer:
        """Return one page of the objects that the query asks for."""
        ...

    async def write(self, change: Change) -> Receipt:
        """Apply a change wholly or not at all. A source that takes no writes raises `Forbidden`."""
        ...


async def pages(source: Source, query: Select, *, most: int | None = None) -> AsyncIterator[Answer]:
    """Follow a query's cursors to its last page, or until `most` objects have come."""
    while True:
        answer = await source.select(query if most is None else replace(query, limit=most))
        yield answer
        if most is not None:
            most -= len(answer.objects)
        if answer.next is None or (most is not None and most <= 0):
            return
        if answer.next == query.cursor:
            raise SourceFailed("the source repeats a page")
        query = replace(query, cursor=answer.next)


async def select_all(source: Source, query: Select, *, most: int | None = None) -> Answer:
    """Join a query's pages into one answer. After `most` objects it stops, and `next` says where."""
    answers = [answer async for answer in pages(source, query, most=most)]
    objects = Objects.concat([answer.objects for answer in answers])
    return replace(answers[-1], objects=objects, sources=worst_statuses(s for a in answers for s in a.sources))
