"""AWQL's `subscribe`, as frozen values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from awm.continuous.events import Name
from awm.geometry.boxes import Box
from awm.query.conditions import ALWAYS, Condition, WithinDistance

FENCE_EVENTS: tuple[Name, ...] = ("enter", "leave", "cross")


@dataclass(frozen=True)
class Filter:
    """What a client can take. The names are those of the SSTD 2001 paper on continuous queries."""

    min_ops: int = 1
    max_ops: int | None = None
    min_period_s: float = 0.0
    min_dist_m: float = 0.0
    min_interest: float = 0.0
    """A move's interest is the seconds since what the client was last told, plus its metres times `weight`."""
    weight: float = 1.0
    max_delay_s: float = 2.0
    """Fewer than `min_ops` operations go out after this long, so that the client's picture ends up right."""


@dataclass(frozen=True)
class Fence:
    """A shape, or an object of the federation, with all that lies within `metres` of it."""

    name: str
    geometry: Any = None
    object: str | None = None
    metres: float = 0.0
    exit_margin_m: float = 0.0
    dwell_s: float = 0.0
    confirm: int = 1
    """How many fixes in a row must agree before an object enters or leaves."""

    @cached_property
    def region(self) -> list[Box]:
        return WithinDistance(self.geometry, self.metres).region()

    @cached_property
    def cautious(self) -> bool:
        """Whether one fix is too little to go by. Then a step through the fence is no crossing either."""
        return self.dwell_s > 0 or self.confirm > 1


@dataclass(frozen=True)
class Subscribe:
    """Asks to be told of changes to a query's result or, with fences, of the objects that pass them."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    filter: Filter | None = None
    fences: tuple[Fence, ...] = ()
    events: tuple[Name, ...] = FENCE_EVENTS
    webhook: str | None = None
    privileged: bool = False
