"""Evaluates a `Select` over anything that can list candidates. Stores differ only in how they list them."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from awm.generalization.pages import generalized_page, needs_scene, with_members
from awm.generalization.scene import Scene, TileCache, run
from awm.generalization.treatment import shown
from awm.geometry import boxes, metres
from awm.geometry.boxes import WORLD, Box
from awm.model.answers import Answer
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.locators import prefix_of
from awm.model.objects import DECODED, Column, Objects
from awm.query.conditions import (
    ALWAYS,
    AttributeCondition,
    Condition,
    HasId,
    IsNull,
    WithinDistance,
    conjuncts,
    least_distance_m,
)
from awm.query.paging import Page, first_in_order, measured, projected
from awm.query.tree import Select
from awm.stopping import checkpoint
from awm.versions.allen import InPeriod
from awm.versions.periods import VALID_FROM, VALID_TO

_FARTHEST_M = 20_100_000.0
_ON_ATTRIBUTES = (AttributeCondition, IsNull)

# One for all stores of a process. Its keys hold the areas' versions, which no two stores share.
_TILES = TileCache()


@dataclass(frozen=True)
class Scan:
    """Hints for listing candidates. A store may return more than they allow, but never less."""

    types: tuple[str, ...] = ()
    region: list[Box] | None = None
    ids: HasId | None = None
    after: str | None = None
    """Only locators after this one."""
    expected: int | None = None
    """About how many candidates will be read before the caller stops. None means all."""
    columns: frozenset[Column] = frozenset()
    """Content that will be read for most candidates."""
    period: InPeriod | None = None
    """Only objects whose valid time meets this condition."""
    where: Condition = ALWAYS
    """A store may leave out candidates that surely fail it."""


class Candidates(Protocol):
    """A consistent view of some objects."""

    @property
    def areas(self) -> Sequence[AugmentedArea]: ...

    def scan(self, scan: Scan) -> Iterable[Objects]:
        """Yield batches of candidates, in the order of their locators."""
        ...


@dataclass(frozen=True)
class InMemory:
    """Objects that are already at hand, as candidates."""

    objects: Objects
    areas: Sequence[AugmentedArea] = ()

    def scan(self, scan: Scan) -> Iterator[Objects]:
        near = self.objects
        if scan.region is not None:
            near = near.take(boxes.meeting(near.bounds, scan.region))
        yield near.by_locator()


def evaluate(candidates: Candidates, query: Select) -> tuple[Objects, str | None]:
    """Return one page of the answer and the next page's cursor."""
    if not needs_scene(query):
        page = Page.of(query)
        return finished(_ordered(candidates, page), page)

    def read(context: Select) -> Answer:
        # Content is left to be fetched, since bounds settle most of the context.
        return Answer(Objects.concat(list(_matches(candidates, context, scan_for(context, ())))))

    # Objects in memory may be only a part of their areas, so nothing made from them is kept.
    in_memory = isinstance(candidates, InMemory)
    scene = Scene(query, None) if in_memory else Scene(query, candidates.areas, _TILES)
    page = Page.of(run(with_members(scene), read))
    steps = generalized_page(_ordered(candidates, page), page, replace(scene, query=page.query))
    objects, cursor = run(steps, read)
    return presented(objects, query), cursor


def _ordered(candidates: Candidates, page: Page) -> Objects:
    query = page.query
    if query.nearest:
        return _nearest(candidates, page)
    if query.order:
        return _best(_matches(candidates, query, scan_for(query, {Column.JSON})), page)
    return _first(candidates, page)


def finished(ordered: Objects, page: Page) -> tuple[Objects, str | None]:
    """Cut ordered matches to their page, and give them the attributes asked for. A scale is not applied."""
    objects, cursor = page.cut(ordered)
    return presented(objects, page.query), cursor


def presented(objects: Objects, query: Select) -> Objects:
    """Give objects the attributes that a query asks for, in the forms that its caller will read."""
    return projected(objects, query.include).detached(query.needs)


def matching(objects: Objects, query: Select) -> Objects:
    """Keep the objects that are of the query's classes and meet its condition."""
    if query.types and not all(is_a(path, query.types) for path in set(objects.classes.tolist())):
        objects = objects.take(objects.of_types(query.types))
    if query.where is ALWAYS:
        return objects
    mask = query.where.matches(objects)
    return objects if mask.all() else objects.take(mask)


def all_matches(candidates: Candidates, query: Select) -> Iterator[Objects]:
    """Yield every match in batches, whatever the query's order and limit."""
    return _matches(candidates, query, scan_for(query, DECODED))


def content_needed(query: Select) -> frozenset[Column]:
    """Return the forms of content that finishing the query's answer reads."""
    return DECODED if query.include is not None or query.scale is not None else query.needs


def scan_for(query: Select, columns: Collection[Column], after: str | None = None, expected: int | None = None) -> Scan:
    """Return the hints for listing a query's candidates."""
    where, ids, period = query.where, None, None
    for part in reversed(conjuncts(where)):
        if isinstance(part, HasId):
            ids = part
        elif isinstance(part, InPeriod) and (part.attribute, part.end) == (VALID_FROM, VALID_TO):
            period = part
    if any(isinstance(part, _ON_ATTRIBUTES) for part in where.walk()):
        columns = {Column.JSON}
    return Scan(query.types, where.region(), ids, after, expected, frozenset(columns), period, where)


def _matches(candidates: Candidates, query: Select, scan: Scan) -> Iterator[Objects]:
    unsuited = {area.prefix for area in candidates.areas if not area.suits(query.scale)}
    for batch in candidates.scan(scan):
        checkpoint()
        if unsuited:
            batch = batch.take(np.array([prefix_of(own) not in unsuited for own in batch.locators], dtype=bool))
        yield shown(matching(batch, query), query)


def _first(candidates: Candidates, page: Page) -> Objects:
    # A scale leaves out many candidates, so their content is fetched only once they are on the page.
    columns = content_needed(page.query) if page.query.scale is None else ()
    scan = scan_for(page.query, columns, page.after, page.wanted)
    found: list[Objects] = []
    for batch in _matches(candidates, page.query, scan):
        if page.after is not None and len(batch) and batch.locators[0] <= page.after:
            batch = batch.take(batch.locators > page.after)
        found.append(batch)
        if sum(map(len, found)) >= page.wanted:
            break
    return Objects.concat(found)


def _best(batches: Iterable[Objects], page: Page) -> Objects:
    """Keep the page's objects out of any number of batches, in bounded memory."""
    best = Objects.of([])
    for batch in batches:
        joined = Objects.concat([best, measured(batch, page.query)])
        best = first_in_order(joined, page.query, page.wanted, page.after)
    return best


def _nearest(candidates: Candidates, page: Page) -> Objects:
    """Search a widening circle until it holds enough matches. Nothing outside it can be nearer."""
    query = page.query
    assert query.nearest
    target = query.nearest.geometry
    scan = scan_for(query, ())
    areas = [area for area in candidates.areas if area.holds(query.types)]
    gap_m = min((least_distance_m(area, target) for area in areas), default=0.0)
    start_m = max(gap_m, page.after[0] if page.after else 0.0)
    step_m = _likely_radius_m(areas, page.wanted)
    while True:
        radius_m = start_m + step_m
        circle = WithinDistance(target, min(radius_m, _FARTHEST_M)).region()
        last = scan.ids is not None or radius_m >= _FARTHEST_M or _encloses(circle, scan.region, areas)
        batches = _matches(candidates, query, scan if last else replace(scan, region=circle))
        best = _best((_contenders(batch, page) for batch in batches), page)
        reach_m = best.distances_m[-1] if best.distances_m is not None and len(best) == page.wanted > 0 else None
        if last or not page.wanted or (reach_m is not None and reach_m <= radius_m):
            return best
        step_m = step_m * 4 if reach_m is None else reach_m - start_m + 1e-3


def _contenders(batch: Objects, page: Page) -> Objects:
    """Drop, by their bounds alone, the objects that cannot be on the page."""
    assert page.query.nearest
    if len(batch) <= page.wanted or not page.wanted:
        return batch
    least, most = metres.distance_range_m(batch.bounds, page.query.nearest.geometry)
    passed_m = page.after[0] if page.after else -np.inf
    surely_later = np.sort(most[least > passed_m])
    reach_m = surely_later[page.wanted - 1] if len(surely_later) >= page.wanted else np.inf
    return batch.take((most >= passed_m) & (least <= reach_m))


def _likely_radius_m(areas: Sequence[AugmentedArea], wanted: int) -> float:
    """Guess the radius that holds the wanted objects in the densest area. A bad guess only costs time."""
    spacings = [
        np.sqrt(area.shape.area / count) * metres.METRES_PER_DEGREE
        for area in areas
        if (count := sum(summary.count for summary in (area.classes or {}).values()))
    ]
    return float(np.clip(min(spacings, default=_FARTHEST_M) * np.sqrt(wanted) / 2, 10, _FARTHEST_M))


def _encloses(circle: list[Box], region: list[Box] | None, areas: Sequence[AugmentedArea]) -> bool:
    """Tell whether the circle's boxes hold the whole target region, or else all the data."""
    everything = [box for area in areas for box in boxes.boxes_of(area.shape)] if areas else [WORLD]
    for needed in (everything, region):
        if needed is not None:
            bounds = np.array(needed, dtype=float).reshape(-1, 4)
            if np.any([boxes.inside(bounds, box) for box in circle], axis=0).all():
                return True
    return False
