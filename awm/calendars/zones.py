"""Clock times in a time zone, for whole arrays. A clock time counts seconds since 1970 on the local clock."""

from datetime import datetime, timedelta, timezone
from functools import cache, lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from awm.errors import BadInput, quoted, suggest
from awm.geometry.metres import Floats
from awm.time.instants import EARLIEST_S, LATEST_S

DAY_S = 86_400
# Changes of offset are found by probing, a block of time at once. No zone has had two changes within two days.
_PROBE_S = 2 * DAY_S
_BLOCK_S = 256 * _PROBE_S
_HAIR_S = 1e-3
_EPOCH = datetime(1970, 1, 1)


@cache
def _known() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones() - {"localtime"}}


def zone_named(name: str) -> str:
    """Return a zone's name as the IANA database spells it."""
    if name == "UTC":
        return name
    if (found := _known().get(name.strip().casefold())) is None:
        advice = suggest(name, _known().values()) or "; give an IANA name such as 'Europe/Helsinki'"
        raise BadInput(f"unknown time zone {quoted(name)}{advice}")
    return found


def _offset_s(zone: str, time_s: float) -> float:
    offset = datetime.fromtimestamp(min(max(time_s, EARLIEST_S), LATEST_S), ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=16_384)
def _changes_in(zone: str, block: int) -> list[tuple[float, float]]:
    """List the instants from which each offset holds, starting with the block's own start."""
    probes = [(at, _offset_s(zone, at)) for at in range(block * _BLOCK_S, (block + 1) * _BLOCK_S + 1, _PROBE_S)]
    changes: list[tuple[float, float]] = [probes[0]]
    for (early, before), (late, after) in pairwise(probes):
        if before != after:
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if _offset_s(zone, middle) == before else (early, middle)
            changes.append((late, after))
    return changes


def _changes(zone: str, times_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the changes around some times: their instants, and the offsets before and after."""
    if zone == "UTC" or not len(times_s):
        return np.array([-np.inf]), np.zeros(1), np.zeros(1)
    blocks = np.unique(np.concatenate([(times_s + side * _PROBE_S) // _BLOCK_S for side in (-1, 1)]))
    at_s, after_s = np.array([change for block in blocks.tolist() for change in _changes_in(zone, int(block))]).T
    return at_s, np.concatenate([after_s[:1], after_s[:-1]]), after_s


def floored(zone: str, times_s: Floats, step_s: int) -> Floats:
    """Return the last instant, up to each of these, at which the clock showed a whole step or was reset."""
    at_s, before_s, after_s = _changes(zone, times_s)
    last = np.searchsorted(at_s, times_s, side="right") - 1
    whole_s = np.floor(times_s)
    reset_s = np.where(before_s != after_s, at_s, -np.inf)
    return np.asarray(np.maximum(whole_s - (whole_s + after_s[last]) % step_s, reset_s[last]))


def clock_times(zone: str, times_s: Floats) -> Floats:
    """Return the latest time that the clock has shown by each instant. It stands still while an hour repeats."""
    at_s, before_s, after_s = _changes(zone, times_s)
    last = np.searchsorted(at_s, times_s, side="right") - 1
    held_s = np.where(before_s > after_s, at_s + before_s - _HAIR_S, -np.inf)
    return np.asarray(np.maximum(times_s + after_s[last], held_s[last]))


def instants(zone: str, clock_s: Floats) -> Floats:
    """Return the first instant at which the clock shows each time, or has jumped past it."""
    at_s, before_s, after_s = _changes(zone, clock_s)
    last = np.searchsorted(at_s + before_s, clock_s, side="right") - 1
    return np.asarray(np.maximum(clock_s - after_s[last], at_s[last]))


def local_iso(zone: str, time_s: float) -> str:
    """Write an instant as the zone's clock shows it.

    >>> local_iso("Europe/Helsinki", 0), local_iso("UTC", 0)
    ('1970-01-01T02:00:00+02:00', '1970-01-01T00:00:00Z')
    """
    time_s = min(max(time_s, EARLIEST_S), LATEST_S)
    offset = timedelta(seconds=_offset_s(zone, time_s))
    shown = _EPOCH + timedelta(seconds=time_s) + offset
    return shown.isoformat() + "Z" if zone == "UTC" else shown.replace(tzinfo=timezone(offset)).isoformat()
