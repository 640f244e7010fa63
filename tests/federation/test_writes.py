"""Writes through a node."""

import pytest
from shapely import Point

from awm.errors import Conflict, Forbidden
from awm.geometry.boxes import Box
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from tests.support.worlds import World, ids, run


def member(kind, own_id, lon):
    return f'<{kind} id="{own_id}"><geometry><point>{lon} 60</point></geometry></{kind}>'


@pytest.fixture
async def world(tmp_path):
    world = World(tmp_path)
    await world.add("cadastre", [Record("b", "Building", Point(10, 60), {})])
    await world.add("shops-west", [Record("w", "Shop", Point(10, 60), {})], writes=WritePolicy())
    await world.add("shops-east", [Record("e", "Shop", Point(20, 60), {})], writes=WritePolicy())
    await world.add("notes", writes=WritePolicy(("PostIt",), Box(0, 50, 30, 70)))
    return world


@pytest.mark.parametrize(
    ("kind", "lon", "server"), [("Shop", 10.01, "shops-west"), ("Shop", 19, "shops-east"), ("PostIt", 10, "notes")]
)
async def test_an_insert_goes_by_class_and_place_and_shows_at_once(world, kind, lon, server):
    receipt = await run(world.node, f"<insert>{member(kind, 'new', lon)}</insert>")
    assert receipt.locators == (f"nexus:{server}/main/new",)
    near = f'<withinDistance metres="1"><point>{lon} 60</point></withinDistance>'
    assert await ids(world.node, f'<select type="{kind}"><where>{near}</where></select>') == ["new"]


async def test_an_update_moves_an_object_out_of_its_area(world):
    await run(world.node, "<update><where><id>w</id></where><geometry><point>5 5</point></geometry></update>")
    assert await ids(world.node, "<select><where><within><box>4 4 6 6</box></within></where></select>") == ["w"]


@pytest.mark.parametrize(
    ("awql", "error", "message"),
    [
        (f"<insert>{member('Shop', 'x', 10)}{member('Shop', 'y', 20)}</insert>", Conflict, "shops-east and shops-west"),
        ('<delete type="Shop"><where/></delete>', Conflict, "one request for each"),
        ("<delete><where><id>b</id></where></delete>", Forbidden, "read-only server 'cadastre'"),
        (f"<insert>{member('Shop', 'x', 10)}{member('Shop', 'w', 10)}</insert>", Conflict, "the id 'w'"),
    ],
)
async def test_a_write_that_cannot_be_whole_changes_nothing(world, awql, error, message):
    with pytest.raises(error, match=message):
        await run(world.node, awql)
    assert await ids(world.node, "<select/>") == ["b", "e", "w"]


async def test_with_no_writable_server_an_insert_is_refused(tmp_path):
    with pytest.raises(Forbidden, match="no writable server takes a Shop"):
        await run(World(tmp_path).node, f"<insert>{member('Shop', 'x', 10)}</insert>")


async def test_a_new_link_fuses_in_the_next_answer(world):
    link = '<set attribute="sameAs">nexus:cadastre/main/b</set><set attribute="name">Corner</set>'
    await run(world.node, f"<update><where><id>w</id></where>{link}</update>")
    answer = await run(world.node, "<select><where><id>nexus:shops-west/main/w</id></where></select>")
    assert answer.objects.locators.tolist() == ["nexus:cadastre/main/b"]
    assert answer.objects.fusions[0].origins["name"] == "nexus:shops-west/main/w"
    assert await ids(world.node, '<select fuse="false"/>') == ["b", "e", "w"]
