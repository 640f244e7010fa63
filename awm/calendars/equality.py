"""Whether two definitions give the same granules, and where they first do not."""

import asyncio
import math
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from awm.calendars.calendar import MONTHS_IN, Calendar
from awm.calendars.rotas import MONDAY_S, WEEK_S
from awm.calendars.zones import DAY_S
from awm.model.reports import Report
from awm.query.questions import Question
from awm.stopping import checkpoint
from awm.time.instants import EARLIEST_S, LATEST_S, iso

if TYPE_CHECKING:
    from awm.source import Source

_GREGORIAN_CYCLE_S = 146_097 * DAY_S
_YEAR_S = 366 * DAY_S
_MOST_SPANS = 3_000_000
_SPANS_AT_ONCE = 100_000
_SAMPLED_S = 50 * _YEAR_S


@dataclass(frozen=True)
class Verdict:
    """`witness_s` is an instant that the calendars treat differently. `checked_s` is None if the verdict is final."""

    witness_s: float | None
    checked_s: tuple[float, float] | None = None


def compare(first: Calendar, second: Calendar, near_s: float, within_s: tuple[float, float] | None = None) -> Verdict:
    """Compare within an interval, or else for all time. The search for a witness starts at `near_s`."""
    if first == second:
        return Verdict(None)
    reach_s = _MOST_SPANS / max(first.spans_per_s, second.spans_per_s)
    if within_s:
        searched = [(within_s[0], min(within_s[1], within_s[0] + reach_s))]
    else:
        side_s = min(_SAMPLED_S, reach_s / 2) // DAY_S * DAY_S
        searched = [(near_s, near_s + side_s), (near_s - side_s, near_s)]
    checked_s = (searched[-1][0], searched[0][1])
    deciding = None if within_s else _deciding_interval(first, second, reach_s)
    if deciding and _agree_on_the_clock(first, second, deciding):
        return Verdict(None)
    for from_s, to_s in [*searched, *([deciding] if deciding else [])]:
        if (witness_s := _difference(first, second, from_s, to_s)) is not None:
            return Verdict(witness_s)
    return Verdict(None, checked_s)


def _agree_on_the_clock(first: Calendar, second: Calendar, interval_s: tuple[float, float]) -> bool:
    """Holidays never repeat. But the same ones take the same from both, if both give each instant to the same day."""
    plain = [replace(one, zone="UTC", days=replace(one.days, holidays=None)) for one in (first, second)]
    daily = [[replace(one, per="day") for one in plain]] if first.days.holidays else []
    return all(_difference(ours, theirs, *interval_s) is None for ours, theirs in (plain, *daily))


def _deciding_interval(first: Calendar, second: Calendar, reach_s: float) -> tuple[float, float] | None:
    """Return an interval of clock time outside which both only repeat themselves, if there is one short enough."""
    both = (first, second)
    if first.zone != second.zone or first.days.holidays != second.days.holidays:
        return None
    short_steps = [isinstance(one.per, int) and one.per <= 3600 for one in both]
    if first.zone != "UTC" and short_steps[0] != short_steps[1]:
        return None
    gregorian = any(one.per in MONTHS_IN or one.days.months or one.days.month_days or _yearly(one) for one in both)
    period_s = math.lcm(first.rota.period_s, second.rota.period_s, _GREGORIAN_CYCLE_S if gregorian else WEEK_S)
    singular_s = [at for one in both for at in (one.days.single_days * DAY_S).tolist()]
    singular_s += [at for one in both if not one.rota.endless for at in (one.rota.head[0, 0], one.rota.origin_s)]
    room_s = 2 * max(_YEAR_S if gregorian else WEEK_S, first.rota.period_s, second.rota.period_s)
    from_s, to_s = min(singular_s, default=MONDAY_S) - room_s, max(singular_s, default=MONDAY_S) + period_s + room_s
    return (from_s, to_s) if to_s - from_s <= reach_s and from_s > EARLIEST_S and to_s < LATEST_S else None


def _yearly(calendar: Calendar) -> bool:
    return len(calendar.days.dates) > len(calendar.days.single_days)


def _difference(first: Calendar, second: Calendar, from_s: float, to_s: float) -> float | None:
    """Return the first instant that only one calendar holds, or at which only one opens a granule."""
    step_s = min(_SPANS_AT_ONCE / max(first.spans_per_s, second.spans_per_s), 10 * _YEAR_S)
    last_s = np.empty(0)
    for start_s in np.arange(from_s, to_s, step_s).tolist():
        checkpoint()
        end_s = min(start_s + step_s, to_s)
        spans = [one.spans(start_s, end_s) for one in (first, second)]
        cuts_s = np.unique(np.concatenate([[start_s], *(side for one in spans for side in one[:2])]))
        cuts_s = np.concatenate([last_s, cuts_s[(cuts_s >= start_s) & (cuts_s < end_s)]])
        ours, theirs = (one.granules(cuts_s) for one in (first, second))
        differs = np.isnan(ours) != np.isnan(theirs)
        held = np.flatnonzero(~np.isnan(ours) & ~np.isnan(theirs))
        differs[held[1:]] = (np.diff(ours[held]) != 0) != (np.diff(theirs[held]) != 0)
        if differs.any():
            return float(cuts_s[differs][0])
        last_s = cuts_s[held[-1:]]
    return None


@dataclass(frozen=True, kw_only=True)
class CompareCalendars(Question):
    """Asks whether two calendars are equal. It reads no objects."""

    first: Calendar
    second: Calendar
    within_s: tuple[float, float] | None = None

    async def answer(self, source: "Source") -> Report:
        today_s = time.time() // DAY_S * DAY_S
        verdict = await asyncio.to_thread(compare, self.first, self.second, today_s, self.within_s)
        row: dict[str, Any] = {"equal": verdict.witness_s is None, "proven": verdict.checked_s is None}
        if verdict.checked_s:
            row["checked"] = dict(zip(("from", "to"), map(iso, verdict.checked_s), strict=True))
        if verdict.witness_s is not None:
            row["witness"] = {"time": iso(verdict.witness_s)}
            for name, calendar in (("first", self.first), ("second", self.second)):
                granule_s = calendar.granules(np.array([verdict.witness_s]))[0]
                row["witness"][name] = None if np.isnan(granule_s) else calendar.label(granule_s)
        return Report("comparisons", [row])
