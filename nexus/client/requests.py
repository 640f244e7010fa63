"""Turns the client's arguments into typed requests."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, TypedDict
from uuid import uuid4

import msgspec

from awm.errors import BadInput, suggest
from awm.formats.awql_as_of import portion_of
from awm.model import values
from awm.model.classes import class_path
from awm.model.objects import DECODED, Record
from awm.query.conditions import ALWAYS, Condition
from awm.query.tree import AsOf, Assignment, Change, Delete, Insert, Nearest, Once, Order, Select, Update
from nexus.client.conditions import Shape, Time, Where, geometry_of, instant_of
from nexus.client.results import Feature

Types = str | Sequence[str]


class Options(TypedDict, total=False):
    """The keywords of a select."""

    where: Where
    near: Shape
    k: int
    order: str | Sequence[str]
    """Attributes, each with a leading "-" to descend."""
    include: Sequence[str]
    scale: float
    fuse: bool
    conflicts: bool
    strict: bool
    page_size: int
    valid_at: Time
    known_at: Time


class Dated(TypedDict, total=False):
    """The keywords of an update or a delete."""

    valid_from: Time
    valid_to: Time
    key: str


def names_of(given: Types) -> tuple[str, ...]:
    return tuple(given.replace(",", " ").split() if isinstance(given, str) else given)


def condition_of(where: Where | None) -> Condition:
    return ALWAYS if where is None else where.condition


def _check_keywords(given: Collection[str], known: Collection[str]) -> None:
    for name in set(given) - set(known):
        raise TypeError(f"unexpected keyword {name!r}{suggest(name, known)}")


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
    if "k" in options and "near" not in options:
        raise BadInput("k counts the objects nearest to a geometry, so it needs near")
    order = options.get("order", ())
    return Select(
        types=names_of(types),
        where=condition_of(options.get("where")),
        nearest=Nearest(geometry_of(options["near"]), options.get("k")) if "near" in options else None,
        order=tuple(
            Order(key.removeprefix("-"), key[:1] == "-") for key in ([order] if isinstance(order, str) else order)
        ),
        include=names_of(options["include"]) if "include" in options else None,
        scale=options.get("scale"),
        limit=options.get("page_size"),
        fuse=options.get("fuse", True),
        conflicts=options.get("conflicts", False),
        strict=options.get("strict", False),
        privileged=True,
        as_of=as_of(options.get("valid_at"), options.get("known_at")),
        needs=DECODED,
    )


def to_json(value: Any) -> bytes:
    """Encode Python's and numpy's values. Dates become ISO 8601."""
    try:
        return msgspec.json.encode(value, enc_hook=lambda other: other.tolist())
    except (AttributeError, TypeError) as error:
        raise BadInput(f"a value cannot be sent as JSON: {error}") from None


def insert_of(features: Iterable[Feature], area: str | None) -> Insert:
    records = (
        Record(one.id, class_path(one.type), geometry_of(one.geometry), msgspec.json.decode(to_json(one.attributes)))
        for one in features
    )
    return Insert(tuple(records), area)


def update_of(types: Types, where: Where, changes: Mapping[str, Any], geometry: Shape | None) -> Update:
    assignments = {name: _assignment(value) for name, value in changes.items() if value is not None}
    unset = tuple(name for name, value in changes.items() if value is None)
    moved = None if geometry is None else geometry_of(geometry)
    return Update(names_of(types), where.condition, assignments, unset, moved)


def _assignment(value: Any) -> Assignment:
    if isinstance(value, str | date):
        return Assignment(value if isinstance(value, str) else value.isoformat(), "string")
    text = to_json(value)
    return Assignment(text.decode(), values.type_of(msgspec.json.decode(text)))
