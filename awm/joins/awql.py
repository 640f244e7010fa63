"""`<join>`, and what services ask each other on its behalf."""

import base64
from collections.abc import Iterator

from awm.directions.predicates import NAMES, Direction, is_direction
from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.geometry.boxes import Box
from awm.joins.engine import Link
from awm.joins.exchange import LEAST_BYTES, Outlines, Synopsis, packed
from awm.joins.question import Input, Join
from awm.joins.reduction import BoxIntersects
from awm.joins.relations import Before, Compass, Distance, Near, Relation, Topological
from awm.joins.report import read_cursor, write_cursor
from awm.query.conditions import RELATIONS

_KNOWN = (*RELATIONS, "withinDistance", "distance", "before", *NAMES)
_WEIGHTS = (1e-6, 1e6)


def _join(element: Element) -> Join:
    xml.check_attributes(element, ("limit", "best", "cursor", "distinct", "estimate", *SETTINGS))
    found = clauses(element, (), ("object", "link"))
    inputs: list[Input] = []
    for child in found["object"]:
        xml.check_attributes(child, ("name", "type"))
        if (name := xml.required(child, "name")) in (one.name for one in inputs):
            raise BadInput(f"two objects are named {quoted(name)}", line=child.sourceline)
        inputs.append(Input(name, read_types(child), read_where(clauses(child, ("where",))["where"])))
    links: list[Link] = []
    for child in found["link"]:
        with xml.at(child):
            links += _links(child, [one.name for one in inputs])
    return Join(
        inputs=tuple(inputs),
        links=tuple(links),
        limit=xml.count(element, "limit"),
        best=xml.count(element, "best"),
        after=read_cursor(cursor) if (cursor := element.get("cursor")) else None,
        distinct=xml.flag(element, "distinct", default=True),
        estimate=xml.flag(element, "estimate"),
        **read_settings(element),
    )


def _links(element: Element, names: list[str]) -> Iterator[Link]:
    """`metres` bounds the distance whatever the relation is, so it makes a link of its own."""
    xml.check_attributes(element, ("from", "to", "relation", "metres", "weight"))
    clauses(element, ())
    first, second = (_place(xml.required(element, end), names) for end in ("from", "to"))
    if first == second:
        raise BadInput(f"a link joins two objects, not {quoted(names[first])} with itself; declare a second <object>")
    name = xml.required(element, "relation").strip()
    if name != "withinDistance":
        yield Link(first, second, _relation(name, element))
    if name != "distance" and element.get("weight") is not None:
        raise BadInput(f'weight goes with relation="distance", not with {quoted(name)}')
    if name == "withinDistance" or element.get("metres") is not None:
        yield Link(first, second, Near(float(xml.number(element, "metres"))))


def _place(name: str, names: list[str]) -> int:
    if name not in names:
        raise BadInput(f"no <object> is named {quoted(name)}{suggest(name, names)}")
    return names.index(name)


def _relation(name: str, element: Element) -> Relation:
    if name in RELATIONS:
        return Topological(name)
    if name == "before":
        return Before()
    if name == "distance":
        weight = 1.0 if element.get("weight") is None else float(xml.number(element, "weight", least=_WEIGHTS[0]))
        if weight > _WEIGHTS[1]:
            raise BadInput(f"weight must be at most {_WEIGHTS[1]:,.0f}, not {weight:g}")
        return Distance(weight)
    if is_direction(name):
        return Compass(Direction.parse(name))
    raise BadInput(f"{quoted(name)} is no relation{suggest(name, _KNOWN) or '; use one of ' + ', '.join(_KNOWN)}")


def _write_join(join: Join) -> str:
    parts = [tag("object", write_where(where), name=name, type=_types(types)) for name, types, where in join.inputs]
    for first, second, relation in join.links:
        parts.append(tag("link", **{"from": join.names[first], "to": join.names[second]}, **_attributes(relation)))
    return tag(
        "join",
        "".join(parts),
        limit=join.limit,
        best=join.best,
        cursor=join.after and write_cursor(join.after),
        distinct=None if join.distinct else False,
        estimate=join.estimate or None,
        **settings_of(join),
    )


def _attributes(relation: Relation) -> dict[str, object]:
    match relation:
        case Topological(name):
            return {"relation": name}
        case Near(distance_m):
            return {"relation": "withinDistance", "metres": distance_m}
        case Distance(weight):
            return {"relation": "distance", "weight": weight}
        case Compass(direction):
            return {"relation": direction.text}
    return {"relation": "before"}


def _types(types: tuple[str, ...]) -> str | None:
    return " ".join(types) or None


def _synopsis(element: Element) -> Synopsis:
    xml.check_attributes(element, ("type", "bytes", *SETTINGS))
    clauses(element, ())
    size_bytes = None if element.get("bytes") is None else int(xml.number(element, "bytes", least=LEAST_BYTES))
    return Synopsis(types=read_types(element), size_bytes=size_bytes, **read_settings(element))


def _write_synopsis(question: Synopsis) -> str:
    return tag("synopsis", type=_types(question.types), bytes=question.size_bytes, **settings_of(question))


def _outlines(element: Element) -> Outlines:
    xml.check_attributes(element, ("type", *SETTINGS))
    found = clauses(element, ("where", "pick"))
    try:
        pick = next((base64.b64decode(xml.text_of(child).strip(), validate=True) for child in found["pick"]), None)
    except ValueError:
        raise BadInput("<pick> holds bits in Base64", line=found["pick"][0].sourceline) from None
    return Outlines(types=read_types(element), where=read_where(found["where"]), pick=pick, **read_settings(element))


def _write_outlines(question: Outlines) -> str:
    pick = "" if question.pick is None else tag("pick", packed(question.pick))
    return tag("outlines", write_where(question.where) + pick, type=_types(question.types), **settings_of(question))


def _box_intersects(element: Element) -> BoxIntersects:
    with xml.at(element):
        found = [Box.parse(xml.text_of(child)) for child in clauses(element, (), ("box",))["box"]]
    return BoxIntersects(tuple(part for box in found for part in box.parts()))


def _write_box_intersects(condition: BoxIntersects) -> str:
    return tag("boxIntersects", "".join(tag("box", " ".join(map(repr, box))) for box in condition.boxes))


GRAMMAR = Grammar(
    requests={"join": _join, "synopsis": _synopsis, "outlines": _outlines},
    conditions={"boxIntersects": (_box_intersects, ())},
    writers={
        Join: _write_join,
        Synopsis: _write_synopsis,
        Outlines: _write_outlines,
        BoxIntersects: _write_box_intersects,
    },
)
