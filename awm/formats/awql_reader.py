"""Reads an AWQL document into a typed query. Whatever is wrong is named, with its line."""

from collections.abc import Callable, Collection
from typing import Any

from lxml import etree

from awm import limits
from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.awml_reader import read_object
from awm.formats.awql_as_of import PORTION_ATTRIBUTES, read_portion
from awm.formats.awql_conditions import read_conditions, read_target
from awm.formats.awql_settings import SETTINGS, read_settings
from awm.formats.content import read_value
from awm.formats.grammar import extensions, public
from awm.formats.xml import Element
from awm.model import locators
from awm.model.values import as_boolean
from awm.query import retries
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.query.tree import (
    Aggregation,
    Assignment,
    Delete,
    Generalization,
    Held,
    Insert,
    Nearest,
    Once,
    Order,
    Query,
    Select,
    Update,
)


def read_query(document: bytes) -> Query | Question:
    """Read a request, with or without the `<awql>` element around it."""
    request = request_element(document)
    name = xml.name_of(request)
    if name == "subscribe":
        raise BadInput("<subscribe> goes to POST /subscriptions", line=request.sourceline)
    if (read := _REQUESTS.get(name) or extensions().requests.get(name)) is None:
        raise xml.unexpected(request, public([*_REQUESTS, *extensions().requests]))
    with xml.at(request):
        return read(request)


def request_element(document: bytes) -> Element:
    """Parse a document, and return the element that is the request."""
    root = xml.parse(document)
    most = limits.current()
    if len(document) > min(most.nesting * len("<a></a>"), most.vertices):  # a shorter one can pass neither
        xml.check_depth(root)
    namespace = str(root.tag)[1:].rpartition("}")[0]
    if namespace not in ("", xml.AWQL):
        raise BadInput(f"the namespace must be {xml.AWQL} or none, not {quoted(namespace)}", line=root.sourceline)
    if xml.name_of(root) != "awql":
        return root
    xml.check_attributes(root, ())
    if len(requests := xml.children(root)) != 1:
        raise BadInput(f"<awql> holds one request, not {len(requests)}", line=root.sourceline)
    return requests[0]


def clauses(element: Element, once: Collection[str], repeated: Collection[str] = ()) -> dict[str, list[Element]]:
    """Group an element's children by name, refusing any that is unknown or wrongly repeated."""
    found: dict[str, list[Element]] = {name: [] for name in (*once, *repeated)}
    for child in xml.children(element):
        if (name := xml.name_of(child)) not in found:
            raise xml.unexpected(child, found)
        if found[name] and name in once:
            raise BadInput(f"<{xml.name_of(element)}> takes only one <{name}>", line=child.sourceline)
        found[name].append(child)
    return found


def read_types(element: Element) -> tuple[str, ...]:
    """Read the classes that an element's `type` names."""
    return tuple(element.get("type", "").replace(",", " ").split())


def read_where(found: list[Element]) -> Condition:
    """Read an optional `<where>`."""
    for element in found:
        xml.check_attributes(element, ())
        return read_conditions(element)
    return ALWAYS


def _select(element: Element) -> Select:
    xml.check_attributes(element, ("type", "limit", "cursor", "conflicts", "membersOf", *SETTINGS))
    found = clauses(element, ("where", "nearest", "include", "generalize"), ("order",))
    if found["nearest"] and found["order"]:
        raise BadInput("<nearest> orders by distance, so it cannot go with <order>", line=found["order"][0].sourceline)
    return Select(
        types=read_types(element),
        where=read_where(found["where"]),
        nearest=next(map(_nearest, found["nearest"]), None),
        order=tuple(map(_order, found["order"])),
        include=next(map(_include, found["include"]), None),
        scale=next(map(_scale, found["generalize"]), None),
        limit=xml.count(element, "limit"),
        cursor=element.get("cursor") or None,
        conflicts=xml.flag(element, "conflicts"),
        generalization=next(map(_generalization, found["generalize"]), Generalization()),
        members_of=None if element.get("membersOf") is None else xml.required(element, "membersOf").strip(),
        **read_settings(element),
    )


def _nearest(element: Element) -> Nearest:
    xml.check_attributes(element, ("k",))
    return Nearest(read_target(element), xml.count(element, "k"))


def _order(element: Element) -> Order:
    xml.check_attributes(element, ("attribute", "descending"))
    return Order(xml.required(element, "attribute"), xml.flag(element, "descending"))


def _include(element: Element) -> tuple[str, ...]:
    """Names stand in the text, or each in an `<attribute>` if it has spaces."""
    xml.check_attributes(element, ())
    for child in element:
        if xml.name_of(child) != "attribute":
            raise xml.unexpected(child, ["attribute"])
    words = " ".join([element.text or "", *(child.tail or "" for child in element)]).replace(",", " ").split()
    return (*words, *map(xml.text_of, element))


def _scale(element: Element) -> float:
    return xml.number(element, "scale", least=1)


def _generalization(element: Element) -> Generalization:
    xml.check_attributes(element, ("scale", "thin", "simplify", "aggregate"))
    aggregate = element.get("aggregate", "true")
    if aggregate != Aggregation.OMIT:
        if (merges := as_boolean(aggregate)) is None:
            raise BadInput(f"aggregate must be true, false or omit, not {quoted(aggregate)}", line=element.sourceline)
        aggregate = Aggregation.ON if merges else Aggregation.OFF
    return Generalization(
        thin=None if element.get("thin") is None else xml.flag(element, "thin"),
        simplify=xml.flag(element, "simplify", default=True),
        aggregate=Aggregation(aggregate),
        held=next(map(_held, clauses(element, ("have",))["have"]), None),
    )


def _held(element: Element) -> Held:
    xml.check_attributes(element, ("scale",))
    return Held(_scale(element), read_target(element) if xml.children(element) else None)


def _insert(element: Element) -> Insert:
    xml.check_attributes(element, ("area", *_ONCE))
    if not (objects := _members(element)):
        raise BadInput("<insert> holds no objects")
    records = tuple(map(read_object, objects))
    for record, written in zip(records, objects, strict=True):
        if record.geometry is None:
            raise BadInput(f"<{xml.name_of(written)}> needs a <geometry>", line=written.sourceline)
    area = element.get("area")
    return Insert(records, area and locators.check_name(area, "an area"), _once(element))


def _members(element: Element) -> list[Element]:
    """Find the objects, whether bare, in members, or in a whole answer that was pasted in."""
    found = []
    for child in xml.children(element):
        if xml.name_of(child) in ("member", "awml"):
            found += _members(child)
        elif xml.name_of(child) not in ("sources", "plan"):
            found.append(child)
    return found


def _required_where(element: Element, found: list[Element]) -> Condition:
    if not found:
        raise BadInput(f"<{xml.name_of(element)}> needs a <where>; an empty <where/> means every object")
    return read_where(found)


def _update(element: Element) -> Update:
    xml.check_attributes(element, ("type", *PORTION_ATTRIBUTES, *_ONCE))
    found = clauses(element, ("where", "geometry"), ("set", "unset"))
    if not (found["set"] or found["unset"] or found["geometry"]):
        raise BadInput("<update> needs a <set>, an <unset> or a <geometry>")
    geometry: Any = next(map(read_target, found["geometry"]), None)
    return Update(
        read_types(element),
        _required_where(element, found["where"]),
        dict(map(_assignment, found["set"])),
        tuple(xml.required(child, "attribute") for child in found["unset"]),
        geometry,
        read_portion(element),
        _once(element),
    )


def _assignment(element: Element) -> tuple[str, Assignment]:
    xml.check_attributes(element, ("attribute", "type"))
    name, assignment = (
        xml.required(element, "attribute"),
        Assignment(xml.text_of(element), element.get("type")),
    )
    if assignment.type_name:
        with xml.at(element):
            read_value(assignment.text, assignment.type_name, name)
    return name, assignment


def _delete(element: Element) -> Delete:
    xml.check_attributes(element, ("type", *PORTION_ATTRIBUTES, *_ONCE))
    where = _required_where(element, clauses(element, ("where",))["where"])
    return Delete(read_types(element), where, read_portion(element), _once(element))


def _once(element: Element) -> Once | None:
    if (key := element.get("key")) is None:
        return None
    return retries.once(key, etree.tostring(element, with_tail=False), element.get("digest"))


_ONCE = ("key", "digest")
_REQUESTS: dict[str, Callable[[Element], Query]] = {
    "select": _select,
    "insert": _insert,
    "update": _update,
    "delete": _delete,
}
