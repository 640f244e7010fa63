"""Gives a page's objects the detail of a scale."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from functools import lru_cache

import numpy as np
import shapely

from awm.generalization import simplification
from awm.generalization.aggregation import are_aggregates
from awm.generalization.scene import Scene, Steps, in_boxes
from awm.generalization.treatment import Treatment
from awm.generalization.visibility import of_class
from awm.geometry.boxes import Box
from awm.geometry.generalization import Level
from awm.model.classes import is_a
from awm.model.objects import Array, Mask, Objects
from awm.query.conditions import Relates
from awm.query.tree import GEOMETRY, Aggregation

_SEARCH_CELL_PX = 32
_MOST_SEARCH_BOXES = 24
_SEARCH_ROOM_DEGREES = 1e-7


@lru_cache(maxsize=4096)
def coverage_of(class_path: str) -> str | None:
    """Name the class among whose outlines an object's borders stay shared, if it has any.

    >>> coverage_of("Building/Church"), coverage_of("StaticObject/Parcel/Garden"), coverage_of("Shop")
    ('Building', 'Parcel', None)
    """
    names = class_path.split("/")
    if names[0] == "StaticObject":
        return names[:2][-1]
    return names[0] if names[0] in ("Building", "Room", "Area") else None


def reduced(objects: Objects, done: Container[str], treatment: Treatment, scene: Scene) -> Steps[Objects]:
    """Simplify objects, and leave out those that the client holds as they would come.

    A server has already done both for the locators in `done`.
    """
    finished = np.array([own in done for own in objects.locators.tolist()], dtype=bool)
    raw = objects.take(~finished)
    geometries = yield from _simplified(raw, treatment, scene)
    lacking = finished.copy()
    lacking[~finished] = ~(yield from _held(raw, geometries, treatment, scene))
    if geometries is not None:
        every = objects.geometries.copy()
        every[~finished] = geometries
        objects = objects.with_content(every)
    return objects if lacking.all() else objects.take(lacking)


def _simplified(objects: Objects, treatment: Treatment, scene: Scene) -> Steps[Array | None]:
    """Return the objects' geometries at a scale, or None if the query wants them as they are or not at all."""
    include = scene.query.include
    if not (treatment.simplifies and len(objects)) or (include is not None and GEOMETRY not in include):
        return None
    geometries = objects.geometries.copy()
    free = ~of_class(objects, "MobileObject", "VirtualObject") & ~are_aggregates(objects)
    if (lines := free & simplification.is_line(geometries)).any():
        geometries[lines] = simplification.simplified_lines(geometries[lines], treatment.level)
    by_coverage = defaultdict(list)
    for position in np.flatnonzero(free & simplification.is_outline(geometries)).tolist():
        by_coverage[coverage_of(objects.classes[position])].append(position)
    for coverage, positions in by_coverage.items():
        own = objects.take(positions)
        neighbours = yield from _neighbours(own, coverage, treatment, scene)
        geometries[positions] = simplification.simplified_outlines(
            own.geometries, neighbours, treatment.level, buildings=coverage == "Building"
        )
    return geometries


def _neighbours(own: Objects, coverage: str | None, treatment: Treatment, scene: Scene) -> Steps[Array | None]:
    """Read the other outlines that may share a border with these. None means that each stands alone."""
    buildings = coverage == "Building"
    if coverage is None or (
        buildings and treatment.aggregation is not Aggregation.OFF and is_a(coverage, treatment.types)
    ):
        return None  # a building's neighbours have become blocks
    at_stake = simplification.vertices_at_stake(own.geometries, treatment.level, buildings=buildings)
    if not len(at_stake):
        return None
    found, _ = yield from scene.read((coverage,), in_boxes(_around(at_stake, treatment.level)), treatment.scale)
    known = set(own.locators.tolist())
    pairs = zip(found.locators.tolist(), found.classes.tolist(), strict=True)
    found = found.take(
        np.array([one not in known and coverage_of(path) == coverage for one, path in pairs], dtype=bool)
    )
    touching = shapely.STRtree(shapely.box(*found.bounds.T)).query(shapely.box(*own.bounds.T))[1]
    geometries = found.take(np.unique(touching)).geometries
    return np.asarray(geometries[simplification.is_outline(geometries)])


def _around(lonlat: Array, level: Level) -> list[Box]:
    """Cover positions with a few boxes. Those along a large outline leave out most of its inside."""
    size = _SEARCH_CELL_PX * level.pixel_degrees
    while True:
        cells = np.floor(lonlat / size)
        distinct, cell_of = np.unique(cells[:, 1] + 1j * cells[:, 0], return_inverse=True)
        begins_run = np.append(True, np.diff(distinct) != 1j)
        if begins_run.sum() <= _MOST_SEARCH_BOXES:
            break
        size *= 2
    run_of = np.cumsum(begins_run)[cell_of]
    runs = (lonlat[run_of == run] for run in np.unique(run_of))
    corners = ([run.min(axis=0) - _SEARCH_ROOM_DEGREES, run.max(axis=0) + _SEARCH_ROOM_DEGREES] for run in runs)
    return [Box(*np.clip(pair, (-180, -90), (180, 90)).ravel().tolist()) for pair in corners]


def _held(objects: Objects, geometries: Array | None, treatment: Treatment, scene: Scene) -> Steps[Mask]:
    """Tell which objects the client has already, with exactly these geometries."""
    held = scene.query.generalization.held
    if held is None or any(area.suits(held.scale) != area.suits(treatment.scale) for area in scene.areas or ()):
        return np.zeros(len(objects), dtype=bool)
    # What moves has moved on since.
    mask = ~of_class(objects, "MobileObject")
    if held.window is not None:
        mask &= Relates("intersects", held.window).matches(objects)
    before = Treatment.of(replace(scene.query, scale=held.scale))
    assert before
    if before.level != treatment.level:
        mask &= ~are_aggregates(objects) & before.passes(objects)
        if (old := (yield from _simplified(objects.take(mask), before, scene))) is not None:
            assert geometries is not None
            mask[mask] = shapely.equals_exact(old, geometries[mask])
    return mask
