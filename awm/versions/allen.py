"""Allen's 13 relations between an object's period and a window, or the recurring windows of a calendar."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from awm.calendars.calendar import Calendar
from awm.model.objects import Array, Mask, Objects
from awm.query.conditions import AttributeCondition
from awm.versions.periods import VALID_TO, is_dated, periods_of

RELATIONS = (
    *("before", "meets", "overlaps", "finishedBy", "contains", "starts", "equals"),
    *("startedBy", "during", "finishes", "overlappedBy", "metBy", "after"),
)
"""A name reads "the object's period RELATION the window". Exactly one of them holds."""

UNIONS = {
    "intersects": frozenset(RELATIONS[1:-1]),
    "concurrent": frozenset(RELATIONS[2:-2]),
    "within": frozenset({"starts", "during", "finishes", "equals"}),
    "covers": frozenset({"startedBy", "contains", "finishedBy", "equals"}),
}

# By how the starts compare, and then the ends.
_OVERLAPPING = np.array([[2, 3, 4], [5, 6, 7], [8, 9, 10]])


def relation_codes(periods: Array, windows: Array) -> Array:
    """Return the place in `RELATIONS` of each period's relation to its window.

    An instant never meets anything: at a window's start it starts the window, and at its end it finishes it.

    >>> [RELATIONS[code] for code in relation_codes(np.array([[1, 4], [4, 4], [2, 13]]), np.array([[4, 21]]))]
    ['meets', 'starts', 'overlaps']
    """
    (start, end), (opens, closes) = periods.T, windows.T
    codes = _OVERLAPPING[1 + (start > opens) - (start < opens), 1 + (end > closes) - (end < closes)]
    both_last = (start < end) & (opens < closes)
    apart = [end < opens, both_last & (end == opens), both_last & (start == closes), start > closes]
    return np.select(apart, [0, 1, 11, 12], codes)


@dataclass(frozen=True)
class InPeriod(AttributeCondition):
    """True if the period from `attribute` to `end` stands in one of some relations to a window.

    An object with one of the two attributes is open at the other end. One with neither has no period, and fails.
    """

    relations: frozenset[str]
    from_s: float
    to_s: float
    end: str = VALID_TO
    calendar: Calendar | None = None
    """With a calendar, the windows are its spans between the two times, and any one of them will do."""

    @cached_property
    def windows(self) -> Array:
        """A row of start and end for each window, in order."""
        if self.calendar is None:
            return np.array([[self.from_s, self.to_s]])
        spans = self.calendar.spans(self.from_s, self.to_s)
        windows = np.clip(np.column_stack([spans.starts_s, spans.ends_s]), self.from_s, self.to_s)
        return np.asarray(windows[windows[:, 0] < windows[:, 1]])

    def matches(self, objects: Objects) -> Mask:
        return self.holds(periods_of(objects.attributes, self.attribute, self.end))

    def test(self, value: str | float | bool) -> bool:
        return bool(self.holds(periods_of([{self.attribute: value}], self.attribute, self.end))[0])

    def holds(self, periods: Array) -> Mask:
        """Tell of which periods the condition is true."""
        wanted = np.array([name in self.relations for name in RELATIONS])
        mask = np.zeros(len(periods), dtype=bool)
        for places in self._telling_windows(periods):
            mask |= wanted[relation_codes(periods, self.windows.take(places, axis=0, mode="clip"))]
        return mask & is_dated(periods)

    def _telling_windows(self, periods: Array) -> list[Array]:
        """Any relation that a period has to some window, it has to an outermost one or to one near its own ends."""
        if len(self.windows) < 2:
            return [np.array([0])] * len(self.windows)
        first = np.searchsorted(self.windows[:, 1], periods[:, 0])
        last = np.searchsorted(self.windows[:, 0], periods[:, 1], side="right") - 1
        return [np.array([0]), np.array([len(self.windows) - 1]), first, first + 1, first + 2, last - 1, last]
