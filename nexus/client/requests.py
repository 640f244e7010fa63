"""Turns the client's arguments into typed requests."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, TypedDict

import msgspec

from awm.errors import BadInput, suggest
from awm.model import values
from awm.model.classes import class_path
from awm.model.objects import DECODED, Record
from awm.query.conditions import ALWAYS, Condition
from awm.query.tree import Assignment, Insert, Nearest, Order, Select, Update
from nexus.client.conditions import Shape, Where, geometry_of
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


def names_of(given: Types) -> tuple[str, ...]:
    return tuple(given.replace(",", " ").split() if isinstance(given, str) else given)


def condition_of(where: Where | None) -> Condition:
    return ALWAYS if where is None else where.condition


def select_of(types: Types, options: Options) -> Select:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword {name!r}{suggest(name, Options.__annotations__)}")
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
