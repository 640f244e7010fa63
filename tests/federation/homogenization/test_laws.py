"""Laws 1 and 2 over overlapping providers that share no ids."""

from random import Random

import pytest

from federation.homogenization import homogenizer
from tests.support import oracle
from tests.support.overlapping_town import PRIORITIES, fused_by_truth, town
from tests.support.worlds import World, run


async def federated(folder, held, order, plain=()):
    folder.mkdir()
    world = World(folder, matching=True)
    for name in order:
        await world.add(name, held[name], priority=PRIORITIES[name], plain=name in plain)
    return world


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
