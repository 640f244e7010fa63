"""Times as AWQL writes them."""

import math
from time import time

from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.xml import Element
from awm.model.values import as_time
from awm.time.instants import EARLIEST_S, LATEST_S, as_duration_s, as_instant, iso


def read_instant(element: Element, name: str, now_s: float) -> float:
    """Read a time, `now`, or a duration from now such as PT5M or -PT1H."""
    text = xml.required(element, name).strip()
    ahead_s = 0.0 if text == "now" else as_duration_s(text.removeprefix("-"))
    if ahead_s is not None:
        return round(now_s + (-ahead_s if text.startswith("-") else ahead_s), 6)
    if as_time(text) is None or (time_s := as_instant(text)) is None:
        advice = "an ISO 8601 time, 'now', or a time from now such as PT5M or -PT1H"
        raise BadInput(f"{name} must be {advice}, not {quoted(text)}", line=element.sourceline)
    return time_s


def read_interval(element: Element, *, open_ended: bool = False) -> tuple[float, float]:
    """Read `from` and `to`. If they may be left out, the interval is endless on that side."""
    now_s = time()
    start_s, end_s = (
        endless if open_ended and element.get(name) is None else read_instant(element, name, now_s)
        for name, endless in (("from", -math.inf), ("to", math.inf))
    )
    if end_s < start_s:
        raise BadInput(f"<{xml.name_of(element)}> ends before it starts", line=element.sourceline)
    return start_s, end_s


def interval_attributes(start_s: float, end_s: float) -> dict[str, str]:
    """An end beyond the calendar is as good as none."""
    ends = (("from", start_s), ("to", end_s))
    return {name: iso(time_s) for name, time_s in ends if EARLIEST_S <= time_s <= LATEST_S}


def read_duration_s(element: Element, name: str) -> float:
    if (duration_s := as_duration_s(text := xml.required(element, name))) is None:
        raise BadInput(f"{name} must be a duration such as PT15M, not {quoted(text)}", line=element.sourceline)
    return duration_s


def duration_text(duration_s: float) -> str:
    return f"PT{duration_s:.6f}".rstrip("0").rstrip(".") + "S"
