"""Other times, and retried writes, through a node."""

from dataclasses import replace

import pytest
from shapely import box

from awm.errors import Conflict, SourceFailed, Unauthorized
from awm.formats.awql_reader import read_query
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from tests.support.store_contract import check_life, delete, history, insert, names, now, random_life, rename, shop
from tests.support.worlds import World, fill, run


@pytest.fixture
def world(tmp_path):
    return World(tmp_path, matching=True)


async def reload(world, name, records):
    fill(world.wires[name].source.store, records)
    await world.registrar.refresh(name)


async def test_a_node_and_a_node_above_it_answer_every_time_as_the_server_does(world, tmp_path):
    wire = await world.add("s", writes=WritePolicy())
    moments = await random_life(world.node, 3, steps=16)
    (tmp_path / "upper").mkdir()
    upper = World(tmp_path / "upper")
    await upper.join("lower", world.node)
    for source in (world.node, upper.node):
        await check_life(source, moments, 3)
        assert await history(source) == await history(wire.source)


@pytest.mark.parametrize("declared", [False, True])
async def test_past_versions_are_fused_as_they_were_and_the_present_stays_warm(world, declared):
    def house(own_id, west, **attributes):
        link = {"sameAs": f"key{west}"} if declared else {}
        return Record(own_id, "Building", box(west, 60.17, west + 0.0004, 60.1702), attributes | link)

    async def seen(head=""):
        answer = await run(world.node, f'<select type="Building" {head}/>')
        return [(record.attributes.get("name"), record.attributes.get("levels")) for record in answer.objects]

    await world.add("city", [house("c", 24.94, name="Old hall")], priority=1)
    wire = await world.add("osm", [house("o", 24.94, levels=3)])
    together = now()
    await reload(world, "osm", [house("o", 24.945, levels=4)])
    apart = now()
    await reload(world, "city", [house("c", 24.945, name="New hall")])
    for _ in range(2):
        assert await seen() == [("New hall", 4)]
        assert await seen(f'knownAt="{together}"') == [("Old hall", 3)]
        assert await seen(f'knownAt="{apart}"') == [("Old hall", None), (None, 4)]
    wire.queries.clear()
    assert (await seen(), len(wire.queries)) == ([("New hall", 4)], 1)


async def test_aggregates_of_one_time_are_not_given_for_another(world):
    def row(count):
        lefts = (24.94 + n * 0.0003 for n in range(count))
        return [Record(str(x), "Building", box(x, 60.17, x + 0.00029, 60.1704), {}) for x in lefts]

    async def area(source, head=""):
        answer = await run(source, f'<select type="Building" {head}><generalize scale="50000"/></select>')
        return len(answer.objects), sum(shape.area for shape in answer.objects.geometries)

    wire = await world.add("city", row(6))
    first, expected = now(), await area(world.node)
    await reload(world, "city", row(12))
    second = now()
    for source in (world.node, wire.source):
        assert await area(source, f'knownAt="{second}"') == await area(source) != expected
        assert await area(source, f'knownAt="{first}"') == expected


async def test_a_server_that_has_moved_away_is_asked_about_its_past_only(world):
    wire = await world.add("s", [shop("a", lon=10, kind="Shop/Kiosk")])
    before, where = now(), "<where><intersects><box>9 60 11 61</box></intersects></where>"
    await reload(world, "s", [shop("b", lon=25)])
    assert (await names(world.node, "", where), wire.queries) == ({}, [])
    assert await names(world.node, f'type="Kiosk" knownAt="{before}"', where) == {"a": "old"}
    assert len(await history(world.node, where, 'type="Kiosk"')) == 1


@pytest.mark.parametrize("request_text", ['<select validAt="2000"/>', '<select knownAt="now"/>', "<history/>"])
async def test_a_source_without_history_says_so(world, request_text):
    await world.add("kept", [shop("a")])
    await world.add("plain", [shop("b", lon=26)], plain=True)
    answer = await run(world.node, request_text)
    assert len(getattr(answer, "objects", None) or answer.rows) == 1
    assert [one.name for one in answer.sources if one.missing and "keeps no history" in one.message] == ["plain"]
    assert await names(world.node) == {"a": "old", "b": "old"}


async def test_a_node_says_how_far_back_a_server_goes(world):
    await world.add("s", [shop("a")], keep_history="0")
    (status,) = (await run(world.node, '<select knownAt="now"/>')).sources
    assert (status.status, status.message) == ("partial", "area 'main' keeps no earlier versions")


async def test_a_period_may_have_its_ends_from_two_providers(world):
    await world.add("a", [shop("1", sameAs="k", validFrom="2001")], priority=1)
    await world.add("b", [shop("2", sameAs="k", validTo="2002")])
    during = '<period relation="during" from="2000" to="2003"/>'
    assert await names(world.node, "", f"<where>{during}</where>") == {"1": "old"}
    assert await names(world.node, "", f"<where><not>{during}</not></where>") == {}


async def test_history_is_paged_across_servers(world):
    for name, lon in (("a", 10), ("b", 20)):
        await world.add(name, [shop(str(n), lon=lon) for n in range(3)])
        await reload(world, name, [shop(str(n), "new", lon) for n in range(3)])
    question, rows = read_query(b'<history limit="5"/>'), []
    while question:
        report = await world.node.analyse(question)
        rows += report.rows
        question = report.facts["next"] and replace(question, cursor=report.facts["next"])
    assert rows == await history(world.node) and len(rows) == 12


@pytest.mark.parametrize(
    "request_text",
    [
        insert("", head='key="k"').replace(' id=""', ""),
        rename("a", "new", 'key="k"'),
        delete("a", 'key="k"'),
        delete("a", 'key="k" validFrom="2020"'),
    ],
)
async def test_a_write_whose_receipt_was_lost_is_applied_once_through_another_node(world, tmp_path, request_text):
    wire = await world.add("s", [shop("a")], writes=WritePolicy())
    write, receipts = wire.write, []

    async def unconfirmed(change):
        receipts.append(await write(change))
        raise SourceFailed("the connection was cut")

    wire.write = unconfirmed
    with pytest.raises(SourceFailed, match="did not confirm"):
        await run(world.node, request_text)
    versions = await history(wire.source)
    (tmp_path / "other").mkdir()
    other = World(tmp_path / "other")
    await other.join("s", wire.source)
    assert [await run(other.node, request_text)] == receipts
    assert await history(wire.source) == versions
    with pytest.raises(Conflict, match="another write"):
        await run(other.node, insert("z", head='key="k"'))


async def test_a_retry_does_not_reach_what_has_come_to_match_on_another_server(world):
    await world.add("one", [shop("a", "doomed", 10)], writes=WritePolicy())
    await world.add("two", [shop("b", "safe", 20)], writes=WritePolicy())
    request = '<delete key="k"><where><equal attribute="name">doomed</equal></where></delete>'
    receipt = await run(world.node, request)
    await run(world.node, rename("b", "doomed"))
    assert await run(world.node, request) == receipt
    assert await names(world.node) == {"b": "doomed"}


async def test_a_retry_waits_for_the_server_that_may_have_had_it(world):
    first = await world.add("first", [shop("a", lon=24.1)], writes=WritePolicy())
    request = '<insert key="k"><Shop><geometry><point>24 60.1</point></geometry></Shop></insert>'
    receipt = await run(world.node, request)
    first.down = True
    second = await world.add("second", [shop("b", lon=24)], writes=WritePolicy(), priority=1)
    with pytest.raises(SourceFailed, match="'first' cannot be asked whether it has had this write"):
        await run(world.node, request)
    assert list(await names(second.source)) == ["b"]
    first.down = False
    assert await run(world.node, request) == receipt


async def test_a_server_that_cannot_have_had_an_insert_does_not_hold_it_up(world):
    async def refuse(_):
        raise Unauthorized("wrong token")

    (await world.add("far", [shop("a", lon=10)], writes=WritePolicy())).down = True
    (await world.add("notes", writes=WritePolicy(("PostIt",)))).down = True
    (await world.add("locked", [shop("b", lon=24.1)], writes=WritePolicy())).write = refuse
    await world.add("near", [shop("c", lon=24)], writes=WritePolicy())
    request = '<insert key="k"><Shop id="new"><geometry><point>24 60.1</point></geometry></Shop></insert>'
    assert (await run(world.node, request)).locators == ("nexus:near/main/new",)


async def test_a_server_that_repeats_a_page_of_versions_is_named(world):
    wire = await world.add("s", [shop("a"), shop("b")])
    question, analyse = read_query(b'<history limit="1"/>'), wire.analyse
    wire.analyse = lambda asked: analyse(replace(asked, cursor=None))
    first = await world.node.analyse(question)
    second = await world.node.analyse(question.continued(first.facts["next"]))
    assert not (second.rows or second.complete) and "on an earlier page" in second.sources[0].message
