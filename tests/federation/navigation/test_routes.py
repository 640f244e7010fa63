"""Navigation and pointing over HTTP."""

import networkx as nx
import pytest
import shapely
from lxml import etree
from pytest import approx

from awm.resources import SCHEMAS
from tests.support.streets import area, distance_m, lonlat, point, street, text

GRID = [street(f"row-{n}", *((x, n) for x in range(-600, 601, 100)), name=f"Row {n}") for n in range(-600, 601, 100)]
GRID += [street(f"column-{n}", *((n, y) for y in range(-600, 601, 100)), oneway=n == 0) for n in range(-600, 601, 100)]
SIGHTS = [
    area("home", "Building", (-10, -10, 10, 10), name="Home"),
    point("home-place", 0, 5, "Museum", name="Home"),
    point("bench", 0, 20, "PointOfInterest", kind="bench"),
    point("cellar", 0, 30, "Shop", name="Cellar", level=-1),
    area("near", "Building", (-10, 50, 10, 70)),
    area("behind", "Building", (-50, 80, 50, 100)),
    point("statue", 100, 2, "PointOfInterest", name="Statue"),
    area("tower", "Building", (-5, -1500, 5, -1490)),
]


async def get(client, path, **parameters):
    response = await client.get(path, params={"from": text(0, 0), "f": "geojson", **parameters})
    assert response.status_code == 200, response.text
    return response.json()


async def test_a_route_is_a_feature(world, client):
    await world.add("city", GRID, attribution="City survey")
    feature = await get(client, "/route", to=text(250, 0), mode="bike")
    properties, line = feature["properties"], feature["geometry"]
    assert (feature["type"], line["type"], feature["complete"]) == ("Feature", "LineString", True)
    assert (properties["length_m"], properties["duration_s"]) == (250, 60)
    assert properties["levels"] == [0] * len(line["coordinates"])
    first = {"instruction": "Head east on Row 0", "length_m": 250, "at": line["coordinates"][0], "level": 0}
    assert properties["steps"][0] == first
    assert feature["sources"][0]["attribution"] == "City survey"


async def test_a_partial_route_says_so(world, client):
    await world.add("city", GRID)
    (await world.add("park", [street("path", (0, 0), (100, 100))])).down = True
    response = await client.get("/route", params={"from": text(0, 0), "to": text(100, 100), "f": "geojson"})
    assert (response.json()["complete"], response.headers["Nexus-Complete"]) == (False, "false")


@pytest.mark.parametrize(
    "query",
    [f"route?to={text(90, 90)}", "reachable?minutes=2", "pointing?bearing=0", "network?bbox=10,50,10.001,50.001"],
)
async def test_the_default_is_valid_awml(world, client, query):
    await world.add("city", GRID + SIGHTS)
    answer = etree.fromstring((await client.get(f"/{query}&from={text(0, 0)}")).content)
    etree.XMLSchema(file=str(SCHEMAS / "awml.xsd")).assertValid(answer)
    assert int(answer.get("returned")) >= 1
    for form in ("csv", "svg", "json"):
        assert (await client.get(f"/{query}&from={text(0, 0)}&f={form}")).status_code == 200


@pytest.mark.parametrize(
    ("query", "status", "message"),
    [
        ("route?from=10,50", 400, "to: Field required"),
        ("route?from=10,50&to=here", 400, "to: a point is 2 numbers"),
        ("route?from=50,100&to=10,50", 400, "from: latitude 100"),
        ("route?from=10,50&to=10,50&mode=boat", 400, "'walk', 'bike' or 'car'"),
        ("route?from=10,50&to=10,50&to_level=nan", 400, "to_level"),
        ("route?from=10,50&to=10,50&stepFree=true", 400, "did you mean 'step_free'"),
        ("route?from=10,50&to=10,50&f=pdf", 400, "f must be one of"),
        ("route?from=10,50&to=-170,-90", 404, "no provider has streets within 500 m of the destination"),
        ("route?from=10,50&to=10,50&from_level=3", 404, "the start has no open way within 100 m on level 3"),
        ("reachable?from=10,50&minutes=0", 400, "minutes"),
        ("reachable?from=10,50&minutes=nan", 400, "minutes"),
        ("reachable?from=0,90&minutes=5", 404, "of the start"),
        ("network?bbox=1,2,3", 400, "a box is 4 numbers"),
        ("pointing?from=10,50&bearing=inf", 400, "bearing"),
        ("pointing?from=10,50&bearing=0&types=Bulding", 400, "did you mean 'Building'"),
    ],
)
async def test_errors_name_their_cause(world, client, query, status, message):
    await world.add("city", GRID[6:7])
    response = await client.get(f"/{query}")
    assert response.status_code == status and message in response.json()["message"]


async def test_the_reachable_area_holds_what_is_reached_in_time(world, client):
    await world.add("city", GRID)
    reached = shapely.geometry.shape((await get(client, "/reachable", minutes=4.2))["geometry"])  # 350 m on foot
    assert reached.geom_type == "Polygon" and reached.is_valid
    for x, y in [(345, 0), (-100, 245), (-200, -145), (50, 50)]:
        assert reached.covers(shapely.Point(lonlat(x, y)))
    for x, y in [(380, 0), (-100, 280), (200, 200)]:
        assert not reached.covers(shapely.Point(lonlat(x, y)))


async def test_the_reachable_area_follows_a_fast_one_way_road_out_of_the_first_region(world, client):
    await world.add("land", [street(f"s{n}", (n * 400, 0), (n * 400 + 400, 0), kind="motorway") for n in range(-9, 60)])
    area_json = await get(client, "/reachable", minutes=6, mode="car", **{"from": text(200, 0)})
    west, _, east, _ = shapely.geometry.shape(area_json["geometry"]).bounds
    assert (west, east) == approx((lonlat(200, 0)[0], lonlat(11_200, 0)[0]), abs=0.001)


async def test_the_network_is_nodes_and_edges_that_are_the_same_from_any_window(world, client):
    await world.add("city", GRID)

    async def network(metres):
        bbox = f"{text(-metres, -metres)},{text(metres, metres)}"
        return {one["id"]: one for one in (await get(client, "/network", bbox=bbox, mode="car"))["features"]}

    small, large = await network(50), await network(150)
    assert sorted(one["featureType"] for one in small.values()) == ["NavigationEdge"] * 4 + ["NavigationNode"] * 5
    assert all(large[own_id] == one for own_id, one in small.items())
    graph = nx.DiGraph()
    for edge in (one["properties"] for one in large.values() if one["featureType"] == "NavigationEdge"):
        ends = edge["fromNode"], edge["toNode"]
        graph.add_edges_from([ends] if edge["oneway"] else [ends, ends[::-1]], weight=edge["length_m"])
    north, centre = (
        next(own_id for own_id in graph if distance_m(large[own_id]["geometry"]["coordinates"], lonlat(0, y)) < 0.01)
        for y in (100, 0)
    )
    assert nx.dijkstra_path_length(graph, north, centre) == approx(300, abs=0.01)
    assert (await get(client, "/network", bbox="0,0,1,1"))["features"] == []


@pytest.mark.parametrize(
    ("parameters", "hit"),
    [
        ({"bearing": 0}, ("near", 50)),
        ({"bearing": 720}, ("near", 50)),
        ({"bearing": 20}, ("behind", 85.13)),
        ({"bearing": 0, "range_m": 40}, None),
        ({"bearing": 0, "types": "PointOfInterest"}, ("home-place", 5)),
        ({"bearing": 0, "from_level": -1}, ("cellar", 30)),
        ({"bearing": 90}, ("statue", 100.02)),
        ({"bearing": 95}, None),
        ({"bearing": -90}, None),
        ({"bearing": 180}, None),
        ({"bearing": 180, "range_m": 2000}, ("tower", 1490)),
    ],
)
async def test_pointing_names_the_first_object_hit(world, client, parameters, hit):
    await world.add("city", SIGHTS)
    features = (await get(client, "/pointing", **parameters))["features"]
    assert [(one["representations"][0]["id"], one["distance_m"]) for one in features] == ([hit] if hit else [])
