"""The demo's data lets the paper's walk happen."""

import numpy as np
import pytest
import shapely

from awm.geometry.metres import GEOD, distances_m
from federation.services.navigation.anchors import Place
from federation.services.navigation.graph import Preference
from federation.services.navigation.navigator import Navigator
from federation.services.navigation.pointing import first_hit
from nexus.demo.providers import AREA, EXTRACT, PROVIDERS
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report
from tests.support.worlds import World, run


def apart_m(first, second):
    return distances_m(np.array([first]), second)[0]


def place(stop):
    return Place(stop.geometry.x, stop.geometry.y, stop.attributes["level"])


@pytest.fixture(scope="module")
def extract():
    return [record for batch in readers.read(EXTRACT, Options(), Report()) for record in batch.records]


def held_by(name, extract):
    return list(next(provider for provider in PROVIDERS if provider.name == name).objects(extract))


def test_the_interior_lies_in_the_real_building_and_says_that_it_is_invented(extract):
    museum = held_by("museum", extract)
    outline = next(record.geometry for record in extract if record.id == "way/8033120").buffer(2e-5)
    assert all("invented" in record.attributes["description"].lower() for record in museum)
    rooms = [record for record in museum if record.class_path == "Room"]
    assert {room.attributes["level"] for room in rooms} == {0, 1, "0;1"}
    assert all(outline.covers(room.geometry) for room in rooms)


async def test_the_walk(tmp_path, extract):
    world, centre = World(tmp_path), shapely.box(24.939, 60.167, 24.947, 60.173)
    for name in ("buildings", "streets", "places", "towers", "museum"):
        await world.add(name, [r for r in held_by(name, extract) if centre.intersects(r.geometry)], area=AREA)
    stops = sorted((await run(world.node, "<select type='TourStop'/>")).objects, key=lambda s: s.attributes["order"])
    assert [stop.attributes["role"] for stop in stops] == ["station", "building", "museum", "exhibit", "shop"]
    everything = {record.id: record for record in (await run(world.node, "<select/>")).objects}
    about = [everything[stop.attributes["about"]] for stop in stops]
    station, building, museum, exhibit, shop = map(place, stops)
    navigator = Navigator(world.node)
    legs = [(station, museum), (museum, exhibit), (exhibit, shop)]
    there, indoors, back = [(await navigator.route(*leg, "walk"))[0] for leg in legs]

    for sight in (about[1].geometry, stops[1].geometry):
        assert apart_m(there.line, sight) < 25 < apart_m(indoors.line, sight) and apart_m(back.line, sight) < 25
    passing = shapely.shortest_line(there.line, stops[1].geometry).coords[0]
    hit = await first_hit(world.node, Place(*passing), GEOD.inv(*passing, *building[:2])[0], 500, ())
    assert hit.objects.locators.tolist() == [about[1].id]

    assert "Take the stairs up to level 1" in [step.instruction for step in indoors.steps]
    assert (indoors.levels[0], indoors.levels[-1], indoors.to_offset_m) == (0, 1, 0)
    by_lift, _ = await navigator.route(museum, exhibit, "walk", Preference(step_free=True))
    assert "Take the lift up to level 1" in [step.instruction for step in by_lift.steps]

    towers = (await run(world.node, "<select type='VirtualInformationTower'/>")).objects
    (tower,) = (one for one in towers if one.attributes["name"] == about[4].attributes["name"])
    seen = [apart_m(leg.line, tower.geometry) < tower.attributes["visibility_m"] for leg in (there, indoors, back)]
    assert seen == [False, False, True]
