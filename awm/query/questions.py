"""Requests whose answer is not a page of objects: joins, statistics, trajectories and their like."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from awm.errors import BadInput, SourceFailed
from awm.model.answers import refuse_partial
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.tree import AsOf, Select

if TYPE_CHECKING:
    from awm.source import Source


@dataclass(frozen=True, kw_only=True)
class Question(ABC):
    """What all questions share. The fields mean what they do on a `Select`."""

    fuse: bool = True
    strict: bool = False
    explain: bool = False
    privileged: bool = False
    deadline_s: float | None = None
    via: tuple[str, ...] = ()
    as_of: AsOf | None = None
    form: str = field(default="json", compare=False)
    """The form in which the report will be written. It changes the cost of an answer, never its meaning."""

    def select(self, types: tuple[str, ...], where: Condition = ALWAYS, **more: Any) -> Select:
        """Make a query for some of the question's input."""
        query = Select(
            types,
            where,
            fuse=self.fuse,
            privileged=self.privileged,
            deadline_s=self.deadline_s,
            via=self.via,
            as_of=self.as_of,
        )
        return replace(query, **more)

    def continued(self, cursor: str) -> "Question":
        """Return the question for the page after a cursor."""
        raise BadInput("this request has no pages, so it takes no cursor")

    @abstractmethod
    async def answer(self, source: "Source") -> Report:
        """Answer from `select` alone, so that any Source will do."""


@runtime_checkable
class Analyst(Protocol):
    """A Source that has a better way to answer some questions."""

    async def analyse(self, question: Question) -> Report | None:
        """Return None for a question that is to be answered from `select`."""
        ...


async def ask(source: "Source", question: Question) -> Report:
    """Answer a question in the best way that the source has."""
    report = await source.analyse(question) if isinstance(source, Analyst) else None
    if report is None:
        report = await question.answer(source)
    if question.strict:
        refuse_partial(report.sources)
        if report.cut_short and report.facts.get("cut") != "limit":
            raise SourceFailed("the answer would be partial (it was cut short)")
    return report
