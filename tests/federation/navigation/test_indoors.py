"""Routes through doors, over stairs and in lifts."""

import pytest
import shapely
from pytest import approx

from awm.errors import NotFound
from federation.services.navigation.anchors import Place
from federation.services.navigation.graph import Preference
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report
from tests.support import needs
from tests.support.streets import area, at, point, street

STEP_FREE = Preference(step_free=True)
CORRIDORS = [street(f"corridor-{level}", (0, 0), (20, 0), (50, 0), (100, 0), level=level) for level in (0, 1, 2)]


def house(**door):
    """Two storeys alike: a corridor, and a room whose door is at its far end."""
    for level in (0, 1):
        yield area(f"corridor-{level}", "Room", (0, 0, 40, 4), kind="corridor", level=level)
        yield area(f"room-{level}", "Room", (0, 4, 40, 14), kind="room", level=level, name=f"Room {level}")
    yield point("door", 30, 4, door="yes", level=0, repeat_on="1", **door)


def said(found):
    return [step.instruction for step in found.steps]


async def test_levels_meet_only_by_stairs_and_lifts(world, route):
    await world.add("floors", CORRIDORS)
    with pytest.raises(NotFound):
        await route(at(0, 0, 0), at(0, 0, 1))
    with pytest.raises(NotFound, match="the destination has no open way within 100 m on level 5"):
        await route(at(0, 0, 0), at(0, 0, 5))
    await world.add("stairs", [street("stairs", (50, 0), (20, 0), kind="steps", level="0;1", incline="down")])
    await world.add("lifts", [point("lift", 100, 0, kind="elevator", level="0-2")])
    by_stairs, by_lift = [await route(at(0, 0, 0), at(0, 0, 1), "walk", wish) for wish in (None, STEP_FREE)]
    assert (by_stairs.length_m, by_lift.length_m) == approx((100, 200), abs=0.02)
    assert by_stairs.levels == [0, 0, 1, 1, 1]
    assert said(by_stairs)[1] == "Take the stairs up to level 1"
    assert by_lift.duration_s > 200 / (5 / 3.6) + 20
    assert said(await route(at(90, 0, 2), at(90, 0)))[1:3] == ["Take the lift down to level 0", "Leave the lift"]


async def test_the_reachable_area_reaches_other_levels_by_lift(world, navigator):
    await world.add("floors", [*CORRIDORS[:1], street("upper", (100, 0), (100, 200), level=1)])
    await world.add("lifts", [point("lift", 100, 0, kind="elevator")])
    reached, _ = await navigator.reachable(at(0, 0, 0), 3, "walk")
    assert [reached.covers(shapely.Point(at(100, y)[:2])) for y in (100, 140)] == [True, False]


async def test_stairs_lead_to_the_level_that_each_end_meets(world, route):
    stairs = street("stairs", (0, 30), (0, 10), kind="steps", level="0;1")
    upper, outdoors = street("upper", (0, 30), (0, 60), level=1), street("outdoors", (0, -20), (0, 10))
    await world.add("city", [stairs, upper, outdoors])
    assert (await route(at(0, -20), at(0, 60, 1))).levels == [0, 0, 1, 1]


async def test_a_room_is_entered_by_its_door(world, route):
    await world.add("house", list(house()))
    found = await route(at(26, 1, 1), at(22, 10, 1))
    assert found.length_m == approx(5 + 10, abs=0.02) and set(found.levels) == {1}
    assert said(found)[1] == "Go through the door and turn left into Room 1"
    with pytest.raises(NotFound):
        await route(at(26, 1, 0), at(22, 10, 1))


async def test_a_locked_door_is_no_way(world, route):
    await world.add("house", list(house(access="private")))
    with pytest.raises(NotFound):
        await route(at(26, 1, 0), at(22, 10, 0))


async def test_corridors_open_into_each_other_and_into_a_stairwell(world, route):
    wing = area("wing", "Room", (40, -30, 44, 4), kind="corridor", level=1)
    well = area("well", "Room", (-4, 0, 0, 4), kind="room", stairs="yes", level="0;1")
    await world.add("house", [*house(), wing, well, point("well-door", 0, 2, door="yes")])
    found = await route(at(10, 2, 0), at(42, -28, 1))
    assert "Take the stairs up to level 1" in said(found) and found.to_offset_m == 0
    assert found.length_m == approx(10 + 4 + 40 + 28, rel=0.02)
    with pytest.raises(NotFound, match="no route on foot without steps"):
        await route(at(10, 2, 0), at(42, -28, 1), "walk", STEP_FREE)


@pytest.mark.parametrize(
    ("file", "lift_serves"),
    [("darmstadt_hbf_indoor.osm", "Bahnsteig Gleis 3+4"), ("massy_palaiseau_indoor.osm.pbf", "Voie 4")],
)
async def test_every_platform_of_a_real_station_is_reached_from_every_other(world, route, file, lift_serves):
    batches = readers.read(needs.shared(f"data/city/{file}"), Options(), Report())
    records = [record for batch in batches for record in batch.records]
    await world.add("station", records)
    platforms = [r for r in records if r.attributes.get("kind") == "platform" and r.geometry.area]
    places = [
        (
            r.attributes.get("name", r.attributes.get("ref")),
            Place(*shapely.point_on_surface(r.geometry).coords[0], r.attributes["level"]),
        )
        for r in platforms
        if "level" in r.attributes
    ]
    home = next(place for name, place in places if name == lift_serves)
    assert len(places) >= 6
    by_lift = 0
    for _, place in places:
        for found in (await route(home, place), await route(place, home)):
            assert found.from_offset_m == found.to_offset_m == 0
            assert place == home or any(text.startswith(("Take the stairs", "Take the lift")) for text in said(found))
        try:
            level_route = " ".join(said(await route(home, place, "walk", STEP_FREE)))
        except NotFound:
            continue
        assert "stairs" not in level_route
        by_lift += "Take the lift" in level_route
    assert by_lift >= 4
