"""What is drawn, where, and in which order."""

import numpy as np
import pytest
import shapely
from lxml import etree

from awm.cartography import svg
from awm.cartography.levels import levels_of
from awm.cartography.themes import THEMES
from awm.cartography.view import View
from awm.geometry.boxes import WORLD, Box
from awm.model.answers import Answer, SourceStatus
from awm.model.classes import STANDARD
from awm.model.objects import Objects, Record
from awm.resources import XSLT
from tests.support.maps import VIEW, classes_around, draw, drawn_ids, element_of, runs_of, square, texts, thing

SHAPES = [
    "POINT (400 300)",
    "MULTIPOINT (10 10, 700 500)",
    "LINESTRING (-5000 300, 5000 310)",
    "MULTILINESTRING ((10 10, 300 20), (10 50, 300 60))",
    "POLYGON ((-9000 -9000, 9000 -9000, 9000 9000, -9000 9000, -9000 -9000))",
    "POLYGON ((0 0, 2000 500, 2000 0, 0 500, 0 0))",
    "GEOMETRYCOLLECTION (POINT (5 5), LINESTRING (9 9, 90 90), POLYGON ((200 200, 400 200, 400 400, 200 200)))",
]


def test_vertices_are_where_mercator_puts_them():
    holed = "((10.25 10, 110 10, 110 90.5, 10.25 10), (80 20, 100 20, 100 40, 80 20))"
    picture = draw([thing("b", "Building", f"MULTIPOLYGON ({holed}, ((300 300, 300.3 200, 250 200, 300 300)))")])
    expected = [
        [(10.25, 10), (110, 10), (110, 90.5)],
        [(80, 20), (100, 20), (100, 40)],
        [(300, 300), (300.3, 200), (250, 200)],
    ]
    np.testing.assert_allclose(runs_of(element_of(picture, "b")), expected, atol=0.06)

    north = View.fitting(Box(24, 60, 26, 61), 1000, 1000)
    line = element_of(draw([Record("r", "Railway", shapely.LineString([(25, 60.25), (25.5, 60.5)]), {})], north), "r")
    x, y = np.radians([25, 25.5]), np.log(np.tan(np.pi / 4 + np.radians([60.25, 60.5, 60, 61]) / 2))
    zoom = 1000 / (y[3] - y[2])
    expected = np.column_stack([500 + (x - x[0]) * zoom, (y[3] - y[:2]) * zoom])
    np.testing.assert_allclose(runs_of(line)[0], expected, atol=0.06)


@pytest.mark.parametrize("wkt", SHAPES)
def test_every_class_is_drawn_with_any_geometry(wkt):
    paths = [*STANDARD, "StaticObject/Parcel", "Restaurant/Pizzeria", "NexusObject/Sensor"]
    records = [thing(path, path, wkt, name=path) for path in paths]
    assert set(drawn_ids(draw(records, named=("Room",)))) == set(paths)


@pytest.mark.parametrize(
    "odd",
    [
        None,
        7,
        1e300,
        pytest.param(10**400, id="huge"),
        True,
        "",
        pytest.param("x" * 5000, id="long"),
        [],
        ["a", 1],
        {"a": 1},
        "\x00<&\ud800",
    ],
)
def test_attributes_of_any_type_do_no_harm(odd):
    names = ("name", "kind", "layer", "level", "tunnel", "oneway", "count", "houseNumber", "ref")
    paths = ("Street", "Building", "Shop", "Shop/Cluster")
    records = [thing(f"{p}{n}", p, wkt, **dict.fromkeys(names, odd)) for p in paths for n, wkt in enumerate(SHAPES)]
    for view in (VIEW, View.fitting(VIEW.box(), 3200, 2400)):
        assert set(drawn_ids(draw(records, view))) == {record.id for record in records}


def test_the_order_from_the_bottom_up():
    line = "LINESTRING (0 300, 800 300)"
    records = [
        thing("district", "Area", square(0, 0, 600), kind="residential"),
        thing("park", "Area", square(0, 0, 200), kind="park"),
        thing("lake", "Area", square(0, 0, 300), kind="water"),
        thing("zone", "StaticObject/Zone", square(0, 0, 100)),
        thing("tunnel", "Street", line, kind="motorway", tunnel="yes"),
        thing("hall", "Building", square(0, 0, 90)),
        thing("kiosk", "Building", square(0, 0, 10)),
        thing("path", "Street", line, kind="footway"),
        thing("lane", "Street", line, kind="residential"),
        thing("avenue", "Street", line, kind="primary"),
        thing("tram", "Railway", line, kind="tram"),
        thing("bridge", "Street", line, kind="footway", bridge="yes"),
        thing("flyover", "Street", line, kind="service", layer=2),
        thing("museum", "Museum", "POINT (400 300)"),
    ]
    assert drawn_ids(draw(records[::-1])) == [record.id for record in records]


def test_a_street_is_wider_by_rank_and_by_scale_and_lies_on_its_casing():
    streets = [thing(k, "Street", "LINESTRING (0 300, 800 300)", kind=k) for k in ("primary", "residential", "service")]
    near, far = draw(streets), draw(streets, View.fitting(VIEW.box(), 400, 300))
    widths = [[float(element_of(p, s.id).getparent().get("stroke-width")) for s in streets] for p in (near, far)]
    assert (np.diff(widths, axis=0) < 0).all() and (np.diff(widths, axis=1) < 0).all()
    (layer,) = near.xpath("//*[@class='ways']")
    assert [one.get("class").split()[0] for one in layer] == ["casing"] * 3 + ["line"] * 3


def test_data_without_kinds_is_read_by_its_class_and_its_own_columns():
    records = [
        thing("lake", "Area/Lakes", square(0, 0, 50)),
        thing("road", "Street", "LINESTRING (0 0, 90 90)", fclass="primary"),
        thing("ramp", "StaticObject/roads", "LINESTRING (0 0, 90 90)", highway="motorway_link"),
        thing("plain", "Street", "LINESTRING (0 0, 90 90)"),
        thing("mine", "StaticObject", "POINT (400 300)", NAME="Well 7"),
        thing("node/1", "StaticObject", "POINT (500 300)", manhole="drain"),
    ]
    picture = draw(records)
    for own_id, theme in (
        ("lake", "water"),
        ("road", "primary"),
        ("plain", "minor"),
        ("ramp", "motorway"),
        ("mine", "other"),
    ):
        assert theme in classes_around(element_of(picture, own_id))
    assert "Well 7" in texts(picture) and "node/1" not in drawn_ids(picture)


def test_a_providers_class_cannot_pose_as_a_theme():
    assert (
        element_of(draw([thing("a", "StaticObject/casing", square(0, 0, 9))]), "a").get("class")
        == "StaticObject Casing"
    )


def test_an_outline_that_was_asked_for_and_is_too_small_to_see_is_a_dot():
    picture = draw(
        [thing("hut", "Building", square(400, 300, 0.5)), thing("hall", "Building", square(0, 0, 9))],
        named=("Building",),
    )
    assert [element_of(picture, one).get("class") for one in ("hut", "hall")] == ["Building point", "Building"]


def test_a_built_up_area_that_is_too_small_to_see_is_a_dot():
    areas = [thing(f"a{px}", "Area/BuiltUpArea", square(400, 300, px)) for px in (3, 30)]
    picture = draw(areas, named=())
    assert ["point" in classes_around(element_of(picture, area.id)) for area in areas] == [True, False]


def test_a_one_way_arrow_points_the_way_of_the_traffic():
    close = View.fitting(VIEW.box(), 1600, 1200)
    for oneway, sign in ((True, 1), ("-1", -1)):
        picture = draw([thing("s", "Street", "LINESTRING (300 300, 380 300)", oneway=oneway)], close)
        tail_x, _, tip_x, _ = map(float, picture.xpath("//*[@class='arrows']/@d")[0].split("M")[1].split())
        assert np.sign(tip_x - tail_x) == sign
    assert not draw([thing("s", "Street", "LINESTRING (300 300, 380 300)")], close).xpath("//*[@class='arrows']")


STATION = [
    thing("station", "Building", square(100, 100, 300), level=0),
    thing("hall", "Room", square(100, 100, 200), level=0),
    thing("office", "Room", square(100, 100, 100), level="1-2"),
    thing("stairs", "Street", "LINESTRING (110 110, 150 150)", kind="steps", level="-1;0", indoor="yes"),
    thing("door", "StaticObject", "POINT (200 150)", door="hinged", level=1),
    thing("hut", "Room", square(600, 100, 50)),
]


@pytest.mark.parametrize(
    ("level", "indoor"), [(0, {"hall", "stairs", "hut"}), (1, {"office", "door"}), (2, {"office"}), (-1, {"stairs"})]
)
def test_a_level_shows_its_own_above_a_veil(level, indoor):
    picture = draw(STATION, level=level)
    assert picture.get("data-levels") == "-1 0 1 2"
    assert set(drawn_ids(picture)) == {"station", *indoor}
    assert len(picture.xpath("//*[@class='veil']/following::*[@data-id]")) == len(indoor)


def test_without_a_level_rooms_cover_no_building_unless_they_are_asked_for():
    assert drawn_ids(draw(STATION)) == ["station", "hut"]
    assert drawn_ids(draw(STATION, named=("Room",))) == ["station", "hall", "office", "hut"]


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        (1, {1}),
        (0.5, {0.5}),
        ("0;1", {0, 1}),
        ("-1-2", {-1, 0, 1, 2}),
        ("-3--2", {-3, -2}),
        ([0, 2], {0, 2}),
        ("roof", set()),
    ],
)
def test_levels(level, expected):
    assert levels_of({"level": level}) == expected


def test_the_antimeridian_is_no_edge():
    halves = shapely.MultiPolygon([shapely.box(179, -1, 180, 1), shapely.box(-180, -1, -179, 1)])
    records = [Record("isle", "Area", halves, {}), Record("far", "Area", shapely.box(-1, -1, 1, 1), {})]
    picture = draw(records, View.fitting(Box(178, -2, -178, 2), 400, 401))
    spans = sorted((runs_of(p)[0][:, 0].min(), runs_of(p)[0][:, 0].max()) for p in picture.xpath("//*[@data-id]"))
    assert drawn_ids(picture) == ["isle", "isle"]
    np.testing.assert_allclose(spans, [(100, 200), (200, 300)], atol=0.1)

    alone = etree.fromstring(svg.write_answer(Answer(Objects.of([records[0]._replace(id="nexus:a/b/isle")]))))
    assert int(alone.get("data-scale")) < 1_000_000


@pytest.mark.parametrize("box", [WORLD, Box(0, -80, -0.001, 80), Box(-90, -90, 90, 90)])
def test_the_world_is_drawn_once_and_nothing_streaks_across_it(box):
    points = [Record(f"p{x}", "StaticObject", shapely.Point(x, 10), {}) for x in (-179, -90, 0.5, 90, 179)]
    land = Record("land", "Area", shapely.box(-10, -90, 10, 90), {})
    view = View.fitting(box, 2000, 400)
    picture = draw([*points, land], view)
    assert sorted(one for one in drawn_ids(picture) if one != "land") == sorted(point.id for point in points)
    widths = [np.ptp(runs_of(path)[0][:, 0]) for path in picture.xpath("//*[contains(@class, 'Area')]")]
    assert sum(widths) == pytest.approx(20 * view.pixels_per_degree, abs=0.3)


@pytest.mark.parametrize("size", [(1, 1), (8192, 1), (30, 8192)])
@pytest.mark.parametrize("box", [Box(0.004, 0.003, 0.004, 0.003), WORLD, Box(-180, 90, 180, 90), Box(180, 0, -180, 1)])
def test_any_view_can_be_drawn(box, size):
    records = [thing(f"t{n}", "Area", wkt, name="A name") for n, wkt in enumerate(SHAPES)]
    picture = draw(records, View.fitting(box, *size), sources=(SourceStatus("a", "failed", attribution="Us"),))
    assert picture.get("viewBox") == "0 0 {} {}".format(*size)


def test_an_answer_without_objects_or_geometries_is_an_empty_map():
    for records in ([], [Record("nexus:a/b/c", "Shop", None, {})]):
        assert not drawn_ids(etree.fromstring(svg.write_answer(Answer(Objects.of(records)))))


def test_the_margin_gives_the_scale_the_credits_and_what_is_missing():
    sources = (
        SourceStatus("a", attribution="© Town; © Land"),
        SourceStatus("b", "timeout", attribution="© Land"),
        SourceStatus("c", "failed"),
        SourceStatus("d", "withheld"),
    )
    picture, bare = draw([], sources=sources), draw([], sources=sources, bare=True)
    assert texts(picture) == ["100 m", "© Town; © Land", "Partial map. Missing: b, c."] and not texts(bare)
    assert f"h{100 / 1.1131949:.1f}v" in picture.xpath("//*[@class='scale-bar']/*/@d")[0]
    facts = {name: bare.get(f"data-{name}") for name in ("complete", "missing", "attribution", "scale")}
    assert facts == {"complete": "false", "missing": "b c", "attribution": "© Town; © Land", "scale": "3976"}


def test_every_theme_has_its_glyph():
    glyphs = (XSLT / "symbols.xsl").read_text()
    assert {theme.symbol for theme in THEMES if f"'{theme.symbol}'" not in glyphs} == {"", "none", "count"}
