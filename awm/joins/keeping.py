"""Keeps what recent joins and sketches have read, for as long as nothing can have changed it."""

import hashlib
from collections.abc import Hashable, Sequence
from threading import Lock
from typing import Any, NamedTuple

from cachetools import TTLCache

from awm.directions.predicates import InDirection
from awm.formats.awql_writer import write_where
from awm.joins.reduction import BoxIntersects
from awm.model.areas import AugmentedArea
from awm.query.conditions import And, AttributeCondition, Condition, HasId, IsNull, Not, Or, Relates, WithinDistance
from awm.query.tree import Select
from awm.versions.periods import VALID_FROM, VALID_TO

_KEPT_BYTES, _LEAST_BYTES = 2**30, 2**16
_KEPT_S = 600
_TIMELESS = (And, Or, Not, HasId, AttributeCondition, IsNull, Relates, WithinDistance, InDirection, BoxIntersects)


def is_timeless(where: Condition) -> bool:
    """Tell whether a condition concerns only what an object is and where it is now."""
    return all(isinstance(part, _TIMELESS) for part in where.walk())


def is_settled(query: Select, areas: Sequence[AugmentedArea]) -> bool:
    """Tell whether a query's answer changes only with the areas' versions, and not with the time or the caller."""
    return (
        query.as_of is None
        and is_timeless(query.where)
        and all(area.version and not area.private for area in areas)
        and not any(area.has_attribute(name) for area in areas for name in (VALID_FROM, VALID_TO))
    )


def key_of(query: Select) -> Hashable:
    """Return what decides the objects of a settled query."""
    return query.types, query.fuse, hashlib.sha256(write_where(query.where).encode()).digest()


class _Entry(NamedTuple):
    version: Hashable
    value: Any
    size_bytes: int


class _Kept:
    """Values that last as long as their version does, and while they are used."""

    def __init__(self) -> None:
        self._entries: TTLCache[Hashable, _Entry] = TTLCache(_KEPT_BYTES, _KEPT_S, getsizeof=lambda one: one.size_bytes)
        self._lock = Lock()

    def get(self, key: Hashable, version: Hashable) -> Any:
        with self._lock:
            if (entry := self._entries.pop(key, None)) is None or entry.version != version:
                return None
            self._entries[key] = entry
            return entry.value

    def put(self, key: Hashable, version: Hashable, value: Any, size_bytes: int) -> None:
        with self._lock:
            if size_bytes <= self._entries.maxsize:
                self._entries[key] = _Entry(version, value, max(size_bytes, _LEAST_BYTES))


KEPT = _Kept()
"""One for a whole process. A key names its store or node."""
