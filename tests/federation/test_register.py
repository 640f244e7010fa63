"""The Area Service Register."""

import json
from random import Random

import pytest
from shapely import Point

from awm.errors import BadInput, Conflict, Unavailable
from awm.formats.description import read_description
from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea, Description, WritePolicy
from awm.model.objects import Record
from awm.query.tree import Insert
from federation.register.index import Register
from federation.register.registrar import Application
from federation.register.registration import Registration
from federation.register.storage import RegisterFile
from service_interface import lease
from service_interface.descriptions import read_theirs
from tests.support.live import until
from tests.support.strangers import watching
from tests.support.worlds import Wire, World, ids, run, store_source

SHOP = [Record("s", "Shop/Kiosk", Point(10, 60), {"size": 3})]


async def test_areas_are_kept_over_a_restart(tmp_path):
    world = World(tmp_path)
    await world.add("shops", SHOP, max_scale=5000)
    ((area, server),) = World(tmp_path).registrar.register.meeting([Box(9, 59, 11, 61)])
    assert server.description == world.registrar.register.servers["shops"].description
    assert (area.max_scale, area.classes["Shop/Kiosk"].attributes) == (5000, {"size": "integer"})


async def test_an_area_across_the_antimeridian_does_not_cover_the_globe(tmp_path):
    world = World(tmp_path)
    await world.add("fiji", [Record(str(lon), "Shop", Point(lon, -17), {}) for lon in (178, -179)])
    register = world.registrar.register
    assert register.meeting([Box(-170, -20, 170, 0)]) == []
    assert len(register.meeting(Box(177, -20, -177, 0).parts())) == 1


async def test_a_name_moves_to_a_new_address_only_if_the_old_one_is_gone(tmp_path):
    world = World(tmp_path)
    old = await world.add("shops", SHOP)
    world.wires["elsewhere"] = Wire(store_source(tmp_path, "shops"))
    with pytest.raises(Conflict, match="the name 'shops' is taken"):
        await world.registrar.admit(Application("elsewhere"))
    old.down = True
    await world.registrar.admit(Application("elsewhere"))
    assert world.registrar.register.servers["shops"].url == "elsewhere"


async def test_a_server_whose_port_has_passed_to_another_is_still_missed(tmp_path):
    world = World(tmp_path)
    await world.add("a", SHOP)
    other = await world.add("b", [Record("far", "Shop", Point(20, 50), {})])
    world.wires["a"], other.down = Wire(other.source), True
    near = "<select><where><intersects><box>9 59 11 61</box></intersects></where></select>"
    assert (await run(world.node, near)).sources[0].message == "its address now answers as 'b'"
    await world.registrar.admit(Application("a"))
    answer = await run(world.node, "<select/>")
    assert ([(one.name, one.status) for one in answer.sources], len(answer.objects)) == (
        [("a", "failed"), ("b", "ok")],
        1,
    )
    await world.join("elsewhere", store_source(tmp_path, "a"))
    assert len((await run(world.node, '<select strict="true"/>')).objects) == 2


async def test_a_new_name_at_an_address_replaces_the_old(tmp_path):
    world = World(tmp_path)
    await world.add("old", SHOP)
    await world.join("old", store_source(tmp_path, "new", SHOP))
    assert list(world.registrar.register.servers) == list(World(tmp_path).registrar.register.servers) == ["new"]


async def test_a_renewal_with_the_known_version_calls_nobody(tmp_path):
    world = World(tmp_path)
    (await world.add("shops", SHOP)).down = True
    version = world.registrar.register.servers["shops"].description.version
    await world.registrar.admit(Application("shops", version=version))
    with pytest.raises(BadInput, match="cannot connect"):
        await world.registrar.admit(Application("shops", version="another"))


def test_leases_grow_with_the_register_so_that_renewals_cost_the_same(tmp_path):
    registrar = World(tmp_path).registrar
    assert registrar.lease_s == 4
    for number in range(320):
        registrar.register.put(Registration(f"at{number}", Description(f"s{number}")))
    assert registrar.lease_s == 20
    assert [lease._lease_s(text) for text in (b'{"lease_s": 20}', b'{"lease_s": 0}', b"{}", b"")] == [20, 4, 4, 4]


async def test_without_its_storage_a_node_works_on_and_stores_later(tmp_path, monkeypatch):
    def away(*_):
        raise Unavailable("the database is away")

    async with watching(tmp_path) as world:
        await world.add("shops", SHOP, writes=WritePolicy())
        with monkeypatch.context() as patch:
            for name in ("put", "change", "remove"):
                patch.setattr(RegisterFile, name, away)
            await world.node.write(Insert((Record("far", "Museum", Point(20, 50), {}),)))
            assert await ids(world.node, '<select type="Museum" strict="true"/>') == ["far"]
            for change in (world.add("more", SHOP), world.registrar.dismiss("shops")):
                with pytest.raises(Unavailable):
                    await change
            assert list(world.registrar.register.servers) == ["shops"]
        await until(lambda: "Museum" in World(tmp_path).registrar.register.class_paths())


@pytest.mark.parametrize("seed", range(3))
def test_the_index_finds_what_a_scan_finds_while_servers_come_and_go(seed):
    random, register, servers = Random(seed), Register(), {}

    def some_box():
        west, south = random.uniform(0, 20), random.uniform(0, 20)
        return Box(west, south, west + random.uniform(0.1, 4), south + random.uniform(0.1, 4))

    for _ in range(60):
        if (name := random.choice("abcdef")) in servers and random.random() < 0.3:
            register.remove(servers.pop(name).name)
        else:
            areas = (AugmentedArea(name, f"n{n}", some_box().geometry()) for n in range(random.choice([0, 1, 5, 40])))
            register.put(servers.setdefault(name, Registration(name, Description(name, tuple(areas)))))
            servers[name] = Registration(name, Description(name, servers[name].description.areas[1:]))
            register.put(servers[name])
        region = [some_box(), some_box()]
        every = [area for server in servers.values() for area in server.description.areas]
        expected = sorted(area.prefix for area in every if any(area.shape.intersects(box.geometry()) for box in region))
        assert [held.area.prefix for held in register.meeting(region)] == expected
        assert len(register.meeting(None)) == len(every)
        assert all(register.holding(area.prefix).area is area for area in every)


def test_only_the_areas_that_changed_are_read_again():
    def text(version):
        return json.dumps({"name": "s", "areas": [{"name": "a"}, {"name": "b", "version": version}]}).encode()

    first, second = read_theirs(text("1")), read_theirs(text("2"))
    assert read_theirs(text("1")) is first
    assert second.areas[0] is first.areas[0] and second == read_description(text("2")) != first
