"""Laws 1 and 2 over overlapping providers that share no ids."""

from random import Random

import pytest

from federation.homogenization import homogenizer
from tests.support import oracle
from tests.support.overlapping_town import town
from tests.support.worlds import World, run

PRIORITIES = {"city": 2, "osm": 1, "survey": 0}


async def federated(folder, held, order, plain=()):
    folder.mkdir()
    world = World(folder, matching=True)
    for name in order:
        await world.add(name, held[name], priority=PRIORITIES[name], plain=name in plain)
    return world


def fused_by_truth(held, truth):
    """Fuse the town by brute force, from the truth about it."""
    records = {f"{server}/{record.id}": record for server in held for record in held[server]}
    things = []
    for group in truth:
        ranked = sorted(group, key=lambda own: -PRIORITIES[own.partition("/")[0]])
        located = [f"nexus:{own.replace('/', '/main/')}" for own in ranked]
        fused = oracle.thing(located[0], records[ranked[0]])
        for own in ranked[1:]:
            fused.attributes = records[own].attributes | fused.attributes
            fused.classes = fused.classes | oracle.CLASSES[records[own].class_path]
            if sum(own in other for other in truth) > 1:  # a block's amounts do not go to each of its houses
                for amount in {"floorArea", "rank"} - set(records[ranked[0]].attributes):
                    fused.attributes.pop(amount, None)
        fused.representations = located
        things.append(fused)
    return things


@pytest.mark.parametrize("seeded", [False, True], ids=["relaxed", "from seeds"])
@pytest.mark.parametrize("place", oracle.PLACES)
async def test_any_window_page_or_node_shows_the_same_fused_objects(tmp_path, monkeypatch, place, seeded):
    if seeded:
        monkeypatch.setattr(homogenizer, "_FEW_CANDIDATES", -1)
    random = Random(f"{place}{seeded}")
    held, truth = town(random, place)
    things = fused_by_truth(held, truth)
    for attempt in range(2):
        order = random.sample(sorted(held), 3)
        world = await federated(tmp_path / str(attempt), held, order, plain=["survey"] * attempt)
        for _ in range(12):
            awql, expected = oracle.random_query(random, place, things)
            answer = await run(world.node, awql)
            assert answer.complete
            oracle.assert_same(answer.objects, expected, awql)
        oracle.assert_same((await run(world.node, "<select/>")).objects, sorted(things, key=lambda t: t.locator))
