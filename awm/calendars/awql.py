"""`<inCalendar>` and `<compareCalendars>`."""

from awm.calendars.conditions import InCalendar
from awm.calendars.equality import CompareCalendars
from awm.calendars.written import CALENDAR_ATTRIBUTES, calendar_in, read_calendar, write_calendar
from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.awql_reader import clauses
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.model.values import as_time
from awm.time.instants import as_instant, iso


def _in_calendar(element: Element) -> InCalendar:
    clauses(element, ("calendar",))
    return InCalendar(xml.required(element, "attribute"), calendar_in(element))


def _write_in_calendar(condition: InCalendar) -> str:
    return tag("inCalendar", write_calendar(condition.calendar), attribute=condition.attribute)


def _compare(element: Element) -> CompareCalendars:
    xml.check_attributes(element, ("from", "to", *SETTINGS))
    if len(calendars := clauses(element, (), ("calendar",))["calendar"]) != 2:
        raise BadInput(f"<compareCalendars> holds two <calendar>s, not {len(calendars)}")
    within_s = None
    if element.get("from") is not None or element.get("to") is not None:
        within_s = (_instant(element, "from"), _instant(element, "to"))
        if within_s[1] <= within_s[0]:
            raise BadInput("<compareCalendars> must end after it starts")
    first, second = map(read_calendar, calendars)
    return CompareCalendars(first=first, second=second, within_s=within_s, **read_settings(element))


def _instant(element: Element, name: str) -> float:
    text = xml.required(element, name)
    if as_time(text) is None or (time_s := as_instant(text)) is None:
        raise BadInput(f"{name} must be an ISO 8601 time, not {quoted(text)}")
    return time_s


def _write_compare(question: CompareCalendars) -> str:
    within = dict(zip(("from", "to"), map(iso, question.within_s), strict=True)) if question.within_s else {}
    content = write_calendar(question.first) + write_calendar(question.second)
    return tag("compareCalendars", content, **within, **settings_of(question))


GRAMMAR = Grammar(
    requests={"compareCalendars": _compare},
    conditions={"inCalendar": (_in_calendar, ("attribute", *CALENDAR_ATTRIBUTES))},
    writers={InCalendar: _write_in_calendar, CompareCalendars: _write_compare},
)
