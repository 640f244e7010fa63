"""Law 5: metres are metres, within 0.1% of the geodesic."""

from random import Random

import numpy as np
import pyproj
import pytest
import shapely

from awm.geometry.boxes import Box, meeting
from awm.geometry.metres import distance_range_m, distances_m
from tests.support import oracle

GEOD = pyproj.Geod(ellps="WGS84")
PLACES = {**oracle.PLACES, "near the pole": (40.0, 89.0)}


def line_near(random, lon, lat, size):
    lon, lat = min(lon, 180 - size), min(lat, 90 - size)
    return shapely.LineString([(lon + random.uniform(0, size), lat + random.uniform(0, size)) for _ in range(2)])


def by_dense_points(first, second):
    """Measure all pairs of points along two segments, and again around the best pair."""
    spans = [(0.0, 1.0), (0.0, 1.0)]
    for _ in range(4):
        steps = [np.linspace(*span, 60) for span in spans]
        a, b = (
            shapely.get_coordinates(shapely.line_interpolate_point(line, at, normalized=True))
            for line, at in zip((first, second), steps, strict=True)
        )
        measured = GEOD.inv(*np.repeat(a, 60, axis=0).T, *np.tile(b, (60, 1)).T)[2]
        best = np.unravel_index(measured.argmin(), (60, 60))
        spans = [(at[max(i - 4, 0)], at[min(i + 4, 59)]) for at, i in zip(steps, best, strict=True)]
    return measured.min()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("metres", [30, 2_000, 150_000, 5_000_000])
def test_distances_between_shapes(place, metres):
    random = Random(f"{place}{metres}")
    for _ in range(8):
        size = min(metres / 200_000 * random.choice([0.05, 1]), 10)
        lon, lat, _ = GEOD.fwd(*PLACES[place], random.uniform(0, 360), metres)
        first, second = line_near(random, *PLACES[place], size), line_near(random, lon, lat, size)
        expected = 0 if first.intersects(second) else by_dense_points(first, second)
        assert distances_m(np.array([first]), second)[0] == pytest.approx(expected, rel=1e-3)
        least, most = distance_range_m(np.array([first.bounds]), second)
        assert least[0] <= expected <= most[0]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("metres", [1, 500, 300_000, 9_000_000])
def test_a_widened_box_holds_the_whole_circle(place, metres):
    lon, lat = PLACES[place]
    lons, lats, _ = GEOD.fwd([lon] * 360, [lat] * 360, list(range(360)), [metres] * 360)
    assert meeting(np.column_stack([lons, lats, lons, lats]), Box(lon, lat, lon, lat).widened(metres).parts()).all()


def test_a_point_inside_is_at_no_distance_and_one_in_a_hole_is_not():
    ring = np.array([shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 3, 3)])
    assert distances_m(ring, shapely.Point(0.5, 2))[0] == 0
    assert distances_m(ring, shapely.Point(2, 2))[0] == pytest.approx(GEOD.inv(2, 2, 2, 1)[2], rel=1e-3)
