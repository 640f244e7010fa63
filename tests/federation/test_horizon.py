"""A query without a region plans with the areas that can matter, and finds what it would with all."""

from random import Random

import pytest
from shapely import Point

from awm.model.objects import Record
from federation.homogenization.contest import Contest
from federation.register import horizon
from tests.support.worlds import World, fill, ids, store_source


@pytest.mark.parametrize("centre", [(10, 60), (179.9, -17)])
async def test_the_answer_is_the_same_as_with_every_area(tmp_path, monkeypatch, centre):
    random, world = Random(1), World(tmp_path)

    def near(lon, lat, degrees):
        return (lon + random.uniform(-degrees, degrees) + 180) % 360 - 180, lat + random.uniform(-degrees, degrees)

    for name in "abc":
        source = store_source(tmp_path, name)
        for area in range(8):
            middle, kind = near(*centre, random.choice([0.02, 0.3, 5])), random.choice(["Shop", "Shop", "Museum"])
            records = [Record(f"{name}{area}-{n}", kind, Point(near(*middle, 0.01)), {"n": n}) for n in range(4)]
            fill(source.store, records, f"area{area}")
        await world.join(name, source)
    for _ in range(8):
        k, limit = random.choice(['k="1"', 'k="5"', 'k="30"', ""]), random.choice([5, 1000])
        where = random.choice(["", '<where><equal attribute="n">2</equal></where>'])
        point = "{} {}".format(*near(*centre, random.choice([0.01, 0.09])))
        awql = f'<select type="Shop" limit="{limit}">{where}<nearest {k}><point>{point}</point></nearest></select>'
        found = await ids(world.node, awql)
        with monkeypatch.context() as patch:
            patch.setattr(horizon, "FEW_AREAS", 1000)
            assert found == await ids(world.node, awql) != [], awql


async def test_far_areas_are_not_looked_at(tmp_path, monkeypatch):
    world, source, seen = World(tmp_path), store_source(tmp_path, "shops"), []
    for area in range(20):
        fill(source.store, [Record(f"s{area}", "Shop", Point(area, 60), {})], f"area{area}")
    await world.join("shops", source)
    monkeypatch.setattr("federation.planner.least_distance_m", lambda area, _: seen.append(area.name) or 0)
    assert await ids(world.node, '<select><nearest k="1"><point>7.1 60</point></nearest></select>') == ["s7"]
    assert seen == ["area7"]


async def test_a_class_or_a_locator_is_looked_for_only_where_it_can_be(tmp_path, monkeypatch):
    world, source, seen = World(tmp_path), store_source(tmp_path, "city", priority=1), set()
    for area in range(6):
        fill(source.store, [Record(f"b{area}", "Building", Point(area, 60), {})], f"area{area}")
    await world.join("city", source)
    await world.add("guide", [Record("m", "Museum", Point(3.001, 60), {"sameAs": "nexus:city/area3/b3"})])
    concerns = Contest.concerns
    monkeypatch.setattr(Contest, "concerns", lambda contest, area: seen.add(area.name) or concerns(contest, area))
    for awql in ('<select type="Museum"/>', "<select><where><id>nexus:guide/main/m</id></where></select>"):
        assert await ids(world.node, awql) == ["b3"]
    assert seen == {"main", "area3"}
