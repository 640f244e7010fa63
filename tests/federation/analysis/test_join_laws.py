"""A join equals brute force, on one store and dealt over several servers with objects that fuse."""

from random import Random

import pytest

from awm.joins import engine, gathering, listing, reduction
from tests.federation.test_laws import dealt
from tests.support import oracle
from tests.support.joins import JoinOracle, found, join
from tests.support.worlds import World, run, store_source


async def one_store(folder, random, place):
    records = oracle.random_records(random, place, 130)
    return store_source(folder, "s", records), [oracle.thing(f"nexus:s/main/{one.id}", one) for one in records]


async def apart(folder, random, place):
    """Nothing fuses, and buildings lie on a server of their own."""
    world, held = World(folder), {"s": [], "s-2": [], "t": []}
    for record in oracle.random_records(random, place, 130):
        held["t" if record.class_path == "Building" else random.choice(["s", "s-2"])].append(record)
    for name, records in held.items():
        await world.add(name, records)
    return world.node, [oracle.thing(f"nexus:{name}/main/{one.id}", one) for name in held for one in held[name]]


async def fused(folder, random, place):
    world, things = await dealt(folder, random, place, 3)
    return world.node, things


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """So that few objects take the ways of many."""
    for name, value in {"_FIRST_BATCH": 8, "_MOST_CANDIDATES": 900, "_MOST_ROWS": 700, "_MOST_REMEMBERED": 300}.items():
        monkeypatch.setattr(engine, name, value)
    monkeypatch.setattr(gathering, "_FEW_OBJECTS", 0)
    monkeypatch.setattr(gathering, "_NARROW_SHARE", 0.7)
    monkeypatch.setattr(listing, "_MANY_TIMES", 1)
    monkeypatch.setattr(reduction, "_LONG_M", 100)
    monkeypatch.setattr(reduction, "_FEW_PAIRS", 0)


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (one_store, "equator"),
        (one_store, "svalbard"),
        (apart, "antimeridian"),
        (apart, "helsinki"),
        (fused, "antimeridian"),
    ],
)
async def test_joins_and_best_combinations_equal_brute_force(tmp_path, place, make):
    random = Random(place + make.__name__)
    source, things = await make(tmp_path, random, place)
    brute, tuples = JoinOracle(things, place), 0
    for _ in range(8):
        parts, expected = brute.random_join(random)
        limit = random.choice([7, 1400])
        first = await run(source, awql := join(*parts, limit=limit))
        assert found(first) == expected[:limit], awql
        assert first.complete == (len(expected) <= limit), awql
        if not first.complete:
            second = await run(source, join(*parts, limit=limit, cursor=first.facts["next"]))
            assert found(second) == expected[limit : 2 * limit], awql
        tuples += len(expected)
    for _ in range(6):
        parts, expected = brute.random_join(random, best=(best := random.choice([1, 5, 60])))
        report = await run(source, awql := join(*parts, best=best))
        assert found(report) == expected, awql
        assert report.complete and report.facts["exact"]
    assert tuples > 10
