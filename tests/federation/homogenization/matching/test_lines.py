"""Matching lines."""

import pytest
import shapely

from awm.model.objects import Record
from tests.support.sketches import line, same


def test_a_street_matches_however_it_is_cut_and_whichever_way_it_runs():
    a = [line("w", (0, 0), (120, 0)), line("e", (120, 0), (300, 0))]
    b = [line("W", (200, 3), (0, 2)), line("E", (200, 3), (300, 2))]
    assert same(a, b) == {"w=W", "e=W", "e=E"}


def test_crossing_and_continuing_lines_are_different():
    street = [line("a", (0, 0), (100, 0))]
    assert same(street, [line("across", (50, -50), (50, 50)), line("on", (97, 1), (200, 1))]) == set()
    assert same([line("a", (0, 0), (8, 0))], [line("on", (8, 0), (16, 0))]) == set()


@pytest.mark.parametrize("shift_m", [0.5, 2.2, 3.5, 4.4, -7])
def test_parallel_tracks_stay_apart_even_if_displaced_onto_each_other(shift_m):
    def yard(prefix, north_m):
        return [
            line(f"{prefix}{n}", (0, 4.5 * n + north_m), (400, 4.5 * n + north_m), class_path="Railway")
            for n in range(20)
        ]

    assert same(yard("a", 0), yard("b", shift_m)) == {f"a{n}=b{n}" for n in range(20)}


def test_a_track_that_one_source_lacks_takes_no_neighbour():
    a = [line(f"a{n}", (0, 4.5 * n), (400, 4.5 * n), class_path="Railway") for n in (0, 1, 2, 3, 5)]
    b = [line(f"b{n}", (0, 4.5 * n + 0.4), (400, 4.5 * n + 0.4), class_path="Railway") for n in (0, 1, 2, 4, 5)]
    assert same(a, b) == {"a0=b0", "a1=b1", "a2=b2", "a5=b5"}


def test_a_name_decides_between_two_streets():
    a = [line("mill", (0, 0), (200, 0), name="Mill Street"), line("park", (0, 12), (200, 12), name="Park Street")]
    for column in ("name", "ST_NAME"):
        assert same(a, [line("b", (0, 5), (200, 5), **{column: "PARK ST"})]) == {"park=b"}


def test_a_junction_decides_between_two_streets():
    a = [
        line("south", (0, 0), (200, 0)),
        line("north", (0, 12), (100, 12), (200, 12)),
        line("side", (100, 12), (100, 90)),
    ]
    b = [line("main", (0, 5), (100, 5), (200, 5)), line("side", (100, 5), (100, 83))]
    assert same(a, b) == {"north=main", "side=side"}


def test_a_footway_is_not_the_road_beside_it():
    assert same([line("a", (0, 0), (99, 0), kind="primary")], [line("b", (0, 6), (99, 6), highway="footway")]) == set()


def test_a_road_that_is_listed_under_two_routes_matches_under_both():
    routes = [line("one", (0, 2), (300, 2)), line("two", (103, 2), (300, 2)), line("beside", (0, 9), (300, 9))]
    assert same([line("a", (0, 0), (300, 0))], routes) == {"a=one", "a=two"}


def test_lone_stubs_that_lie_farther_apart_than_they_are_long_stay_two():
    assert same([line("a", (0, 0), (3, 0))], [line("b", (0, 7), (3, 7))]) == set()
    assert same([line("a", (0, 0), (3, 0))], [line("b", (0, 1), (3, 1))]) == {"a=b"}


def test_a_fence_is_not_the_pipeline_beside_it():
    def lines(**north_m):
        return [line(kind, (0, y), (99, y), class_path="StaticObject", kind=kind) for kind, y in north_m.items()]

    assert same(lines(fence=0, pipeline=300), lines(pipeline=3, fence=600)) == set()


def test_rivers_may_lie_farther_apart_than_streets():
    for class_path, expected in (("Waterway", {"a=b"}), ("Street", set())):
        a, b = ([line(own, (0, y), (900, y), class_path=class_path)] for own, y in (("a", 0), ("b", 38)))
        assert same(a, b) == expected


def test_rings_and_lines_in_several_parts():
    ring = shapely.Point(0, 0).buffer(20).exterior.coords
    parts = shapely.MultiLineString([[(50, 0), (90, 0)], [(95, 0), (150, 0)]])
    a = [line("ring", *ring), Record("parts", "Street", parts, {})]
    b = [line("half", *[(x + 1, y) for x, y in ring[:33]]), line("whole", (51, 1), (151, 1))]
    assert same(a, b) == {"ring=half", "parts=whole"}
