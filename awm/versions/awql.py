"""`<history>` and `<period>`."""

import math

from awm.calendars.written import CALENDAR_ATTRIBUTES, calendar_in, write_calendar
from awm.errors import BadInput, TooLarge, quoted, suggest
from awm.formats import xml
from awm.formats.awql_as_of import read_instant, written_instants
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.versions.allen import RELATIONS, UNIONS, InPeriod
from awm.versions.history import ListVersions
from awm.versions.periods import VALID_FROM, VALID_TO

_MOST_WINDOWS = 100_000


def _history(element: Element) -> ListVersions:
    xml.check_attributes(element, ("type", "limit", "cursor", *SETTINGS))
    return ListVersions(
        types=read_types(element),
        where=read_where(clauses(element, ("where",))["where"]),
        limit=xml.count(element, "limit"),
        cursor=element.get("cursor") or None,
        **read_settings(element),
    )


def _write_history(question: ListVersions) -> str:
    own = {"type": " ".join(question.types) or None, "limit": question.limit, "cursor": question.cursor}
    return tag("history", write_where(question.where), **own, **settings_of(question))


def _period(element: Element) -> InPeriod:
    with xml.at(element):
        from_s, to_s = read_instant(element, "from"), read_instant(element, "to")
        recurs = clauses(element, ("calendar",))["calendar"] or any(map(element.get, CALENDAR_ATTRIBUTES))
        if recurs and (from_s is None or to_s is None):
            raise BadInput("<period> with a calendar needs both from and to")
        if from_s is None and to_s is None:
            raise BadInput("<period> needs the attribute 'from', 'to' or both")
        condition = InPeriod(
            element.get("start") or VALID_FROM,
            _relations(element.get("relation", "").replace(",", " ").split() or ["intersects"]),
            -math.inf if from_s is None else from_s,
            math.inf if to_s is None else to_s,
            element.get("end") or VALID_TO,
            calendar_in(element) if recurs else None,
        )
        if condition.to_s < condition.from_s:
            raise BadInput("<period> ends before it starts")
        if condition.calendar and (condition.to_s - condition.from_s) * condition.calendar.spans_per_s > _MOST_WINDOWS:
            raise TooLarge(f"the calendar has over {_MOST_WINDOWS:,} spans in that time; ask about a shorter period")
        return condition


def _relations(names: list[str]) -> frozenset[str]:
    known = (*RELATIONS, *UNIONS)
    for name in names:
        if name not in known:
            advice = suggest(name, known) or f"; expected one of {', '.join(known)}"
            raise BadInput(f"periods have no relation {quoted(name)}{advice}")
    return frozenset(one for name in names for one in UNIONS.get(name, (name,)))


def _write_period(condition: InPeriod) -> str:
    return tag(
        "period",
        write_calendar(condition.calendar) if condition.calendar else "",
        relation=" ".join(name for name in RELATIONS if name in condition.relations),
        start=condition.attribute,
        end=condition.end,
        **written_instants({"from": condition.from_s, "to": condition.to_s}),
    )


GRAMMAR = Grammar(
    requests={"history": _history},
    conditions={"period": (_period, ("relation", "from", "to", "start", "end", *CALENDAR_ATTRIBUTES))},
    writers={ListVersions: _write_history, InPeriod: _write_period},
)
