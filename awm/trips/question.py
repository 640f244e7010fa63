"""Asks for planned trips, or for those that come within a drive of a place."""

from dataclasses import dataclass

from awm.errors import BadInput
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.source import Source


@dataclass(frozen=True)
class WithinDrive:
    """The three choices make the paper's eight variants."""

    place: tuple[float, float]
    limit: float
    metres: bool = False
    """The limit is a length. Otherwise it is seconds."""
    own_route: bool = False
    """Measure along the trip, on which the place must lie ahead. Otherwise along the best way from each position."""
    always: bool = False


@dataclass(frozen=True, kw_only=True)
class Trips(Question):
    """The interval may be endless on either side, which stands for the trip's own start or end."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    start_s: float
    end_s: float
    within: WithinDrive | None = None

    async def answer(self, source: Source) -> Report:
        raise BadInput("<trips> needs both the streets and the objects' positions, so ask a node")
