"""A calendar: which instants belong to it, and how they fall into granules."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from awm.calendars import zones
from awm.calendars.days import Days
from awm.calendars.rotas import MONDAY_S, WEEK_S, Pattern, Rota, Span
from awm.calendars.zones import DAY_S
from awm.errors import TooLarge
from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask
from awm.time.instants import EARLIEST_S, LATEST_S

MOST_SPANS = 2_000_000
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
UNITS = ("day", "week", *MONTHS_IN)


class Spans(NamedTuple):
    """Ordered, disjoint intervals that include their start and not their end, each with its granule."""

    starts_s: Floats
    ends_s: Floats
    granules_s: Floats


@dataclass(frozen=True)
class Calendar:
    """A granularity. All times are seconds since 1970 in UTC, and a granule is known by the instant at which it opens.

    A span belongs to the day on which it starts: that day decides whether it is a holiday, and which its month is.
    """

    times: tuple[Span, ...] | Pattern = (Span(),)
    per: str | int | None = None
    """A granule is one of `UNITS`, or so many seconds of the day. None makes one of each span."""
    zone: str = "UTC"
    days: Days = field(default_factory=Days)
    week_starts: int = 0
    year_starts: int = 1
    name: str | None = field(default=None, compare=False)

    @cached_property
    def rota(self) -> Rota:
        return Rota.of(self.times) if isinstance(self.times, Pattern) else Rota.weekly(self.times)

    @property
    def spans_per_s(self) -> float:
        """At most about so many spans come in a second."""
        return len(self.rota.cycle) / self.rota.period_s + (1 / self.per if isinstance(self.per, int) else 0)

    def contains(self, times_s: Floats) -> Mask:
        """Tell which instants lie in a granule. NaN lies in none."""
        return np.asarray(~np.isnan(self.granules(times_s)))

    def granules(self, times_s: Floats) -> Floats:
        """Return each instant's granule, or NaN in a gap."""
        at = np.flatnonzero((times_s >= EARLIEST_S) & (times_s <= LATEST_S))
        inside, runs = self.rota.at(zones.clock_times(self.zone, times_s[at]))
        kept = self.days.keeps((runs[:, 0] // DAY_S).astype(int))
        at = at[inside][kept]
        found = np.full(len(times_s), np.nan)
        found[at] = self._steps(times_s[at], self.per) if isinstance(self.per, int) else self._opening(runs[kept])
        return found

    def spans(self, from_s: float, to_s: float) -> Spans:
        """Return the calendar's spans that meet a closed interval, uncut. Too many of them raise `TooLarge`."""
        from_s, to_s = max(from_s, EARLIEST_S), min(to_s, LATEST_S)
        if (to_s - from_s) * self.spans_per_s > MOST_SPANS:
            raise TooLarge(f"the calendar has over {MOST_SPANS:,} spans in that time; ask about a shorter interval")
        runs = self.rota.between(*zones.clock_times(self.zone, np.array([from_s, max(from_s, to_s)])))
        runs = runs[self.days.keeps((runs[:, 0] // DAY_S).astype(int))]
        starts_s, ends_s = (zones.instants(self.zone, runs[:, side]) for side in (0, 1))
        if isinstance(self.per, int):
            found = self._stepped(starts_s, ends_s, max(from_s - DAY_S, EARLIEST_S), to_s + DAY_S, self.per)
        else:
            found = Spans(starts_s, ends_s, self._opening(runs))
        wanted = (found.starts_s < found.ends_s) & (found.ends_s > from_s) & (found.starts_s <= to_s) & (from_s <= to_s)
        return Spans(*(column[wanted] for column in found))

    def label(self, granule_s: float) -> str:
        """Name a granule as people do: `2026`, `2026-Q1`, `2026-03`, `2026-W13`, `2026-03-29`, or by its local time."""
        text = zones.local_iso(self.zone, granule_s)
        if self.per == "week" and self.week_starts == 0:
            year, week, _ = date.fromisoformat(text[:10]).isocalendar()
            return f"{year:04}-W{week:02}"
        if self.per in ("year", "quarter") and self.year_starts == 1:
            return text[:4] if self.per == "year" else f"{text[:4]}-Q{(int(text[5:7]) + 2) // 3}"
        if self.per in MONTHS_IN:
            return text[:7]
        return text[:10] if self.per in UNITS else text

    def _opening(self, runs: Floats) -> Floats:
        starts_s = runs[:, 0]
        clock_s: Array
        if self.per in MONTHS_IN:
            months = starts_s.astype("datetime64[s]").astype("datetime64[M]").astype(int)
            months -= (months - self.year_starts + 1) % MONTHS_IN[str(self.per)]
            clock_s = months.astype("datetime64[M]").astype("datetime64[s]").astype(float)
        elif self.per == "week":
            clock_s = starts_s - (starts_s - MONDAY_S - self.week_starts * DAY_S) % WEEK_S
        else:
            clock_s = starts_s - starts_s % DAY_S if self.per == "day" else runs[:, 2]
        return zones.instants(self.zone, clock_s)

    def _steps(self, times_s: Floats, step_s: int) -> Floats:
        """Steps of up to an hour come twice when the clock is put back. A longer one just lasts longer."""
        if step_s <= 3600:
            return zones.floored(self.zone, times_s, step_s)
        return zones.instants(self.zone, zones.clock_times(self.zone, times_s) // step_s * step_s)

    def _stepped(self, starts_s: Floats, ends_s: Floats, from_s: float, to_s: float, step_s: int) -> Spans:
        """Cut spans wherever a step opens."""
        probes_s = np.concatenate([np.arange(from_s, to_s, step_s / 2), starts_s])
        cuts_s = np.unique(np.concatenate([starts_s, ends_s, self._steps(probes_s, step_s)]))
        inside = np.searchsorted(starts_s, cuts_s[:-1], side="right") > np.searchsorted(ends_s, cuts_s[:-1], "right")
        return Spans(cuts_s[:-1][inside], cuts_s[1:][inside], self._steps(cuts_s[:-1][inside], step_s))


_WORKDAYS = (Span(days=tuple(range(5))),)

BUILT_IN = {
    "minute": Calendar(per=60),
    "hour": Calendar(per=3600),
    **{unit: Calendar(per=unit) for unit in UNITS},
    "businessDay": Calendar(_WORKDAYS, "day"),
    "businessWeek": Calendar(_WORKDAYS, "week"),
    "businessMonth": Calendar(_WORKDAYS, "month"),
    "businessHours": Calendar((Span(tuple(range(5)), 9 * 3600, 17 * 3600),)),
    "nightShift": Calendar((Span(from_s=22 * 3600, to_s=30 * 3600),)),
    "weekend": Calendar((Span(days=(5, 6)),), "week", week_starts=5),
}
