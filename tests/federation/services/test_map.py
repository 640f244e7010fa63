"""`GET /map.svg` on a node."""

import asyncio
import json
from dataclasses import replace
from time import time

import httpx
import pytest
import shapely
from fastapi import FastAPI
from lxml import etree

from awm.cartography.styles import load_style
from awm.model.areas import WritePolicy
from awm.query.tree import Insert
from awm.time.instants import iso
from federation.services.map import map_router, maps
from service_interface import errors
from tests.support.maps import VIEW, drawn_ids, runs_of, square, texts, thing
from tests.support.worlds import World, store_source

MAP = {"bbox": ",".join(map(str, VIEW.box())), "width": 800, "height": 600}
HALL = thing("hall", "Building", square(100, 100, 80))
CAFE = thing("cafe", "Restaurant", "POINT (400 300)", name="Cafe")


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


@pytest.fixture
def get(world, tmp_path):
    app = FastAPI()
    errors.install(app)
    app.include_router(map_router(world.node, tmp_path / "styles"))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://node")
    return lambda path="/map.svg", headers=None, **more: client.get(path, params=MAP | more, headers=headers)


def read(response):
    assert response.status_code == 200, response.text
    return etree.fromstring(response.content)


async def test_a_map_is_kept_until_the_data_changes(world, get):
    wire = await world.add("city", [HALL], writes=WritePolicy())
    first, asked = await get(), len(wire.queries)
    known = {"If-None-Match": first.headers["ETag"]}
    assert (await get()).content == first.content and (await get(headers=known)).status_code == 304
    assert len(wire.queries) == asked
    await world.node.write(Insert((CAFE,)))
    assert drawn_ids(read(await get(headers=known))) == ["hall", "cafe"]


async def test_each_time_has_its_own_map(world, get):
    kiosk = thing("kiosk", "Shop", "POINT (500 300)", name="Kiosk", validFrom="1950", validTo="1990")
    await world.add("city", [HALL, kiosk], writes=WritePolicy())
    before = iso(time() + 0.001)
    await asyncio.sleep(0.01)
    await world.node.write(Insert((CAFE,)))
    for _ in ("drawn", "kept"):
        for when, ids in [
            ({}, {"hall", "kiosk", "cafe"}),
            ({"validAt": "1970"}, {"hall", "kiosk", "cafe"}),
            ({"validAt": "2000"}, {"hall", "cafe"}),
            ({"knownAt": before}, {"hall", "kiosk"}),
            ({"validAt": "2000", "knownAt": before}, {"hall"}),
        ]:
            assert set(drawn_ids(read(await get(**when)))) == ids, when
    refused = await get(validAt="yesterday")
    assert refused.status_code == 400 and "validAt" in refused.text


async def test_gzip_is_sent_only_to_those_who_take_it(world, get):
    await world.add("city", [HALL])
    answers = [await get(headers={"Accept-Encoding": offer}) for offer in ("br, gzip;q=0.5", "identity", "gzip;q=0")]
    assert [one.headers.get("Content-Encoding") for one in answers] == ["gzip", None, None]
    assert len({(one.content, one.headers["ETag"]) for one in answers}) == 1


async def test_a_partial_map_says_so_and_is_not_kept(world, get):
    await world.add("city", [HALL])
    wire = await world.add("guide", [CAFE])
    wire.down = True
    partial = await get()
    assert partial.headers["Cache-Control"] == "no-store" and "ETag" not in partial.headers
    assert read(partial).get("data-missing") == "guide" and "Partial map. Missing: guide." in texts(read(partial))
    wire.down = False
    assert drawn_ids(read(await get())) == ["hall", "cafe"]


async def test_a_map_that_the_limit_cuts_is_partial(world, get, monkeypatch):
    monkeypatch.setattr(maps, "MOST_OBJECTS", 1)
    await world.add("city", [HALL, CAFE])
    cut = await get()
    assert read(cut).get("data-complete") == cut.headers["Nexus-Complete"] == "false" and "ETag" not in cut.headers


class Unversioned:
    """A source that does not say when it changes."""

    def __init__(self, source):
        self.source, self.write = source, source.write

    async def describe(self):
        description = await self.source.describe()
        return replace(description, version=None, areas=tuple(replace(a, version=None) for a in description.areas))

    async def select(self, query):
        return replace(await self.source.select(query), sources=())


async def test_an_area_without_a_version_is_asked_each_time_but_only_where_it_is(world, get, tmp_path):
    guide = Unversioned(store_source(tmp_path, "guide", [CAFE], writes=WritePolicy()))
    await world.join("guide", guide)
    city = await world.add("city", [HALL])
    known = {"If-None-Match": (await get()).headers["ETag"]}
    assert (await get(headers=known)).status_code == 304
    await guide.write(Insert((CAFE._replace(id="bar"),)))
    assert "bar" in drawn_ids(read(await get(headers=known)))
    corner = "0.001,0.0045,0.0015,0.005"
    await get(bbox=corner)
    asked = len(city.queries)
    assert drawn_ids(read(await get(bbox=corner))) == ["hall"] and len(city.queries) == asked


async def test_the_cache_is_bounded(world):
    wire = await world.add("city", [HALL])
    drawn = maps.Maps(world.node, cache_bytes=25_000)
    requests = [maps.MapRequest(replace(VIEW, width=800 + n), load_style()) for n in range(4)]
    for request in requests:
        await drawn.picture(request)
    asked = len(wire.queries)
    await drawn.picture(requests[-1])
    assert len(wire.queries) == asked
    await drawn.picture(requests[0])
    assert len(wire.queries) > asked


async def test_mobile_objects_are_neither_drawn_nor_waited_for_unless_named(world, get):
    await world.add("city", [HALL, thing("gauge", "NexusObject/Gauge", "POINT (9 9)")])
    fleet = await world.add("fleet", [thing("bus", "Vehicle", "POINT (400 300)")])
    assert drawn_ids(read(await get())) == ["hall", "gauge"] and not fleet.queries
    for times in (1, 2):
        assert drawn_ids(read(await get(types="Building,MobileObject"))) == ["hall", "bus"]
        assert len(fleet.queries) == times
    await world.add("misc", [thing("it", "NexusObject", "POINT (50 50)")])
    assert set(drawn_ids(read(await get()))) == {"hall", "gauge", "it"}


async def test_a_far_map_shows_aggregates_unless_told_not_to(world, get, monkeypatch):
    houses = [thing(f"h{n}", "Building", square(100 + 10 * n, 100, 10)) for n in range(6)]
    shops = [thing(f"s{n}", "Shop", f"POINT ({400 + n} 300)") for n in range(6)]
    await world.add("city", [*houses, *shops, thing("way", "Street", "LINESTRING (0 0, 800 600)", kind="footway")])
    await world.add("fleet", [thing("bus", "Vehicle", "POINT (400 300)")])
    far = {"width": 200, "height": 150, "bare": True}
    assert read(await get(**far)).xpath("//*[@data-id]/@class") == ["Building"] * 6 + ["Shop Cluster point"]
    farther = far | {"width": 72, "height": 54}
    assert read(await get(**farther, types="Building")).xpath("//*[@data-id]/@class") == ["Building Block"]
    monkeypatch.setattr(maps, "MOST_SINGLE_BUILDINGS", 5)
    picture = read(await get(**far, style="dark"))
    assert picture.xpath("//*[@data-id]/@class") == ["Building Block", "Shop Cluster point"] and texts(picture) == ["6"]
    assert not drawn_ids(read(await get(**far, hide="Building,Shop")))
    assert len(drawn_ids(read(await get(**far, generalize=False)))) == 13


async def test_a_hidden_class_goes_with_its_labels_and_its_subclasses_stay(world, get):
    await world.add("city", [CAFE, thing("view", "PointOfInterest", "POINT (100 100)", name="View")])
    picture = read(await get(hide="PointOfInterest", bare=True))
    assert drawn_ids(picture) == ["cafe"] and texts(picture) == ["Cafe"]


async def test_a_place_that_was_fused_with_its_building_keeps_its_symbol(world, get):
    shared = {"sameAs": "town:art", "name": "Art"}
    await world.add("city", [HALL._replace(attributes=shared)], priority=1)
    await world.add("guide", [thing("art", "Museum", "POINT (120 120)", **shared)])
    picture = read(await get(bare=True))
    assert picture.xpath("//*[@class='symbol culture']/*/@data-id") == ["nexus:city/main/hall"]
    assert texts(picture) == ["Art"] and drawn_ids(read(await get(hide="Museum"))) == ["hall"]


async def test_colours_name_the_leading_server_and_stay_between_views(world, get):
    shared = {"sameAs": "town:hall"}
    await world.add("city", [HALL._replace(attributes=shared)], priority=1)
    await world.add("guide", [CAFE, HALL._replace(attributes=shared)])
    picture = read(await get(colour="provider"))
    legend = json.loads(picture.get("data-legend"))
    marks = {
        one.get("data-id"): (one.get("style"), "fused" in one.get("class")) for one in picture.xpath("//*[@data-id]")
    }
    assert legend["city"] != legend["guide"] and marks == {
        "nexus:city/main/hall": (f"color:{legend['city']}", True),
        "nexus:guide/main/cafe": (f"color:{legend['guide']}", False),
    }
    alone = read(await get(colour="provider", types="Restaurant"))
    assert json.loads(alone.get("data-legend")) == {"guide": legend["guide"]}
    assert read(await get()).get("data-legend") is None


async def test_an_operators_style_is_listed_and_an_edit_is_not_hidden_by_the_cache(world, get, tmp_path):
    await world.add("city", [HALL])
    assert (await get("/map/styles")).json() == {"styles": ["light", "dark", "plain"]}
    (tmp_path / "styles").mkdir()
    for colour in ("teal", "navy"):
        (tmp_path / "styles" / "own.css").write_text(f":root {{ --land: {colour} }}")
        assert f"fill:{colour}" in (await get(style="own")).text
    assert (await get("/map/styles")).json()["styles"][-1] == "own"


def sea_in(picture):
    return shapely.union_all([shapely.Polygon(runs_of(path)[0]) for path in picture.xpath("//*[@class='sea']")])


async def test_the_sea_is_there_with_or_without_its_coast_in_view(world, get):
    coast = thing("coast", "Waterway", "LINESTRING (-900 400, 2000 400)", kind="coastline", natural="coastline")
    await world.add("city", [HALL, coast, thing("buoy", "StaticObject", "POINT (400 3000)")])
    sea = sea_in(read(await get()))
    assert sea.covers(shapely.box(0, 401, 800, 600)) and not sea.intersects(shapely.box(0, 0, 800, 399))
    assert sea_in(read(await get(bbox="0,-0.01,0.001,-0.009"))).covers(shapely.box(0, 0, 800, 600))
    assert sea_in(read(await get(types="Building"))).is_empty


async def test_a_scrap_of_coast_floods_no_town(world, get):
    coast = thing("coast", "Waterway", "LINESTRING (100 0, 700 0)", kind="coastline", natural="coastline")
    houses = [thing(f"h{x}-{y}", "Building", square(x, y, 10)) for x in range(0, 800, 50) for y in range(-900, 900, 50)]
    await world.add("city", [coast, *houses])
    assert sea_in(read(await get())).is_empty


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"style": "drak"}, "did you mean 'dark'"),
        ({"types": "Buildings"}, "did you mean 'Building'"),
        ({"hide": "Buildings"}, "did you mean 'Building'"),
        ({"type": "Building"}, "did you mean 'types'"),
        ({"level": "nan"}, "level"),
        ({"colour": "red"}, "colour"),
        ({"bbox": "1,2,3"}, "4 numbers"),
        ({"height": 9000}, "height"),
    ],
)
async def test_a_bad_request_names_its_cause(get, fault, cause):
    response = await get(**fault)
    assert response.status_code == 400 and cause in response.json()["message"]
