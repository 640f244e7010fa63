"""Turns the client's arguments into typed requests."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, TypedDict
from uuid import uuid4

import msgspec

from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.awql_as_of import portion_of
from awm.formats.awql_conditions import write_target
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_where
from awm.model import values
from awm.model.classes import class_path
from awm.model.objects import DECODED, Record
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.query.tree import AsOf, Assignment, Change, Delete, Insert, Nearest, Once, Order, Query, Select, Update
from nexus.client.conditions import Shape, Time, Where, condition_of, geometry_of, instant_of
from nexus.client.results import Feature

Types = str | Sequence[str] | None


class Options(TypedDict, total=False):
    """The keywords of a select. One that is None counts as left out."""

    where: Where | None
    near: Shape
    k: int | None
    order: str | Sequence[str] | None
    """Attributes, each with a leading "-" to descend."""
    include: Sequence[str] | None
    scale: float | None
    fuse: bool
    conflicts: bool
    strict: bool
    page_size: int | None
    valid_at: Time | None
    known_at: Time | None


class Dated(TypedDict, total=False):
    """The keywords of an update or a delete."""

    valid_from: Time | None
    valid_to: Time | None
    key: str | None


def names_of(given: Types) -> tuple[str, ...]:
    return tuple(given.replace(",", " ").split() if isinstance(given, str) else given or ())


def filter_of(where: Where | None) -> Condition:
    """A query may have no condition. A write must have one, so that a None cannot delete everything."""
    return ALWAYS if where is None else condition_of(where)


def _check_keywords(given: Collection[str], known: Collection[str]) -> None:
    for name in set(given) - set(known):
        advice = suggest(name, known) or f"; the keywords are {', '.join(known)}"
        raise TypeError(f"unexpected keyword {name!r}{advice}")


def as_of(valid_at: Time | None, known_at: Time | None) -> AsOf | None:
    times = AsOf(instant_of(valid_at, "valid_at"), instant_of(known_at, "known_at"))
    return None if times == AsOf() else times


def dated(change: Update | Delete, options: Dated) -> Change:
    _check_keywords(options, Dated.__annotations__)
    from_s, to_s = instant_of(options.get("valid_from"), "valid_from"), instant_of(options.get("valid_to"), "valid_to")
    return keyed(replace(change, portion=portion_of(from_s, to_s)), options.get("key"))


def keyed(change: Change, key: str | None) -> Change:
    """Every write has a key, so that it can be sent again when its receipt is lost."""
    return change if change.once else replace(change, once=Once(uuid4().hex if key is None else key))


def select_of(types: Types, options: Options) -> Select:
    _check_keywords(options, Options.__annotations__)
    near, k, include = options.get("near"), options.get("k"), options.get("include")
    if k is not None and near is None:
        raise BadInput("k counts the objects nearest to a geometry, so it needs near")
    order = options.get("order") or ()
    return Select(
        types=names_of(types),
        where=filter_of(options.get("where")),
        nearest=None if near is None else Nearest(geometry_of(near), k),
        order=tuple(
            Order(key.removeprefix("-"), key[:1] == "-") for key in ([order] if isinstance(order, str) else order)
        ),
        include=None if include is None else names_of(include),
        scale=options.get("scale"),
        limit=options.get("page_size"),
        fuse=options.get("fuse") in (None, True),
        conflicts=bool(options.get("conflicts")),
        strict=bool(options.get("strict")),
        privileged=True,
        as_of=as_of(options.get("valid_at"), options.get("known_at")),
        needs=DECODED,
    )


def read_awql(document: str | bytes) -> Query | Question:
    """Text is decoded already, whatever encoding its declaration names."""
    if isinstance(document, str):
        document = re.sub(r"\A\ufeff?\s*<\?xml\s[^>]*>", "", document).encode()
    return read_query(document)


def subscribe_of(types: Types, where: Where | None, fence: Shape | None, metres: float) -> bytes:
    parts = write_where(filter_of(where))
    if isinstance(fence, str):
        parts += xml.tag("fence", object=fence, metres=metres)
    elif fence is not None:
        parts += xml.tag("fence", write_target(geometry_of(fence)), metres=metres)
    elif metres:
        raise BadInput("metres is how far a fence reaches, so it needs fence")
    return xml.tag("subscribe", parts, type=" ".join(names_of(types)) or None, **{"xmlns:gml": xml.GML}).encode()


def to_json(value: Any) -> bytes:
    """Encode Python's and numpy's values. Dates become ISO 8601."""
    try:
        return msgspec.json.encode(value, enc_hook=_plain)
    except TypeError as error:
        raise BadInput(f"a value cannot be sent as JSON: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, date):  # msgspec knows only the exact classes, and pandas has its own
        return value.isoformat()
    if not hasattr(value, "tolist"):
        raise TypeError(quoted(value))
    return value.tolist()


def insert_of(features: Feature | Iterable[Feature], area: str | None) -> Insert:
    several = features if isinstance(features, Iterable) and not isinstance(features, Mapping) else [features]
    return Insert(tuple(map(_record, several)), area)


def _record(feature: object) -> Record:
    if not isinstance(feature, Feature):
        raise TypeError(f"{quoted(feature)} is no Feature; make one with Feature(CLASS, geometry, attributes)")
    attributes = msgspec.json.decode(to_json(dict(feature.attributes)))
    return Record(feature.id, class_path(feature.type), geometry_of(feature.geometry), attributes)


def update_of(types: Types, where: Where, changes: Mapping[str, Any], geometry: Shape | None) -> Update:
    assignments = {name: _assignment(value) for name, value in changes.items() if value is not None}
    unset = tuple(name for name, value in changes.items() if value is None)
    moved = None if geometry is None else geometry_of(geometry)
    return Update(names_of(types), condition_of(where), assignments, unset, moved)


def _assignment(value: Any) -> Assignment:
    if isinstance(value, str | date):
        return Assignment(value if isinstance(value, str) else value.isoformat(), "string")
    text = to_json(value)
    return Assignment(text.decode(), values.type_of(msgspec.json.decode(text)))
