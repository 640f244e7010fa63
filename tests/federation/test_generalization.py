"""Law 2 at a scale: an object is the same wherever you look from. And servers do their part."""

from dataclasses import replace
from random import Random

import pytest
import shapely

from awm.formats import awml_writer
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.conditions import HasId, Relates
from awm.query.tree import Aggregation, Generalization, Held, Insert, Nearest, Select
from awm.source import select_all
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report
from spatial_model_server.source import StoreSource
from tests.support import needs
from tests.support.towns import CENTRES, RADIUS_M, placed, town
from tests.support.worlds import World, run, store_source

BLOCKS = '<select type="Building" explain="true"><generalize scale="25000"/></select>'


def contents(answer):
    """Map the providers' own ids to all the rest. A locator's server and area change with the dealing."""
    assert answer.complete
    found = {locator.split("/", 2)[2]: rest for locator, *rest in answer.objects}
    assert len(found) == len(answer.objects)
    return found


def window(random, place):
    x, y = (random.uniform(-RADIUS_M, RADIUS_M / 2) for _ in "xy")
    return placed(shapely.box(x, y, x + random.uniform(50, 1_000), y + random.uniform(50, 1_000)), place)


async def dealt(folder, random, records, how):
    home = {
        "whole": lambda record: 0,
        "by class": lambda record: "BSA".find(record.class_path[0]) + 1,
        "by place": lambda record: int(record.geometry.bounds[1] * 150) % 3,
        "at random": lambda record: random.randrange(3),
    }[how]
    held = {}
    for record in records:
        held.setdefault(home(record), []).append(record)
    folder.mkdir()
    world = World(folder)
    for number in random.sample(list(held), len(held)):
        await world.add(f"s{random.randrange(99)}-{number}", held[number], plain=how == "at random" and number == 0)
    return world


@pytest.mark.parametrize(
    ("place", "how"), list(zip(CENTRES, ["whole", "by class", "by place", "at random"], strict=True))
)
@pytest.mark.parametrize("scale", [7_000, 13_000, 60_000, 150_000])
async def test_no_window_page_node_or_dealing_changes_an_object(tmp_path, place, how, scale):
    random = Random(f"{place}{scale}")
    records = town(random, place, blocks=5)
    server = store_source(tmp_path, "one", records)
    world = await dealt(tmp_path / "dealt", random, records, how)
    above = World(tmp_path)
    await above.join("node", world.node)
    for types in ((), ("Building", "Restaurant", "Area")):
        query = Select(types, scale=scale)
        everything = contents(await select_all(server, query))
        assert any("count" in attributes for *_, attributes in everything.values()) == (scale > 12_500)
        assert contents(await select_all(world.node, query)) == everything
        for source in (server, world.node, above.node):
            seen = window(random, place)
            part = replace(query, where=Relates("intersects", seen), limit=random.randrange(8, 40))
            found = contents(await select_all(source, part))
            assert found == {own: everything[own] for own in found}
            assert found.keys() == contents(await select_all(server, replace(part, limit=None))).keys()
            inside = seen.buffer(-scale * 1e-8)
            assert {own for own, (_, geometry, _) in everything.items() if geometry.intersects(inside)} <= found.keys()


@pytest.fixture
async def world(tmp_path):
    """One server has the buildings, one the streets and places, and one the fields."""
    records, world = town(Random(2), "helsinki", blocks=3), World(tmp_path)
    for name, letters in (("houses", "B"), ("streets", "SR"), ("fields", "A")):
        await world.add(name, [one for one in records if one.class_path[0] in letters], writes=WritePolicy())
    return world


async def test_a_block_resolves_and_lists_its_members_at_any_node(world, tmp_path):
    (tmp_path / "above").mkdir()
    above = World(tmp_path / "above")
    await above.join("node", world.node)
    objects = (await run(world.node, BLOCKS)).objects
    for block in objects.take(objects.classes == "Building/Block"):
        for node in (world.node, above.node):
            assert list((await select_all(node, Select(where=HasId(frozenset({block.id}))))).objects) == [block]
            members = (await select_all(node, Select(members_of=block.id, limit=9))).objects
            assert len(members) == block.attributes["count"]
            assert shapely.intersects(members.geometries, block.geometry).all()


async def test_tiles_are_kept_until_a_write(world):
    before = await run(world.node, BLOCKS)
    again = await run(world.node, BLOCKS)
    assert sum(step.objects for step in before.plan) > 100 and sum(step.objects for step in again.plan) == 0
    assert contents(again) == contents(before)
    through_a_block = placed(shapely.LineString([(99, -200), (99, 0)]), "helsinki")
    await world.node.write(Insert((Record("new", "Street", through_a_block, {}),)))
    after = (await run(world.node, BLOCKS)).objects
    for objects, crossed in ((before.objects, True), (after, False)):
        assert (
            shapely.intersects(objects.geometries[objects.classes == "Building/Block"], through_a_block).any()
            == crossed
        )


async def test_what_was_made_without_a_server_is_named_partial_and_not_kept(world):
    coarse = BLOCKS.replace("25000", "50000")
    world.wires["streets"].down = True
    partial = await run(world.node, coarse)
    assert [source.name for source in partial.sources if source.missing] == ["streets"]
    world.wires["streets"].down = False
    assert len(contents(await run(world.node, coarse))) > len(partial.objects)


async def test_servers_thin_and_simplify_what_is_not_fused(world):
    answer = await select_all(world.node, Select(("Street", "Area"), scale=200_000, explain=True))
    for name in ("streets", "fields"):
        assert [(query.scale, query.generalization.simplify) for query in world.wires[name].queries] == [
            (200_000, True)
        ]
    thinned = Select(("Street",), scale=200_000, generalization=Generalization(thin=True), explain=True)
    assert sum(step.objects for step in (await select_all(world.node, thinned)).plan) == 2 < len(answer.objects)


async def test_a_server_that_is_alone_aggregates_by_itself(tmp_path):
    world = World(tmp_path)
    wires = [await world.add(name, town(Random(3), name, blocks=3)) for name in ("helsinki", "fiji")]
    answer = await run(world.node, BLOCKS)
    assert [query.generalization.aggregate for wire in wires for query in wire.queries] == [Aggregation.ON] * 2
    assert sum(step.objects for step in answer.plan) == len(answer.objects) < 100


async def test_the_nearest_are_measured_in_full_detail(world):
    query = Select(("Street", "Area"), nearest=Nearest(placed(shapely.Point(77, 591), "helsinki"), 6), limit=4)
    full, coarse = [(await select_all(world.node, replace(query, scale=scale))).objects for scale in (None, 400_000)]
    assert (coarse.locators.tolist(), coarse.distances_m.tolist()) == (
        full.locators.tolist(),
        full.distances_m.tolist(),
    )


async def test_a_client_of_a_node_gets_only_what_it_lacks(world):
    query = Select(scale=5_000, limit=50)
    whole = contents(await select_all(world.node, query))
    held = contents(await select_all(world.node, replace(query, scale=10_000)))
    sent = contents(await select_all(world.node, replace(query, generalization=Generalization(held=Held(10_000)))))
    assert sent and sent == {own: content for own, content in whole.items() if held.get(own) != content} != whole


async def test_what_two_providers_hold_is_counted_once(tmp_path):
    records = [one for one in town(Random(4), "helsinki", blocks=2) if one.class_path in ("Building", "Street")]
    houses = [one for one in records if "levels" in one.attributes]
    world = World(tmp_path, matching=True)
    alone = await world.add("city", records, priority=1)
    await world.add("survey", [one._replace(id=f"copy-{one.id}", attributes={"roof": "tin"}) for one in houses])
    together, single = [(await run(source, BLOCKS)).objects for source in (world.node, alone.source)]
    assert [one[:3] for one in together] == [one[:3] for one in single]
    assert sum(own.get("count", 1) for own in together.attributes) == sum(
        one.class_path == "Building" for one in records
    )
    fused = (await select_all(world.node, Select(("Building",), scale=10_000))).objects
    assert [own.get("roof") for own in fused.attributes if "levels" in own] == ["tin"] * len(houses)
    assert list(fused.geometries) == list(
        (await select_all(alone.source, Select(("Building",), scale=10_000))).objects.geometries
    )


async def test_a_fused_object_shows_by_the_kind_that_it_ends_up_with(tmp_path):
    line, spot = (placed(shape, "helsinki") for shape in (shapely.LineString([(0, 0), (500, 0)]), shapely.Point(9, 9)))

    def things(kinds):
        shapes = {"way/1": ("Street", line), "way/2": ("Street", line), "node/3": ("Museum", spot)}
        own = (
            {"sameAs": f"urn:{name}"} | ({"kind": kind} if kind else {})
            for name, kind in zip(shapes, kinds, strict=True)
        )
        return [Record(name, *shapes[name], attributes) for name, attributes in zip(shapes, own, strict=True)]

    world = World(tmp_path)
    leaders = things([None, "footway", None])
    streets = await world.add("streets", leaders[:2], priority=1)
    await world.add("places", leaders[2:], priority=1)
    await world.add("other", things(["footway", "primary", "museum"]))
    found = await select_all(world.node, Select(scale=20_000, generalization=Generalization(aggregate=Aggregation.OFF)))
    assert found.objects.locators.tolist() == ["nexus:places/main/node/3"]
    assert any(query.generalization.thin for query in streets.queries)


class Private(StoreSource):
    async def describe(self):
        description = await super().describe()
        return replace(description, areas=tuple(replace(area, private=True) for area in description.areas))


async def test_private_buildings_are_in_no_public_block(tmp_path):
    houses = [
        Record(f"h{x}", "Building", placed(shapely.box(x, 0, x + 20, 20), "helsinki"), {}) for x in range(0, 80, 20)
    ]
    world = World(tmp_path)
    await world.add("open", houses[:2])
    await world.join("closed", Private(store_source(tmp_path, "closed", houses[2:]).store, "closed"))
    for privileged, count in ((True, 4), (False, 2), (True, 4)):
        answer = await select_all(world.node, Select(scale=25_000, privileged=privileged))
        assert answer.objects.attributes.tolist() == [{"count": count}]


async def test_monaco_at_50000_takes_a_tenth_of_the_bytes(tmp_path):
    batches = readers.read(needs.shared("data/city/monaco.osm.pbf"), Options(("Building", "Street")), Report())
    world = World(tmp_path)
    await world.add("osm", [record for batch in batches for record in batch.records])
    full = await run(world.node, '<select type="Building"/>')
    coarse = await run(world.node, '<select type="Building"><generalize scale="50000"/></select>')
    assert len(awml_writer.write_answer(coarse)) <= len(awml_writer.write_answer(full)) / 10
    assert sum(own.get("count", 1) for own in coarse.objects.attributes) == len(full.objects)
