from random import Random

import pytest
import shapely

from awm.errors import BadInput, SourceFailed
from awm.model.objects import Record
from awm.model.reports import Report
from awm.query.questions import Question
from federation.analysis import statistics
from tests.support import oracle, summaries
from tests.support.overlapping_town import PRIORITIES, fused_by_truth, on_globe, town
from tests.support.worlds import World, fill, run

COUNT = '<summarize type="Building" explain="true"><count/><sum attribute="rank"/></summarize>'


@pytest.mark.parametrize("place", oracle.PLACES)
async def test_a_node_sums_up_as_one_server_would(tmp_path, place):
    random, world, things = Random(place), World(tmp_path), []
    held = {name: oracle.random_records(random, place, 40) for name in ("a", "b", "plain")}
    for name, records in held.items():
        things += [oracle.thing(f"nexus:{name}/main/{record.id}", record) for record in records]
    for leader, follower, record in zip(things[:8], things[40:48], held["b"], strict=False):
        if leader.classes == follower.classes and leader.geometry.geom_type == follower.geometry.geom_type:
            record.attributes["sameAs"] = leader.locator
            leader.attributes = follower.attributes | leader.attributes
            leader.representations.append(follower.locator)
            things.remove(follower)
    for name, records in held.items():
        await world.add(name, records, plain=name == "plain")
    for _ in range(10):
        awql, expected = summaries.random_summary(random, place, things)
        summaries.assert_same(await run(world.node, awql), expected, awql)
    assert any(isinstance(query, Question) for query in world.wires["a"].queries)


@pytest.mark.parametrize("place", ["helsinki", "antimeridian"])
async def test_matched_objects_count_once(tmp_path, place):
    random, world = Random(place), World(tmp_path, matching=True)
    held, truth = town(random, place)
    for name, records in held.items():
        await world.add(name, records, priority=PRIORITIES[name])
    things = fused_by_truth(held, truth)
    for _ in range(8):
        awql, expected = summaries.random_summary(random, place, things)
        summaries.assert_same(await run(world.node, awql), expected, awql)


def houses(numbers, shift_m=0, **attributes):
    """A row of houses, one every 100 m."""
    shapes = (on_globe("helsinki", shapely.box(100 * n, 0, 100 * n + 20, 20), shift_m) for n in numbers)
    return [Record(f"h{n}", "Building", shape, dict(attributes)) for n, shape in zip(numbers, shapes, strict=True)]


def objects_sent(report):
    return {step["server"]: step["objects"] for step in report.facts["plan"]}


async def test_only_objects_near_an_overlap_travel(tmp_path):
    world = World(tmp_path, matching=True)
    await world.add("west", houses(range(100)), priority=1)
    await world.add("east", houses(range(95, 200), 1, rank=2))
    await world.add("far", houses(range(300, 350), rank=1))
    await run(world.node, COUNT)  # the matcher reads its tiles once
    report = await run(world.node, COUNT)
    assert report.rows == [{"count": 250, "sum_rank": 105 * 2 + 50}]
    assert objects_sent(report) == {"west": 7, "east": 7, "far": 0}
    unfused = await run(world.node, COUNT.replace("explain", 'fuse="false" explain'))
    assert (unfused.rows[0]["count"], sum(objects_sent(unfused).values())) == (255, 0)


async def test_a_server_that_has_grown_into_another_is_noticed(tmp_path):
    world = World(tmp_path, matching=True)
    await world.add("west", houses(range(10)))
    east = await world.add("east", houses(range(100, 110)))
    fill(east.source.store, houses([*range(10), *range(100, 110)], 1))
    assert (await run(world.node, COUNT)).rows[0]["count"] == 20


async def test_a_large_server_gets_a_deadline_for_every_so_many_objects(tmp_path, monkeypatch):
    monkeypatch.setattr(statistics, "_OBJECTS_IN_A_DEADLINE", 10)
    world = World(tmp_path, deadline_s=100)
    wire = await world.add("large", houses(range(50)))
    assert (await run(world.node, COUNT)).rows[0]["count"] == 50
    assert 100 < wire.queries[-1].deadline_s <= 500
    await run(world.node, COUNT.replace("explain", 'deadline="60" explain'))
    assert wire.queries[-1].deadline_s <= 60


async def test_ground_that_two_providers_cover_counts_once(tmp_path):
    world = World(tmp_path)
    for name, box in {"parks": (0, 0, 400, 400), "reserves": (300, 100, 500, 300), "far": (9000, 0, 9100, 100)}.items():
        await world.add(name, [Record("a", "Area", on_globe("helsinki", shapely.box(*box)), {})])
    [row] = (await run(world.node, '<summarize><sum of="area"/><ground/></summarize>')).rows
    assert row == pytest.approx({"sum_area_m2": 210_000, "ground_m2": 190_000}, rel=1e-4)
    assert [wire.queries[-1].partial for wire in world.wires.values()] == ["outlines", "outlines", "figures"]


async def test_districts_come_from_one_server_and_figures_from_others(tmp_path):
    world = World(tmp_path)
    spans = {"Old town": (-50, 450), "Harbour": (450, 30_450), "Moor": (40_000, 41_000)}
    outlines = {name: on_globe("helsinki", shapely.box(a, -500, b, 500)) for name, (a, b) in spans.items()}
    await world.add("city", [Record(name[0], "Area/District", one, {"name": name}) for name, one in outlines.items()])
    await world.add("west", houses(range(10)))
    await world.add("east", houses(range(300, 350)))
    report = await run(world.node, '<summarize type="Building" explain="true"><byObjects type="District"/></summarize>')
    assert {row["object_name"]: row["count"] for row in report.rows} == {"Old town": 5, "Harbour": 10, "Moor": 0}
    assert [source.name for source in report.sources] == ["city", "east", "west"]
    assert sum(objects_sent(report).values()) == 0
    assert len(world.wires["east"].queries[-1].layout.groupings[0].places) == 1


async def test_a_node_behind_a_node_sends_figures_and_names_its_servers(tmp_path):
    (tmp_path / "inner").mkdir()
    inner, outer = World(tmp_path / "inner"), World(tmp_path)
    wire = await inner.add("a", houses(range(5)))
    await inner.add("b", houses(range(100, 103)))
    await outer.join("inner", inner.node)
    report = await run(outer.node, COUNT)
    assert (report.rows[0]["count"], objects_sent(report)) == (8, {"inner": 0})
    assert [source.name for source in report.sources] == ["a", "b", "inner"]
    await outer.join("a", wire.source)
    assert (await run(outer.node, COUNT)).rows[0]["count"] == 8


@pytest.mark.parametrize(
    "rows",
    [
        None,
        [],
        [{"count": 3}],
        [{"key": [], "sums": [1], "leasts": []}, {"key": None, "sums": [1], "leasts": []}],
        [{"key": key, "sums": [1] * 6, "leasts": [0] * 4} for key in ([[1, 2]], None)],
    ],
)
async def test_a_server_that_gives_no_figures_is_asked_for_objects_and_else_named(tmp_path, rows):
    world = World(tmp_path)
    await world.add("good", houses(range(5)))
    bad = await world.add("bad", houses(range(100, 103)))

    async def nonsense(question):
        if rows is None:
            raise BadInput("unexpected <summarize>")
        return Report("partials", rows)

    bad.analyse = nonsense
    report = await run(world.node, COUNT)
    assert (report.rows[0]["count"], report.complete, objects_sent(report)) == (8, True, {"bad": 3, "good": 0})
    bad.down = True
    report = await run(world.node, COUNT)
    assert (report.rows[0]["count"], report.complete) == (5, False)
    assert [(source.name, source.status) for source in report.sources] == [("bad", "failed"), ("good", "ok")]
    with pytest.raises(SourceFailed, match="bad"):
        await run(world.node, COUNT.replace("explain", "strict"))
