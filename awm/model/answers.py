"""What a source says in reply."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from awm.errors import SourceFailed
from awm.model.objects import Objects

Status = Literal["ok", "withheld", "partial", "failed", "timeout"]


@dataclass(frozen=True)
class SourceStatus:
    """How one source fared in one answer."""

    name: str
    status: Status = "ok"
    message: str | None = None
    version: str | None = None
    attribution: str | None = None

    @property
    def missing(self) -> bool:
        """Whether the answer lacks objects that the caller had a right to. What is withheld is not missing."""
        return self.status not in ("ok", "withheld")


def worst_statuses(statuses: Iterable[SourceStatus]) -> tuple[SourceStatus, ...]:
    """Keep one status for each source, in order of name. A failure outweighs any success."""
    worst: dict[str, SourceStatus] = {}
    for status in statuses:
        if (known := worst.get(status.name)) is None:
            worst[status.name] = status
        elif known.status == "ok" or status.missing:
            worst[status.name] = replace(status, attribution=status.attribution or known.attribution)
    return tuple(worst[name] for name in sorted(worst))


def refuse_partial(statuses: Iterable[SourceStatus]) -> None:
    """Fail if a source is missing, as a strict request asks."""
    if faults := [f"{status.name}: {status.message}" for status in statuses if status.missing]:
        raise SourceFailed(f"the answer would be partial ({'; '.join(faults)})")


@dataclass(frozen=True)
class PlanStep:
    """Whether a server was asked, why, and what it cost."""

    server: str
    asked: bool
    reason: str
    requests: int = 0
    objects: int = 0
    time_ms: float = 0.0


@dataclass(frozen=True)
class Answer:
    """One page of objects, and where they came from."""

    objects: Objects
    sources: tuple[SourceStatus, ...] = ()
    next: str | None = None
    """The cursor of the next page, if the limit cut this one."""
    plan: tuple[PlanStep, ...] | None = None
    valid_within_m: float | None = None
    """The same objects are the nearest from anywhere within this distance of the point asked about."""

    @property
    def complete(self) -> bool:
        """Whether every source that could contribute did."""
        return not any(source.missing for source in self.sources)


@dataclass(frozen=True)
class Receipt:
    """The locators of the objects that a write changed."""

    action: Literal["inserted", "updated", "deleted"]
    locators: tuple[str, ...]
