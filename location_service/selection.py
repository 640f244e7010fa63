"""Answers a `Select` from the table of positions, and `Recorded` from that and the history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from time import time

import numpy as np

from awm.continuous.fixes import AMOUNTS, POSITION, Fixes, devices_named
from awm.continuous.positions import Positions
from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea, ClassSummary, Description
from awm.model.classes import is_a
from awm.model.objects import Objects
from awm.model.values import as_number
from awm.query.conditions import COMPARISONS, AttributeCondition, Compare, Condition, conjuncts
from awm.query.evaluation import Scan, evaluate
from awm.query.tree import Select
from awm.trajectories.recorded import Recorded
from awm.trajectories.tracks import PRESENT_S, Tracks
from location_service.history.embedded import EmbeddedHistory
from location_service.history.reading import Found
from service_interface.work import MANY_OBJECTS, off_loop_if

_BATCH = 5_000


@dataclass(frozen=True)
class _Candidates:
    fixes: Fixes
    areas: Sequence[AugmentedArea]
    query: Select

    def scan(self, scan: Scan) -> Iterator[Objects]:
        fixes = self.fixes if scan.region is None else self.fixes.within(scan.region)
        fixes = _readable(fixes, scan.types, self.query.privileged)
        for part in conjuncts(self.query.where):
            fixes = _narrowed(fixes, part)
        objects = fixes.objects()
        order = objects.locators.argsort()
        if scan.after is not None:
            order = order[objects.locators[order] > scan.after]
        for start in range(0, len(order), _BATCH):
            yield objects.take(order[start : start + _BATCH])


def _readable(fixes: Fixes, types: tuple[str, ...], privileged: bool) -> Fixes:
    kinds = fixes.kinds.tolist()
    held = set(kinds)
    wanted = {kind for kind in held if is_a(kind.class_path, types) and (privileged or not kind.private)}
    return fixes if wanted == held else fixes.take(np.array([kind in wanted for kind in kinds], dtype=bool))


def _narrowed(fixes: Fixes, part: Condition) -> Fixes:
    """Drop what the columns alone rule out, before any attributes are made."""
    if isinstance(part, Compare) and part.attribute in AMOUNTS and len(part.literal) < 40:
        number, amounts = as_number(part.literal), fixes.completed[:, AMOUNTS[part.attribute]]
        return fixes if number is None else fixes.take(COMPARISONS[part.comparison](amounts, float(number)))
    if isinstance(part, AttributeCondition) and part.attribute not in (*AMOUNTS, "time"):
        values = [own and own.get(part.attribute) for own in fixes.extras]
        verdicts = {text: part.test(text) for text in {value for value in values if isinstance(value, str)}}
        passing = [verdicts[value] if isinstance(value, str) else value is not None for value in values]
        return fixes.take(np.array(passing, dtype=bool))
    return fixes


def present(positions: Positions, query: Select) -> Fixes:
    """Copy the latest fixes that can match."""
    if (devices := devices_named(query.where)) is not None:
        return positions.get(devices)
    return positions.copy() if (region := query.where.region()) is None else positions.view().within(region)


async def recorded(history: EmbeddedHistory, positions: Positions, scope: Recorded) -> Found:
    """Read the history, and add the objects whose predictions may lie in the scope."""
    found, now_s = await history.read(scope), time()
    if scope.end_s < now_s - PRESENT_S:
        return found
    fixes = positions.copy() if scope.ids is None else positions.get(scope.ids)
    current = await off_loop_if(len(fixes) > 10 * MANY_OBJECTS, _foreseen, fixes, scope, now_s)
    if scope.roster or found.crowded:
        current = Tracks.named(current.latest)
    tracks = await off_loop_if(len(found.tracks.points) > 10 * MANY_OBJECTS, Tracks.merged, [found.tracks, current])
    if found.certain is None:
        return Found(tracks, found.crowded)
    return Found(tracks, certain=np.pad(found.certain, (0, len(tracks) - len(found.certain))))


def _foreseen(fixes: Fixes, scope: Recorded, now_s: float) -> Tracks:
    current = Tracks.current(_readable(fixes, scope.types, scope.privileged))
    if scope.region is None:
        return current
    legs = current.legs(scope.start_s, scope.end_s, now_s)
    return current.take(np.bincount(legs.owners[boxes.meeting(legs.bounds, scope.region)], minlength=len(current)) > 0)


async def select(fixes: Fixes, description: Description, query: Select) -> tuple[Objects, str | None]:
    """Return one page of the answer, and the next page's cursor. Long work is done in a thread."""
    if not len(fixes):
        return Objects.of([]), None
    areas = [_occupied(fixes, description)] if query.nearest or query.scale else description.areas[:1]
    return await off_loop_if(len(fixes) > MANY_OBJECTS, evaluate, _Candidates(fixes, areas, query), query)


def _occupied(fixes: Fixes, description: Description) -> AugmentedArea:
    """The search for the nearest starts from how dense the objects are, which the announced area does not say."""
    lon, lat = fixes.numbers[:, POSITION].T
    extent = Box(lon.min(), lat.min(), lon.max(), lat.max()).geometry()
    paths = description.class_paths()
    classes = dict.fromkeys(paths, ClassSummary(len(fixes) // len(paths) + 1))
    return replace(description.areas[0], shape=extent, classes=classes)
