"""Who leads, what is united, and what the operator and the providers can overrule."""

import json

import pytest
import shapely

from awm.formats import awml_reader, awml_writer, geojson
from awm.model.areas import WritePolicy
from awm.model.objects import Objects, Record
from federation.homogenization import matched
from federation.homogenization.declared import Stated
from federation.homogenization.fusion import fuse_pairs
from federation.homogenization.leadership import Leadership
from federation.homogenization.members import Member
from tests.support.overlapping_town import on_globe
from tests.support.worlds import World, ids, run


def house(own_id, x, width=20, kind="Building", **attributes):
    return Record(own_id, kind, on_globe("helsinki", shapely.box(x, 0, x + width, 20)), attributes)


def street(own_id, start, end, y=0):
    return Record(own_id, "Street", on_globe("helsinki", shapely.LineString([(start, y), (end, y)])), {"name": "Main"})


async def groups(world, awql="<select/>"):
    features = json.loads(geojson.write_answer(await run(world.node, awql)))["features"]
    return [[one["id"] for one in feature["representations"]] for feature in features]


@pytest.fixture
def world(tmp_path):
    return World(tmp_path, matching=True)


async def test_attributes_are_united_traced_and_their_conflicts_shown_on_request(world):
    await world.add("a", [house("low", 1, name="Old name", levels=3, roof="flat")])
    await world.add("b", [house("high", 0, name="New name", height=9.5, roof=None)], priority=1)
    both = '<where><equal attribute="levels">3</equal><greater attribute="height">9</greater></where>'
    answer = await run(world.node, f'<select conflicts="true">{both}</select>')
    (feature,) = json.loads(geojson.write_answer(answer))["features"]
    assert feature["properties"] == {"name": "New name", "height": 9.5, "levels": 3, "roof": "flat"}
    assert feature["origins"] == {"levels": "nexus:a/main/low", "roof": "nexus:a/main/low"}
    assert feature["conflicts"] == {"name": [{"locator": "nexus:a/main/low", "value": "Old name"}]}
    read = awml_reader.read_answer(awml_writer.write_answer(answer), "nexus:x/y/").objects
    assert (read.attributes[0], read.fusions[0]) == (feature["properties"], answer.objects.fusions[0])
    assert (await run(world.node, "<select/>")).objects.fusions[0].conflicts == {}
    assert await groups(world, '<select fuse="false"/>') == [["low"], ["high"]]
    assert await ids(world.node, '<select><where><equal attribute="name">Old name</equal></where></select>') == []


async def test_the_geometry_comes_from_the_area_that_suits_the_scale(world):
    await world.add("detail", [house("fine", 0)], priority=1, max_scale=2000)
    await world.add("overview", [house("coarse", 1)], min_scale=2001)
    assert await groups(world, '<select><generalize scale="1000"/></select>') == [["fine", "coarse"]]
    assert await groups(world, '<select><generalize scale="3000"/></select>') == [["coarse", "fine"]]


async def test_a_museum_and_its_building_are_one_object_that_either_query_finds(world):
    building = house("b", 0, name="Ateneum")
    await world.add("city", [building])
    await world.add("guide", [Record("m", "Museum", building.geometry.centroid, {"name": "Ateneum"})], priority=9)
    for kind in ("Building", "Museum"):
        (record,) = (await run(world.node, f'<select type="{kind}"/>')).objects
        assert record == ("nexus:city/main/b", kind, building.geometry, {"name": "Ateneum"})


async def test_files_without_a_class_fuse_where_their_names_tell_one(world):
    for name in ("city_buildings", "buildings-osm", "parcels"):
        await world.add(name, [house(name, 0, kind=f"StaticObject/{name}")])
    assert await groups(world) == [["buildings-osm", "city_buildings"], ["parcels"]]
    assert await groups(world, '<select type="city_buildings"/>') == [["buildings-osm", "city_buildings"]]


@pytest.mark.parametrize(
    ("end", "course", "stays"),
    [
        (300, [(0, 2), (900, 2)], True),
        (300, [(0, 2), (150, 2), (150, 400)], True),
        (2000, [(0, 2), (2200, 2)], True),
        (300, [(0, 2), (330, 2)], False),
    ],
)
async def test_a_street_that_leaves_its_leader_stays_in_the_network(world, end, course, stays):
    await world.add("city", [street("short", 0, end)], priority=1)
    await world.add("osm", [Record("long", "Street", on_globe("helsinki", shapely.LineString(course)), {})])
    assert await groups(world) == [["short", "long"], ["long"]][: 1 + stays]


def test_amounts_stay_with_the_representation_that_they_measure():
    houses = Objects.of(house(f"nexus:a/x/h{n}", 20 * n, area=400) for n in range(2))
    shared = {"levels": 3, "built": 1930, "use": "flats", "area_code": 9}
    amounts = {"floorArea": "2400", "floorSpace": 2100, "built_area": 800}
    block = Objects.of([house("nexus:b/x/block", 0, 40, **amounts, **shared)])
    assert fuse_pairs(houses, block, [0, 1], [0, 0]).attributes.tolist() == [{"area": 400, **shared}] * 2
    assert fuse_pairs(block, houses, [0, 0], [0, 1]).attributes.tolist() == [{**amounts, **shared}]


def test_a_chain_of_near_misses_does_not_swallow_a_neighbour():
    a, b, c = (Member(f"nexus:{name}/x/1", "Shop", 0, (0, 0, 0, 0), b"{}") for name in "abc")
    leadership = Leadership(Stated(), lambda member: (False, False, 0, 0, member.locator))
    leadership.add([matched.Pair(a, b, 1, True, 0, 0), matched.Pair(b, c, 1, True, 0, 0)])
    assert [leadership.outcome(one.locator).visible for one in (a, b, c)] == [True, False, True]


async def test_a_declared_link_wins_over_the_matcher(world):
    await world.add("a", [house("a1", 0), house("a2", 100)])
    await world.add("b", [house("b1", 0, sameAs="nexus:a/main/a2")])
    assert await groups(world) == [["a1"], ["a2", "b1"]]


async def test_the_operator_wins_over_both_and_is_remembered(world, tmp_path):
    await world.add("a", [house("a1", 0), house("a2", 100)])
    await world.add("b", [house("b1", 0), house("b2", 200), house("b3", 300, sameAs="nexus:a/main/a1")])
    await world.add("c", [house("c1", 0), house("c2", 200)])
    await world.links.decisions.set("nexus:b/main/b3", "nexus:a/main/a1", False)
    await world.links.decisions.set("nexus:c/main/c1", "nexus:a/main/a1", False)
    await world.links.decisions.set("nexus:b/main/b2", "nexus:a/main/a2", True)
    restarted = World(tmp_path, matching=True)
    restarted.wires = world.wires
    for node in (world, restarted):
        assert await groups(node) == [["a1", "b1"], ["a2", "b2"], ["b3"], ["c1"], ["c2"]]


async def test_links_are_cached_and_a_write_shows_in_the_next_answer(world, monkeypatch):
    matches = []
    monkeypatch.setattr(matched, "match", lambda *given, real=matched.match: matches.append(1) or real(*given))
    await world.add("a", [house("a1", 0), house("far", 5000)])
    wire = await world.add("b", [house("b1", 1), house("b2", 5001)], writes=WritePolicy())
    assert await groups(world) == [["a1", "b1"], ["far", "b2"]]
    cold, wire.queries[:] = len(matches), []
    assert await groups(world) == [["a1", "b1"], ["far", "b2"]]
    assert (len(matches), len(wire.queries)) == (cold, 1)
    await run(world.node, '<update><where><id>b1</id></where><set attribute="height">7</set></update>')
    assert (await run(world.node, "<select/>")).objects.attributes.tolist() == [{"height": 7}, {}]
    assert cold < len(matches) < 2 * cold, "only the tiles that changed are matched again"
    await run(world.node, "<delete><where><id>b2</id></where></delete>")
    assert await groups(world) == [["a1", "b1"], ["far"]]


async def test_areas_that_do_not_overlap_cost_one_request_each(world):
    wires = [await world.add(name, [house(name, x)]) for name, x in (("a", 0), ("b", 3000))]
    await run(world.node, '<select><where><null attribute="name"/></where></select>')
    assert [len(wire.queries) for wire in wires] == [1, 1]


async def test_without_its_leader_a_representation_stands_in(world):
    leader = await world.add("a", [house("a1", 0)])
    await world.add("b", [house("b1", 1)])
    for down, expected in ((True, [["b1"]]), (False, [["a1", "b1"]]), (True, [["b1"]])):
        leader.down = down
        assert await groups(world) == expected


@pytest.mark.parametrize(
    ("premises", "kind", "place", "fused"),
    [
        ("Area", "park", "Station", False),
        ("Building", "train_station", "Station", True),
        ("Building", "university", "Restaurant", False),
        ("Building", "retail", "Shop", True),
    ],
)
async def test_a_place_that_is_only_named_after_its_premises_stays_apart(world, premises, kind, place, fused):
    outline = house("outline", 0, 60, premises, name="Porthania")
    outline.attributes["kind"] = kind
    await world.add("a", [outline])
    await world.add("b", [Record("point", place, outline.geometry.centroid, {"name": "Porthania"})])
    assert await groups(world) == ([["outline", "point"]] if fused else [["outline"], ["point"]])


async def test_two_elements_of_openstreetmap_are_two_objects(world):
    await world.add("a", [house("way/1", 0), house("way/2", 100)])
    await world.add("b", [house("way/1", 0), house("way/3", 101)])
    assert await groups(world) == [["way/1", "way/1"], ["way/2"], ["way/3"]]
