"""The total order of an answer, and the cursors that cut it into pages.

A cursor holds the sort key of the last object sent, not a position. Pages therefore stay right while objects
come and go, and any server or node can continue where another stopped.
"""

from __future__ import annotations

import base64
from dataclasses import dataclass
from functools import total_ordering
from typing import Any

import msgspec
import numpy as np

from awm.errors import BadInput
from awm.geometry.metres import distances_m
from awm.model.objects import Objects
from awm.model.values import as_time
from awm.query.tree import GEOMETRY, Select

Key = Any
"""Compares as the answer is ordered: a locator, or a tuple that ends in one."""

_NUMBER, _TIME, _TEXT, _OTHER = range(4)


@total_ordering
@dataclass(frozen=True)
class _Descending:
    value: Any

    def __lt__(self, other: _Descending) -> bool:
        return bool(other.value < self.value)


def _value_key(value: Any, descending: bool) -> tuple[Any, ...]:
    """Order numbers, then times, then text without regard to case. Missing values are last either way."""
    key: tuple[Any, ...]
    if value is None:
        return (1,)
    if isinstance(value, int | float):
        key = (_NUMBER, value)
    elif isinstance(value, str):
        key = (_TIME, time) if (time := as_time(value)) else (_TEXT, value.casefold(), value)
    else:
        key = (_OTHER, msgspec.json.encode(value, order="sorted"))
    return (0, _Descending(key) if descending else key)


def _key(query: Select, values: list[Any], locator: str) -> Key:
    if query.nearest:
        return (values[0], locator)
    if query.order:
        return (
            *(_value_key(v, order.descending) for v, order in zip(values, query.order, strict=True)),
            locator,
        )
    return locator


def _values(objects: Objects, query: Select) -> list[list[Any]]:
    if query.nearest:
        assert objects.distances_m is not None
        return [[distance] for distance in objects.distances_m.tolist()]
    if query.order:
        return [[attributes.get(order.attribute) for order in query.order] for attributes in objects.attributes]
    return [[]] * len(objects)


def measured(objects: Objects, query: Select) -> Objects:
    """Give the objects their distances, if the query orders by them."""
    if query.nearest is None or objects.distances_m is not None:
        return objects
    return objects.with_distances(distances_m(objects.geometries, query.nearest.geometry))


def sort_keys(objects: Objects, query: Select) -> list[Key]:
    """Return each object's place in the query's order."""
    if not (query.nearest or query.order) or not len(objects):
        return list(objects.locators.tolist())
    return [_key(query, *pair) for pair in zip(_values(objects, query), objects.locators, strict=True)]


def first_in_order(objects: Objects, query: Select, count: int, after: Key | None = None) -> Objects:
    """Sort objects, and keep the first few that come after a key."""
    objects = measured(objects, query)
    keys = sort_keys(objects, query)
    positions = range(len(keys)) if after is None else [i for i, key in enumerate(keys) if after < key]
    return objects.take(np.array(sorted(positions, key=keys.__getitem__)[:count], dtype=np.intp))


@dataclass(frozen=True)
class Page:
    """The part of a query's ordered result that one answer holds."""

    query: Select
    after: Key | None
    sent: int
    """How many objects earlier pages held, so that `k` counts across pages."""

    @classmethod
    def of(cls, query: Select) -> Page:
        """Read the query's cursor."""
        if query.cursor is None:
            return cls(query, None, 0)
        try:
            text = base64.urlsafe_b64decode(query.cursor + "==")
            kind, sent, values, locator = msgspec.json.decode(text, type=tuple[str, int, list[Any], str])
            if query.nearest:
                values = list(msgspec.convert(values, tuple[float]))
            if kind == _kind_of_order(query) and sent >= 0 and locator.isascii():
                return cls(query, _key(query, values, locator), sent)
        except (ValueError, msgspec.MsgspecError, RecursionError):
            pass
        raise BadInput("the cursor is not one that this query gave out; send `next` back unchanged")

    @property
    def _left(self) -> float:
        k = self.query.nearest and self.query.nearest.k
        return max(k - self.sent, 0) if k else np.inf

    @property
    def size(self) -> int:
        return int(min(self.query.page_size, self._left))

    @property
    def wanted(self) -> int:
        """How many objects to find: one more than fit, which shows whether there is a next page."""
        return int(min(self.query.page_size + 1, self._left))

    def cut(self, ordered: Objects) -> tuple[Objects, str | None]:
        """Cut the wanted objects to the page, and return it with the next page's cursor."""
        if len(ordered) <= (size := self.size):
            return ordered, None
        objects = ordered.take(slice(size))
        return objects, cursor_after(objects, self.query, self.sent + size) if size < self._left else None


def cursor_after(ordered: Objects, query: Select, sent: int = 0) -> str:
    """Make the cursor that continues after the last of these objects."""
    last = ordered.take(slice(-1, None))
    text = msgspec.json.encode([_kind_of_order(query), sent, _values(last, query)[0], last.locators[0]])
    return base64.urlsafe_b64encode(text).decode().rstrip("=")


def _kind_of_order(query: Select) -> str:
    return "n" if query.nearest else "".join("d" if order.descending else "a" for order in query.order)


def projected(objects: Objects, include: tuple[str, ...] | None) -> Objects:
    """Keep only the named attributes, and the geometry only if it is named."""
    if include is None:
        return objects
    attributes = np.empty(len(objects), dtype=object)
    attributes[:] = [{name: own[name] for name in include if name in own} for own in objects.attributes]
    geometries = None if GEOMETRY in include else np.full(len(objects), None, dtype=object)
    return objects.with_content(geometries, attributes)
