"""Evaluates any condition over motion, as the periods in which it holds."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from awm.calendars.calendar import Calendar
from awm.calendars.conditions import InCalendar
from awm.continuous.fixes import HEADING, POSITION, SPEED, TIME, Fixes
from awm.errors import BadInput
from awm.model.objects import Mask, Objects
from awm.model.values import as_number
from awm.query.conditions import (
    COMPARISONS,
    And,
    AttributeCondition,
    Compare,
    Condition,
    HasId,
    IsNull,
    Not,
    Or,
    Relates,
    WithinDistance,
)
from awm.stopping import checkpoint
from awm.time.instants import as_instant
from awm.time.periods import Periods, intersection, spans, union
from awm.trajectories.crossings import when_related
from awm.trajectories.distances import when_within
from awm.trajectories.legs import Legs
from awm.trajectories.tracks import Tracks


class Predicate(Condition):
    """A condition on motion. It is never true of what does not move."""

    local: ClassVar[bool] = True
    """Whether a leg alone decides it. If so, legs outside the region of a query are not read."""

    @abstractmethod
    def when(self, scene: Scene) -> Periods:
        """Return when it holds. Periods may reach past the scene's interval."""

    def others(self) -> tuple[str, ...]:
        """Name the other objects whose motion it needs."""
        return ()

    def matches(self, objects: Objects) -> Mask:
        return np.zeros(len(objects), dtype=bool)


@dataclass(frozen=True)
class Scene:
    """Some objects' motion in an interval."""

    tracks: Tracks
    start_s: float
    end_s: float
    now_s: float
    others: Mapping[str, Legs] = field(default_factory=dict)
    """The legs of the objects that predicates name."""

    @cached_property
    def legs(self) -> Legs:
        """They meet the interval, and are not cut to it."""
        return self.tracks.legs(self.start_s, self.end_s, self.now_s)

    @cached_property
    def known(self) -> Periods:
        return self.legs.periods()

    def when(self, condition: Condition) -> Periods:
        """Return the periods within the interval in which a condition holds."""
        return self.uncut(condition).cut(self.start_s, self.end_s)

    def uncut(self, condition: Condition) -> Periods:
        checkpoint()
        match condition:
            case And(parts):
                return intersection([self.uncut(part) for part in parts]) if parts else self.known
            case Or(parts):
                return union([self.uncut(part) for part in parts])
            case Not(part):
                return self.known.cut(self.start_s, self.end_s).without(self.uncut(part))
            case Predicate():
                return condition.when(self)
            case Relates():
                return when_related(self.legs, condition)
            case WithinDistance():
                return when_within(self.legs, condition)
            case Compare("speed_ms" | "heading" as name, comparison, text) if (
                number := as_number(text[:40])
            ) is not None:
                amounts = self.legs.speeds_ms if name == "speed_ms" else self.legs.headings
                return self.on_legs(COMPARISONS[comparison](amounts, float(number)) & ~np.isnan(amounts))
            case Compare("time", comparison, text) if (time_s := as_instant(text)) is not None:
                start_s = -math.inf if comparison.startswith(("less", "not")) else time_s
                return self.known.cut(start_s, math.inf if comparison.startswith(("greater", "not")) else time_s)
            case InCalendar("time", calendar):
                return self._in_calendar(calendar)
            case AttributeCondition() | IsNull() | HasId():
                return self.known.take(condition.matches(self.tracks.latest.objects())[self.known.owners])
        return self._at_instant(condition)

    def _in_calendar(self, calendar: Calendar) -> Periods:
        if not len(known := self.known.cut(self.start_s, self.end_s)):
            return known
        starts_s, ends_s, _ = calendar.spans(known.starts_s.min(), known.ends_s.max() + 1)
        # A granule does not hold the instant at which it ends.
        which, rows = spans(ends_s.searchsorted(known.starts_s, "right"), starts_s.searchsorted(known.ends_s, "right"))
        known = known.take(which)
        return Periods.of(
            known.owners, np.maximum(known.starts_s, starts_s[rows]), np.minimum(known.ends_s, ends_s[rows])
        )

    def _at_instant(self, condition: Condition) -> Periods:
        """Any other condition can be asked of where objects are, but not solved for when it holds."""
        if self.start_s < self.end_s:
            raise BadInput("a condition on direction can stand in <at>, but not over an interval; see <heading>")
        return self.known.take(condition.matches(self.snapshot().objects()))

    def snapshot(self) -> Fixes:
        """Return each object as it was when the interval starts. At a fix, the leg that follows gives its motion."""
        legs = self.legs.take(self.legs.first[:, 0] <= self.start_s)
        legs = legs.take(np.diff(legs.owners, append=-1) != 0)
        fixes = self.tracks.latest.take(legs.owners)
        fixes.numbers.fill(np.nan)
        fixes.numbers[:, TIME], fixes.numbers[:, POSITION] = (
            self.start_s,
            legs.at(legs.shares(self.start_s))[:, 1:].round(9),
        )
        fixes.numbers[:, SPEED], fixes.numbers[:, HEADING] = legs.speeds_ms.round(3), legs.headings.round(2) % 360
        return fixes

    def on_legs(self, holds: Mask) -> Periods:
        return self.legs.take(holds).periods()

    def objects_in(self, periods: Periods) -> Mask:
        """Tell which objects have a period."""
        return np.bincount(periods.owners, minlength=len(self.tracks)) > 0
