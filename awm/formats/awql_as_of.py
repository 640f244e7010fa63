"""The attributes by which a request asks about another time, or changes a part of valid time."""

import math
from collections.abc import Mapping
from time import time

from awm.errors import BadInput, quoted
from awm.formats.xml import Element
from awm.query.tree import AsOf, Portion
from awm.time.instants import EARLIEST_S, LATEST_S, iso
from awm.versions.periods import VALID_FROM, VALID_TO, instant_of

AS_OF_ATTRIBUTES = ("validAt", "knownAt")
PORTION_ATTRIBUTES = (VALID_FROM, VALID_TO)


def as_asked_instant(text: str, name: str) -> float:
    """Read a time that a request names: ISO 8601, a year, a month, or `now`."""
    if text.strip() == "now":
        return round(time(), 6)
    is_count = text.strip().replace(".", "").isdigit() and len(text.strip()) not in (4, 8)
    if is_count or (time_s := instant_of(text)) is None:
        raise BadInput(f"{name} must be an ISO 8601 time, a year or 'now', not {quoted(text)}")
    return min(max(time_s, EARLIEST_S), LATEST_S)


def read_instant(element: Element, name: str) -> float | None:
    """Read an optional attribute that is a time."""
    return None if (text := element.get(name)) is None else as_asked_instant(text, name)


def written_instants(times_s: Mapping[str, float | None]) -> dict[str, str]:
    """Write times as attributes, leaving out those that are missing or infinite."""
    return {name: iso(time_s) for name, time_s in times_s.items() if time_s is not None and math.isfinite(time_s)}


def read_as_of(element: Element) -> AsOf | None:
    """Return None for the present."""
    valid_s, known_s = (read_instant(element, name) for name in AS_OF_ATTRIBUTES)
    return None if valid_s is None and known_s is None else AsOf(valid_s, known_s)


def as_of_attributes(as_of: AsOf | None) -> dict[str, str]:
    return written_instants({"validAt": as_of.valid_s, "knownAt": as_of.known_s}) if as_of else {}


def portion_of(from_s: float | None, to_s: float | None) -> Portion | None:
    """Return None for a change that has no date."""
    if from_s is None and to_s is None:
        return None
    portion = Portion(-math.inf if from_s is None else from_s, math.inf if to_s is None else to_s)
    if portion.to_s <= portion.from_s:
        raise BadInput(f"{VALID_TO} must be later than {VALID_FROM}")
    return portion


def read_portion(element: Element) -> Portion | None:
    return portion_of(read_instant(element, VALID_FROM), read_instant(element, VALID_TO))


def portion_attributes(portion: Portion | None) -> dict[str, str]:
    return written_instants({VALID_FROM: portion.from_s, VALID_TO: portion.to_s}) if portion else {}
