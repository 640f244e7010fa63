"""Routes obey the streets."""

import pytest
import shapely
from pytest import approx

from awm.errors import NotFound
from awm.model.objects import Record
from federation.services.navigation.anchors import Place
from federation.services.navigation.graph import Preference
from tests.support.streets import area, at, distance_m, lonlat, point, street

DETOUR = street("detour", (0, 0), (0, 100), (200, 100), (200, 0))


def direct(**attributes):
    return street("direct", (0, 0), (100, 0), (200, 0), **attributes)


async def test_a_route_starts_and_ends_in_mid_street(world, route):
    await world.add("city", [direct(), DETOUR])
    found = await route(at(30, -10), at(5, 60))
    assert (found.length_m, found.from_offset_m, found.to_offset_m) == approx((90, 10, 5), abs=0.02)
    assert found.duration_s == approx(90 / (5 / 3.6), abs=0.1)
    assert (await route(at(150, 0), at(20, 0))).length_m == approx(130, abs=0.02)
    assert (await route(at(50, 0), at(50, 0))).length_m == (await route(at(0, 0), at(0, 0))).length_m == 0


async def test_a_bridge_is_no_junction(world, route):
    await world.add("city", [street("under", (-100, 0), (100, 0)), street("over", (0, -100), (0, 100))])
    with pytest.raises(NotFound, match="no open way leads from the start to the destination"):
        await route(at(-10, 0), at(0, 10))
    await world.add("ramps", [street("ramp", (100, 0), (100, 100), (0, 100))])
    assert (await route(at(-10, 0), at(0, 10))).length_m == approx(400, abs=0.02)


async def test_ends_that_were_rounded_differently_still_meet(world, route):
    await world.add("city", [direct(), street("near", (100.04, 0.05), (100, 50)), street("apart", (0, 0.5), (0, 90))])
    assert (await route(at(0, 0), at(100, 50))).length_m == approx(150, abs=0.1)
    with pytest.raises(NotFound):
        await route(at(100, 50), at(0, 90))


@pytest.mark.parametrize(
    ("attributes", "mode", "there_m", "back_m"),
    [
        ({"oneway": True}, "car", 200, 400),
        ({"oneway": True}, "bike", 200, 400),
        ({"oneway": True}, "walk", 200, 200),
        ({"oneway": "-1"}, "car", 400, 200),
        ({"oneway": -1}, "car", 400, 200),
        ({"ONEWAY": "FT"}, "car", 200, 400),
        ({"One_Way": "TF"}, "car", 400, 200),
        ({"oneway": "B", "fclass": "residential"}, "car", 200, 200),
        ({"oneway": "T"}, "car", 400, 200),
        ({"oneway": True, "oneway:bicycle": "no"}, "bike", 200, 200),
        ({"oneway": True, "cycleway": "opposite_lane"}, "bike", 200, 200),
        ({"oneway": True, "cycleway": "lane", "cycleway:left": "opposite"}, "bike", 200, 200),
        ({"oneway:motor_vehicle": "yes"}, "car", 200, 400),
        ({"oneway:motor_vehicle": "yes"}, "bike", 200, 200),
        ({"motor_vehicle:forward": "no"}, "car", 400, 200),
        ({"motor_vehicle:forward": "no", "oneway": True}, "car", 400, 400),
        ({"vehicle:backward": "no", "bicycle:backward": "yes"}, "bike", 200, 200),
        ({"kind": "via_ferrata"}, "car", 400, 400),
        ({"junction": "roundabout"}, "car", 200, 400),
        ({"kind": "steps", "conveying": "backward"}, "walk", 400, 200),
        ({"kind": "motorway"}, "car", 200, 400),
        ({"kind": "motorway_link"}, "walk", 400, 400),
        ({"fclass": "footway", "access": "yes"}, "car", 400, 400),
        ({"kind": "footway"}, "bike", 400, 400),
        ({"kind": "footway", "bicycle": "yes"}, "bike", 200, 200),
        ({"access": "private"}, "walk", 400, 400),
        ({"access": "no", "foot": "yes"}, "walk", 200, 200),
        ({"motor_vehicle": "destination"}, "car", 400, 400),
        ({"kind": "construction"}, "walk", 400, 400),
        ({"maxspeed": [], "level": {"a": 1}, "turnRestrictions": [3, {"to": 5, "at": "x"}]}, "car", 200, 200),
    ],
)
async def test_directions_and_access(world, route, attributes, mode, there_m, back_m):
    await world.add("city", [direct(**attributes), DETOUR])
    lengths_m = [(await route(*ends, mode)).length_m for ends in ((at(0, 0), at(200, 0)), (at(200, 0), at(0, 0)))]
    assert lengths_m == approx([there_m, back_m], abs=0.02)


async def test_a_driveway_slopes_into_its_garage(world, route):
    garage = street("garage", (200, 0), (250, 0), kind="service", level=-1)
    await world.add("city", [direct(kind="service", level=0), garage])
    assert (await route(at(0, 0), at(250, 0), "car")).length_m == approx(250, abs=0.02)


async def test_behind_on_a_one_way_street_is_round_the_block(world, route):
    await world.add("city", [direct(oneway=True), DETOUR])
    assert (await route(at(150, 0), at(50, 0), "car")).length_m == approx(500, abs=0.02)


async def test_a_street_without_through_traffic_still_leads_to_its_houses(world, route):
    await world.add("city", [direct(access="destination"), DETOUR])
    assert (await route(at(0, 50), at(50, 0), "car")).length_m == approx(100, abs=0.02)


@pytest.mark.parametrize(
    ("tags", "walk_m", "car_m"),
    [
        ({"barrier": "bollard"}, 200, 400),
        ({"barrier": "bollard", "motorcar": "yes"}, 200, 200),
        ({"barrier": "gate"}, 200, 200),
        ({"barrier": "gate", "access": "private"}, 400, 400),
        ({"barrier": "gate", "locked": "yes"}, 400, 400),
    ],
)
async def test_barriers(world, route, tags, walk_m, car_m):
    await world.add("city", [direct(), DETOUR])
    await world.add("fittings", [point("barrier", 100, 0, **tags)])
    lengths_m = [(await route(at(0, 0), at(200, 0), mode)).length_m for mode in ("walk", "car")]
    assert lengths_m == approx([walk_m, car_m], abs=0.02)
    assert (await route(at(200, 0), at(100, 0), "car")).length_m == approx(100, abs=0.02)


async def test_the_fastest_route_may_be_longer(world, route):
    await world.add("city", [direct(maxSpeed=10), DETOUR._replace(attributes={"maxSpeed": 60})])
    fastest = await route(at(0, 0), at(200, 0), "car", Preference("time"))
    assert (fastest.length_m, fastest.duration_s) == approx((400, 24), abs=0.05)
    assert (await route(at(0, 0), at(200, 0), "car")).duration_s == approx(72, abs=0.05)


def crossing(**restriction):
    """A crossing whose southern arm has a restriction. The northern one goes on in two pieces to a dead end."""
    turn = {"via": [], "at": list(lonlat(0, 0)), **restriction}
    return [
        street("south", (0, -100), (0, 0), turnRestrictions=[turn]),
        street("north", (0, 0), (0, 20)),
        street("further", (0, 20), (0, 50)),
        street("west", (0, 0), (-100, 0)),
        street("east", (0, 0), (100, 0)),
    ]


@pytest.mark.parametrize(
    ("restriction", "mode", "length_m"),
    [
        ({"restriction": "no_left_turn", "to": ["west"]}, "car", 200),
        ({"restriction": "no_left_turn", "to": ["west"]}, "walk", 100),
        ({"restriction": "no_left_turn", "to": ["west"], "except": "psv;bicycle"}, "bike", 100),
        ({"restriction:bicycle": "no_left_turn", "to": ["west"]}, "car", 100),
        ({"restriction": "only_right_turn", "to": ["east"]}, "car", 300),
        ({"restriction": "only_right_turn", "to": ["not in the data"]}, "car", 100),
    ],
)
async def test_turn_restrictions_also_across_providers(world, route, restriction, mode, length_m):
    south, *others = crossing(**restriction)
    await world.add("one", [south])
    await world.add("other", others)
    assert (await route(at(0, -50), at(-50, 0), mode)).length_m == approx(length_m, abs=0.02)
    assert (await route(at(50, 0), at(-50, 0), mode)).length_m == approx(100, abs=0.02)


async def test_a_restriction_by_way_of_a_street_binds_only_those_who_come_that_way(world, route):
    turn = {"restriction": "no_u_turn", "via": ["gap"], "to": ["down"]}
    streets = [
        street("up", (0, -100), (0, 0), oneway=True, turnRestrictions=[turn]),
        street("side", (100, 0), (0, 0), oneway=True),
        street("gap", (0, 0), (-20, 0), oneway=True),
        street("down", (-20, 0), (-20, -100), oneway=True),
        street("loop", (0, 0), (0, 100), (-20, 100), (-20, 0), oneway=True),
    ]
    await world.add("city", streets)
    assert (await route(at(0, -50), at(-20, -50), "car")).length_m == approx(320, abs=0.02)
    assert (await route(at(50, 0), at(-20, -50), "car")).length_m == approx(120, abs=0.02)


async def test_a_scrap_of_path_beside_the_start_is_passed_over(world, route):
    await world.add("city", [direct(), street("scrap", (40, 15), (60, 15))])
    found = await route(at(50, 12), at(200, 0))
    assert (found.length_m, found.from_offset_m) == approx((150, 12), abs=0.05)


async def test_someone_above_a_tunnel_starts_on_the_ground(world, route):
    await world.add("city", [direct(), street("tunnel", (0, 0), (0, 10), (200, 10), tunnel="yes")])
    assert (await route(at(100, 8), at(0, 0))).length_m == approx(100, abs=0.02)
    assert (await route(at(100, 10), at(0, 0))).length_m == approx(110, abs=0.02)


async def test_a_square_is_crossed_around_its_pond_and_fence_and_never_into_a_tunnel(world, route):
    square = area("square", "Area", shapely.box(0, -50, 100, 50) - shapely.box(40, -30, 60, 30), kind="pedestrian")
    tunnel = street("tunnel", (-50, 0), (10, 10), (90, 10), (150, 0), layer=-1, oneway=True, kind="steps")
    await world.add("city", [square, street("west", (-50, 0), (0, 0)), street("east", (100, 0), (150, 0)), tunnel])
    assert (await route(at(120, 0), at(-20, 0))).length_m == approx(20 + 50 + 20 + 50 + 20, abs=0.05)
    assert (await route(at(20, -20), at(20, 20))).length_m == approx(40, abs=0.05)
    fence = street("fence", (0, 5), (30, 5), barrier="fence")._replace(class_path="StaticObject")
    await world.add("fences", [fence])
    assert (await route(at(20, -20), at(20, 20))).length_m == approx(45, abs=0.6)


async def test_instructions(world, route):
    streets = [
        street("a", (0, 0), (50, 0), name="Mill Lane"),
        street("a2", (50, 0), (100, 0), name="Mill Lane"),
        street("b", (100, 0), (100, 80), name="High Street"),
        street("c", (100, 80), (90, 90), (100, 100), junction="roundabout"),
        street("first exit", (90, 90), (50, 90)),
        street("d", (100, 100), (100, 130), name="Quay"),
        street("e", (100, 130), (130, 130), kind="footway"),
    ]
    await world.add("city", streets)
    found = await route(at(0, 0), at(130, 130))
    assert [(step.instruction, round(step.length_m)) for step in found.steps] == [
        ("Head east on Mill Lane", 100),
        ("Turn left onto High Street", 80),
        ("Enter the roundabout and take exit 2", 28),
        ("Leave the roundabout onto Quay", 30),
        ("Turn right onto the footway", 30),
        ("Arrive", 0),
    ]
    assert found.steps[1].at == approx(lonlat(100, 0), abs=1e-8)
    assert sum(step.length_m for step in found.steps) == approx(found.length_m)


@pytest.mark.parametrize("latitude", [-16.8, 78.2])
async def test_metres_across_the_antimeridian(world, navigator, latitude):
    west, east = (179.99, latitude), (-179.99, latitude)
    halves = shapely.MultiLineString([[west, (180, latitude)], [(-180, latitude), east]])
    await world.add("island", [Record("road", "Street", halves, {})])
    found, _ = await navigator.route(Place(*west), Place(*east), "car")
    assert found.length_m == approx(distance_m(west, east), rel=1e-4)
    reached, _ = await navigator.reachable(Place(*west), 10, "car")
    assert reached.is_valid and reached.covers(halves) and not reached.intersects(shapely.Point(0, latitude))
