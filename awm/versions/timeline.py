"""One object through valid time: a record for each period in which it was different.

A query about the present gives the last period that has begun, or the first if none has. Where a delete ends the
object, a *mark* stands for the period that follows, and the present then has no such object.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from awm.errors import BadInput, Conflict, quoted
from awm.model.objects import Record
from awm.model.values import Attributes
from awm.query.tree import Portion
from awm.time.instants import iso
from awm.versions.periods import VALID_FROM, VALID_TO, instant_of, period_of

_MARK = "nexus:ended"


class Arranged(NamedTuple):
    """An object's periods, as a store is to keep them."""

    present: Record | None
    aside: list[Record]
    turn_s: float
    """When another period becomes the present one. It is infinite if none will."""


def is_mark(attributes: Attributes) -> bool:
    return _MARK in attributes


def check_period(attributes: Attributes, own_id: str) -> None:
    """Refuse a valid time that cannot be read, or that ends before it starts."""
    if is_mark(attributes):
        raise BadInput(f"the attribute {_MARK!r} is reserved")
    for name in (VALID_FROM, VALID_TO):
        if attributes.get(name) not in (None, "") and instant_of(attributes[name]) is None:
            raise BadInput(f"{name} of {quoted(own_id)} must be a date or a time, not {quoted(attributes[name])}")
    from_s, to_s = period_of(attributes)
    if to_s < from_s:
        raise BadInput(f"the valid time of {quoted(own_id)} ends before it starts")


def overlap(first: Record, second: Record) -> bool:
    """Tell whether two records hold at the same time."""
    earlier, later = sorted([period_of(first.attributes), period_of(second.attributes)])
    return later[0] < earlier[1] or later[0] == earlier[0]


def arranged(records: Sequence[Record], now_s: float) -> Arranged:
    """Choose the present among an object's periods. Periods that overlap are refused."""
    if len(records) == 1 and not is_mark(records[0].attributes):
        return Arranged(records[0], [], math.inf)
    periods = sorted((record for record in records if not is_mark(record.attributes)), key=_start_s)
    for earlier, later in pairwise(periods):
        if overlap(earlier, later):
            raise Conflict(f"{quoted(later.id)} would hold twice at one time; its valid periods must not overlap")
    ordered = sorted([*periods, *_telling_marks(records, periods)], key=_start_s)
    if not ordered:
        return Arranged(None, [], math.inf)
    at = max(sum(_start_s(record) <= now_s for record in ordered) - 1, 0)
    present = None if is_mark(ordered[at].attributes) else ordered[at]
    turn_s = _start_s(ordered[at + 1]) if at + 1 < len(ordered) else math.inf
    return Arranged(present, [record for record in ordered if record is not present], turn_s)


def _telling_marks(records: Iterable[Record], periods: Sequence[Record]) -> Iterable[Record]:
    """Keep a mark only where a period ends and no other begins."""
    ends_s = {period_of(record.attributes)[1] for record in periods} - set(map(_start_s, periods))
    return {_start_s(one): one for one in records if is_mark(one.attributes) and _start_s(one) in ends_s}.values()


def _start_s(record: Record) -> float:
    return period_of(record.attributes)[0]


def concerns(attributes: Attributes, portion: Portion) -> bool:
    """Tell whether a record holds at any time of a portion."""
    from_s, to_s = period_of(attributes)
    return from_s < portion.to_s and (portion.from_s < to_s or portion.from_s == from_s) and not is_mark(attributes)


def split(record: Record, portion: Portion) -> tuple[Record, list[Record]]:
    """Cut a record that a portion `concerns` into its part within the portion, and its parts outside."""
    from_s, to_s = period_of(record.attributes)
    within, outside = record, []
    if from_s < portion.from_s:
        outside.append(_with(record, VALID_TO, portion.from_s))
        within = _with(within, VALID_FROM, portion.from_s)
    if portion.to_s < to_s:
        outside.append(_with(record, VALID_FROM, portion.to_s))
        within = _with(within, VALID_TO, portion.to_s)
    return within, outside


def without(record: Record, portion: Portion) -> list[Record]:
    """Return what is left of a record when a portion that `concerns` it is deleted."""
    within, outside = split(record, portion)
    start = within.attributes.get(VALID_FROM)
    return outside if start is None else [*outside, record._replace(attributes={VALID_FROM: start, _MARK: True})]


def _with(record: Record, name: str, time_s: float) -> Record:
    return record._replace(attributes={**record.attributes, name: iso(time_s)})
