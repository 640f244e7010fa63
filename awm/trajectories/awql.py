"""AWQL's conditions on time and motion, and its requests for trajectories."""

from time import time

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.awql_conditions import read_parts, write_box, write_condition
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.geometry.boxes import Box
from awm.query.conditions import Condition, all_of
from awm.time.instants import iso
from awm.trajectories import awql_predicates, awql_requests
from awm.trajectories.awql_times import interval_attributes, read_instant, read_interval
from awm.trajectories.conditions import Always, InMovingWindow, Sometimes


def _outermost(element: Element) -> None:
    if (outer := awql_predicates.time_around(element)) is not None:
        raise BadInput(f"<{xml.name_of(outer)}> cannot hold another condition on time", line=element.sourceline)


def _part(element: Element) -> Condition:
    _outermost(element)
    return all_of(read_parts(element))


def _at(element: Element) -> Condition:
    time_s = read_instant(element, "time", time())
    return Sometimes(time_s, time_s, _part(element))


def _moving_window(element: Element) -> Condition:
    _outermost(element)
    with xml.at(element):
        if [xml.name_of(child) for child in xml.children(element)] != ["box", "box"]:
            raise BadInput("<movingWindow> holds two <box>es: where it is at the start, and at the end")
        first, last = (Box.parse(xml.text_of(child)) for child in element)
    return InMovingWindow(*read_interval(element), first, last)


def _write_sometimes(one: Sometimes) -> str:
    if one.start_s == one.end_s:
        return tag("at", write_condition(one.part), time=iso(one.start_s))
    return tag("sometimes", write_condition(one.part), **interval_attributes(one.start_s, one.end_s))


def _write_always(one: Always) -> str:
    interval = interval_attributes(one.start_s, one.end_s)
    return tag("always", write_condition(one.part), **interval, whileKnown=one.while_known or None)


def _write_moving_window(one: InMovingWindow) -> str:
    return tag(
        "movingWindow", write_box(one.first) + write_box(one.last), **interval_attributes(one.start_s, one.end_s)
    )


GRAMMAR = Grammar(
    awql_requests.REQUESTS,
    {
        "at": (_at, ("time",)),
        "sometimes": (lambda e: Sometimes(*read_interval(e), _part(e)), ("from", "to")),
        "always": (
            lambda e: Always(*read_interval(e), _part(e), xml.flag(e, "whileKnown")),
            ("from", "to", "whileKnown"),
        ),
        "movingWindow": (_moving_window, ("from", "to")),
        **awql_predicates.CONDITIONS,
    },
    {
        Sometimes: _write_sometimes,
        Always: _write_always,
        InMovingWindow: _write_moving_window,
        **awql_predicates.WRITERS,
        **awql_requests.WRITERS,
    },
)
