"""The base of a Source that stands in front of another, and changes only some of what it does."""

from awm.model.answers import Answer, Receipt
from awm.model.areas import Description
from awm.model.reports import Report
from awm.query.questions import Analyst, Question
from awm.query.tree import Change, Select
from awm.source import Source


class Forwarding:
    """Passes every request on as it is."""

    def __init__(self, source: Source) -> None:
        self._source = source

    async def describe(self) -> Description:
        return await self._source.describe()

    async def select(self, query: Select) -> Answer:
        return await self._source.select(query)

    async def write(self, change: Change) -> Receipt:
        return await self._source.write(change)

    async def analyse(self, question: Question) -> Report | None:
        return await self._source.analyse(question) if isinstance(self._source, Analyst) else None
