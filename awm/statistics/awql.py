"""`<summarize>`, read and written."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from awm.calendars.written import CALENDAR_ATTRIBUTES, calendar_in, write_calendar
from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.awql_conditions import read_conditions, read_target, write_condition
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.gml_writer import write_gml
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, escape, tag
from awm.query.conditions import RELATIONS, conjuncts
from awm.query.tree import Order
from awm.statistics import grids
from awm.statistics.grids import ByGrid
from awm.statistics.groupings import CYCLES, ByAttribute, ByCalendar, ByClass, ByGround, Grouping, Hierarchy
from awm.statistics.measures import FUNCTIONS, OF_PATHS, OF_SHAPES, SIZES, Measure, Quantity
from awm.statistics.paths import Paths
from awm.statistics.places import BY_DISTANCE, ByObjects, Place
from awm.statistics.question import Summarize
from awm.statistics.report import ROLLED_UP, TOTAL_OVER
from awm.statistics.tally import Layout
from awm.trajectories.awql_times import interval_attributes, read_interval

_MOST_GROUPINGS = 6
_MOST_MEASURES = 32
_RELATIONS = (*(name for name in RELATIONS if name != "disjoint"), *BY_DISTANCE)


def _summarize(element: Element) -> Summarize:
    xml.check_attributes(element, ("type", "limit", "partial", *SETTINGS))
    found = clauses(element, ("where", "paths"), (*_GROUPINGS, *FUNCTIONS, "order"))
    measures = tuple(_measure(child) for child in element if xml.name_of(child) in FUNCTIONS)
    groupings = tuple(_grouping(child) for child in element if xml.name_of(child) in _GROUPINGS)
    if len(groupings) > _MOST_GROUPINGS or len(measures) > _MOST_MEASURES:
        raise BadInput(f"<summarize> takes at most {_MOST_GROUPINGS} groupings and {_MOST_MEASURES} measures")
    layout = Layout(groupings, measures) if measures else Layout(groupings)
    if layout.has_ground:
        layout = layout.with_groupings(map(_cutting, groupings))
    fields = [*(name for one in groupings for name in one.fields), *(one.name for one in layout.measures)]
    for name, count in Counter([*fields, ROLLED_UP, TOTAL_OVER]).items():
        if count > 1:
            raise BadInput(f'two columns would be named {quoted(name)}; give one another name with as="..."')
    (_check_for_paths if found["paths"] else _check_for_objects)(layout)
    return Summarize(
        paths=next(map(_paths, found["paths"]), None),
        types=read_types(element),
        where=read_where(found["where"]),
        layout=layout,
        order=tuple(_order(child, fields) for child in found["order"]),
        limit=xml.count(element, "limit"),
        partial=_choice(element, "partial", ("figures", "outlines")),
        **read_settings(element),
    )


def _paths(element: Element) -> Paths:
    xml.check_attributes(element, ("from", "to"))
    return Paths(*read_interval(element, open_ended=True), read_conditions(element))


def _check_for_objects(layout: Layout) -> None:
    for name, is_size in layout.quantities:
        if is_size and name not in OF_SHAPES:
            raise BadInput(f"only paths have a {name}; add <paths> to sum up where mobile objects went")
    if any(isinstance(one, ByCalendar) and one.attribute is None for one in layout.groupings):
        raise BadInput("<byCalendar> needs the attribute 'attribute', or <paths> whose times it divides")


def _check_for_paths(layout: Layout) -> None:
    if layout.has_ground or any(is_size and name not in OF_PATHS for name, is_size in layout.quantities):
        raise BadInput(f"<paths> cover no ground; they have a {', '.join(OF_PATHS)}")
    if any(isinstance(one, ByObjects) and one.relation for one in layout.groupings):
        raise BadInput("<paths> are cut at the borders of districts, so <byObjects> takes no relation")


def _cutting(grouping: Grouping) -> Grouping:
    """The ground of a district ends at its border, unless a relation says which objects are the district's."""
    related = isinstance(grouping, ByObjects) and grouping.relation
    return replace(grouping, cut=True) if isinstance(grouping, ByGround) and not related else grouping


def _choice(element: Element, name: str, known: tuple[str, ...]) -> Any:
    if (text := element.get(name)) is not None and text not in known:
        advice = suggest(text, known) or f"; it is one of {', '.join(known)}"
        raise BadInput(f"{name} cannot be {quoted(text)}{advice}", line=element.sourceline)
    return text


def _order(element: Element, fields: list[str]) -> Order:
    xml.check_attributes(element, ("attribute", "descending"))
    xml.required(element, "attribute")
    return Order(_choice(element, "attribute", tuple(fields)), xml.flag(element, "descending"))


def _measure(element: Element) -> Measure:
    function = xml.name_of(element)
    xml.check_attributes(element, ("as",) if function == "ground" else ("as", "attribute", "of"))
    attribute, size = element.get("attribute"), _choice(element, "of", tuple(SIZES))
    needs_one = function not in ("count", "ground")
    if len(element) or xml.text_of(element).strip() or (attribute and size) or (needs_one and not (attribute or size)):
        advice = f'<{function} attribute="NAME"/>, or with of="area" or of="length"'
        raise BadInput(f"write it as {'<ground/>' if function == 'ground' else advice}", line=element.sourceline)
    quantity = Quantity(size, is_size=True) if size else Quantity(attribute) if attribute else None
    return Measure(function, quantity, element.get("as"))


def _grouping(element: Element) -> Grouping:
    read, attributes = _GROUPINGS[xml.name_of(element)]
    xml.check_attributes(element, ("as", "total", *attributes))
    with xml.at(element):
        return replace(read(element), alias=element.get("as"), total=xml.flag(element, "total"))


def _childless(element: Element) -> None:
    if xml.children(element):
        raise BadInput(f"<{xml.name_of(element)}> holds nothing; put further groupings and measures beside it")


def _by_class(element: Element) -> ByClass:
    _childless(element)
    return ByClass(ancestors=xml.flag(element, "ancestors"))


def _by_attribute(element: Element) -> ByAttribute:
    return ByAttribute(
        attribute=xml.required(element, "attribute"),
        step=None if element.get("step") is None else _between(element, "step", 1e-9, 1e15),
        hierarchy=_hierarchy(clauses(element, (), ("parent",))["parent"]),
    )


def _between(element: Element, name: str, least: float, most: float) -> float:
    if (number := xml.number(element, name, least=least)) > most:
        raise BadInput(f"{name} must be at most {most:,.0f}, not {quoted(element.get(name))}")
    return number


def _hierarchy(parents: list[Element]) -> Hierarchy:
    found = []
    for parent in parents:
        xml.check_attributes(parent, ("name",))
        children = clauses(parent, (), ("value",))["value"]
        found.append((xml.required(parent, "name"), tuple(map(xml.text_of, children))))
    return tuple(found)


def _by_calendar(element: Element) -> ByCalendar:
    cycle = _choice(element, "cycle", CYCLES)
    if not clauses(element, ("calendar",))["calendar"] and cycle and element.get("calendar") is None:
        element.set("calendar", "day")
    return ByCalendar(attribute=element.get("attribute") or None, calendar=calendar_in(element), cycle=cycle)


def _by_grid(element: Element) -> ByGrid:
    _childless(element)
    if (in_metres := element.get("degrees") is None) == (element.get("metres") is None):
        raise BadInput("<byGrid> needs the size of its cells, in either 'metres' or 'degrees'")
    if in_metres:
        size = _between(element, "metres", grids.SMALLEST_M, grids.LARGEST_M)
    else:
        size = _between(element, "degrees", grids.SMALLEST_DEGREES, grids.LARGEST_DEGREES)
    return ByGrid(size=size, in_metres=in_metres, cut=xml.flag(element, "cut"))


def _by_objects(element: Element) -> ByObjects:
    found, types = clauses(element, ("where",), ("place", "parent")), read_types(element)
    if bool(types) == bool(found["place"]) or (not types and (found["where"] or element.get("parent"))):
        raise BadInput("<byObjects> needs either a 'type', with any <where> and 'parent', or some <place>s")
    has_distance = element.get("metres") is not None
    relation = _choice(element, "relation", _RELATIONS) or ("withinDistance" if has_distance else None)
    if has_distance and relation not in BY_DISTANCE:
        raise BadInput(f"metres goes with the relations {' and '.join(BY_DISTANCE)}, not with {relation}")
    if relation and xml.flag(element, "cut"):
        raise BadInput("cut gives each district the part that lies in it, so it goes with no relation")
    places = tuple(map(_place, found["place"]))
    if repeated := [name for name, count in Counter(place.id for place in places).items() if count > 1]:
        raise BadInput(f"two <place>s are named {quoted(repeated[0])}")
    return ByObjects(
        types=types,
        where=read_where(found["where"]),
        label=element.get("label") or "name",
        parent=element.get("parent") or None,
        places=places,
        hierarchy=_hierarchy(found["parent"]),
        relation=relation,
        distance_m=_between(element, "metres", 0, 2e7) if relation in BY_DISTANCE else 0.0,
        cut=xml.flag(element, "cut"),
    )


def _place(element: Element) -> Place:
    xml.check_attributes(element, ("name",))
    name = xml.required(element, "name")
    return Place(name, name, read_target(element))


_GROUPINGS: dict[str, tuple[Callable[[Element], Grouping], tuple[str, ...]]] = {
    "byClass": (_by_class, ("ancestors",)),
    "byAttribute": (_by_attribute, ("attribute", "step")),
    "byCalendar": (_by_calendar, ("attribute", "cycle", *CALENDAR_ATTRIBUTES)),
    "byGrid": (_by_grid, ("metres", "degrees", "cut")),
    "byObjects": (_by_objects, ("type", "label", "parent", "relation", "metres", "cut")),
}


def _write(question: Summarize) -> str:
    parts = [write_where(question.where), *map(_write_grouping, question.layout.groupings)]
    if paths := question.paths:
        during = "".join(map(write_condition, conjuncts(paths.during)))
        parts.append(tag("paths", during, **interval_attributes(paths.start_s, paths.end_s)))
    for measure in question.layout.measures:
        name, is_size = measure.quantity or (None, False)
        parts.append(tag(measure.function, **{"of" if is_size else "attribute": name, "as": measure.alias}))
    parts += [tag("order", attribute=key.attribute, descending=key.descending or None) for key in question.order]
    own = {"type": " ".join(question.types) or None, "limit": question.limit, "partial": question.partial}
    return tag("summarize", "".join(parts), **own, **settings_of(question))


def _write_grouping(grouping: Grouping) -> str:
    shared: dict[str, Any] = {"as": grouping.alias, "total": grouping.total or None}
    match grouping:
        case ByClass():
            return tag("byClass", ancestors=grouping.ancestors or None, **shared)
        case ByAttribute():
            parents = _write_hierarchy(grouping.hierarchy)
            return tag("byAttribute", parents, attribute=grouping.attribute, step=grouping.step, **shared)
        case ByCalendar():
            calendar = write_calendar(grouping.calendar)
            return tag("byCalendar", calendar, attribute=grouping.attribute, cycle=grouping.cycle, **shared)
        case ByGrid():
            size = {"metres" if grouping.in_metres else "degrees": grouping.size}
            return tag("byGrid", **size, cut=grouping.cut or None, **shared)
    assert isinstance(grouping, ByObjects)
    outlines = write_gml(np.array([place.geometry for place in grouping.places], dtype=object))
    places = (tag("place", gml.decode(), name=place.id) for place, gml in zip(grouping.places, outlines, strict=True))
    return tag(
        "byObjects",
        (write_where(grouping.where) if grouping.types else "".join(places)) + _write_hierarchy(grouping.hierarchy),
        type=" ".join(grouping.types) or None,
        label=grouping.label,
        parent=grouping.parent,
        relation=grouping.relation,
        metres=grouping.distance_m if grouping.relation in BY_DISTANCE else None,
        cut=grouping.cut or None,
        **shared,
    )


def _write_hierarchy(hierarchy: Hierarchy) -> str:
    def values(children: tuple[str, ...]) -> str:
        return "".join(tag("value", escape(child)) for child in children)

    return "".join(tag("parent", values(children), name=parent) for parent, children in hierarchy)


GRAMMAR = Grammar(requests={"summarize": _summarize}, writers={Summarize: _write})
