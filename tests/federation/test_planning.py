"""The node asks only whom it must, and says so."""

import pytest
from shapely import Point

from awm.errors import BadInput, SourceFailed
from awm.formats.awql_reader import read_query
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from tests.support.worlds import World, fill, ids, run


def row(prefix, kind, lon, count=5, **attributes):
    return [Record(f"{prefix}{n}", kind, Point(lon + n / 1000, 60), dict(attributes)) for n in range(count)]


def asked(answer):
    return [step.server for step in answer.plan if step.asked]


@pytest.fixture
async def world(tmp_path):
    world = World(tmp_path, deadline_s=2)
    await world.add("west", row("w", "Shop", 10))
    await world.add("middle", row("m", "Shop", 11))
    await world.add("east", row("e", "Shop", 12, open=True))
    await world.add("houses", row("h", "Building", 10))
    return world


async def test_servers_are_chosen_by_area_and_class(world):
    awql = '<select type="Shop" explain="true"><where><intersects><box>9 59 10.5 61</box></intersects></where></select>'
    answer = await run(world.node, awql)
    assert {step.server: step.reason for step in answer.plan} == {
        "west": "area main may hold Shop",
        "middle": "its areas lie outside the target region",
        "east": "its areas lie outside the target region",
        "houses": "it holds no Shop",
    }
    assert [name for name, wire in world.wires.items() if wire.queries] == asked(answer) == ["west"]
    assert answer.plan[-1].objects == 5 and answer.plan[-1].time_ms > 0


@pytest.mark.parametrize(
    ("k", "where", "servers"),
    [
        (5, "", ["west"]),
        (6, "", ["middle", "west"]),
        (1, '<where><equal attribute="open">true</equal></where>', ["east", "middle", "west"]),
        (1, "<where><within><box>11.5 59 13 61</box></within></where>", ["east"]),
    ],
)
async def test_nearest_stops_when_no_server_can_improve_it(world, k, where, servers):
    awql = f'<select type="Shop" explain="true">{where}<nearest k="{k}"><point>10 60</point></nearest></select>'
    answer = await run(world.node, awql)
    assert (len(answer.objects), asked(answer)) == (k, servers)


async def test_a_locator_is_resolved_at_its_own_server(world):
    answer = await run(world.node, '<select explain="true"><where><id>nexus:east/main/e3</id></where></select>')
    assert (answer.objects.locators.tolist(), asked(answer)) == (["nexus:east/main/e3"], ["east"])


async def test_a_stalled_server_is_named_and_the_others_still_answer(world):
    world.wires["west"].delay_s = 600
    answer = await run(world.node, '<select type="Shop"><nearest k="2"><point>10 60</point></nearest></select>')
    assert {source.name: source.status for source in answer.sources}["west"] == "timeout"
    assert not answer.complete and "nexus:west/main/w0" not in answer.objects.locators


async def test_strict_fails_instead_of_answering_in_part(world):
    world.wires["east"].down = True
    with pytest.raises(SourceFailed, match="east: cannot connect"):
        await run(world.node, '<select strict="true"/>')


async def test_pages_stay_right_while_objects_come_and_go(tmp_path):
    world = World(tmp_path)
    await world.add("a", row("a", "Shop", 10), writes=WritePolicy())
    await world.add("b", row("b", "Shop", 11))
    first = await world.node.select(read_query(b'<select limit="3"/>'))
    await run(world.node, "<delete><where><id>a0</id></where></delete>")
    rest = await ids(world.node, f'<select limit="3" cursor="{first.next}"/>')
    assert rest == ["a3", "a4", "b0", "b1", "b2", "b3", "b4"]


async def test_two_providers_may_use_one_extended_name(tmp_path):
    world = World(tmp_path)
    await world.add("a", row("a", "Restaurant/Kiosk/IceCream", 10, 1))
    await world.add("b", row("b", "Building/Kiosk", 10, 1))
    assert await ids(world.node, '<select type="Kiosk"/>') == ["a0", "b0"]
    assert await ids(world.node, '<select type="Restaurant"/>') == ["a0"]
    assert await ids(world.node, '<select type="IceCream Building"/>') == ["a0", "b0"]
    with pytest.raises(BadInput, match="unknown class 'Kiosks'; did you mean 'Kiosk'"):
        await run(world.node, '<select type="Kiosks"/>')


async def test_an_area_is_asked_only_at_its_scales(tmp_path):
    world = World(tmp_path)
    wire = await world.add("city", row("fine", "Building", 10, 1), max_scale=10_000)
    fill(wire.source.store, row("coarse", "Building", 10, 1), "overview", min_scale=10_001)
    await world.registrar.refresh("city")
    for source in (world.node, wire.source):
        assert await ids(source, '<select><generalize scale="500"/></select>') == ["fine0"]
        assert await ids(source, '<select><generalize scale="10001"/></select>') == ["coarse0"]
        assert await ids(source, "<select/>") == ["fine0", "coarse0"]


async def test_a_change_that_the_register_missed_is_noticed_from_the_answer(world):
    fill(world.wires["west"].source.store, row("new", "Museum", 40, 1), "annex")
    answer = await run(world.node, "<select/>")
    assert answer.complete and "nexus:west/annex/new0" in answer.objects.locators


async def test_objects_out_of_a_neighbours_reach_are_not_looked_at_for_links(tmp_path, monkeypatch):
    def houses(stem, first, count):
        return [Record(f"{stem}{n}", "Building", Point(10 + n / 100, 60).buffer(1e-4), {}) for n in range(first, count)]

    world, looked_at = World(tmp_path, matching=True), []
    await world.add("west", houses("w", 0, 5))
    await world.add("east", houses("e", 4, 9))
    outcomes = world.node.links.outcomes

    def noting(objects, *rest):
        looked_at.extend(own.rpartition("/")[2] for own in objects.locators)
        return outcomes(objects, *rest)

    monkeypatch.setattr(world.node.links, "outcomes", noting)
    answer = await run(world.node, '<select type="Building"/>')
    assert len(answer.objects) == 9 and len(list(answer.objects.fused())) == 1
    assert sorted(looked_at) == ["e4", "w4"]
