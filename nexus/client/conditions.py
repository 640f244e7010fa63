"""Conditions, built without XML and joined with `&`, `|` and `~`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, NoReturn

import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.awql_as_of import as_asked_instant
from awm.formats.awql_conditions import read_condition
from awm.geometry.boxes import Box, parse_point
from awm.query import conditions as c

Shape = Any
"""A shapely geometry, anything with `__geo_interface__`, `(lon, lat)`, or `(west, south, east, north)`."""

Value = str | float | bool | date

Time = str | date
"""A date, a datetime or ISO 8601. One without a zone is in UTC."""

_HOW_TO_JOIN = "join conditions with &, | and ~, not with and, or and not; put each comparison in brackets"


def instant_of(given: Time | None, name: str) -> float | None:
    return None if given is None else as_asked_instant(_literal(given), name)


def geometry_of(given: Shape) -> Any:
    """Return any accepted form of a geometry as shapely's."""
    if isinstance(given, shapely.Geometry):
        if given.is_empty:
            raise BadInput(f"the geometry is empty: {given}")
        return given
    if isinstance(written := getattr(given, "__geo_interface__", given), Mapping):
        with suppress(ShapelyError, AttributeError, LookupError, TypeError, ValueError):
            return geometry_of(shape(written.get("geometry", written)))
    elif isinstance(given, Iterable) and not isinstance(given, str) and len(numbers := list(given)) in (2, 4):
        text = " ".join(map(str, numbers))
        return parse_point(text) if len(numbers) == 2 else Box.parse(text).geometry()
    raise BadInput(f"{quoted(given)} is not a geometry, (lon, lat) or (west, south, east, north)")


@dataclass(frozen=True)
class Where:
    """A condition on objects."""

    condition: c.Condition

    def __and__(self, other: Where) -> Where:
        return Where(c.all_of([self.condition, condition_of(other)]))

    def __or__(self, other: Where) -> Where:
        return Where(c.Or((self.condition, condition_of(other))))

    def __invert__(self) -> Where:
        return Where(c.Not(self.condition))

    def __bool__(self) -> bool:
        raise TypeError(_HOW_TO_JOIN)


def condition_of(where: Where) -> c.Condition:
    if not isinstance(where, Where):
        raise TypeError(f"{quoted(where)} is no condition; make one with Attribute, has_id, intersects or the like")
    return where.condition


def _literal(value: Value) -> str:
    if value is None:
        raise BadInput("None cannot be compared; use is_null()")
    if isinstance(value, list | tuple | set):
        raise BadInput(f"{quoted(value)} is not one value; use is_in()")
    if isinstance(value, date):
        return value.isoformat()
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True, eq=False)
class Attribute:
    """An attribute, to be compared: `Attribute("levels") > 5`."""

    name: str

    def _compare(self, comparison: str, value: Value) -> Where:
        return Where(c.Compare(self.name, comparison, _literal(value)))

    def __eq__(self, value: Value) -> Where:  # type: ignore[override]
        return self._compare("equal", value)

    def __ne__(self, value: Value) -> Where:  # type: ignore[override]
        return self._compare("notEqual", value)

    def __lt__(self, value: Value) -> Where:
        return self._compare("less", value)

    def __le__(self, value: Value) -> Where:
        return self._compare("lessOrEqual", value)

    def __gt__(self, value: Value) -> Where:
        return self._compare("greater", value)

    def __ge__(self, value: Value) -> Where:
        return self._compare("greaterOrEqual", value)

    def __rand__(self, _: object) -> NoReturn:
        """Python reads `a > 5 & b < 8` as `a > (5 & b) < 8`."""
        raise TypeError(_HOW_TO_JOIN)

    __ror__ = __rand__

    def like(self, pattern: str, *, match_case: bool = False, match_accents: bool = True) -> Where:
        """`%` is any run of characters, and `_` is one."""
        return Where(c.Like(self.name, pattern, match_case, match_accents))

    def is_in(self, values: Iterable[Value]) -> Where:
        return Where(c.In(self.name, tuple(map(_literal, [values] if isinstance(values, str) else values))))

    def is_null(self) -> Where:
        return Where(c.IsNull(self.name))


def has_id(*ids: str | int | Iterable[str | int]) -> Where:
    """The object has one of these locators, or one of these ids in its provider's data."""
    groups = (one if isinstance(one, Iterable) and not isinstance(one, str) else [one] for one in ids)
    return Where(c.HasId(frozenset(str(one) for group in groups for one in group)))


def relates(relation: str, geometry: Shape) -> Where:
    """The object stands in one of AWQL's topological relations to a geometry."""
    if relation not in c.RELATIONS:
        raise BadInput(f"unknown relation {quoted(relation)}{suggest(relation, c.RELATIONS)}")
    return Where(c.Relates(relation, geometry_of(geometry)))


def intersects(geometry: Shape) -> Where:
    return relates("intersects", geometry)


def within(geometry: Shape) -> Where:
    return relates("within", geometry)


def contains(geometry: Shape) -> Where:
    return relates("contains", geometry)


def within_distance(geometry: Shape, metres: float) -> Where:
    return Where(c.WithinDistance(geometry_of(geometry), metres))


def period(relation: str, start: Time | None = None, end: Time | None = None, **more: str) -> Where:
    """The object's valid time stands in one of Allen's relations to a window. `more` are `calendar` and `zone`."""
    times = {name: _literal(time) for name, time in (("from", start), ("to", end)) if time is not None}
    with without_lines():
        return Where(read_condition(xml.parse(xml.tag("period", relation=relation, **times, **more).encode())))


@contextmanager
def without_lines() -> Iterator[None]:
    """Keep the line out of an error about AWQL that the client wrote, and the caller has never seen."""
    try:
        yield
    except BadInput as error:
        raise BadInput(re.sub(r"^line \d+: ", "", error.message)) from None
