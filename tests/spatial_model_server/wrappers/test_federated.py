"""Wrapped services behind a node, and from the command line."""

import json

import shapely

from tests.support import processes
from tests.support.mock_services import EXCEPTION, Mock, shops
from tests.support.worlds import World, ids, run
from tests.support.wrapped import Wrapping

EVERYWHERE = "<select><where><intersects><box>24 60 26 61</box></intersects></where></select>"


class TestBehindANode(Wrapping):
    async def test_a_locator_leads_back_to_its_own_service(self, wrap, tmp_path):
        world = World(tmp_path)
        first, second = Mock("2.0.0", shops(5)), Mock("ogcapi", shops(6))
        with first.serving() as one, second.serving() as other:
            await world.join("a", await wrap(one, name="a"))
            await world.join("b", await wrap(other, name="b"))
            found = list((await run(world.node, "<select><where><id>shops.3</id></where></select>")).objects)
            assert [(one.id, one.geometry) for one in found] == [
                ("nexus:a/shops/shops.3", first.records[3].geometry),
                ("nexus:b/shops/shops.3", second.records[3].geometry),
            ]
            first.requests.clear()
            again = await run(world.node, f"<select><where><id>{found[1].id}</id></where></select>")
            assert list(again.objects) == found[1:] and not first.requests

    async def test_its_objects_are_fused_like_any_others(self, wrap, tmp_path):
        world, names = World(tmp_path, matching=True), ["Akateeminen", "Stockmann", "Marimekko", "Iittala"]
        records = [
            one._replace(attributes={"name": name, "rank": 1}) for one, name in zip(shops(4), names, strict=True)
        ]
        own = [one._replace(attributes={"name": one.attributes["name"], "phone": "09 1"}) for one in records]
        await world.add("guide", own, priority=1)
        with Mock("1.1.0", records, ids="none").serving() as address:
            await world.join("w", await wrap(address, types=("Shop",)))
            found = await run(world.node, '<select><where><equal attribute="rank">1</equal></where></select>')
        assert found.complete
        assert found.objects.attributes.tolist() == [{"name": name, "phone": "09 1", "rank": 1} for name in names]

    async def test_a_failing_service_is_named(self, wrap, tmp_path):
        world, mock = World(tmp_path), Mock("2.0.0", shops(5))
        with mock.serving() as address:
            await world.join("w", await wrap(address))
            mock.fault = lambda asked: (200, EXCEPTION.format("The database is down"))
            answer = await run(world.node, EVERYWHERE)
        assert not answer.complete and "The database is down" in answer.sources[0].message

    async def test_a_feature_beyond_the_area_is_found_after_the_next_survey(self, wrap, tmp_path):
        world, mock = World(tmp_path), Mock("ogcapi", shops(5))
        with mock.serving() as address:
            source = await wrap(address)
            await world.join("w", source)
            mock.records.append(mock.records[0]._replace(id="shops.new", geometry=shapely.Point(25.6, 60.4)))
            await source.resurvey()
            await world.registrar.refresh("w")
            assert await ids(world.node, EVERYWHERE.replace("24 60", "25.5 60")) == ["shops.new"]


def test_serve_and_query_take_a_service(services):
    with Mock("2.0.0", shops(25), cap=10).serving() as address:
        server = services.start("serve", address, "--name", "city", "--type", "Shop", "--attribution", "© City")
        answer = processes.ask(server.url, '<select type="Shop"/>')
        assert len(answer["features"]) == 25 and answer["sources"][0]["attribution"] == "© City"
        assert "Area 'shops': 25 objects" in server.log.read_text()
        done = processes.nexus(
            "query", address, "--layer", "shops", "--near", "24.94,60.17", "--k", 3, "--format", "json"
        )
        assert len(json.loads(done.stdout)["features"]) == 3
