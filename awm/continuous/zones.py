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
        self._is_circle = shapely.get_type_id(self._shapes) == shapely.GeometryType.POINT
        self._circles = _circles(shapely.bounds(self._shapes)[:, :2], self._reach_m)
        shapely.prepare(self._shapes)

    def sides(self, fixes: Fixes) -> tuple[list[int], list[int], list[int]]:
        """Return the pairs of a row and a fence that its step comes near, with the side on which the step ends."""
        rows, fences = self._regions.meeting(fixes.swept_bounds())
        numbers = fixes.numbers.take(rows, axis=0)
        ends, starts = numbers[:, POSITION], numbers[:, POSITION_BEFORE]
        sides, unsure = np.zeros(len(rows), dtype=int), ~self._is_circle[fences]
        if not unsure.all():
            sides, doubtful = _sides_of_circles(self._circles.take(fences, axis=0), starts, ends)
            unsure |= doubtful
        if unsure.any():
            fences_left, starts, ends = fences[unsure], starts[unsure], ends[unsure]
            exact = np.where(self._meet(fences_left, ends, None), INSIDE, OUTSIDE)
            stepped = np.flatnonzero((exact == OUTSIDE) & (np.abs(ends - starts).sum(axis=1) > 0))
            exact[stepped[self._meet(fences_left[stepped], ends[stepped], starts[stepped])]] = CROSSED
            sides[unsure] = exact
        return rows.tolist(), fences.tolist(), sides.tolist()

    def _meet(self, fences: Array, ends: Floats, starts: Floats | None) -> Mask:
        """Tell which positions, or which steps, meet their fences."""
        shapes, reach_m = self._shapes[fences], self._reach_m[fences]
        if starts is None:
            met = np.asarray(shapely.intersects_xy(shapes, ends))
        else:
            met = np.asarray(shapely.intersects(shapes, segments(starts, ends)))
        if (near := ~met & (reach_m > 0)).any():
            paths = shapely.points(ends[near]) if starts is None else segments(starts[near], ends[near])
            met[near] = metres.distances_m(paths, shapes[near]) <= reach_m[near]
        return met


def _circles(centres: Floats, radius_m: Floats) -> Floats:
    """Return for each circle its centre, a flat map's metres to the degree there, its radius, and that map's error."""
    latitude, earth = np.radians(centres[:, 1]), metres.GEOD
    flattened = np.sqrt(1 - earth.es * np.sin(latitude) ** 2)
    east_m, north_m = np.radians([earth.a * np.cos(latitude) / flattened, earth.a * (1 - earth.es) / flattened**3])
    arc = radius_m / earth.a
    bend = arc * np.tan(np.minimum(np.abs(latitude) + arc, np.pi / 2)) + arc**2
    return np.column_stack([centres, east_m, north_m, radius_m, np.where(bend < 0.1, radius_m * bend + 1e-5, np.inf)])


def _sides_of_circles(circles: Floats, starts: Floats, ends: Floats) -> tuple[Array, Mask]:
    """Judge steps on each circle's flat map. Also tell which come so near to the edge that the map may mislead."""
    lon, lat, east_m, north_m, radius_m, error_m = circles.T
    x, y = ((ends[:, 0] - lon + 180) % 360 - 180) * east_m, (ends[:, 1] - lat) * north_m
    back_x, back_y = ((starts[:, 0] - ends[:, 0] + 180) % 360 - 180) * east_m, (starts[:, 1] - ends[:, 1]) * north_m
    share = np.minimum(np.maximum(-(x * back_x + y * back_y) / (back_x**2 + back_y**2 + 1e-300), 0), 1)
    end_m, step_m = np.hypot(x, y) - radius_m, np.hypot(x + share * back_x, y + share * back_y) - radius_m
    doubtful = (np.abs(end_m) <= error_m) | ((np.abs(step_m) <= error_m) & (end_m > 0))
    return np.where(end_m <= 0, INSIDE, CROSSED * (step_m <= 0)), doubtful


def distance_m(fence: Fence, position: Floats) -> float:
    """Measure from a position to a fence's shape."""
    return float(metres.distances_m(shapely.points([position]), fence.geometry)[0])
