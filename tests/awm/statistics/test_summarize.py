import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from lxml import etree

from awm.errors import BadInput, TooLarge
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.formats.reports import write_report
from awm.joins import topology
from awm.model.answers import Answer
from awm.model.objects import Objects, Record
from awm.query.conditions import Relates
from awm.query.evaluation import InMemory, evaluate
from awm.resources import SCHEMAS
from awm.statistics import sizes, tally, tree
from awm.statistics.grids import ByGrid
from awm.statistics.report import groups_of
from tests.support import oracle, summaries
from tests.support.overlapping_town import on_globe
from tests.support.worlds import run


class Held:
    """A Source that knows nothing of statistics."""

    def __init__(self, *objects):
        records = (Record(f"nexus:s/main/{n}", *one) for n, one in enumerate(objects))
        self.objects = Objects.of(records)

    async def select(self, query):
        objects, cursor = evaluate(InMemory(self.objects), query)
        return Answer(objects, next=cursor)

    async def rows(self, content, attributes=""):
        return (await run(self, f"<summarize {attributes}>{content}</summarize>")).rows


def shops(*values, name="v"):
    return Held(*(("Shop", shapely.Point(0, 0), {name: value}) for value in values))


def metres(*box):
    return on_globe("equator", shapely.box(*box))


def place(name, *box):
    return f'<place name="{name}"><box>{" ".join(map(str, box))}</box></place>'


@pytest.mark.parametrize(("a4", "mean"), [(4, 2), (6, 2.4)])
def test_the_papers_tree_answers_windows_from_its_inner_entries(monkeypatch, a4, mean):
    monkeypatch.setattr(tree, "FAN_OUT", 3)
    monkeypatch.setattr(tree, "_TOP_ENTRIES", 2)
    cars = {(1, 1): 3, (2, 2): 1, (3, 3): 2, (8, 4): 0, (9, 5): a4}
    roads = Held(*(("Street", shapely.LineString([(x, y), (x + 0.5, y)]), {"cars": n}) for (x, y), n in cars.items()))
    measures = '<sum attribute="cars"/><max attribute="cars"/><mean attribute="cars"/>'

    def asked(grouping, *window):
        found = tally.Tally(read_query(f"<summarize>{grouping}{measures}</summarize>".encode()).layout)
        entries = tree.AggregateTree([roads.objects], found.layout)
        assert entries.add_to(found, Relates("within", shapely.box(*window)), read=None) == 2
        return [list(row.values())[-3:] for row in groups_of(found, (), None).rows]

    assert asked("", 0, 0, 5, 9) == [[6, 3, 2]]
    assert asked("", 0, 0, 10, 9) == [[6 + a4, a4, mean]]
    both = asked(f"<byObjects>{place('q1', 0, 0, 5, 9)}{place('q2', 6, 0, 10, 9)}</byObjects>", 0, 0, 10, 9)
    assert [row[0] for row in both] == [6, a4]


@pytest.mark.parametrize(
    ("other", "plain", "ground"),
    [
        ((6, 0, 8, 2), 20, 20),
        ((4, 0, 6, 2), 20, 20),
        ((3, 1, 5, 3), 20, 18),
        ((0, 0, 4, 4), 32, 16),
        ((1, 1, 3, 3), 20, 16),
        ((0, 0, 2, 2), 20, 16),
        ((-1, -1, 5, 5), 52, 36),
        ((0, 0, 5, 5), 41, 25),
    ],
)
async def test_ground_is_right_in_all_eight_relations(other, plain, ground):
    areas = Held(*(("Area", metres(*(100 * n for n in box)), {}) for box in ((0, 0, 4, 4), other)))
    [row] = await areas.rows('<sum of="area"/><ground/>')
    assert row == pytest.approx({"sum_area_m2": plain * 1e4, "ground_m2": ground * 1e4}, rel=1e-5)


async def test_the_papers_land_cover_rolls_up_through_an_irregular_hierarchy():
    covers = {"wood": (0, 0, 7, 2), "forest": (5, 0, 15, 2), "crops": (20, 0, 21, 1), "bush": (22, 0, 27, 1)}
    covers |= {"grass": (26, 0, 30, 1), "bare": (40, 0, 47, 2)}
    land = Held(*(("Area", metres(*(100 * n for n in box)), {"cover": name}) for name, box in covers.items()))
    parents = {"trees": "wood forest", "low": "bush grass crops", "wild": "trees bush wood", "water": ""}
    hierarchy = "".join(
        f'<parent name="{name}">{"".join(f"<value>{one}</value>" for one in below.split())}</parent>'
        for name, below in parents.items()
    )
    grouping = f'<byAttribute attribute="cover" total="true">{hierarchy}</byAttribute>'
    rows = await land.rows(f'{grouping}<count/><sum of="area"/><ground/>')
    found = {
        row.get("cover"): (row["count"], round(row["sum_area_m2"] / 1e4), round(row["ground_m2"] / 1e4))
        for row in rows
        if row.get("rolled_up")
    }
    assert found == {
        None: (6, 58, 53),
        "trees": (2, 34, 30),
        "low": (3, 10, 9),
        "wild": (3, 39, 35),
        "water": (0, 0, 0),
    }


async def test_districts_name_their_parents_and_each_object_counts_once_above():
    def district(west, east, **attributes):
        return "Area/District", shapely.box(west, 0, east, 1), attributes

    world = Held(
        district(0, 2, name="A", within=["City", "Coast"]),
        district(1, 3, name="B", within="3"),
        district(5, 6, name="C", within="Coast"),
        district(0, 4, name="City", within="Land"),
        *(("Shop", shapely.Point(x, 0.5), {}) for x in (0.5, 1.5, 2.5, 3.5, 5.5, 9)),
    )
    rows = await world.rows('<byObjects type="District" parent="within" as="d" total="true"/>', 'type="Shop"')
    counts = {row.get("d_name"): row["count"] for row in rows}
    assert counts == {"A": 2, "B": 2, "C": 1, "City": 4, "Coast": 3, "Land": 4, None: 5}


async def test_a_point_on_any_border_of_a_partition_counts_once():
    points = Held(*(("Shop", shapely.Point(x, y), {}) for x in (0, 1, 2) for y in (0, 1, 2)))
    quarters = "".join(place(f"{x}{y}", x, y, x + 1, y + 1) for x in (0, 1) for y in (0, 1))
    assert [row["count"] for row in await points.rows(f"<byObjects>{quarters}</byObjects>")] == [1, 2, 2, 4]
    corner = Held(("Shop", shapely.Point(180, 90), {}), ("Shop", shapely.Point(24.93, -0.07), {}))
    cells = [row["cell"] for row in await corner.rows('<byGrid degrees="0.01"/>')]
    assert [(cell["west"], cell["south"]) for cell in cells] == [(24.93, -0.07), (179.99, 89.99)]


async def test_cars_go_to_the_nearest_road_and_roads_to_hospitals():
    def at(x, y):
        return on_globe("helsinki", shapely.Point(x, y))

    roads = [on_globe("helsinki", shapely.LineString([(0, y), (5000, y)])) for y in (0, 30)]
    world = Held(
        *(("Street", road, {"name": name}) for road, name in zip(roads, ("south", "north"), strict=True)),
        ("PointOfInterest/Hospital", at(0, 0), {"name": "H"}),
        *(("Vehicle", at(x, y), {}) for x, y in ((100, 14), (200, 16), (300, 45), (400, 55), (2500, 0))),
    )
    groupings = (
        '<byObjects type="Hospital" as="h" metres="2000"/><byObjects type="Street" relation="nearest" metres="20"/>'
    )
    rows = await world.rows(f'{groupings}<order attribute="count" descending="true"/>', 'type="Vehicle"')
    assert [(row["h_name"], row["object_name"], row["count"]) for row in rows] == [("H", "north", 2), ("H", "south", 1)]


@pytest.mark.parametrize("where", oracle.PLACES)
@pytest.mark.parametrize("size", [10, 250, 5000])
def test_cells_in_metres_have_their_area_and_hold_their_points(where, size):
    grid, point = ByGrid(size=size), np.array([oracle.PLACES[where]]) - 0.1
    [cell] = grid.outlines(grid.at_points(point).keys)
    west, south, east, north = cell.bounds
    assert cell.intersects(shapely.Point(point[0]))
    assert summaries.area_m2(cell) == pytest.approx(size**2, rel=1e-4)
    assert summaries.GEOD.inv(west, south, west, north)[2] == pytest.approx(size, rel=0.05)
    assert summaries.GEOD.inv(west, south, east, south)[2] == pytest.approx(size, rel=0.05)


async def test_cutting_loses_nothing_also_along_borders_and_across_bands():
    street = ("Street", shapely.LineString([(0, -0.02), (0, 0.02), (0.03, 0.02)]), {"people": 70})
    lake = ("Area", shapely.Point(25, 60).buffer(0.05).difference(shapely.Point(25, 60).buffer(0.02)), {"people": 30})
    for size in ('metres="500"', 'degrees="0.01"'):
        measures = '<sum of="area"/><sum of="length"/><sum attribute="people"/>'
        *cells, total = await Held(street, lake).rows(f'<byGrid {size} cut="true" total="true"/>{measures}')
        for name in ("sum_area_m2", "sum_length_m", "sum_people"):
            assert sum(row[name] for row in cells) == pytest.approx(total[name], rel=1e-5)


def test_sizes_of_large_and_mixed_shapes():
    shapes = np.array(
        [
            shapely.box(-180, -90, 180, 90),
            shapely.Polygon([(0, 50), (40, 80), (40, 50)]),
            shapely.from_wkt("GEOMETRYCOLLECTION (POINT (0 0), MULTILINESTRING ((0 0, 1 0), (10 10, 40 70)))"),
        ]
    )
    triangle_m2 = abs(summaries.GEOD.geometry_area_perimeter(shapely.segmentize(shapes[1], 0.01))[0])
    lines_m = summaries.GEOD.geometry_length(shapely.segmentize(shapes[2].geoms[1], 0.01))
    np.testing.assert_allclose(sizes.areas_m2(shapes), [510_065_621_724_000, triangle_m2, np.nan], rtol=1e-5)
    np.testing.assert_allclose(sizes.lengths_m(shapes), [np.nan, np.nan, lines_m], rtol=1e-5)


async def test_numbers_held_as_text_count_and_other_values_are_reported():
    measures = "".join(f'<{one} attribute="v"/>' for one in ("count", "sum", "min", "mean"))
    report = await run(shops(0.1, " 0.2", 3, "12 m", True, None, [1], 10**400), f"<summarize>{measures}</summarize>")
    assert report.rows == [{"count_v": 7, "sum_v": 3.3, "min_v": 0.1, "mean_v": 1.1}]
    assert report.facts == {"ignored": {"sum_v": 4, "min_v": 4, "mean_v": 4}}
    assert await shops().rows(f"<count/>{measures}") == [
        {"count": 0, "count_v": 0, "sum_v": 0, "min_v": None, "mean_v": None}
    ]
    times = shops("2026-01-05T12:00:00+02:00", "2026-01-05T11:00:00Z")
    assert await times.rows('<min attribute="v"/>') == [{"min_v": "2026-01-05T10:00:00Z"}]


async def test_values_of_every_type_make_groups_in_a_fixed_order():
    rows = await shops("b", 1, 1.0, True, None, ["a", "b", "b"], {"x": 1}, 0.5, []).rows('<byAttribute attribute="v"/>')
    expected = [(True, 1), (0.5, 1), (1, 2), ("a", 1), ("b", 2), ('{"x":1}', 1), (None, 2)]
    assert [(row["v"], row["count"]) for row in rows] == expected
    rows = await shops(0.3, "0.35", -0.01, "x").rows('<byAttribute attribute="v" step="0.1"/>')
    assert [(row["v"], row["count"]) for row in rows] == [(-0.1, 1), (0.3, 2), (None, 1)]


async def test_times_group_by_granule_and_by_cycle():
    times = shops("2026-03-27T22:30:00Z", "2026-03-27T21:30:00Z", "2026-03-30", "2026-04-03T10:00:00Z", "soon")

    async def groups(attributes):
        rows = await times.rows(f'<byCalendar attribute="v" as="k" zone="Europe/Helsinki" {attributes}/>')
        return {row["k"]: row["count"] for row in rows}

    assert await groups('calendar="businessDay" holidays="FI"') == {"2026-03-27": 1, "2026-03-30": 1, None: 1}
    assert await groups('cycle="dayOfWeek"') == {"Mon": 1, "Fri": 2, "Sat": 1, None: 1}
    assert await groups('cycle="dayOfWeek" calendar="nightShift"') == {"Fri": 2, "Sun": 1, None: 1}
    assert await groups('cycle="monthOfYear"') == {3: 3, 4: 1, None: 1}


async def test_classes_roll_up_and_a_limit_says_what_it_left_out():
    point = shapely.Point(0, 0)
    places = Held(*((kind, point, {}) for kind in ("Shop", "Shop/Kiosk", "Museum", "Building")))
    content = '<byClass ancestors="true"/><order attribute="count" descending="true"/>'
    report = await run(places, f'<summarize limit="4">{content}</summarize>')
    assert [tuple(row.values()) for row in report.rows] == [
        ("NexusObject", 4),
        ("StaticObject", 4),
        ("PointOfInterest", 3),
        ("Shop", 2),
    ]
    assert report.facts == {"cut": "limit", "omitted": 3}


async def test_every_form_is_written():
    report = await run(
        shops("a"), '<summarize><byGrid degrees="1" total="true"/><byAttribute attribute="v"/></summarize>'
    )
    cell, total = json.loads(write_report(report, "geojson")[0])["features"]
    assert shapely.geometry.shape(cell["geometry"]).equals(shapely.box(0, 0, 1, 1))
    assert total == {
        "type": "Feature",
        "geometry": None,
        "properties": {"rolled_up": True, "total_over": "cell", "v": "a", "count": 1},
    }
    assert (
        write_report(report, "csv")[0]
        .decode("utf-8-sig")
        .startswith("cell.west,cell.south,cell.east,cell.north,v,count")
    )
    assert len(etree.fromstring(write_report(report, "awml")[0]).findall("{*}row")) == 2


@pytest.mark.parametrize(
    "content",
    [
        '<byClass ancestors="true"/><byGrid metres="250.5" total="true"/><ground as="g"/><order attribute="g"/>',
        '<byAttribute attribute="a b" step="5"><parent name="p"><value> x </value></parent></byAttribute>',
        '<byObjects type="Area" parent="in" label="n" metres="5"><where><null attribute="a"/></where></byObjects>',
        '<paths from="2026-01-01"/><byCalendar calendar="weekend" holidays="US"/><mean of="speed"/>',
        '<where><inCalendar attribute="t" calendar="day"/></where>',
        f'<byObjects cut="true">{place("a", 0, 0, 1, 1)}</byObjects>',
    ],
)
def test_a_question_survives_writing_and_fits_the_schema(content):
    question = read_query(f'<summarize type="Shop" limit="3" fuse="false">{content}</summarize>'.encode())
    assert read_query(write_query(question)) == question
    etree.XMLSchema(file=str(Path(SCHEMAS) / "awql.xsd")).assertValid(etree.fromstring(write_query(question)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<byGird/>", "did you mean 'byGrid'"),
        ("<sum/>", 'attribute="NAME"'),
        ('<sum of="areas"/>', "did you mean 'area'"),
        ('<sum of="duration"/>', "add <paths>"),
        ("<paths/><ground/>", "cover no ground"),
        ('<byAttribute attribute="count"/>', "two columns would be named 'count'"),
        ('<order attribute="cuont"/>', "did you mean 'count'"),
        ("<byGrid/>", "either 'metres' or 'degrees'"),
        ('<byGrid metres="0"/>', "at least 1"),
        ('<byGrid degrees="500"/>', "at most 90"),
        ("<byClass><count/></byClass>", "beside it"),
        ("<byObjects/>", "needs either a 'type'"),
        ('<byObjects type="Area" relation="nearest"/>', "needs the attribute 'metres'"),
        ('<byObjects type="Area" relation="within" cut="true"/>', "no relation"),
        (f"<byObjects>{place('a', 0, 0, 1, 1) * 2}</byObjects>", "two <place>s"),
        ('<byCalendar calendar="day"/>', "needs the attribute 'attribute'"),
    ],
)
def test_a_bad_request_is_named(content, message):
    with pytest.raises(BadInput, match=message):
        read_query(f"<summarize>{content}</summarize>".encode())


async def test_what_would_explode_is_refused_with_advice(monkeypatch):
    with pytest.raises(TooLarge, match="larger cells"):
        await Held(("Area", shapely.box(0, 0, 1, 1), {})).rows('<byGrid metres="1"/><ground/>')
    monkeypatch.setattr(tally, "MOST_GROUPS", 2)
    with pytest.raises(TooLarge, match="over 2 groups"):
        await shops(1, 2, 3).rows('<byAttribute attribute="v"/>')


@pytest.mark.parametrize("how", ['cut="true"', 'relation="intersects"', 'metres="0"'])
async def test_threads_never_share_a_prepared_district(monkeypatch, how):
    """GEOS builds a prepared geometry's index on first use, and the process dies if two threads do so at once."""
    shared, holds = [], topology.holds

    def watched(name, first, i, second, j):
        shared.extend([*first.shapes(i), *second.shapes(j)])
        return holds(name, first, i, second, j)

    monkeypatch.setattr(topology, "holds", watched)
    houses = (("Building", shapely.box(n, 0, n + 0.5, 1), {}) for n in range(60))
    source = Held(("Area", shapely.box(-1, -1, 70, 2), {}), *houses)
    assert (await source.rows(f'<byObjects type="Area" {how}/>', 'type="Building"'))[0]["count"] == 60
    assert shared and not shapely.is_prepared(shared).any()
