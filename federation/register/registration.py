"""One server's entry in the register."""

from dataclasses import dataclass, field
from functools import cached_property

from awm.model.areas import AugmentedArea, Description


@dataclass(frozen=True)
class Standing:
    """The part that one address plays under its name. It is stored as JSON, so each field has a default."""

    replica: bool = False
    """Whether it shares its name with other addresses that hold the same objects."""
    draining: bool = False
    """Whether it is asked only when no other address can answer."""
    since: float = 0.0
    """When its present version was first seen, in seconds since 1970."""


@dataclass(frozen=True)
class Registration:
    """A server's address, and what it last said of itself. Replicas have one each, under one name."""

    url: str
    description: Description
    token: str | None = field(default=None, repr=False)
    """What the server accepts for writes."""
    self_described: bool = True
    """False for a server without `GET /areas`, whose description the operator gave."""
    standing: Standing = Standing()

    @property
    def name(self) -> str:
        return self.description.name

    @property
    def generalizes(self) -> bool:
        """A plain server cannot, and another node sees only a part of what this one fuses."""
        return not (self.description.plain or self.description.node)

    @cached_property
    def areas(self) -> dict[str, AugmentedArea]:
        """By the prefix of their locators."""
        return {area.prefix: area for area in self.description.areas}
