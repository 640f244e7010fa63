"""The `<direction>` condition."""

from awm.directions.predicates import Direction, InDirection
from awm.formats import xml
from awm.formats.awql_conditions import read_target
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.geometry import boxes
from awm.geometry.boxes import Box


def read_box(parent: Element) -> Box:
    """Read the geometry inside an element as its box, which crosses the antimeridian if the geometry does."""
    geometry = read_target(parent)
    whole, sides = Box(*geometry.bounds), boxes.boxes_of(geometry)
    if len(sides) == 2 and sides[0].east + 360 - sides[1].west < 180:
        return whole._replace(west=sides[1].west, east=sides[0].east)
    return whole


def write_box(box: Box) -> str:
    return tag("box", " ".join(map(repr, box)))


def _read(element: Element) -> InDirection:
    with xml.at(element):
        return InDirection(Direction.parse(xml.required(element, "relation")), read_box(element))


def _write(condition: InDirection) -> str:
    return tag("direction", write_box(condition.reference), relation=condition.direction.text)


GRAMMAR = Grammar(conditions={"direction": (_read, ("relation",))}, writers={InDirection: _write})
