"""The condition that a time attribute falls in a calendar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from awm.calendars import zones
from awm.calendars.calendar import Calendar
from awm.geometry.metres import Floats
from awm.model.objects import Mask, Objects
from awm.query.conditions import AttributeCondition
from awm.time.instants import as_instant

# A smaller number is a year, or a date such as 20260105, far more often than an instant before March 1973.
_LEAST_COUNT_S = 1e8


def instants_of(values: Sequence[Any], zone: str) -> Floats:
    """Read attribute values as instants, with NaN for what is none. A date alone starts at midnight in the zone."""
    times_s = np.array([as_instant(value) for value in values], dtype=float)
    written = np.array([isinstance(value, str) and value.strip()[4:5] == "-" for value in values], dtype=bool)
    times_s[~written & (times_s < _LEAST_COUNT_S)] = np.nan
    dates = [at for at in np.flatnonzero(written & ~np.isnan(times_s)).tolist() if len(values[at].strip()) == 10]
    times_s[dates] = zones.instants(zone, times_s[dates])
    return times_s


@dataclass(frozen=True)
class InCalendar(AttributeCondition):
    """True if the attribute is a time in one of the calendar's granules."""

    calendar: Calendar

    def matches(self, objects: Objects) -> Mask:
        values = [attributes.get(self.attribute) for attributes in objects.attributes]
        mask = self.calendar.contains(instants_of(values, self.calendar.zone))
        for position, value in enumerate(values):
            if isinstance(value, list):
                mask[position] = self._passes(value)
        return mask

    def test(self, value: str | float | bool) -> bool:
        return bool(self.calendar.contains(instants_of([value], self.calendar.zone))[0])
