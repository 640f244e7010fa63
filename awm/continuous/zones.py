"""On which side of which fences a batch of fixes lies."""

from collections.abc import Sequence

import numpy as np
import shapely

from awm.continuous.fixes import POSITION, POSITION_BEFORE, Fixes
from awm.continuous.regions import Regions
from awm.continuous.request import Fence
from awm.geometry import boxes, metres
from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask, column_of
from awm.time.motion import segments

OUTSIDE, INSIDE, CROSSED, UNWANTED = range(4)
"""CROSSED is outside, after a step that met the fence. UNWANTED fails the subscription's condition."""


class Zones:
    """The shapes of many fences, indexed. The edge belongs to a fence."""

    def __init__(self, fences: Sequence[Fence]) -> None:
        regions = [fence.region for fence in fences]
        self.box = boxes.enclosing(np.array([box for region in regions for box in region]))
        self._regions = Regions(regions)
        self._shapes = column_of([fence.geometry for fence in fences])
        self._reach_m = np.array([fence.metres for fence in fences], dtype=float)
        self._centres = shapely.bounds(self._shapes)[:, :2]
        self._circles = shapely.get_type_id(self._shapes) == shapely.GeometryType.POINT
        shapely.prepare(self._shapes)

    def sides(self, fixes: Fixes) -> tuple[list[int], list[int], list[int]]:
        """Return the pairs of a row and a fence that its step comes near, with the side on which the step ends."""
        rows, fences = self._regions.meeting(fixes.swept_bounds())
        numbers = fixes.numbers[rows]
        ends, starts = numbers[:, POSITION], numbers[:, POSITION_BEFORE]
        inside = self._meet(fences, ends, None)
        sides = np.where(inside, INSIDE, OUTSIDE)
        stepped = np.flatnonzero(~inside & (np.abs(ends - starts).sum(axis=1) > 0))
        sides[stepped[self._meet(fences[stepped], ends[stepped], starts[stepped])]] = CROSSED
        return rows.tolist(), fences.tolist(), sides.tolist()

    def _meet(self, fences: Array, ends: Floats, starts: Floats | None) -> Mask:
        """Tell which positions, or which steps, meet their fences."""
        met, circle = np.zeros(len(fences), dtype=bool), self._circles[fences]
        if circle.any():
            centres = self._centres[fences[circle]]
            nearest = ends[circle] if starts is None else _nearest_on_steps(starts[circle], ends[circle], centres)
            met[circle] = metres.between_m(nearest, centres) <= self._reach_m[fences[circle]]
        if len(rest := np.flatnonzero(~circle)):
            shapes, reach_m = self._shapes[fences[rest]], self._reach_m[fences[rest]]
            if starts is None:
                touching = shapely.intersects_xy(shapes, ends[rest])
            else:
                touching = shapely.intersects(shapes, segments(starts[rest], ends[rest]))
            if (unsure := ~touching & (reach_m > 0)).any():
                paths = segments((ends if starts is None else starts)[rest[unsure]], ends[rest[unsure]])
                touching[unsure] = metres.distances_m(paths, shapes[unsure]) <= reach_m[unsure]
            met[rest] = touching
        return met


def _nearest_on_steps(starts: Floats, ends: Floats, centres: Floats) -> Floats:
    """Find the point of each step that is nearest to a centre, on a flat map that is true at the centre."""
    latitude = np.radians(centres[:, 1])
    stretch = np.cos(latitude) * (1 - metres.GEOD.es * np.sin(latitude) ** 2) / (1 - metres.GEOD.es)
    step, to_centre = ends - starts, centres - starts
    for way in (step, to_centre):
        way[:, 0] -= 360 * np.round(way[:, 0] / 360)
    weighted = step * np.column_stack([stretch**2, np.ones(len(step))])
    share = (weighted * to_centre).sum(axis=1) / np.maximum((weighted * step).sum(axis=1), 1e-300)
    return np.asarray(starts + step * np.clip(share, 0, 1)[:, None])


def distance_m(fence: Fence, position: Floats) -> float:
    """Measure from a position to a fence's shape."""
    return float(metres.distances_m(shapely.points([position]), fence.geometry)[0])
