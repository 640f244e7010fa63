"""A calendar's definition in AWQL, read and written."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from awm.calendars.calendar import BUILT_IN, UNITS, Calendar
from awm.calendars.days import Days, holidays_named
from awm.calendars.rotas import WEEKDAYS, Pattern, Span
from awm.calendars.zones import DAY_S, zone_named
from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.xml import Element, tag
from awm.model.values import as_time
from awm.time.instants import as_duration_s, iso

CALENDAR_ATTRIBUTES = ("calendar", "zone", "holidays")
"""What an element that takes a calendar may have in place of a `<calendar>`."""

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMES = tuple("january february march april may june july august september october november december".split())  # noqa: SIM905
_CLOCK = re.compile(r"([01]?[0-9]|2[0-4]):([0-5][0-9])(?::([0-5][0-9]))?")
_OWN_ATTRIBUTES = ("name", "zone", "holidays", "per", "months", "monthDays", "weekStarts", "yearStarts")


def calendar_in(parent: Element) -> Calendar:
    """Read the calendar that an element names in `CALENDAR_ATTRIBUTES`, or defines in a `<calendar>` child."""
    defined = [child for child in parent if xml.name_of(child) == "calendar"]
    with xml.at(parent):
        if len(defined) + (parent.get("calendar") is not None) != 1:
            raise BadInput(f"<{xml.name_of(parent)}> needs either the attribute 'calendar' or one <calendar>")
        return _localized(read_calendar(defined[0]) if defined else _built_in(parent.get("calendar", "")), parent)


def read_calendar(element: Element) -> Calendar:
    """Read a `<calendar>`. One with the name of a built-in calendar starts from that."""
    xml.check_attributes(element, _OWN_ATTRIBUTES)
    parts: dict[str, list[Element]] = {"span": [], "pattern": [], "except": []}
    for child in xml.children(element):
        if xml.name_of(child) not in parts:
            raise xml.unexpected(child, parts)
        parts[xml.name_of(child)].append(child)
    with xml.at(element):
        name, times = element.get("name"), _times(parts["span"], parts["pattern"])
        own = times or any(element.get(key) for key in ("per", "months", "monthDays"))
        base = Calendar() if own and name not in BUILT_IN else _built_in(name or "")
        months = _numbers(element.get("months"), _month, 12)
        dates = tuple(sorted({one for child in parts["except"] for one in _dates(child)}))
        calendar = Calendar(
            times or base.times,
            _per(element.get("per", "")) if element.get("per") else base.per,
            days=Days(tuple(month + 1 for month in months), _month_days(element.get("monthDays", "")), dates=dates),
            week_starts=_weekday(element.get("weekStarts") or WEEKDAYS[base.week_starts]),
            year_starts=_month(element.get("yearStarts") or "1") + 1,
            name=name,
        )
        _ = calendar.rota
        return _localized(calendar, element)


def _built_in(name: str) -> Calendar:
    if name not in BUILT_IN:
        advice = suggest(name, BUILT_IN) or f"; define it with <span>s, or name one of {', '.join(BUILT_IN)}"
        raise BadInput(f"unknown calendar {quoted(name)}{advice}")
    return replace(BUILT_IN[name], name=name)


def _localized(calendar: Calendar, element: Element) -> Calendar:
    if (zone := element.get("zone")) is not None:
        calendar = replace(calendar, zone=zone_named(zone))
    if (code := element.get("holidays")) is not None:
        calendar = replace(calendar, days=replace(calendar.days, holidays=holidays_named(code)))
    return calendar


def _times(spans: list[Element], patterns: list[Element]) -> tuple[Span, ...] | Pattern:
    if patterns and len(spans + patterns) > 1:
        raise BadInput("a <calendar> holds <span>s, or one <pattern>")
    return _pattern(patterns[0]) if patterns else tuple(sorted(map(_span, spans)))


def _span(element: Element) -> Span:
    xml.check_attributes(element, ("days", "from", "to"))
    with xml.at(element):
        from_s, to_s = _clock_s(element.get("from", "00:00")), _clock_s(element.get("to", "24:00"))
        if from_s == DAY_S:
            raise BadInput("a <span> cannot start at 24:00; start it at 00:00 on the next day")
        days = _numbers(element.get("days"), _weekday, 7) or Span().days
        return Span(days, from_s, to_s if to_s > from_s else to_s + DAY_S)


def _pattern(element: Element) -> Pattern:
    xml.check_attributes(element, ("start", "tick", "prefix", "repeat"))
    with xml.at(element):
        text = xml.required(element, "start").strip()
        if (start := as_time(text)) is None or datetime.fromisoformat(text).tzinfo:
            raise BadInput(f"start must be a date or a local time with no offset, not {quoted(text)}")
        repeat, prefix = ("".join(one.split()) for one in (xml.required(element, "repeat"), element.get("prefix", "")))
        tick_s = _duration_s(xml.required(element, "tick"))
        if not repeat or tick_s is None or not 1 <= tick_s <= 366 * DAY_S:
            raise BadInput("a <pattern> needs ticks to repeat, and a tick from PT1S to P366D, such as PT8H or P1D")
        return Pattern(int(start.timestamp()), tick_s, repeat, prefix).canonical()


def _duration_s(text: str) -> int | None:
    if days := re.fullmatch(r"P([0-9]{1,6})([DW])", text.strip()):
        return int(days[1]) * DAY_S * (7 if days[2] == "W" else 1)
    length_s = as_duration_s(text)
    return None if length_s is None or length_s % 1 else int(length_s)


def _per(text: str) -> str | int | None:
    if text in UNITS or text == "span":
        return None if text == "span" else text
    step_s = {"minute": 60, "hour": 3600}.get(text) or _duration_s(text)
    if not step_s or DAY_S % step_s or (step_s < 3600 and 3600 % step_s):
        choices = ", ".join(("span", "minute", "hour", *UNITS))
        raise BadInput(f"per must be one of {choices}, or an even part of an hour or a day (PT15M), not {quoted(text)}")
    return "day" if step_s == DAY_S else step_s


def _clock_s(text: str) -> int:
    found = _CLOCK.fullmatch(text.strip())
    if not found or (clock_s := int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0)) > DAY_S:
        raise BadInput(f"a time of day is written as 06:30, from 00:00 to 24:00, not {quoted(text)}")
    return clock_s


def _named(word: str, names: Sequence[str], what: str) -> int:
    """Find a name by its number from 1, or by its first letters."""
    word = word.strip().lower()
    found = [at for at, name in enumerate(names) if word.lstrip("0") == str(at + 1) or (word and name.startswith(word))]
    if len(found) != 1:
        raise BadInput(f"{quoted(word)} is no {what}; write one of {' '.join(name[:3].title() for name in names)}")
    return found[0]


def _weekday(word: str) -> int:
    return _named(word, _DAY_NAMES, "weekday")


def _month(word: str) -> int:
    return _named(word, _MONTH_NAMES, "month")


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _numbers(text: str | None, read: Callable[[str], int], cycle: int) -> tuple[int, ...]:
    """Read a list of names and ranges. A range may wrap round, as Fri-Mon does."""
    found: set[int] = set()
    for word in _words(re.sub(r"\s*-\s*", "-", text or "")):
        first, dash, last = word.partition("-")
        start, end = read(first), read(last if dash else first)
        found.update((start + step) % cycle for step in range((end - start) % cycle + 1))
    return tuple(sorted(found))


def _month_days(text: str) -> tuple[int, ...]:
    found: set[int] = set()
    for word in _words(text):
        parts = re.fullmatch(r"(-?[0-9]{1,2})(?:-([0-9]{1,2}))?", word)
        days = range(int(parts[1]), int(parts[2] or parts[1]) + 1) if parts else range(0)
        if not days or not all(1 <= abs(day) <= 31 for day in days):
            raise BadInput(f"monthDays holds days such as 15, 1-7, or -1 for the last, not {quoted(word)}")
        found.update(days)
    return tuple(sorted(found))


def _dates(element: Element) -> list[str]:
    xml.check_attributes(element, ())
    words = [word.removeprefix("--") for word in _words(xml.text_of(element))]
    for word in words:
        if not re.fullmatch(r"([0-9]{4}-)?[0-9]{2}-[0-9]{2}", word) or not as_time(f"2000-{word}"[-10:]):
            message = f"<except> holds dates such as 2026-06-19, or 12-24 for every year, not {quoted(word)}"
            raise BadInput(message, line=element.sourceline)
    return words


def write_calendar(calendar: Calendar) -> str:
    """Write a `<calendar>` that says everything itself, so that its reader needs no built-in one."""
    days, times = calendar.days, calendar.times
    if isinstance(times, Pattern):
        start, tick = iso(times.start_s).removesuffix("Z"), f"PT{times.tick_s}S"
        content = tag("pattern", start=start, tick=tick, prefix=times.prefix or None, repeat=times.repeat)
    else:
        content = "".join(map(_write_span, times))
    return tag(
        "calendar",
        content + (tag("except", " ".join(days.dates)) if days.dates else ""),
        name=calendar.name,
        zone=calendar.zone,
        holidays=days.holidays,
        per=f"PT{calendar.per}S" if isinstance(calendar.per, int) else calendar.per or "span",
        months=_listed(days.months),
        monthDays=_listed(days.month_days),
        weekStarts=WEEKDAYS[calendar.week_starts],
        yearStarts=calendar.year_starts,
    )


def _write_span(span: Span) -> str:
    from_, to = (iso(clock_s)[11:19] for clock_s in (span.from_s, span.to_s))
    return tag("span", days=_listed([WEEKDAYS[day] for day in span.days]), **{"from": from_, "to": to})


def _listed(values: Sequence[Any]) -> str | None:
    return " ".join(map(str, values)) or None
