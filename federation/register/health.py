"""What a node knows of how one address fares. It is each node's own, and is not stored."""

import asyncio
from dataclasses import dataclass, field
from time import monotonic

from awm.errors import NexusError, SourceFailed, SourceTimedOut

STRIKES = 3
"""After so many failed queries in a row, a server is not trusted even though it answers probes."""

_LEAST_PATIENCE_S = 0.5


@dataclass
class Health:
    """When an address was last heard from, and what went wrong since."""

    heard: float | None = None
    error: NexusError | None = None
    latency_ms: float | None = None
    """How long its latest answers took, smoothed."""
    busy: int = 0
    asked: float = 0.0
    down: bool = False
    """Queries skip it until a probe succeeds."""
    strikes: int = 0
    struck: float = 0.0
    verdict: asyncio.Event | None = None
    """Set when the first probe after a failure has ended."""
    on_trial: bool = False
    described: float = 0.0
    """When the latest call for its description that succeeded began."""
    # One such call at a time, so that an older description never lands after a newer one.
    describing: asyncio.Lock = field(default_factory=asyncio.Lock)
    stirred: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when it has given a sign of life, so that the next probe need not wait."""

    @property
    def fault(self) -> str | None:
        return None if self.error is None else str(self.error)

    @property
    def status(self) -> str:
        return "unreachable" if self.error else "unknown" if self.heard is None else "ok"

    @property
    def patience_s(self) -> float:
        """How long an answer takes at most, if the server is as well as it was."""
        return max(_LEAST_PATIENCE_S, 4 * (self.latency_ms or 0) / 1000)

    def note_latency(self, seconds: float) -> None:
        before = 1000 * seconds if self.latency_ms is None else self.latency_ms
        self.latency_ms = round(0.8 * before + 0.2 * 1000 * seconds, 2)

    def strike(self, start: float) -> None:
        """Count a failed call. Those that were under way together count once."""
        if start >= self.struck:
            self.strikes, self.struck = self.strikes + 1, monotonic()

    def excuse(self) -> "Skipped":
        kind = SkippedAsSlow if isinstance(self.error, SourceTimedOut) else Skipped
        return kind(f"{self.fault}; it is left out until it answers again")


class Skipped(SourceFailed):
    """A server was not waited for, because of its earlier failures."""


class SkippedAsSlow(Skipped, SourceTimedOut):
    """Those failures were time-outs."""
