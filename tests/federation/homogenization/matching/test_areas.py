"""Matching areas."""

import pytest

from tests.support.sketches import house, on_globe, outcomes, same


def village(prefix, east=0, north=0):
    sizes = [(8, 9), (14, 7), (6, 12), (11, 11), (7, 6), (16, 10), (9, 15), (12, 6)]
    return [house(f"{prefix}{n}", 22 * (n % 4) + east, 30 * (n // 4) + north, *size) for n, size in enumerate(sizes)]


@pytest.mark.parametrize("shift", [(0, 0), (3, -2), (9, 8), (20, 3)])
def test_a_displacement_is_removed_even_if_it_lays_houses_on_their_neighbours(shift):
    assert same(village("a"), village("b", *shift)) == {f"a{n}=b{n}" for n in range(8)}


def test_each_neighbourhood_has_its_own_displacement():
    a, b = [*village("a"), *village("c", 900)], [*village("b", 12, 0), *village("d", 888, 9)]
    assert same(a, b) == {f"{p}{n}={q}{n}" for n in range(8) for p, q in ("ab", "cd")}


def test_a_terrace_matches_the_block_drawn_for_it():
    terrace = [house(f"h{n}", 6 * n, 0, 6) for n in range(5)]
    assert same(terrace, [house("block", 1, 1, 30)]) == {f"h{n}=block" for n in range(5)}


def test_blocks_that_are_divided_differently_match_n_to_m():
    a, b = [house("w", 0, 0, 20), house("e", 20, 0, 40)], [house("W", 0, 0, 40), house("E", 40, 0, 20)]
    assert same(a, b) == {"w=W", "e=W", "e=E"}


@pytest.mark.parametrize("class_path", ["Building", "Area"])
def test_equal_neighbours_are_not_taken_for_a_displacement(class_path):
    def row(prefix, y, columns):
        return [house(f"{prefix}{n}", 10 * n, y, class_path=class_path) for n in columns]

    assert same(row("a", 0, range(12)), row("b", 10, range(12))) == set()
    assert same(row("a", 0, range(0, 12, 2)), row("b", 0, range(1, 12, 2))) == set()
    assert same(row("a", 0, [0]), row("b", 0, [1])) == set()


def test_an_annex_goes_with_its_house_but_a_neighbour_does_not():
    a = [house("main", 0, 0, 12, 10), house("porch", 3, -3, 3, 3), house("next", 12, 0, 12, 10)]
    assert same(a, [house("roof", -0.7, 0.1, 13, 11)]) == {"main=roof", "porch=roof"}
    assert same(a, [house("copy", 0, 0, 12, 10)]) == {"main=copy"}


def test_neighbours_from_one_survey_stay_two():
    assert same([house("main", 0, 0, 12, 10)], [house("shed", 12, 0, 3, 10)]) == set()
    west, east = ([house(f"{x}{n}", 25 * n + x, 0, 7, 6 + 3 * n) for n in range(8)] for x in (0, 7))
    assert same(west, east) == set()


def test_land_of_another_kind_is_doubtful_where_the_sources_use_the_same_words():
    def land(prefix, *kinds):
        return [house(f"{prefix}{n}", 90 * n, 0, 50, 50, "Area", kind=kind) for n, kind in enumerate(kinds)]

    assert same(land("a", "park", "park", "quarry"), land("b", "park", "quarry", "quarry")) == {"a0=b0", "a2=b2"}
    assert same(land("a", "park"), land("b", "puisto")) == {"a0=b0"}


def test_a_parcel_is_no_part_of_its_district():
    parcels = [house(f"p{n}", 30 * n, 0, 30, 30, "Area") for n in range(4)]
    assert same(parcels, [house("district", 0, 0, 120, 30, "Area")]) == set()


def test_rooms_match_on_their_own_floor():
    a, b = (
        [house(f"{p}{n}", 0, 0, class_path="Room", level=n) for n in floors]
        for p, floors in (("a", (0, 1)), ("b", (1, 2)))
    )
    assert same(a, b) == {"a1=b1"}


def test_another_tenant_in_the_same_walls_is_doubtful():
    a, b = (on_globe([house(name, 0, 0, class_path="Shop", name=name)]) for name in ("Zara", "Intersport"))
    assert outcomes(a, b) == {("Zara", "Intersport"): False}
