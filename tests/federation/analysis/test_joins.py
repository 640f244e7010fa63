"""What travels between a node and its servers for a join, and what happens when they change or fail."""

from dataclasses import replace
from random import Random

import pytest
import shapely

from awm.errors import BadInput, TooLarge
from awm.formats.awql_reader import read_query
from awm.geometry import metres
from awm.joins.exchange import Outlines, Synopsis, packed
from awm.joins.question import Join
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.questions import ask
from federation.analysis import join_supply
from tests.support import overlapping_town
from tests.support.joins import found, join
from tests.support.live import fix, town_in
from tests.support.worlds import World, run

HOUSES = [
    Record(f"h{x}-{y}", "Building", shapely.box(x / 1e3, y / 1e3, (x + 0.5) / 1e3, (y + 0.5) / 1e3), {})
    for x in range(50)
    for y in range(50)
]
LANE = Record("lane", "Street", shapely.LineString([(0.0001, 0.0002), (0.0022, 0.0003)]), {})
BEYOND = Record("beyond", "Street", shapely.LineString([(0.0007, 0.0007), (0.0008, 0.0008)]), {})
CROSSING = ("house", "Building"), ("street", "Street"), ("house", "street", "intersects", {})
CROSSED = [(f"nexus:city/main/h{x}-0", "nexus:roads/main/lane") for x in range(3)]


@pytest.fixture
async def world(tmp_path):
    world = World(tmp_path)
    await world.add("city", HOUSES, writes=WritePolicy())
    await world.add("roads", [LANE, BEYOND], writes=WritePolicy())
    return world


def statuses(report):
    return {source.name: source.status for source in report.sources}


async def test_windows_narrow_the_boxes_and_boxes_narrow_the_shapes(world):
    report = await run(world.node, join(*CROSSING, explain="true"))
    assert found(report) == CROSSED and report.complete
    assert report.facts["plan"]["fetched"] == {"boxes": 5, "shapes": 4}
    assert [(step["object"], step["narrowed"]) for step in report.facts["plan"]["steps"]] == [
        ("street", False),
        ("house", True),
    ]


async def test_a_repeated_join_moves_nothing_until_a_server_changes(world):
    await run(world.node, join(*CROSSING))
    assert (await run(world.node, join(*CROSSING, explain="true"))).facts["plan"]["fetched"] == {
        "boxes": 0,
        "shapes": 0,
    }
    await run(world.wires["city"].source, "<delete><where><id><value>h1-0</value></id></where></delete>")
    assert found(await run(world.node, join(*CROSSING))) == CROSSED[::2]


async def test_a_write_between_boxes_and_shapes_mixes_up_nothing(world, monkeypatch):
    wire, analyse = world.wires["city"], world.wires["city"].analyse

    async def meddling(question):
        if isinstance(question, Outlines) and question.pick:
            await run(wire.source, "<delete><where><id><value>h0-0</value></id></where></delete>")
        return await analyse(question)

    monkeypatch.setattr(wire, "analyse", meddling)
    report = await run(world.node, join(*CROSSING))
    assert found(report) == CROSSED[1:] and report.complete


async def test_one_server_answers_what_it_holds_alone(world):
    parts = ("a", "Building"), ("b", "Building"), ("a", "b", "withinDistance", {"metres": 60})
    awql = join(*parts, limit=5, explain="true")
    report = await ask(world.node, replace(read_query(awql.encode()), form="geojson"))
    assert [type(query) for query in world.wires["city"].queries][:1] == [Join]
    assert found(report) == found(await run(world.wires["city"].source, awql))
    assert (report.complete, report.facts["cut"], report.facts["plan"]["answered_by"]) == (False, "limit", "city")
    assert statuses(report) == {"city": "ok"}
    assert set(report.objects.locators) == {locator for row in found(report) for locator in row}
    with pytest.raises(TooLarge, match="would give about"):
        await run(world.node, join(*parts[:2], ("c", "Building"), ("a", "b", "east", {}), ("b", "c", "east", {})))


@pytest.mark.parametrize("known", [False, True])
async def test_a_failed_server_is_named_also_when_its_objects_are_at_hand(world, known):
    if known:
        await run(world.node, join(*CROSSING))
    world.wires["city"].down = True
    report = await run(world.node, join(*CROSSING))
    assert not report.complete and statuses(report) == {"city": "failed", "roads": "ok"}
    best = await run(world.node, join(*CROSSING[:2], ("house", "street", "distance", {}), best=1))
    assert not best.facts["exact"]
    world.wires["city"].down = False
    assert found(await run(world.node, join(*CROSSING))) == CROSSED


@pytest.mark.parametrize(
    "damage",
    [
        {"locators": "nexus:city/main/a nexus:city/main/b"},
        {"locators": 'nexus:roads/main/a nexus:roads/main/"'},
        {"bounds": packed(b"\xff" * 64)},
        {"lengths": packed(b"\x01\x00\x00\x00")},
        {"wkb": None},
        {"xs": [1, 0]},
    ],
)
async def test_a_damaged_answer_is_a_failure_of_its_server(world, monkeypatch, damage):
    analyse = world.wires["roads"].analyse

    async def damaging(question):
        report = await analyse(question)
        return replace(report, rows=[{**report.rows[0], **damage}])

    monkeypatch.setattr(world.wires["roads"], "analyse", damaging)
    report = await run(world.node, join(*CROSSING))
    assert not report.rows and statuses(report)["roads"] == "failed"


async def test_neither_an_estimate_nor_a_contradiction_reads_an_object(world, monkeypatch):
    monkeypatch.setattr(join_supply, "_MOST_WHOLE_SYNOPSES", 0)
    with pytest.raises(BadInput, match="contradict"):
        await run(world.node, join(*CROSSING[:2], ("house", "street", "north", {}), ("street", "house", "north", {})))
    assert not world.wires["city"].queries
    for _ in range(2):
        report = await run(world.node, join(*CROSSING, estimate="true"))
    assert report.facts["plan"]["steps"][1]["objects"] == {"estimated": 2500}
    assert [(type(query), query.size_bytes) for query in world.wires["city"].queries] == [(Synopsis, 2048)]


async def test_a_direction_that_follows_from_others_narrows_an_input(world):
    await world.add("notes", [Record("n", "PostIt", shapely.Point(0.003, 0.003), {})])
    parts = ("note", "PostIt"), *CROSSING[:2], ("street", "note", "southWest", {}), ("house", "street", "southWest", {})
    report = await run(world.node, join(*parts, explain="true"))
    assert found(report) == [("nexus:notes/main/n", "nexus:city/main/h0-0", "nexus:roads/main/beyond")]
    assert {"from": "note", "to": "house", "relation": "northEast"} in report.facts["plan"]["inferred"]
    assert report.facts["plan"]["fetched"]["boxes"] < 10


async def test_the_closest_pairs_span_servers_however_far_apart(world):
    await world.add("notes", [Record(f"n{x}", "PostIt", shapely.Point(x, 0), {}) for x in (-30, 179)])
    report = await run(world.node, join(("note", "PostIt"), CROSSING[0], ("note", "house", "distance", {}), best=2))
    assert [row[:2] for row in found(report)] == [("nexus:notes/main/n-30", f"nexus:city/main/h0-{y}") for y in (0, 1)]
    assert found(report)[0][2] == pytest.approx(30 * 111_319.49)


async def test_private_objects_take_part_only_with_the_token(tmp_path):
    async with town_in(tmp_path) as town:
        node = await town.node()
        location = await town.location(node=node, public=("Vehicle",))
        await location.report(fix("bus", 1, 1, type="Vehicle"), fix("ann", 1, 1.0001, type="Person"))
        awql = join(("a", "Vehicle"), ("b", "MobileObject"), ("a", "b", "withinDistance", {"metres": 20}))
        for service in (location, node):
            shown, hidden = await service.ask(awql), await service.ask(awql, headers={})
            assert [row["ids"]["b"].rpartition("/")[2] for row in shown["tuples"]] == ["ann"]
            assert (hidden["tuples"], [source["status"] for source in hidden["sources"]]) == ([], ["withheld"])


async def test_what_the_matcher_fuses_is_joined_as_one_object(tmp_path):
    world, (held, _) = World(tmp_path, matching=True), overlapping_town.town(Random(1), "helsinki")
    for name, records in held.items():
        await world.add(name, records, priority=overlapping_town.PRIORITIES[name])
    inns, houses = [(await run(world.node, f'<select type="{kind}"/>')).objects for kind in ("Restaurant", "Building")]
    expected = [
        (inn.id, house)
        for inn in inns
        for house in houses.locators[metres.distances_m(houses.geometries, inn.geometry) <= 200]
        if house != inn.id
    ]
    awql = join(("inn", "Restaurant"), ("house", "Building"), ("inn", "house", "withinDistance", {"metres": 200}))
    assert len(expected) > 10 and set(inns.locators) <= set(houses.locators)
    assert found(await run(world.node, awql)) == found(await run(world.node, awql)) == expected
