"""Symbols and labels. tests/federation/services/test_map_in_browser.py measures the real letters."""

import pytest

from awm.cartography.view import View
from tests.support.maps import VIEW, classes_around, draw, drawn_ids, element_of, square, texts, thing


def test_the_more_important_place_gets_the_room_and_the_other_stays_a_dot():
    places = [
        thing("cafe", "Restaurant", "POINT (402 300)", name="Cafe"),
        thing("art", "Museum", "POINT (400 300)", name="Art"),
    ]
    picture = draw(places, bare=True)
    assert texts(picture) == ["Art"] and drawn_ids(picture) == ["cafe", "art"]
    assert "symbol" in classes_around(element_of(picture, "art")) - classes_around(element_of(picture, "cafe"))


@pytest.mark.parametrize(
    ("start", "step", "angle"), [((300, 300), (20, 0), 0), ((500, 400), (-15, -15), 45), ((400, 200), (0, 20), -90)]
)
def test_a_street_in_short_pieces_is_named_once_and_upright(start, step, angle):
    corners = [f"{start[0] + n * step[0]} {start[1] + n * step[1]}" for n in range(11)]
    pieces = [
        thing(f"s{n}", "Street", f"LINESTRING ({corners[n]}, {corners[n + 1]})", name="Long Street") for n in range(10)
    ]
    (label,) = draw(pieces, bare=True).iter("{*}text")
    assert float(label.get("transform").removeprefix("rotate(").split()[0]) == pytest.approx(angle, abs=0.1)


def test_a_name_goes_straight_on_at_a_fork_follows_a_curve_and_avoids_corners():
    def named(*lines):
        return draw(
            [thing(f"s{n}", "Street", f"LINESTRING ({line})", name="Harbour Road") for n, line in enumerate(lines)],
            bare=True,
        )

    assert texts(named("300 300, 350 300", "350 300, 400 300", "350 300, 350 330")) == ["Harbour Road"]
    curved = named("300 300, 325 290, 350 287, 375 290, 400 300")
    assert curved.xpath("//*[local-name()='textPath']/@href") == [f"#{curved.xpath('//@id')[0]}"]
    assert not texts(named("300 300, 350 300, 350 350, 400 350"))


def test_an_area_is_named_inside_what_is_seen_of_it_if_the_name_fits():
    bent = "POLYGON ((-900 0, 800 0, 800 600, 680 600, 680 100, -900 100, -900 0))"
    areas = [
        thing("park", "Area", bent, kind="park", name="Park"),
        thing("hut", "Building", square(300, 300, 30), name="Boat club"),
    ]
    (label,) = draw(areas, bare=True).iter("{*}text")
    assert label[0].text == "Park" and (float(label[0].get("x")) > 680 or float(label[0].get("y")) < 100)


def test_numbers_appear_close_up_and_places_that_were_asked_for_at_any_scale():
    house = [thing("h", "Building", square(380, 280, 40), houseNumber="12")]
    assert [texts(draw(house, view, bare=True)) for view in (VIEW, View.fitting(VIEW.box(), 2400, 1800))] == [
        [],
        ["12"],
    ]
    shop, far = [thing("s", "Shop", "POINT (400 300)", name="Books")], View.fitting(VIEW.box().widened(9000), 800, 600)
    assert [texts(draw(shop, far, bare=True, named=named)) for named in ((), ("Shop",))] == [[], ["Books"]]


def test_a_small_cluster_shows_its_count_unless_it_is_on_a_city_map():
    wells = thing("wells", "StaticObject/Wells/Cluster", "POINT (400 300)", count=3)
    house = thing("house", "Building", square(0, 0, 40))
    assert [texts(draw(records, bare=True, named=())) for records in ([wells], [wells, house])] == [["3"], []]


def test_markup_stays_text():
    name = '<b onload="x">&amp;]]></b>'
    picture = draw([thing("m", "Museum", "POINT (400 300)", name=name, kind=name)], bare=True)
    assert texts(picture) == [name] and element_of(picture, "m").get("data-kind") == name
    assert not picture.xpath("//*[local-name()='b' or @onload]")
