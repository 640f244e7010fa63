"""Planned trips, against the paper's vectors and against routes asked for one by one."""

import numpy as np
import pytest
import shapely

from awm.errors import BadInput, NotFound
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.model.objects import Record
from awm.time.instants import as_instant, iso
from awm.time.periods import Periods
from awm.trips.plans import read_plan
from awm.trips.timetable import Timetable
from federation.services.navigation.anchors import Place
from federation.services.navigation.graph import Preference
from federation.services.navigation.trips import Planning
from tests.support.streets import at, lonlat, street
from tests.support.worlds import run

T0 = 1_800_000_000
ROAD = {"kind": "residential", "maxspeed": "36"}


def taxi(own_id, place, **trip):
    return Record(own_id, "Vehicle/Taxi", shapely.Point(lonlat(*place)), {"time": iso(T0), "trip": trip})


def awql(place, first, last, **within):
    drive = " ".join(f'{name}="{value}"' for name, value in within.items())
    point = "<point>{} {}</point>".format(*lonlat(*place))
    return f'<trips from="{iso(T0 + first)}" to="{iso(T0 + last)}"><withinDrive {drive}>{point}</withinDrive></trips>'


@pytest.fixture
def periods(world, navigator):
    async def ask(*arguments, **within):
        report = await run(Planning(world.node, navigator), awql(*arguments, **within))
        assert report.complete
        return {
            row["id"]: [[as_instant(one[end]) - T0 for end in ("from", "to")] for one in row["periods"]]
            for row in report.rows
        }

    return ask


def test_two_passes_join_into_one_period():
    trip = Timetable(np.array([lonlat(0, 0), lonlat(200, 0)]), np.array([0.0, 20.0]))
    passes = Periods.of(np.zeros(2, dtype=int), np.array([10.0, 14]), np.array([10.0, 14]))
    for near in (trip.before(passes, 5, metres=False), trip.before(passes, 50, metres=True)):
        assert [*near.starts_s, *near.ends_s] == pytest.approx([5, 14])


@pytest.mark.parametrize("limit", [{"seconds": 20}, {"metres": 200}])
async def test_the_eight_variants_on_a_straight_road(world, periods, route, limit):
    await world.add("city", [street("main", (0, 0), (1000, 0), **ROAD)])
    await world.add("fleet", [taxi("t", (0, 0), to=lonlat(1000, 0)), taxi("free", (600, 0))])
    per_m = (await route(at(0, 0), at(1000, 0), "car")).duration_s / 1000
    limit = {"seconds": 200 * per_m} if "seconds" in limit else limit
    for along, end_m in (("route", 500), ("shortest", 700)):
        found = await periods((500, 30), 0, 500, along=along, **limit)
        assert found["t"] == [pytest.approx([300 * per_m, end_m * per_m], abs=0.1)]
        assert found.get("free") == (None if along == "route" else [[0, 500]])
        for first_m, last_m, always, sometimes in ((310, 490, 1, 1), (290, 490, 0, 1), (0, 290, 0, 0)):
            for when, expected in (("always", always), ("sometimes", sometimes)):
                found = await periods((500, 30), first_m * per_m, last_m * per_m, along=along, when=when, **limit)
                assert ("t" in found) == expected


async def test_waits_count_and_the_time_before_a_trip_is_unknown(world, periods):
    await world.add("city", [street("main", (0, 0), (1000, 0), **ROAD)])
    await world.add("fleet", [taxi("t", (400, 0), to=lonlat(500, 0), depart=iso(T0 + 100))])
    assert await periods((500, 0), 0, 900, metres=150, along="route", when="always") == {"t": [[0, 900]]}
    assert await periods((500, 0), -1, 900, metres=150, when="always") == {}
    assert await periods((500, 0), -50, 900, metres=150) == {"t": [[0, 900]]}


@pytest.mark.parametrize("seed", range(4))
async def test_the_shortest_way_agrees_with_a_route_from_each_sampled_position(world, navigator, periods, seed):
    random = np.random.default_rng(seed)
    ends = [((x, y), to) for x in range(0, 500, 100) for y in range(0, 500, 100) for to in ((x + 100, y), (x, y + 100))]
    ways = ({"oneway": random.choice(["no", "no", "yes"]), "maxspeed": random.choice(["20", "50"])} for _ in ends)
    streets = [
        street(f"s{n}", *pair, **ROAD | {name: str(value) for name, value in own.items()})
        for n, (pair, own) in enumerate(zip(ends, ways, strict=True))
    ]
    await world.add("west", streets[:25])
    await world.add("east", streets[25:])
    stops = [(0, 30), (330, 100), (400, 470)]
    plan = {"from": lonlat(*stops[0]), "via": [lonlat(*stops[1])], "to": lonlat(*stops[2]), "depart": T0}
    await world.add("fleet", [taxi("t", (0, 0), **plan)])
    legs = [(await navigator.route(at(*a), at(*b), "car", Preference("time")))[0] for a, b in (stops[:2], stops[1:])]
    places = np.vstack([leg.line.coords for leg in legs])
    times_s = np.append(legs[0].times_s, legs[1].times_s + legs[0].times_s[-1])
    verdicts = set()
    for by, unit, limit in (("time", "seconds", 30), ("length", "metres", 250)):
        found = (await periods((240, 200), 0, 1000, **{unit: limit})).get("t", [])
        for time_s in random.uniform(0, times_s[-1], 40):
            place = Place(*(np.interp(time_s, times_s, places[:, axis]) for axis in (0, 1)))
            try:
                best = (await navigator.route(place, at(240, 200), "car", Preference(by)))[0]
                cost = best.duration_s if by == "time" else best.length_m
            except NotFound:
                cost = np.inf
            if abs(cost - limit) > 0.2:
                verdicts.add(cost < limit)
                assert any(first <= time_s <= last for first, last in found) == (cost < limit)
    assert verdicts == {True, False}


async def test_a_trip_without_a_route_is_named(world, navigator):
    await world.add("city", [street("main", (0, 0), (1000, 0), **ROAD)])
    await world.add("fleet", [taxi("lost", (0, 0), to=lonlat(0, 9000)), taxi("t", (0, 0), to=lonlat(100, 0))])
    report = await run(Planning(world.node, navigator), "<trips/>")
    assert [(row["id"], row["length_m"]) for row in report.rows] == [("t", pytest.approx(100, abs=0.02))]
    assert [one["locator"] for one in report.facts["unrouted"]] == ["nexus:fleet/main/lost"]
    with pytest.raises(BadInput, match="ask a node"):
        await run(world.wires["fleet"], "<trips/>")


@pytest.mark.parametrize(
    "trip, cause",
    [({"to": [200, 0]}, "to"), ({"via": [[1, 1]]}, "via"), ({"depart": "noon"}, "depart"), ({"too": 1}, "too")],
)
def test_a_bad_trip_is_refused_with_its_field(trip, cause):
    with pytest.raises(BadInput, match=f"`(\\$\\.)?{cause}"):
        read_plan(trip)


def test_the_request_survives_writing():
    query = read_query(awql((5, 5), 0, 60, metres=10, along="route", when="always").encode())
    assert read_query(write_query(query)) == query
