"""Laws 1 and 3: the federation is invisible, and nothing is lost or hidden."""

from random import Random

import pytest

from tests.support import oracle
from tests.support.source_contract import SourceContract
from tests.support.worlds import World, run


class TestNodeOverOneServer(SourceContract):
    @pytest.fixture(params=[False, True], ids=["nexus", "plain"])
    def make(self, tmp_path, request):
        async def make(records):
            world = World(tmp_path)
            await world.add("city", records, plain=request.param)
            return world.node, "nexus:city/main/"

        return make


def shape_rank(record):
    return record.class_path in ("Shop", "Restaurant"), -oracle.shapely.get_dimensions(record.geometry)


async def dealt(folder, random, place, servers):
    """Deal objects over servers. Some get further representations, declared the same in one way or the other."""
    held = [[] for _ in range(servers)]
    priorities = [random.randrange(3) for _ in held]
    by_place = random.random() < 0.5
    things = []
    for record in oracle.random_records(random, place, 130):
        home = int(record.geometry.bounds[1] * 200) % servers if by_place else random.randrange(servers)
        others = [other for other in range(servers) if other != home and random.random() < 0.12]
        copies = {home: record}
        for other in others:
            geometry = oracle.shapely.Point(record.geometry.bounds[:2])
            copy = oracle.random_records(random, place, 1)[0]._replace(id=record.id, geometry=geometry)
            if len(others) > 1:
                copy.attributes["sameAs"] = record.attributes["sameAs"] = f"urn:shared:{record.id}"
            else:
                copy.attributes["sameAs"] = f"nexus:s{home}/main/{record.id}"
            copies[other] = copy
        ranked = sorted(copies, key=lambda server: (*shape_rank(copies[server]), -priorities[server], server))
        fused = oracle.thing(f"nexus:s{ranked[0]}/main/{record.id}", copies[ranked[0]])
        for server in ranked[1:]:
            fused.attributes = copies[server].attributes | fused.attributes
            fused.classes = fused.classes | oracle.CLASSES[copies[server].class_path]
            fused.representations.append(f"nexus:s{server}/main/{record.id}")
        things.append(fused)
        for server, copy in copies.items():
            held[server].append(copy)
    world = World(folder)
    for server in random.sample(range(servers), servers):
        await world.add(f"s{server}", held[server], priority=priorities[server], plain=random.random() < 0.2)
    return world, things


@pytest.mark.parametrize("servers", range(1, 6))
@pytest.mark.parametrize("place", oracle.PLACES)
async def test_a_node_answers_as_one_server_with_everything_fused(tmp_path, place, servers):
    random = Random(f"{place}{servers}")
    world, things = await dealt(tmp_path, random, place, servers)
    for _ in range(25):
        awql, expected = oracle.random_query(random, place, things)
        answer = await run(world.node, awql)
        assert answer.complete
        oracle.assert_same(answer.objects, expected, awql)


@pytest.mark.parametrize("servers", range(1, 6))
async def test_every_object_is_traceable_or_its_server_is_named(tmp_path, servers):
    random = Random(servers)
    world, things = await dealt(tmp_path, random, "helsinki", servers)
    everything = {locator for one in things for locator in one.representations}
    for _ in range(6):
        down = {name for name in world.wires if random.random() < 0.3}
        for name, wire in world.wires.items():
            wire.down = name in down
        answer = await run(world.node, '<select limit="40"/>')
        seen = [
            one
            for locator, fusion in zip(answer.objects.locators, answer.objects.fusions, strict=True)
            for one in ([r.locator for r in fusion.representations] if fusion else [locator])
        ]
        assert sorted(seen) == sorted(one for one in everything if one[6:8] not in down)
        lacking = {one[6:8] for one in everything} & down
        assert {source.name for source in answer.sources if source.status != "ok"} == lacking
        assert answer.complete == (not lacking)
