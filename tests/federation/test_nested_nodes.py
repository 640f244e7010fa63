"""Nodes as sources of nodes."""

from random import Random

import pytest

from awm.errors import Conflict
from tests.support import oracle
from tests.support.overlapping_town import PRIORITIES, fused_by_truth, town
from tests.support.processes import ask, eventually
from tests.support.specimens import RECORDS
from tests.support.worlds import World, geojson_file, run

SHAPES = {"chain": ["ab", "bc"], "loop": ["ab", "bc", "ca"], "everyone": ["ab", "ba", "bc", "cb", "ac", "ca"]}


async def settle(nodes):
    for _ in range(len(nodes) + 1):
        for world in nodes.values():
            for name in list(world.registrar.register.servers):
                await world.registrar.refresh(name)


async def network(folder, held, links, deadline_s=120):
    """Three nodes with a server each. The link "ab" makes b a source of a."""
    nodes = {}
    for name, server in zip("abc", held, strict=True):
        (folder / name).mkdir()
        nodes[name] = World(folder / name, deadline_s, matching=True)
        await nodes[name].add(server, held[server], priority=PRIORITIES[server])
    for outer, inner in links:
        await nodes[outer].join(inner, nodes[inner].node)
    await settle(nodes)
    return nodes


@pytest.mark.parametrize("shape", SHAPES)
async def test_nested_nodes_answer_as_one_and_keep_provenance(tmp_path, shape):
    random = Random(shape)
    held, truth = town(random, "helsinki")
    nodes, things = await network(tmp_path, held, SHAPES[shape]), fused_by_truth(held, truth)
    for name in "a" if shape == "chain" else "abc":
        for _ in range(5):
            awql, expected = oracle.random_query(random, "helsinki", things)
            oracle.assert_same((await run(nodes[name].node, awql)).objects, expected, awql)
        answer = await run(nodes[name].node, "<select/>")
        assert answer.complete and len(answer.objects) == len(things)
        assert set(held) <= {source.name for source in answer.sources}


async def test_a_server_that_is_stalled_or_removed_behind_a_loop(tmp_path):
    nodes = await network(tmp_path, town(Random(1), "helsinki")[0], SHAPES["loop"], deadline_s=10)
    nodes["c"].wires["survey"].delay_s = 600
    answer = await run(nodes["a"].node, '<select deadline="4" fuse="false"/>')
    statuses = {source.name: source.status for source in answer.sources}
    assert statuses == {"b": "partial", "city": "ok", "osm": "ok", "survey": "timeout"}
    await nodes["c"].registrar.dismiss("survey")
    await settle(nodes)
    for world in nodes.values():
        assert {area.server for area in (await world.node.describe()).areas} == {"city", "osm"}


async def test_a_node_is_not_its_own_source(tmp_path):
    world = World(tmp_path)
    with pytest.raises(Conflict, match="its own source"):
        await world.join("self", world.node)


def test_over_sockets(services, tmp_path):
    outer = services.node()
    inner = services.provider(outer, "region", "node", "--data", tmp_path / "inner")
    services.provider(inner, "city", "serve", geojson_file(tmp_path / "things.geojson", RECORDS))
    features = eventually(lambda: ask(outer.url, "<select/>")["features"])
    assert features == ask(inner.url, "<select/>")["features"] and len(features) == len(RECORDS)
