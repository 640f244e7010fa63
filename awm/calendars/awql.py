"""`<inCalendar>` and `<compareCalendars>`."""

from awm.calendars.conditions import InCalendar
from awm.calendars.equality import CompareCalendars
from awm.calendars.written import CALENDAR_ATTRIBUTES, calendar_in, read_calendar, write_calendar
from awm.errors import BadInput
from awm.formats import xml
from awm.formats.awql_reader import clauses
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.trajectories.awql_times import interval_attributes, read_interval


def _in_calendar(element: Element) -> InCalendar:
    clauses(element, ("calendar",))
    return InCalendar(xml.required(element, "attribute"), calendar_in(element))


def _write_in_calendar(condition: InCalendar) -> str:
    return tag("inCalendar", write_calendar(condition.calendar), attribute=condition.attribute)


def _compare(element: Element) -> CompareCalendars:
    xml.check_attributes(element, ("from", "to", *SETTINGS))
    if len(calendars := clauses(element, (), ("calendar",))["calendar"]) != 2:
        raise BadInput(f"<compareCalendars> holds two <calendar>s, not {len(calendars)}")
    within_s = None if element.get("from") is None and element.get("to") is None else read_interval(element)
    first, second = map(read_calendar, calendars)
    return CompareCalendars(first=first, second=second, within_s=within_s, **read_settings(element))


def _write_compare(question: CompareCalendars) -> str:
    within = interval_attributes(*question.within_s) if question.within_s else {}
    content = write_calendar(question.first) + write_calendar(question.second)
    return tag("compareCalendars", content, **within, **settings_of(question))


GRAMMAR = Grammar(
    requests={"compareCalendars": _compare},
    conditions={"inCalendar": (_in_calendar, ("attribute", *CALENDAR_ATTRIBUTES))},
    writers={InCalendar: _write_in_calendar, CompareCalendars: _write_compare},
)
