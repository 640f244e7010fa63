"""The Area Service Register."""

import pytest
from shapely import Point

from awm.errors import Conflict
from awm.geometry.boxes import Box
from awm.model.objects import Record
from federation.register.registrar import Application
from tests.support.worlds import Wire, World, store_source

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
