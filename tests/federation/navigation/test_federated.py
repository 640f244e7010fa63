"""A route does not depend on who holds the streets, nor on what was asked before."""

import asyncio
import random
from itertools import pairwise, product

import pytest
import shapely
from pytest import approx
from shapely.affinity import translate

from awm.errors import NotFound
from awm.geometry.boxes import WORLD
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.conditions import HasId
from awm.query.tree import Delete, Insert
from federation.services.navigation import regions
from federation.services.navigation.anchors import Place
from federation.services.navigation.graph import Preference
from federation.services.navigation.navigator import Navigator
from nexus.demo.providers import EXTRACT
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report
from tests.support import needs
from tests.support.streets import Oracle, at, point, street
from tests.support.worlds import World, store_source

ROADS = {"primary", "secondary", "tertiary", "residential", "unclassified", "primary_link", "secondary_link"}
ROAD = street("road", (0, 0), (100, 0), (200, 0))
BEND = street("bend", (0, 0), (0, 100), (200, 100), (200, 0))


async def length_m(navigator, start, end, mode):
    try:
        return (await navigator.route(Place(*start), Place(*end), mode))[0].length_m
    except NotFound:
        return None


def one_way(attributes):
    said = attributes.get("oneway", attributes.get("junction") == "roundabout")
    return {True: 1, "-1": -1}.get(said, 0)


def forbidden(before, vertex, after):
    for turn in before.attributes.get("turnRestrictions", ()):
        if tuple(turn.get("at", ())) == vertex and (after.id in turn["to"]) == turn["restriction"].startswith("no_"):
            return True
    return False


def roads_of(file):
    """Return the roads that are open to all cars."""
    read = (record for batch in readers.read(file, Options(("Street",)), Report()) for record in batch.records)
    conditional = {"access", "vehicle", "motor_vehicle", "motorcar"}
    roads = [r for r in read if r.attributes["kind"] in ROADS and not conditional & r.attributes.keys()]
    held = {road.id for road in roads}
    for road in roads:
        turns = road.attributes.get("turnRestrictions", ())
        road.attributes["turnRestrictions"] = [turn for turn in turns if set(turn["to"]) <= held]
    return roads


async def check_against(oracle, folder, streets, border, mode, pairs):
    """Compare one server, two servers and the oracle. Return the lengths."""
    navigators = []
    for name, shares in (("whole", [streets]), ("split", [[s for s in streets if border(s) == w] for w in (0, 1)])):
        (folder / name).mkdir()
        world = World(folder / name, matching=True)
        for number, share in enumerate(shares):
            await world.add(f"server-{number}", share)
        navigators.append(Navigator(world.node))
    expected = [oracle.length_m(*pair) for pair in pairs]
    for navigator in navigators:
        assert [await length_m(navigator, *pair, mode) for pair in pairs] == approx(expected, abs=0.05)
    return expected


@pytest.mark.parametrize(("seed", "mode"), [(1, "walk"), (2, "car"), (3, "car")])
async def test_a_split_maze_is_routed_as_by_one_server_and_by_dijkstra(tmp_path, seed, mode):
    """The maze is 10 km wide and full of gaps, so that many routes lead out of the first region."""
    chance = random.Random(seed)
    corners = {cell: tuple(700 * n + chance.uniform(-99, 99) for n in cell) for cell in product(range(15), repeat=2)}
    sides = [(a, b) for a in corners for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in corners]
    streets = [
        street(f"{a}{b}", corners[a], corners[b], oneway=chance.choices([False, True, "-1"], [8, 1, 1])[0])
        for a, b in sides
        if chance.random() < 0.62
    ]
    oracle = Oracle(streets, one_way if mode == "car" else lambda _: 0)
    ends = [(at(*corners[a])[:2], at(*corners[b])[:2]) for a, b in chance.sample(sides, 60)]
    pairs = [pair for pair in ends if set(pair) <= set(oracle.neighbours)]
    lengths_m = await check_against(oracle, tmp_path, streets, lambda s: s.geometry.bounds[0] > 10.07, mode, pairs)
    assert None in lengths_m and max(filter(None, lengths_m)) > 5000
    for pair, expected_m in list(zip(pairs, lengths_m, strict=True))[:15]:
        (tmp_path / (name := f"cold-{pair}")).mkdir()
        cold = World(tmp_path / name)
        await cold.join("whole", store_source(tmp_path / "whole", "server-0"))
        assert await length_m(Navigator(cold.node), *pair, mode) == approx(expected_m, abs=0.05)


@pytest.mark.parametrize("city", ["helsinki", "monaco"])
async def test_a_split_city_is_driven_as_by_one_server_and_by_dijkstra(tmp_path, city):
    file = EXTRACT if city == "helsinki" else needs.shared("data/city/monaco.osm.pbf")
    roads = roads_of(file)
    oracle, lawless = Oracle(roads, one_way, forbidden), Oracle(roads, one_way)
    junctions = sorted(vertex for vertex, others in oracle.neighbours.items() if len(others) > 2)
    pairs = list(pairwise(random.Random(1).sample(junctions, 15)))
    for road in roads:  # and through each restricted junction, by the turns that it offers
        for turn in road.attributes["turnRestrictions"][:1]:
            own = list(shapely.get_parts(road.geometry)[0].coords)
            before = own[-2] if own[-1] == tuple(turn["at"]) else own[1]
            pairs += [(before, after) for after, _, _ in oracle.leaving[tuple(turn["at"])] if after != before]
    middle = junctions[len(junctions) // 2][0]
    lengths_m = await check_against(oracle, tmp_path, roads, lambda r: r.geometry.bounds[0] > middle, "car", pairs)
    assert sum(own_m != lawless.length_m(*pair) for own_m, pair in zip(lengths_m[14:], pairs[14:], strict=True)) >= 3


@pytest.fixture
def built(monkeypatch):
    """The regions that have been built."""
    made, real = [], regions.Region
    monkeypatch.setattr(regions, "Region", lambda *arguments: made.append(real(*arguments)) or made[-1])
    return made


async def test_only_the_region_around_a_route_is_read_until_a_better_route_may_lie_beyond(world, route, built):
    line = [street(f"s{n}", (n * 500, 0), (n * 500 + 500, 0), maxSpeed=2) for n in range(100)]
    bypass = [street(f"b{n}", *ends, maxSpeed=120) for n, ends in enumerate(pairwise([(0, 0), (0, 9e3), (9, 9e3)]))]
    await world.add("country", [*line, *bypass, street("back", (9, 9e3), (1000, 0), maxSpeed=120)])
    assert (await route(at(0, 0), at(1000, 0), "car")).length_m == approx(1000, abs=0.05)
    assert len(built) == 1 and len(built[0].network.ways) < 12
    assert (await route(at(0, 0), at(1000, 0), "car", Preference("time"))).length_m > 18_000
    assert len(built[-1].network.ways) < 70


async def test_a_graph_is_built_once_until_its_streets_change(world, route, built):
    city = await world.add("city", [ROAD, BEND], writes=WritePolicy())
    notes = await world.add("notes", [point("first", 5, 5, "PostIt")], writes=WritePolicy())
    await asyncio.gather(*(route(at(0, 0), at(200, 0)) for _ in range(5)))
    asked = len(city.queries)
    await notes.write(Insert((point("second", 6, 6, "PostIt"),)))
    await world.registrar.refresh("notes")
    await route(at(10, 0), at(190, 0))
    assert (len(built), len(city.queries)) == (1, asked)

    await city.write(Insert((point("third", 7, 7, "PostIt"),)))
    await world.registrar.refresh("city")
    await route(at(0, 0), at(200, 0))
    assert len(built) == 1

    await world.node.write(Delete(("Street",), HasId(frozenset({"road"}))))
    assert (await route(at(0, 0), at(200, 0))).length_m == approx(400, abs=0.02)


@pytest.mark.parametrize("elsewhere", [[], [Record("far", "Street", shapely.LineString([(150, -30), (151, -30)]), {})]])
async def test_a_look_at_the_whole_world_does_not_distort_later_routes(world, navigator, route, elsewhere):
    await world.add("city", [ROAD, *elsewhere])
    await navigator.network(WORLD, "walk")
    found = await route(at(50, 40), at(150, -30))
    assert (found.length_m, found.from_offset_m, found.to_offset_m) == approx((100, 40, 30), abs=0.02)


async def test_the_cache_is_bounded(world, built):
    await world.add("country", [street(f"s{n}", (n * 20_000, 0), (n * 20_000 + 100, 0)) for n in range(3)])
    await Navigator(world.node).route(at(0, 0), at(100, 0), "walk")
    navigator = Navigator(world.node, cache_bytes=2 * built.pop().size_bytes)
    for town, builds in [(0, 1), (1, 2), (0, 2), (2, 3), (0, 3), (1, 4)]:
        await navigator.route(at(town * 20_000, 0), at(town * 20_000 + 100, 0), "walk")
        assert len(built) == builds


async def test_a_route_on_partial_data_says_so_and_is_not_kept(world, navigator):
    await world.add("town", [BEND])
    city = await world.add("city", [ROAD, street("spur", (200, 0), (200, -900))])
    shops = await world.add("shops", [point("shop", 5, 5, "Shop")])
    city.down = shops.down = True
    found, sources = await navigator.route(at(0, 0), at(200, 0), "walk")
    assert found.length_m == approx(400, abs=0.02) and [s.name for s in sources if s.missing] == ["city"]
    with pytest.raises(NotFound, match="there may be one, since the data of city is missing"):
        await navigator.route(at(0, 0), at(200, -900), "walk")
    city.down = False
    found, sources = await navigator.route(at(0, 0), at(200, 0), "walk")
    assert found.length_m == approx(200, abs=0.02) and not any(source.missing for source in sources)


def overlapping(**attributes):
    """One main street as two providers have it: 4 m apart, drawn the other way, and of different extent."""
    first = [street("main", (0, 0), (300, 0), sameAs="main"), street("north", (0, 0), (0, 200))]
    second = [
        street("main", (500, -4), (200, -4), (100, -4), (50, -4), sameAs="main", **attributes),
        street("south", (200, -4), (200, -204)),
    ]
    return first, second


@pytest.mark.parametrize("priority", [-1, 1])
async def test_a_route_passes_between_providers_whose_streets_are_fused(world, route, priority):
    first, second = overlapping()
    await world.add("first", first, priority=priority)
    await world.add("second", second)
    assert (await route(at(0, 200), at(200, -204), "car")).length_m == approx(604, abs=0.05)
    assert (await route(at(500, -4), at(0, 200), "car")).length_m == approx(704, abs=0.05)
    assert (await route(at(200, -204), at(500, -4), "car")).length_m == approx(504, abs=4.05)


@pytest.mark.parametrize(("attributes", "back"), [({"oneway": True}, True), ({"access": "no"}, False)])
async def test_a_fused_street_obeys_what_only_the_follower_knows(world, route, attributes, back):
    first, second = overlapping(**attributes)
    await world.add("first", first, priority=1)
    await world.add("second", second)
    with pytest.raises(NotFound):
        await route(at(0, 200), at(200, -204), "car")
    found_m = await length_m(Navigator(world.node), at(200, -204)[:2], at(0, 200)[:2], "car")
    assert found_m == (approx(604, abs=0.05) if back else None)


async def test_a_followers_bollard_stands_on_the_fused_street(world, route):
    first, second = overlapping()
    await world.add("first", first, priority=1)
    await world.add("second", [*second, point("bollard", 100, -4, barrier="bollard")])
    assert (await route(at(0, 200), at(200, -204))).length_m == approx(604, abs=0.05)
    with pytest.raises(NotFound):
        await route(at(0, 200), at(200, -204), "car")


@pytest.mark.parametrize("side_street_of", ["first", "second", "both"])
async def test_a_followers_turn_restriction_holds_on_the_fused_street(world, route, side_street_of):
    turn = {"restriction": "no_left_turn", "to": ["side"], "at": list(at(103, -2)[:2])}
    first = [street("main", (0, 0), (100, 0), (200, 0), sameAs="main")]
    first += [street("lane", (100, 0), (100, 100), sameAs="side")] * (side_street_of != "second")
    second = [
        street("west", (3, -2), (103, -2), sameAs="main", turnRestrictions=[turn]),
        street("east", (103, -2), (203, -2), sameAs="main"),
        street("side", (103, -2), (103, 98 if side_street_of != "first" else -60), sameAs="side"),
    ]
    if side_street_of == "first":
        second[2].attributes.pop("sameAs")
    await world.add("first", first, priority=1)
    await world.add("second", second)
    lengths_m = [(await route(at(x, 0), at(101, 50), "car")).length_m for x in (50, 150)]
    assert lengths_m == approx([100 if side_street_of == "first" else 300, 100], abs=15)


async def test_a_false_match_in_a_split_network_changes_no_route(world, route):
    await world.add("first", [street("lane", (0, 0), (200, 0), sameAs="x"), street("link", (0, 0), (0, 5))])
    await world.add("second", [street("pavement", (0, 5), (200, 5), sameAs="x", access="destination")])
    assert (await route(at(200, 0), at(200, 5))).length_m == approx(405, abs=0.02)


async def test_an_operators_correction_shows_at_once(world, route):
    for name, streets in zip(("first", "second"), overlapping(), strict=True):
        await world.add(name, streets)
    await route(at(0, 200), at(200, -204))
    await world.links.decisions.set("nexus:first/main/main", "nexus:second/main/main", False)
    with pytest.raises(NotFound):
        await route(at(0, 200), at(200, -204))


async def test_a_city_stays_connected_where_matched_providers_overlap(tmp_path):
    """The east is a shifted copy with ids of its own, so the two halves share no vertex and declare nothing."""
    roads, shift = roads_of(EXTRACT), (4e-5, 2e-5)
    for road in roads:
        del road.attributes["turnRestrictions"]
    west = [road for n, road in enumerate(roads) if road.geometry.bounds[0] < (24.947 if n % 3 else 24.943)]
    east = [road for road in roads if road.geometry.bounds[2] >= 24.943]
    world = World(tmp_path, matching=True)
    await world.add("west", west)
    await world.add("east", [Record(f"e{n}", r[1], translate(r[2], *shift), r[3]) for n, r in enumerate(east)])
    oracle, navigator = Oracle(roads, one_way), Navigator(world.node)
    chance, vertices = random.Random(1), sorted(oracle.neighbours)
    starts, ends = ([v for v in vertices if low < v[0] < high] for low, high in ((0, 24.942), (24.948, 90)))
    pairs = zip(chance.sample(starts, 20), chance.sample(ends, 20), strict=True)
    expected = {pair: found_m for pair in pairs if (found_m := oracle.length_m(*pair))}
    assert len(expected) > 10
    for (start, end), expected_m in expected.items():
        found_m = await length_m(navigator, start, (end[0] + shift[0], end[1] + shift[1]), "car")
        assert found_m == approx(expected_m, rel=0.05)
