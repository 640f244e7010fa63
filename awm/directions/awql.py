"""The `<direction>` condition."""

from awm.directions.predicates import Direction, InDirection
from awm.formats import xml
from awm.formats.awql_conditions import read_target, write_target
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag


def _read(element: Element) -> InDirection:
    with xml.at(element):
        return InDirection(Direction.parse(xml.required(element, "relation")), read_target(element))


def _write(condition: InDirection) -> str:
    return tag("direction", write_target(condition.geometry), relation=condition.direction.text)


GRAMMAR = Grammar(conditions={"direction": (_read, ("relation",))}, writers={InDirection: _write})
