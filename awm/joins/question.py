"""A join as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from awm.directions.predicates import Direction
from awm.directions.reasoning import implied
from awm.errors import BadInput, quoted
from awm.joins.engine import Link, plain_order
from awm.joins.relations import Compass, Distance
from awm.joins.report import read_cursor
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.query.tree import Select

if TYPE_CHECKING:
    from awm.source import Source

DEFAULT_TUPLES = 100_000
MOST_TUPLES = 1_000_000
MOST_BEST = 100_000
MOST_INPUTS = 10
MOST_LINKS = 100


class Input(NamedTuple):
    """The objects that can take one place in a tuple."""

    name: str
    types: tuple[str, ...] = ()
    where: Condition = ALWAYS


@dataclass(frozen=True, kw_only=True)
class Join(Question):
    """Asks for the tuples of objects that satisfy all links, or for the `best` of them by weighted distance."""

    inputs: tuple[Input, ...]
    links: tuple[Link, ...]
    limit: int | None = None
    best: int | None = None
    after: tuple[str, ...] | None = None
    """The locators of the last tuple of the page before."""
    distinct: bool = True
    """No tuple holds an object twice."""
    estimate: bool = False
    """Only estimate the number of tuples."""

    def __post_init__(self) -> None:
        if not 2 <= len(self.inputs) <= MOST_INPUTS:
            raise BadInput(f"a join takes from 2 to {MOST_INPUTS} objects, not {len(self.inputs)}")
        if len(self.links) > MOST_LINKS:
            raise BadInput(f"a join takes at most {MOST_LINKS} links, not {len(self.links)}")
        if apart := [name for at, name in enumerate(self.names) if at not in self.order]:
            raise BadInput(f"no chain of links leads from {quoted(self.names[0])} to {quoted(apart[0])}")
        if bool(self.best) != any(isinstance(link.relation, Distance) for link in self.links):
            raise BadInput(
                'best needs a link with relation="distance" to rank by'
                if self.best
                else 'relation="distance" ranks, so the join needs best="K"; to bound a distance, use withinDistance'
            )
        if (self.best or 0) > MOST_BEST:
            raise BadInput(f"best must be at most {MOST_BEST:,}, not {self.best:,}")
        if self.after is not None and (self.best or len(self.after) != len(self.inputs)):
            raise BadInput("the cursor is not one of this join")
        self.inferred  # noqa: B018 (a contradiction is refused before anything is read)

    @cached_property
    def names(self) -> list[str]:
        return [one.name for one in self.inputs]

    @cached_property
    def order(self) -> list[int]:
        """Tuples are sorted by their objects' locators, taken in this order."""
        return plain_order(len(self.inputs), self.links)

    @cached_property
    def inferred(self) -> list[Link]:
        """The directions that follow from the stated ones."""
        stated: list[tuple[str, str, Direction]] = [
            (self.names[first], self.names[second], relation.direction)
            for first, second, relation in self.links
            if isinstance(relation, Compass)
        ]
        found = implied(stated).items() if len(stated) > 1 else ()
        return [Link(self.names.index(a), self.names.index(b), Compass(direction)) for (a, b), direction in found]

    @property
    def queries(self) -> list[Select]:
        """What each input holds."""
        return [self.select(one.types, one.where) for one in self.inputs]

    @property
    def page_size(self) -> int:
        return min(self.limit or DEFAULT_TUPLES, self.best or MOST_TUPLES)

    @property
    def may_be_refused(self) -> bool:
        """Whether nothing bounds the work but the number of tuples."""
        return not (self.limit or self.best or self.estimate)

    def continued(self, cursor: str) -> Join:
        return replace(self, after=read_cursor(cursor))

    async def answer(self, source: Source) -> Report:
        from awm.joins.answering import answer_join
        from awm.joins.supply import Supply

        return await answer_join(self, Supply(source))
