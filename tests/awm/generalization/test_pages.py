"""What one server gives at a scale."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest
import shapely
from lxml import etree
from shapely import LineString, Point, box

from awm.errors import BadInput, NotFound, TooLarge
from awm.formats import awml_writer
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.generalization.tiles import Tile, spots_of
from awm.geometry.generalization import Level
from awm.model.objects import Objects, Record
from awm.query.conditions import Relates
from awm.query.evaluation import InMemory, evaluate
from awm.query.tree import Generalization, Held, Select
from awm.resources import SCHEMAS
from awm.source import select_all
from tests.support.towns import in_metres, placed, town
from tests.support.worlds import ids, run, store_source

RECORDS = town(Random(1), "helsinki")
BUILDINGS = {record.id: record for record in RECORDS if record.class_path == "Building"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    return store_source(tmp_path_factory.mktemp("town"), "town", RECORDS)


def at(scale, types="", inside="", options=""):
    return f'<select type="{types}">{inside}<generalize scale="{scale}" {options}/></select>'


def of(*things):
    return [Record(own_id, path, placed(shape, "helsinki"), own) for own_id, path, shape, own in things]


async def test_classes_and_kinds_appear_by_scale(tmp_path):
    street = LineString([(0, 0), (900, 0)])
    records = of(
        ("node/1", "PointOfInterest", Point(0, 0), {"kind": "bench"}),
        ("node/2", "StaticObject", Point(0, 0), {"houseNumber": "7"}),
        ("node/3", "StaticObject", Point(0, 0), {"kind": "town"}),
        ("node/4", "StaticObject", Point(9, 9), {"kind": "suburb"}),
        ("room", "Room", box(0, 0, 9, 9), {}),
        ("footway", "Street", street, {"kind": "footway"}),
        ("lane", "Street", street, {"kind": "residential"}),
        ("link", "Street", LineString([(0, 0), (1, 0)]), {"kind": "motorway"}),
        ("pond", "Area", box(0, 0, 20, 20), {}),
        ("mast", "StaticObject/Mast", Point(0, 0), {"kind": "tree"}),
        ("note", "PostIt", box(0, 0, 0.1, 0.1), {}),
        ("tram", "Vehicle", Point(0, 0), {}),
    )
    server = store_source(tmp_path, "s", records)
    shown = {record.id for record in records}
    for scale, gone in [
        (1_000, ""),
        (5_000, "node/1 node/2"),
        (20_000, "room footway"),
        (50_000, "pond"),
        (100_000, "lane"),
        (5_000_000, "node/3 node/4"),
    ]:
        shown -= set(gone.split())
        assert set(await ids(server, at(scale))) == shown, scale
    assert await ids(server, at(5_000_000, "Street Room Area")) == ["footway", "lane", "link", "pond", "room"]
    assert await ids(server, at(50_000, "Street", options='thin="true"')) == ["lane", "link"]
    assert await ids(server, at(50_000, inside="<where><id>room</id></where>")) == ["room"]
    note = (await run(server, at(5_000_000, "PostIt"))).objects.geometries[0]
    assert note.equals_exact(records[-2].geometry, 1e-9)


@pytest.mark.parametrize("scale", [12_500, 50_000, 100_000, 1e7, 1e300])
async def test_every_object_is_itself_or_a_member_of_exactly_one_aggregate(server, scale):
    seen = []
    for locator, path, geometry, attributes in (await run(server, at(scale, "Building PointOfInterest"))).objects:
        assert geometry.is_valid and not geometry.is_empty
        if "count" not in attributes:
            seen.append(locator.split("/", 2)[2])
            continue
        members = await ids(server, f'<select membersOf="{locator}"/>')
        assert len(members) == attributes["count"]
        seen += members
        resolved = (await run(server, f"<select><where><id>{locator}</id></where></select>")).objects
        assert list(resolved) == [(locator, path, geometry, attributes)]
    wanted = ("Building", "Shop", "Restaurant")
    assert sorted(seen) == sorted(record.id for record in RECORDS if record.class_path.startswith(wanted))


@pytest.mark.parametrize("scale", [12_500, 25_000, 50_000])
async def test_blocks_cover_their_buildings_and_cross_no_street(server, scale):
    objects = (await run(server, at(scale, "Building"))).objects
    blocks = objects.geometries[objects.classes == "Building/Block"]
    streets = shapely.union_all([record.geometry for record in RECORDS if record.class_path == "Street"])
    houses = shapely.union_all([record.geometry for record in BUILDINGS.values()])
    assert 14 <= len(objects) < len(BUILDINGS) / 2 and not shapely.intersects(blocks, streets).any()
    assert shapely.union_all(objects.geometries).intersection(houses).area > 0.93 * houses.area
    assert shapely.area(blocks).sum() == pytest.approx(shapely.union_all(blocks).area, rel=1e-3)


@pytest.mark.parametrize(
    ("street", "blocks"), [({}, 2), ({"kind": "footway"}, 1), ({"layer": -1}, 1), ({"tunnel": "yes"}, 1)]
)
async def test_only_a_street_on_the_ground_parts_a_block(tmp_path, street, blocks):
    houses = [(f"h{x}", "Building", box(x, 0, x + 20, 40), {}) for x in (-42, -22, 2, 22)]
    server = store_source(tmp_path, "s", of(*houses, ("s", "Street", LineString([(0, -90), (0, 90)]), street)))
    assert (await run(server, at(25_000, "Building"))).objects.classes.tolist() == ["Building/Block"] * blocks


async def test_a_building_over_a_street_stays_whole(tmp_path):
    houses = [(f"h{x}", "Building", box(x, 0, x + 60, 40), {}) for x in (-30, 30, 90)]
    server = store_source(tmp_path, "s", of(*houses, ("s", "Street", LineString([(0, -90), (0, 90)]), {})))
    objects = (await run(server, at(25_000, "Building"))).objects
    assert list(zip(objects.classes, objects.attributes, strict=True)) == [
        ("Building/Block", {"count": 2}),
        ("Building", {}),
    ]


@pytest.mark.parametrize(("scale", "path"), [(25_000, "Building/Block"), (100_000, "Area/BuiltUpArea")])
async def test_an_aggregate_goes_on_across_the_edge_of_a_tile(tmp_path, scale, path):
    # The rows are not aligned, so three tiles meet at a corner.
    corner = Tile.holding(spots_of(np.array([24.94, 60.17])), Level.of(scale))[0].box()
    x, y = in_metres(Point(corner.west, corner.south), "helsinki").coords[0]
    steps = range(-190, 200, 27)
    houses = [(f"h{i}_{j}", "Building", box(x + i, y + j, x + i + 22, y + j + 22), {}) for i in steps for j in steps]
    objects = (await run(store_source(tmp_path, "s", of(*houses)), at(scale, "Building"))).objects
    assert objects.classes.tolist() == [path] * 3
    assert sum(attributes["count"] for attributes in objects.attributes) == len(houses)
    pieces = in_metres(objects.geometries, "helsinki")
    whole = shapely.union_all(pieces)
    assert shapely.area(pieces).sum() == pytest.approx(whole.area, rel=2e-3)
    assert box(x - 180, y - 180, x + 180, y + 180).difference(whole).area < 100


async def test_specks_of_no_known_class_are_counted_and_a_lone_one_is_dropped(tmp_path):
    plots = [(f"p{x}", "StaticObject", box(x, 0, x + 5, 5), {}) for x in (0, 10, 20, 3_000)]
    server = store_source(tmp_path, "s", of(*plots))
    assert (await run(server, at(50_000))).objects.attributes.tolist() == [{"count": 3}]
    assert (await run(server, at(50_000, "StaticObject"))).objects.attributes.tolist() == [{}, {"count": 3}]


async def test_points_are_clustered_by_class(tmp_path):
    crowd = [(f"{path[-4:]}{n}", path, Point(n * 9, 0), {}) for path in ("Shop", "Restaurant/Cafe") for n in range(3)]
    cars = [(f"car{n}", "Vehicle", Point(n, 0), {}) for n in range(2)]
    server = store_source(tmp_path, "s", of(*crowd, *cars, ("far", "Shop", Point(900, 0), {"name": "Far"})))
    found = {(path, *attributes.values()) for _, path, _, attributes in (await run(server, at(25_000))).objects}
    assert found == {("Shop/Cluster", 3), ("Restaurant/Cafe/Cluster", 3), ("Shop", "Far"), ("Vehicle",)}
    assert (await run(server, at(25_000, "Cafe"))).objects.classes.tolist() == ["Restaurant/Cafe/Cluster"]
    # The cluster stands at its middle member, yet a window on another finds it.
    near_first = '<where><withinDistance metres="2"><point>24.94 60.17</point></withinDistance></where>'
    assert (await run(server, at(25_000, "Shop", near_first))).objects.classes.tolist() == ["Shop/Cluster"]


@pytest.mark.parametrize(
    ("inside", "options", "count"),
    [
        ("", 'aggregate="false"', len(BUILDINGS)),
        ('<where><equal attribute="kind">shed</equal></where>', "", 8),
        ('<nearest k="7"><point>24.94 60.17</point></nearest>', "", 7),
        ('<order attribute="levels"/>', "", len(BUILDINGS)),
    ],
)
async def test_objects_that_are_picked_stay_themselves(server, inside, options, count):
    found = await ids(server, at(50_000, "Building", inside, options))
    assert len(found) == count and found == await ids(server, f'<select type="Building">{inside}</select>')


async def test_conditions_hold_for_the_full_geometry(tmp_path):
    server = store_source(tmp_path, "s", of(("s", "Street", LineString([(-500, -4), (0, 0), (500, -4)]), {})))
    where = '<where><withinDistance metres="1"><point>24.94 60.17</point></withinDistance></where>'
    assert len((await run(server, at(50_000, "Street", where))).objects.geometries[0].coords) == 2


@pytest.mark.parametrize(("old", "new"), [(25_000, 5_000), (10_000, 5_000), (30_000, 25_000), (50_000, 12_500)])
async def test_a_client_gets_exactly_what_it_lacks(server, old, new):
    first, second = (placed(box(x, -700, x + 1_200, 700), "helsinki") for x in (-900, -500))
    query = Select(where=Relates("intersects", second), scale=new, limit=90)
    whole = list((await select_all(server, query)).objects)
    sent = (await select_all(server, replace(query, generalization=Generalization(held=Held(old, first))))).objects
    held = {
        one.id: one for one in (await select_all(server, Select(where=Relates("intersects", first), scale=old))).objects
    }
    client = held | {one.id: one for one in sent}
    assert len(sent) < len(whole) and [client[one.id] for one in whole] == whole


async def test_objects_in_memory_are_generalized_as_a_store_does(server):
    stored = (await run(server, "<select/>")).objects
    for scale in (5_000, 25_000):
        expected = (await run(server, at(scale))).objects
        assert list(evaluate(InMemory(stored), Select(scale=scale))[0]) == list(expected)
    assert not len(evaluate(InMemory(Objects.of([])), Select(scale=25_000))[0])


async def test_towns_far_apart_are_found_without_trying_the_tiles_between(tmp_path):
    spots = [(-179.9999, -89.99), (179.999, 0), (10, 89.99), (0, 0)]
    shops = [Record(f"s{n}{m}", "Shop", Point(x + m * 1e-5, y), {}) for n, (x, y) in enumerate(spots) for m in (0, 1)]
    objects = (await run(store_source(tmp_path, "s", shops), at(12_500, "Shop"))).objects
    assert Counter(attributes["count"] for attributes in objects.attributes) == {2: 4}


@pytest.mark.parametrize("scale", [25_000, 100_000])
async def test_aggregates_end_at_the_antimeridian(tmp_path, scale):
    wests = [*(180 - n * 5e-4 for n in range(1, 5)), *(-180 + n * 5e-4 for n in range(4))]
    houses = [Record(f"h{west}", "Building", box(west, 0.1, min(west + 5e-4, 180), 0.101), {}) for west in wests]
    across = "<where><intersects><box>179.99 0 -179.99 1</box></intersects></where>"
    objects = (await run(store_source(tmp_path, "s", houses), at(scale, "Building", across))).objects
    assert objects.attributes.tolist() == [{"count": 4}] * 2
    assert (objects.bounds[:, 0].min(), objects.bounds[:, 2].max()) == (-180, 180)


def odd_shape(random, x, y):
    reach_m = random.choice([0.01, 3, 30, 200])
    spots = [(x + random.uniform(0, reach_m), y + random.uniform(0, reach_m)) for _ in range(7)]
    tangle = shapely.make_valid(shapely.Polygon(spots))
    mixed = shapely.GeometryCollection([Point(spots[0]), LineString(spots[1:3]), Point(spots[3]).buffer(reach_m)])
    return random.choice([tangle, tangle, mixed, LineString(spots), shapely.MultiPoint(spots), Point(x, y)])


@pytest.mark.parametrize("seed", [1, 2, 42])
async def test_any_geometry_in_any_class_comes_out_valid_and_counted(tmp_path, seed):
    random = Random(seed)
    paths = ["Building"] * 4 + ["Street", "Waterway", "Area", "Shop", "StaticObject", "NexusObject"]
    shapes = [odd_shape(random, random.gauss(0, 150), random.gauss(0, 150)) for _ in range(120)]
    records = [Record(f"o{n}", random.choice(paths), placed(one, "null island"), {}) for n, one in enumerate(shapes)]
    server = store_source(tmp_path, "s", records)
    stored = len((await run(server, "<select/>")).objects)
    for scale in (3, 4_000, 12_500, 50_000, 400_000):
        objects = (await run(server, at(scale, options='thin="false"'))).objects
        assert shapely.is_valid(objects.geometries).all() and not shapely.is_empty(objects.geometries).any()
        assert len(set(objects.locators)) == len(objects)
        assert sum(attributes.get("count", 1) for attributes in objects.attributes) == stored


async def test_too_many_named_aggregates_are_refused(server):
    named = " ".join(f"<value>buildings/12500/{n * 100_000}/0</value>" for n in range(1_001))
    with pytest.raises(TooLarge, match="over 1,000 tiles"):
        await run(server, f"<select><where><id>{named}</id></where></select>")


async def test_aggregates_are_valid_awml(server):
    document = etree.fromstring(awml_writer.write_answer(await run(server, at(25_000))))
    etree.XMLSchema(file=str(SCHEMAS / "awml.xsd")).assertValid(document)
    assert document.find(".//{*}Building[@class='Block']/{*}count") is not None


@pytest.mark.parametrize(
    "own_id",
    ["t1", "buildings/25000/1/1", "buildings/25001/1/1", "buildings/25000/999999999/1", "points/25000/1/1/Street"],
)
async def test_an_unknown_aggregate_is_named_as_such(server, own_id):
    with pytest.raises(NotFound, match="there is no aggregate"):
        await run(server, f'<select membersOf="nexus:town/main/{own_id}"/>')


def test_the_options_pass_through_awql():
    query = read_query(
        b'<select membersOf="x"><generalize scale="5000" thin="false" simplify="false" aggregate="omit">'
        b'<have scale="25000"><box>1 2 3 4</box></have></generalize></select>'
    )
    assert query.generalization == Generalization(False, False, "omit", Held(25_000, box(1, 2, 3, 4)))
    assert read_query(write_query(query)) == query
    etree.XMLSchema(file=str(SCHEMAS / "awql.xsd")).assertValid(etree.fromstring(write_query(query)))


@pytest.mark.parametrize(
    ("clause", "message"),
    [
        ('<generalize scale="9" aggregate="blocks"/>', "aggregate must be true, false or omit, not 'blocks'"),
        ('<generalize scale="9" thinn="true"/>', "did you mean 'thin'"),
        ('<generalize scale="9"><have/></generalize>', "<have> needs the attribute 'scale'"),
        ('<generalize scale="1:9"/>', "scale must be a number of at least 1"),
    ],
)
def test_a_bad_option_is_named(clause, message):
    with pytest.raises(BadInput, match=message):
        read_query(f"<select>{clause}</select>".encode())
