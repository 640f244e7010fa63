from random import Random

import numpy as np
import pytest
import shapely
from shapely import affinity

from awm.generalization.simplification import simplified_lines, simplified_outlines
from awm.geometry.generalization import Level, tolerance_m
from tests.support.towns import CENTRES, fields, in_metres, placed

NONE = np.array([], dtype=object)


def moved_m(before, after, place):
    return shapely.hausdorff_distance(in_metres(before, place), in_metres(after, place), densify=0.5).max()


def vertices(geometries):
    return shapely.get_num_coordinates(geometries).sum()


@pytest.mark.parametrize("place", CENTRES)
@pytest.mark.parametrize("scale", [6_250, 25_000, 100_000])
def test_lines_stay_within_the_tolerance_and_keep_their_ends(place, scale):
    walks = np.random.default_rng(1).normal(1, 1, (20, 300, 2)).cumsum(axis=1)
    lines = placed(shapely.linestrings(walks), place)
    simple = simplified_lines(lines, Level.of(scale))
    assert vertices(simple) < vertices(lines) / 2
    assert tolerance_m(scale) / 3 < moved_m(lines, simple, place) <= tolerance_m(scale)
    for end in (0, -1):
        assert moved_m(shapely.get_point(lines, end), shapely.get_point(simple, end), place) < tolerance_m(scale) / 4


def test_a_line_that_would_shrink_to_a_point_stays():
    loop = shapely.LineString([(0, 0), (1, 0), (1, 1), (0, 0)])
    lines = placed(np.array([loop, shapely.MultiLineString([loop, [(0, 0), (500, 1), (900, 0)]])]), "helsinki")
    simple = simplified_lines(lines, Level.of(50_000))
    assert simple[0] == lines[0] and shapely.get_num_coordinates(simple[1].geoms).tolist() == [4, 2]


@pytest.mark.parametrize("place", CENTRES)
@pytest.mark.parametrize("scale", [6_250, 25_000, 100_000])
def test_a_coverage_stays_one_even_if_each_outline_is_asked_for_alone(place, scale):
    level, before = Level.of(scale), placed(fields(), place)
    together = simplified_outlines(before, NONE, level)
    assert vertices(together) < vertices(before) * 0.7
    assert moved_m(shapely.boundary(before), shapely.boundary(together), place) <= tolerance_m(scale)
    assert shapely.is_valid(together).all() and shapely.coverage_is_valid(together)
    assert not shapely.union_all(together).interiors
    for position, own in enumerate(before):
        touching = before[shapely.intersects(before, own) & (np.arange(len(before)) != position)]
        assert simplified_outlines(np.array([own]), touching, level)[0] == together[position]


def test_an_island_keeps_filling_its_lake():
    island = shapely.Point(0, 0).buffer(80, quad_segs=30)
    before = placed(np.array([shapely.Point(0, 0).buffer(300).difference(island), island]), "helsinki")
    lake, island = simplified_outlines(before, NONE, Level.of(25_000))
    assert len(island.exterior.coords) < 30 and shapely.Polygon(lake.interiors[0]).equals(island)


@pytest.mark.parametrize("scale", [3_125, 12_500, 50_000, 800_000])
def test_ragged_outlines_stay_valid_and_in_place(scale):
    random = Random(scale)
    specks = [[shapely.Point(random.gauss(0, 25), random.gauss(0, 25)) for _ in range(40)] for _ in range(30)]
    before = placed(shapely.union_all(shapely.buffer(specks, 7, quad_segs=3), axis=1), "helsinki")
    before = before[shapely.is_valid(before)]
    after = simplified_outlines(before, None, Level.of(scale))
    assert len(after) > 20 and shapely.is_valid(after).all() and not shapely.is_empty(after).any()
    assert moved_m(shapely.boundary(before), shapely.boundary(after), "helsinki") <= tolerance_m(scale)


@pytest.mark.parametrize("degrees", [0, 17, 45, 70])
@pytest.mark.parametrize("scale", [3_125, 12_500, 25_000])
def test_a_building_keeps_its_corners(degrees, scale):
    corners = shapely.Polygon([(0, 0), (40, 0), (40, 12), (36, 12), (36, 16), (10, 16), (10, 30), (0, 30)])
    exact = affinity.rotate(corners, degrees)
    start_in_a_wall = shapely.Polygon(shapely.segmentize(exact, 2).exterior.coords[3:])
    after = simplified_outlines(placed(np.array([start_in_a_wall]), "helsinki"), None, Level.of(scale), buildings=True)
    # Corners are told by their walls, so a wall that was surveyed in short steps counts only as a whole.
    assert len(after[0].exterior.coords) == 9
    assert moved_m(placed(exact, "helsinki"), after, "helsinki") < 0.1


def test_a_small_house_stays_a_rectangle():
    house = placed(np.array([affinity.rotate(shapely.box(0, 0, 6, 4), 30)]), "helsinki")
    after = simplified_outlines(house, None, Level.of(200_000), buildings=True)
    assert len(after[0].exterior.coords) == 5 and moved_m(house, after, "helsinki") < 0.1
