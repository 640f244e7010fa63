"""Valid time: the period in which an object holds in the world. It is in the attributes `validFrom` and `validTo`."""

import math
import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from awm.model.objects import Array, Mask
from awm.model.values import Attributes, as_number, as_time
from awm.time.instants import as_instant

VALID_FROM, VALID_TO = "validFrom", "validTo"

_SHORT_DATE = re.compile(r"([0-9]{4})(?:-([0-9]{2})|([0-9]{2})([0-9]{2}))?")
_COMPACT_TIME = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})T?([0-9]{6}(?:[.,Z+-].*)?)")
# A smaller number is 0 for "unknown", a spreadsheet's day or a month such as 202401, and hardly a time before 1973.
_LEAST_COUNT_S = 1e8


def instant_of(value: object) -> float | None:
    """Read a time as data has it: ISO 8601, a year, a month, 19700102, or seconds or milliseconds since 1970.

    >>> instant_of("1971"), instant_of(1971), instant_of("1970-02"), instant_of("19700102"), instant_of("old")
    (31536000.0, 31536000.0, 2678400.0, 86400.0, None)
    >>> instant_of(19700101000130), instant_of("19700101T010000+01"), instant_of(202401), instant_of(45123.5)
    (90.0, 0.0, None, None)
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    return _instant(f"{value:04}" if isinstance(value, int) and value > 0 else str(value).strip())


@lru_cache(maxsize=65_536)
def _instant(text: str) -> float | None:
    if short := _SHORT_DATE.fullmatch(text):
        text = f"{short[1]}-{short[2] or short[3] or '01'}-{short[4] or '01'}"
    elif compact := _COMPACT_TIME.fullmatch(text):
        text = "{}-{}-{}T{}".format(*compact.groups())
    if time := as_time(text):
        return time.timestamp()
    return as_instant(text) if (as_number(text) or 0) >= _LEAST_COUNT_S else None


def period_of(attributes: Attributes, start: str = VALID_FROM, end: str = VALID_TO) -> tuple[float, float]:
    """Return a start and an end. One that is missing, or is no time, is infinite."""
    from_s, to_s = instant_of(attributes.get(start)), instant_of(attributes.get(end))
    return -math.inf if from_s is None else from_s, math.inf if to_s is None else to_s


def periods_of(attributes: Collection[Attributes], start: str = VALID_FROM, end: str = VALID_TO) -> Array:
    """Return a row of start and end for each object."""
    always = (-math.inf, math.inf)
    periods = [period_of(own, start, end) if start in own or end in own else always for own in attributes]
    return np.array(periods, dtype=float).reshape(-1, 2)


def is_dated(periods: Array) -> Mask:
    """Tell which periods have a start or an end, and do not end before they start."""
    return np.asarray(np.isfinite(periods).any(axis=1) & (periods[:, 0] <= periods[:, 1]))


def holding_at(periods: Array, time_s: float) -> Mask:
    """Tell which periods hold at a time. A period holds at its start and not at its end, unless they are one."""
    return np.asarray((periods[:, 0] == time_s) | ((periods[:, 0] < time_s) & (time_s < periods[:, 1])))
