"""A store as it was at another time, made from its present and from the versions that lie aside."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from awm.model.areas import AugmentedArea
from awm.model.objects import Column, Objects
from awm.query.evaluation import Scan
from awm.query.tree import AsOf
from awm.stopping import checkpoint
from awm.versions.kept import STILL, Versions
from awm.versions.periods import VALID_FROM, VALID_TO, holding_at, periods_of
from awm.versions.reach import gap_in
from awm.versions.timeline import is_mark
from spatial_model_server.stores.contract import Snapshot


class Past:
    """The objects of one time, as candidates. An area that has forgotten that time gives none."""

    def __init__(self, snapshot: Snapshot, as_of: AsOf) -> None:
        self._snapshot = snapshot
        self._as_of = as_of
        # What is cached goes by the areas' versions, so each time has versions of its own.
        self.areas = tuple(replace(area.with_past, version=f"{area.version} {as_of}") for area in snapshot.areas)

    def scan(self, scan: Scan) -> Iterator[Objects]:
        valid_s, known_s = self._as_of.valid_s, self._as_of.known_s
        for versions in all_versions(self._snapshot, scan, AsOf(valid_s, STILL if known_s is None else known_s)):
            yield versions.objects.take(versions.shown) if valid_s is None else versions.objects


def all_versions(snapshot: Snapshot, scan: Scan, as_of: AsOf) -> Iterator[Versions]:
    """Yield the versions that held and were known at some times, in the order of their locators. None is any time."""
    areas = [area.with_past for area in snapshot.areas]
    forgotten = tuple(area.prefix for area in areas if gap_in(area, as_of))
    if not any(map(_has_valid_time, areas)):
        as_of = replace(as_of, valid_s=None)
    present = (_as_versions(snapshot, objects) for objects in snapshot.scan(scan))
    aside = map(without_marks, snapshot.scan_aside(scan, as_of.known_s))
    return _merged(*((_of_time(batch, as_of, forgotten) for batch in shelf) for shelf in (present, aside)))


def without_marks(versions: Versions) -> Versions:
    marks = np.zeros(len(versions), dtype=bool)
    if not versions.shown.all():
        marks[~versions.shown] = list(map(is_mark, versions.objects.take(~versions.shown).attributes))
    return versions.take(~marks)


def _has_valid_time(area: AugmentedArea) -> bool:
    return area.has_attribute(VALID_FROM) or area.has_attribute(VALID_TO)


def _as_versions(snapshot: Snapshot, objects: Objects) -> Versions:
    count = len(objects)
    return Versions(objects, snapshot.known_from_s(objects), np.full(count, STILL), np.ones(count, dtype=bool))


def _of_time(versions: Versions, as_of: AsOf, forgotten: tuple[str, ...]) -> Versions:
    checkpoint()
    if forgotten:
        versions = versions.take(np.array([not own.startswith(forgotten) for own in versions.objects.locators], bool))
    if as_of.known_s is not None:
        versions = versions.take(versions.known_at(as_of.known_s))
    if as_of.valid_s is not None and len(versions):
        versions = versions.take(holding_at(periods_of(versions.objects.attributes), as_of.valid_s))
    return versions


def _merged(present: Iterable[Versions], aside: Iterable[Versions]) -> Iterator[Versions]:
    """Merge two ordered runs of batches, reading neither further than need be."""
    runs = [filter(len, present), filter(len, aside)]
    first, second = next(runs[0], None), next(runs[1], None)
    while first and second:
        last = min(first.objects.locators[-1], second.objects.locators[-1])
        cuts = [int(np.searchsorted(head.objects.locators, last, side="right")) for head in (first, second)]
        yield _joined([first.take(slice(cuts[0])), second.take(slice(cuts[1]))])
        first = first.take(slice(cuts[0], None)) or next(runs[0], None)
        second = second.take(slice(cuts[1], None)) or next(runs[1], None)
    for head, run in zip((first, second), runs, strict=True):
        if head:
            yield head
            yield from run


def _joined(parts: list[Versions]) -> Versions:
    if all(parts):  # content can no longer be fetched once the two shelves' objects are mixed
        for part in parts:
            for column in Column:
                part.objects.column(column)
    joined = Versions.concat(parts)
    return joined.take(np.argsort(joined.objects.locators, kind="stable"))
