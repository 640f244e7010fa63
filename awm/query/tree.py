"""The requests of AWQL as frozen values. Every door of a service translates to these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from awm.model.objects import Column, Record
from awm.query.conditions import ALWAYS, Condition

DEFAULT_PAGE = 10_000
LARGEST_PAGE = 100_000
GEOMETRY = "geometry"
"""The name by which `include` asks for the geometry."""


@dataclass(frozen=True)
class Nearest:
    """Orders by distance from a geometry, and keeps the first `k` if it is given."""

    geometry: Any
    k: int | None = None


@dataclass(frozen=True)
class Order:
    """One key of an order."""

    attribute: str
    descending: bool = False


class Aggregation(StrEnum):
    """Whether objects that are too many for a scale merge into fewer."""

    ON = "true"
    OFF = "false"
    OMIT = "omit"
    """Leave out the objects that would merge. A node asks so, when it merges them across servers."""


@dataclass(frozen=True)
class Held:
    """The client has this query's answer at another scale or for another window. No window means everywhere."""

    scale: float
    window: Any = None


@dataclass(frozen=True)
class Generalization:
    """What is done for the sake of a query's scale."""

    thin: bool | None = None
    """Leave out what a map would not show. None does so unless the query names classes or picks objects."""
    simplify: bool = True
    aggregate: Aggregation = Aggregation.ON
    held: Held | None = None


FULL_DETAIL = Generalization(thin=False, simplify=False, aggregate=Aggregation.OFF)
"""With this, a scale only chooses among the areas."""


@dataclass(frozen=True)
class AsOf:
    """What held at one time, as it was known at another. Both are seconds since 1970."""

    valid_s: float | None = None
    """None gives what a query about the present gave at `known_s`."""
    known_s: float | None = None
    """None is now."""


@dataclass(frozen=True)
class Select:
    """Asks for objects. They come by `nearest` or `order`, and then always by locator."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    nearest: Nearest | None = None
    order: tuple[Order, ...] = ()
    include: tuple[str, ...] | None = None
    scale: float | None = None
    """Generalize for a map at 1:`scale`."""
    limit: int | None = None
    cursor: str | None = None
    fuse: bool = True
    """False asks for each provider's representation as it is."""
    conflicts: bool = False
    """Show the values that lost when objects were fused."""
    strict: bool = False
    """Fail instead of giving a partial answer."""
    explain: bool = False
    privileged: bool = False
    """The caller has shown the token, and may read private areas. It is no part of AWQL."""
    generalization: Generalization = Generalization()
    members_of: str | None = None
    """Only the objects that the aggregate with this locator stands for."""
    deadline_s: float | None = None
    """Wait no longer than this for servers. It can only shorten a node's own deadline."""
    via: tuple[str, ...] = ()
    """The nodes that this query has passed, and that it must not reach again."""
    as_of: AsOf | None = None
    """None asks about the present."""
    needs: frozenset[Column] = field(default=frozenset({Column.AWML}), compare=False)
    """The forms of content that the caller will read. It changes the cost of an answer, never its meaning."""

    @property
    def page_size(self) -> int:
        return min(DEFAULT_PAGE if self.limit is None else self.limit, LARGEST_PAGE)


@dataclass(frozen=True)
class Once:
    """Makes a write safe to retry: a server applies one write for each key, and then repeats its receipt."""

    key: str
    digest: str | None = None
    """Of the request as it was first sent. It tells a retry from another write with the same key."""


@dataclass(frozen=True)
class Portion:
    """The part of valid time that a change concerns. It includes its start, and not its end."""

    from_s: float = -math.inf
    to_s: float = math.inf


@dataclass(frozen=True)
class Insert:
    """Adds objects. A record with an empty id is given a new one."""

    records: tuple[Record, ...]
    area: str | None = None
    once: Once | None = None


@dataclass(frozen=True)
class Assignment:
    """A new value as it was written. With no type, it takes the type that the attribute has on each object."""

    text: str
    type_name: str | None = None


@dataclass(frozen=True)
class Update:
    """Sets and removes attributes, or replaces the geometry, of every object that matches."""

    types: tuple[str, ...]
    where: Condition
    set: Mapping[str, Assignment] = field(default_factory=dict)
    unset: tuple[str, ...] = ()
    geometry: Any = None
    portion: Portion | None = None
    once: Once | None = None


@dataclass(frozen=True)
class Delete:
    """Removes every object that matches."""

    types: tuple[str, ...]
    where: Condition
    portion: Portion | None = None
    once: Once | None = None


Change = Insert | Update | Delete
Query = Select | Change
