"""OGC API Features on a node."""

import json
from urllib.parse import quote

import pyproj
import pytest
import shapely

from awm.model.objects import Record
from tests.support import specimens
from tests.support.doors import BOX, HOUSES, TOWN, client_of, in_box, names

ITEMS = "/ogc/collections/Building/items"
GK25 = "http://www.opengis.net/def/crs/EPSG/0/3879"


def body(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def links(document):
    return {link["rel"]: link for link in document["links"]}


async def found(client, path=ITEMS, **parameters):
    """Follow the links to the last page."""
    page, features = body(await client.get(path, params=parameters)), []
    while "next" in links(page):
        features += page["features"]
        page = body(await client.get(links(page)["next"]["href"]))
    return [feature["properties"]["name"] for feature in features + page["features"]]


async def test_every_link_leads_to_what_it_promises_behind_a_proxy(town):
    client = client_of(town, root_path="/geo")
    landing = body(await client.get("/geo/ogc"))
    collections = body(await client.get(links(landing)["data"]["href"]))["collections"]
    assert {"Building", "Pizzeria", "Restaurant"} < {own["id"] for own in collections}
    for link in [*landing["links"], *(link for own in collections for link in own["links"])]:
        assert link["href"].startswith("http://node/geo/")
        response = await client.get(link["href"])
        assert response.status_code == 200 and response.headers["Content-Type"].startswith(link["type"]), link
    api = body(await client.get(links(landing)["service-desc"]["href"]))
    assert api["servers"] == [{"url": "http://node/geo/ogc"}]
    assert api["components"]["parameters"]["limit"]["schema"]["default"] == 1000


async def test_queryables_have_the_types_that_providers_have_seen(town):
    properties = body(await client_of(town).get("/ogc/collections/Building/queryables"))["properties"]
    types = {name: properties[name]["type"] for name in ("levels", "height", "addr:floor", "roof")}
    assert types == {"levels": "integer", "height": "number", "addr:floor": "string", "roof": "string"}
    assert "seats" not in properties and properties["geometry"]["format"] == "geometry-any"


async def test_pages_boxes_and_properties(town):
    client = client_of(town)
    every = await found(client, limit=25)
    assert sorted(every) == names() and await found(client, offset=110, limit=4) == every[110:]
    assert sorted(await found(client, bbox=",".join(map(str, BOX)), limit=7)) == names(in_box)
    assert await found(client, levels=3, sortby="-name", limit=7) == names(lambda r: r.attributes["levels"] == 3)[::-1]
    page = body(await client.get(ITEMS, params={"limit": 10**9, "properties": "roof"}))
    assert page["numberMatched"] == page["numberReturned"] == HOUSES
    assert page["features"][0]["properties"] == {"roof": "tin"} and len(page["features"][0]["representations"]) == 2


async def test_qgis_finds_every_column_on_the_first_feature(town):
    page = body(
        await client_of(town).get(ITEMS, params={"limit": 10}, headers={"User-Agent": "Mozilla/5.0 QGIS/32216"})
    )
    assert {("lastWord", None), ("name", "Töölö 0")} < set(page["features"][0]["properties"].items())


async def test_qgis_gets_one_type_in_each_column(world):
    rows = [{"floor": 1, "height": 12}, {"floor": "1;2", "height": 12.5}]
    await world.add("s", [record._replace(attributes=row) for record, row in zip(TOWN, rows, strict=False)])
    first = body(await client_of(world).get(ITEMS, headers={"User-Agent": "QGIS"}))["features"][0]["properties"]
    assert (first["floor"], repr(first["height"])) == ("1", "12.0")


async def test_other_systems_have_their_own_axis_order(town):
    client, to_grid = client_of(town), pyproj.Transformer.from_crs("OGC:CRS84", 3879)
    assert GK25 in body(await client.get("/ogc/collections/Building"))["crs"]
    box = {"bbox": ",".join(map(str, to_grid.transform_bounds(*BOX))), "bbox-crs": GK25}
    assert sorted(await found(client, **box)) == names(in_box)
    response = await client.get("/ogc/collections/Pizzeria/items/cafe", params={"crs": GK25})
    assert response.headers["Content-Crs"] == f"<{GK25}>"
    northing, easting = position = body(response)["geometry"]["coordinates"]
    assert position == pytest.approx(to_grid.transform(24.9003, 60.1002), abs=1e-3) and northing < easting
    inside = {"filter": f"S_CONTAINS(geometry, POINT({northing} {easting}))", "filter-crs": GK25}
    assert await found(client, **inside) == ["Töölö 0"]


async def test_a_box_across_the_antimeridian(world):
    await world.add("s", [Record(str(x), "Building", shapely.Point(x, 0), {"name": x}) for x in (178, -178, 0)])
    assert sorted(await found(client_of(world), bbox="177,-1,-177,1")) == [-178, 178]


async def test_every_id_leads_back_to_its_feature(world):
    await world.add("odd", specimens.RECORDS)
    client, path = client_of(world), "/ogc/collections/NexusObject/items"
    features = body(await client.get(path))["features"]
    assert len(features) == len(specimens.RECORDS)
    for feature in features:
        alone = body(await client.get(f"{path}/{quote(feature['id'], safe='')}"))
        assert body(await client.get(links(alone)["self"]["href"])) == alone == feature | {"links": alone["links"]}


async def test_cql2(town):
    client = client_of(town)
    cases = {
        "levels = 1 OR levels = 2 AND height > 50": lambda a: (
            a["levels"] == 1 or (a["levels"] == 2 and a.get("height", 0) > 50)
        ),
        "NOT (height > 10)": lambda a: a.get("height", 99) <= 10,
        "NOT (height > 10 AND levels = 0)": lambda a: a.get("height", 99) <= 10 or a["levels"] != 0,
        "height IS NULL": lambda a: "height" not in a,
        "height is not null and 3 > height": lambda a: a.get("height", 99) < 3,
        "height NOT BETWEEN 2 AND 5.8e1": lambda a: not 2 <= a.get("height", 2) <= 58,
        "levels NOT IN (0, 1) AND \"addr:floor\" <> 'f0'": lambda a: a["levels"] > 1 and a["addr:floor"] != "f0",
        "name LIKE 'T%ö 1_'": lambda a: len(a["name"]) == 8 and a["name"][6] == "1",
        "name LIKE 'töölö%' OR name = 'it''s'": lambda a: False,
        "CASEI(name) IN (CASEI('TÖÖLÖ 7'))": lambda a: a["name"] == "Töölö 7",
        "featureType = 'Building' AND true": lambda a: True,
        "false": lambda a: False,
        "(" * 50 + "levels = 9" + " OR levels = 1)" * 50: lambda a: a["levels"] == 1,
    }
    for text, keep in cases.items():
        assert sorted(await found(client, filter=text)) == names(lambda r, keep=keep: keep(r.attributes)), text
    square = shapely.box(*BOX)
    spatial = {
        f"S_INTERSECTS(geometry, BBOX{BOX})": in_box,
        f"NOT S_DISJOINT(geometry, {square.wkt})": in_box,
        f"s_contains({square.wkt}, geometry)": lambda r: r.geometry.within(square),
        "S_INTERSECTS(geometry, GEOMETRYCOLLECTION(POINT(24.9003 60.1002)))": lambda r: r == TOWN[0],
    }
    for text, keep in spatial.items():
        assert sorted(await found(client, filter=text)) == names(keep), text
    tree = {"op": "s_intersects", "args": [{"property": "geometry"}, square.__geo_interface__]}
    assert sorted(await found(client, **{"filter": json.dumps(tree), "filter-lang": "cql2-json"})) == names(in_box)


async def test_datetime_keeps_objects_without_a_time(world):
    times = {"early": {"time": "2026-01-01T08:00:00Z"}, "late": {"time": "2026-01-02T08:00:00Z"}, "timeless": {}}
    await world.add("s", [Record(n, "Building", shapely.Point(0, 0), {"name": n, **own}) for n, own in times.items()])
    client = client_of(world)
    for text in ("2026-01-01T10:00:00+02:00", "2026-01-01", "../2026-01-01T09:00:00Z"):
        assert await found(client, datetime=text) == ["early", "timeless"], text
    assert await found(client, filter="time > TIMESTAMP('2026-01-01T09:00:00Z')") == ["late"]


async def test_a_missing_source_is_an_error_unless_partial_answers_are_allowed(town):
    town.wires["west"].down = True
    client = client_of(town)
    assert "west" in body(await client.get(ITEMS), 502)["description"]
    assert len(await found(client, partial="true", limit=25)) == HOUSES // 2
    assert body(await client_of(town, allow_partial=True).get(ITEMS))["complete"] is False


async def test_faults_name_their_cause(town):
    client = client_of(town)
    assert "did you mean 'Building'" in body(await client.get("/ogc/collections/Bulding/items"), 404)["description"]
    assert "'cafe'" in body(await client.get(f"{ITEMS}/cafe"), 404)["description"]
    faults = [
        ("limt", "5", "did you mean 'limit'"),
        ("limit", "0", "at least 1"),
        ("bbox", "0,5,1,4", "lower corner"),
        ("crs", "nowhere", "nowhere"),
        ("datetime", "yesterday", "yesterday"),
        ("datetime", "2026-01-02/2026-01-01", "ends before"),
        ("f", "html", "html"),
        ("filter", "hieght > 1", "did you mean 'height'"),
        ("filter", "(" * 40 + "levels =" + ")" * 40, "character 49"),
        ("filter", "levels =", "ends too soon"),
        ("filter", "levels = height", "expected a text"),
        ("filter", "NOT " * 3000 + "levels = 1", "nested"),
        ("filter", "levels = " + "f(" * 3000 + "1" + ")" * 3000, "nested"),
        ("filter", "A_CONTAINS(name, 'a')", "a_contains"),
        ("filter", "S_WITHIN(geometry, POLYGON((0 0, 1 1, 1 0)))", "ring"),
        ("filter", "S_WITHIN(geometry, MULTIPOINT(EMPTY))", "empty"),
        ("filter", "S_WITHIN(geometry, POINT(0 100))", "latitude"),
    ]
    for name, value, words in faults:
        assert words in body(await client.get(ITEMS, params={name: value}), 400)["description"], (name, value[:50])
