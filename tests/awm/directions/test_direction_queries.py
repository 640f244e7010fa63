"""Directions in selects and joins, against brute force, on one server and dealt over several."""

from itertools import permutations
from random import Random

import pytest
import shapely

from awm.errors import BadInput
from awm.model.objects import Record
from tests.support import oracle
from tests.support.dealt import one_and_dealt, own_id
from tests.support.worlds import World, ids, run, store_source

# Each in words, for boxes as west, south, east, north.
MEANINGS = {
    "north": lambda a, b: a[1] >= b[3],
    "west": lambda a, b: a[2] <= b[0],
    "southEast": lambda a, b: a[3] <= b[1] and a[0] >= b[2],
    "dueSouth": lambda a, b: a[3] <= b[1] and b[0] <= a[0] and a[2] <= b[2],
    "NE:E:SE": lambda a, b: a[0] >= b[2] and a[1] < b[1] and a[3] > b[3],
    "east south": lambda a, b: a[0] >= b[2] or a[3] <= b[1],
}


def lies(a, name, b):
    """Longitudes are counted from 0 to 360 near the antimeridian. A point reaches a hair to each side."""

    def box(geometry):
        west, south, east, north = geometry.bounds
        turn, across, along = 360 * (west < -90), 1e-10 * (west == east), 1e-10 * (south == north)
        return west + turn - across, south - along, east + turn + across, north + along

    return MEANINGS[name](box(a), box(b))


@pytest.mark.parametrize("place", ["helsinki", "antimeridian"])
async def test_selects_and_constrained_nearest_neighbours(tmp_path, place):
    random = Random(place)
    records = oracle.random_records(random, place, 120)
    sources = await one_and_dealt(tmp_path, random, records)
    for name in [*MEANINGS] * 2:
        (lon, lat), size = oracle.position(random, place, 0.005), random.choice([0, 0.001])
        box = (lon, lat, round(min(lon + size, 180), 6), round(lat + size, 6))
        where = f'<where><direction relation="{name}"><box>{" ".join(map(str, box))}</box></direction></where>'
        expected = [one for one in records if lies(one.geometry, name, shapely.box(*box))]
        nearest = sorted(oracle.distance_m(one.geometry, lon, lat) for one in expected)[:4]
        for source in sources:
            assert sorted(await ids(source, f"<select>{where}</select>")) == sorted(one.id for one in expected)
            found = await run(source, f'<select>{where}<nearest k="4"><point>{lon} {lat}</point></nearest></select>')
            assert [oracle.distance_m(one, lon, lat) for one in found.objects.geometries] == pytest.approx(nearest)


async def test_the_nearest_to_the_south(tmp_path):
    places = {"a": (1, 1), "b": (2, -1), "c": (-3, -4)}
    source = store_source(tmp_path, "s", [Record(own, "Shop", shapely.Point(at), {}) for own, at in places.items()])
    for name, nearest in (("north", "a"), ("south", "b"), ("southWest", "c")):
        where = f'<where><direction relation="{name}"><point>0 0</point></direction></where>'
        assert await ids(source, f'<select>{where}<nearest k="1"><point>0 0</point></nearest></select>') == [nearest]


@pytest.mark.parametrize("place", ["helsinki", "antimeridian"])
async def test_direction_joins(tmp_path, place):
    random = Random(place)
    records = [one._replace(class_path="Shop") for one in oracle.random_records(random, place, 22)]
    sources, answered = await one_and_dealt(tmp_path, random, records), 0
    for ends in [["ab", "bc"], ["ba", "ca"], ["ab", "bc", "ca"]] * 4:
        links = [(a, b, random.choice(list(MEANINGS))) for a, b in ends]
        awql = "".join(f'<object name="{name}" type="Shop"/>' for name in "abc")
        awql += "".join(f'<link from="{a}" to="{b}" relation="{name}"/>' for a, b, name in links)
        true = {
            (x.id, n, y.id) for x, y in permutations(records, 2) for n in MEANINGS if lies(x.geometry, n, y.geometry)
        }
        rows = (dict(zip("abc", (one.id for one in row), strict=True)) for row in permutations(records, 3))
        expected = sorted(tuple(row.values()) for row in rows if all((row[a], n, row[b]) in true for a, b, n in links))
        for source in sources:
            try:
                found = [
                    tuple(map(own_id, row["ids"].values())) for row in (await run(source, f"<join>{awql}</join>")).rows
                ]
            except BadInput as error:
                found = [] if "contradict" in str(error) else error
            assert sorted(found) == expected, links
        answered += bool(expected)
    assert answered >= 4


async def test_servers_in_other_directions_and_all_servers_of_a_contradiction_are_not_asked(tmp_path):
    world = World(tmp_path)
    north = await world.add("north", [Record("n", "Shop", shapely.Point(25, 61), {})])
    south = await world.add("south", [Record("s", "Shop", shapely.Point(25, 59), {})])
    links = "".join(f'<link from="{a}" to="{b}" relation="north"/>' for a, b in ("ab", "bc", "ca"))
    with pytest.raises(BadInput, match="contradict"):
        await run(world.node, f'<join><object name="a"/><object name="b"/><object name="c"/>{links}</join>')
    assert north.queries == south.queries == []

    select = '<select><where><direction relation="north"><point>25 60</point></direction></where></select>'
    assert await ids(world.node, select) == ["n"]
    assert south.queries == []
