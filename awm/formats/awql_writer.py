"""Writes a typed query as AWQL, for another service."""

from awm.formats import xml
from awm.formats.awql_as_of import portion_attributes
from awm.formats.awql_conditions import write_condition, write_target
from awm.formats.awql_settings import settings_of
from awm.formats.grammar import extensions
from awm.formats.xml import escape, tag
from awm.model.objects import Column, Objects
from awm.query.conditions import Condition, conjuncts
from awm.query.questions import Question
from awm.query.tree import Aggregation, Delete, Generalization, Insert, Once, Query, Select, Update


def write_query(query: Query | Question) -> bytes:
    """Write a whole document."""
    match query:
        case Select():
            request = _select(query)
        case Insert():
            request = _insert(query)
        case Update():
            request = _update(query)
        case Delete():
            request = tag("delete", write_where(query.where), **_of_change(query))
        case Question():
            request = extensions().writers[type(query)](query)
    return f'<awql xmlns="{xml.AWQL}" xmlns:gml="{xml.GML}">{request}</awql>'.encode()


def write_where(where: Condition) -> str:
    """Write a `<where>`."""
    return tag("where", "".join(map(write_condition, conjuncts(where))))


def _select(query: Select) -> str:
    parts = [write_where(query.where)] if conjuncts(query.where) else []
    if query.nearest:
        parts.append(tag("nearest", write_target(query.nearest.geometry), k=query.nearest.k))
    parts += [tag("order", attribute=key.attribute, descending=key.descending or None) for key in query.order]
    if query.include is not None:
        parts.append(tag("include", "".join(tag("attribute", escape(name)) for name in query.include)))
    if query.scale is not None:
        parts.append(_generalize(query.scale, query.generalization))
    return tag(
        "select",
        "".join(parts),
        type=" ".join(query.types) or None,
        limit=query.limit,
        cursor=query.cursor,
        conflicts=query.conflicts or None,
        membersOf=query.members_of,
        **settings_of(query),
    )


def _generalize(scale: float, asked: Generalization) -> str:
    held = asked.held
    return tag(
        "generalize",
        tag("have", "" if held.window is None else write_target(held.window), scale=held.scale) if held else "",
        scale=scale,
        thin=asked.thin,
        simplify=None if asked.simplify else False,
        aggregate=None if asked.aggregate is Aggregation.ON else asked.aggregate,
    )


def _insert(query: Insert) -> str:
    members = []
    for record, inside in zip(query.records, Objects.of(query.records).column(Column.AWML), strict=True):
        standard, _, extended = record.class_path.partition("/")
        written = tag(standard, inside.decode(), **{"id": record.id or None, "class": extended or None})
        members.append(f"<member {xml.NAMESPACES}>{written}</member>")
    return tag("insert", "".join(members), area=query.area, **_once(query.once))


def _update(query: Update) -> str:
    parts = [write_where(query.where)]
    parts += [tag("set", escape(new.text), attribute=name, type=new.type_name) for name, new in query.set.items()]
    parts += [tag("unset", attribute=name) for name in query.unset]
    if query.geometry is not None:
        parts.append(tag("geometry", write_target(query.geometry)))
    return tag("update", "".join(parts), **_of_change(query))


def _of_change(query: Update | Delete) -> dict[str, str | None]:
    return {"type": " ".join(query.types) or None, **portion_attributes(query.portion), **_once(query.once)}


def _once(once: Once | None) -> dict[str, str | None]:
    return {"key": once.key, "digest": once.digest} if once else {}
