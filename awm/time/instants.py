"""Instants, as seconds since 1970 in UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import repeat

import msgspec
import numpy as np
from numpy.typing import NDArray

from awm.model.values import as_number, as_time

EARLIEST_S = datetime(1, 1, 2, tzinfo=UTC).timestamp()
LATEST_S = datetime(9999, 12, 30, tzinfo=UTC).timestamp()
MILLISECONDS_FROM = 1e11
"""A count this large is of milliseconds: as seconds it would lie past the year 5000."""

_EPOCH = datetime(1970, 1, 1)
_DURATION = re.compile(
    r"P(?=.)(?:([0-9]{1,5})D)?(?:T(?=.)(?:([0-9]{1,6})H)?(?:([0-9]{1,6})M)?(?:([0-9]{1,10}(?:\.[0-9]+)?)S)?)?"
)


@lru_cache(maxsize=4096)  # one fix goes to many subscribers
def iso(time_s: float) -> str:
    """Write an instant in ISO 8601.

    >>> iso(1_593_475_200), iso(0.25)
    ('2020-06-30T00:00:00Z', '1970-01-01T00:00:00.250000Z')
    """
    return (_EPOCH + timedelta(seconds=time_s)).isoformat() + "Z"


def iso_times(times_s: NDArray[np.float64]) -> list[str]:
    """Write many instants as `iso` writes one.

    >>> iso_times(np.array([-1e10, 0.25]))
    ['1653-02-10T06:13:20Z', '1970-01-01T00:00:00.250000Z']
    """
    return list(msgspec.to_builtins(datetimes(times_s.tolist())))


def datetimes(times_s: Iterable[float]) -> list[datetime]:
    """Return instants as `msgspec` takes them. It writes them as `iso` does, and many times faster."""
    return list(map(datetime.fromtimestamp, times_s, repeat(UTC)))


def as_instant(value: object) -> float | None:
    """Read ISO 8601, or seconds or milliseconds since 1970. Anything else gives None.

    >>> as_instant("2020-06-30 00:00:00"), as_instant(1_593_475_200_000), as_instant("noon")
    (1593475200.0, 1593475200.0, None)
    """
    if isinstance(value, str):
        if time := as_time(value):
            return time.timestamp() if EARLIEST_S <= time.timestamp() <= LATEST_S else None
        value = as_number(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1000 * LATEST_S:
        return None
    return value / 1000 if value >= MILLISECONDS_FROM else float(value)


def as_duration_s(text: str) -> float | None:
    """Read an ISO 8601 duration in days, hours, minutes and seconds. Anything else gives None.

    >>> as_duration_s("PT1M30S"), as_duration_s("P2D")
    (90.0, 172800.0)
    """
    if not (found := _DURATION.fullmatch(text.strip())):
        return None
    return sum(float(count or 0) * unit_s for count, unit_s in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
