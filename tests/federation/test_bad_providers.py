"""No provider takes a node down, holds an answer past its deadline, or corrupts it."""

import asyncio
import gzip
import json
import re
from dataclasses import dataclass
from itertools import count
from random import Random

import msgspec
import pytest
from lxml import etree
from shapely import Point

from awm.errors import BadInput, SourceFailed
from awm.formats import awml_reader, awml_writer, columns, geojson
from awm.model.objects import DECODED, Column, Record
from awm.query.questions import Question
from awm.query.tree import Select
from federation.register.registrar import Application
from service_interface import descriptions, remote
from tests.support.live import until
from tests.support.strangers import BOX, START, awml, member, sending, silent, streaming, watching
from tests.support.worlds import run

GOOD = ["nexus:good/main/g1"]
PREFIX = "nexus:stranger/main/"


@pytest.fixture
async def world(tmp_path, monkeypatch):
    monkeypatch.setenv("NEXUS_MAX_ANSWER_MB", "2")
    async with watching(tmp_path) as world:
        await world.add("good", [Record("g1", "Shop", Point(10.2, 60.2), {})])
        yield world


def status_in(answer, name="stranger"):
    return next(source for source in answer.sources if source.name == name)


def pages_of(members):
    numbers = count()
    return sending(lambda: awml(*members(number := next(numbers)), more=f'next="page{number}"'))


def packed(**changes):
    """Return a message of columns with one object, and with some of its parts replaced."""
    honest = columns.write_answer(awml_reader.read_answer(awml(member("s1")), PREFIX), frozenset({Column.AWML}))
    return sending(msgspec.msgpack.encode(msgspec.msgpack.decode(honest) | changes), columns.MEDIA_TYPE)


LAUGHS = b'<!DOCTYPE a [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;&a;">]>' + awml(b"&b;")
FAULTS = {
    "status 500": (sending(b"<html>secret</html>", status=500), "status 500"),
    "overloaded": (sending(b"", status=503), "status 503"),
    "a redirect": (sending(b"", status=302, Location="/elsewhere"), "status 302"),
    "nothing": (sending(b""), "cannot be read"),
    "a web page": (sending(b"<html/>", "text/html"), "not <awml>"),
    "broken XML": (sending(awml(member("s1"))[:-9]), "cannot be read"),
    "not its encoding": (sending(awml(member("s1")).replace(b"s1", b"\xff\xfe")), "cannot be read"),
    "entities": (sending(LAUGHS), "cannot be read"),
    "deep XML": (sending(awml(b"<a>" * 5000, b"</a>" * 5000)), "cannot be read"),
    "hangs up": (streaming(START + b">" + member("s1"), hang_up=True), "broke off"),
    "endless XML": (streaming(START + b">", member("s1") * 1000), "larger than 2 MiB"),
    "a bomb": (sending(gzip.compress(b" " * 2**25, 1), **{"Content-Encoding": "gzip"}), "larger than 2 MiB"),
    "not gzip": (sending(awml(), **{"Content-Encoding": "gzip"}), "broke off"),
    "outside": (sending(awml(member("s1"), member("s2", 10.999), member("far", 12))), "outside its area"),
    "another's name": (sending(awml(member("g1", more=f'locator="{GOOD[0]}"'))), "not its own area"),
    "no geometry": (sending(awml(b'<member><Shop gml:id="s1"/></member>')), "no geometry|outside its area"),
    "no number": (sending(awml(member("s1", "NaN"))), "cannot be read"),
    "the same page": (sending(awml(more='next="again"')), "repeats a page"),
    "endless empty pages": (pages_of(lambda number: []), "over .* pages"),
    "a long cursor": (sending(awml(more=f'next="{"c" * 70_000}"')), "cursor is longer"),
    "damaged columns": (sending(b"\x93\x01", columns.MEDIA_TYPE), "damaged"),
    "columns that break out": (packed(content={"awml": [b"</Shop></member><member><Shop>"]}), "damaged"),
    "columns of two lengths": (packed(locators=[PREFIX + "a", PREFIX + "b"]), "damaged"),
}


@pytest.mark.parametrize("plain", [False, True], ids=["full", "plain"])
@pytest.mark.parametrize("fault", FAULTS)
async def test_a_bad_answer_is_left_out_and_named(world, fault, plain):
    stranger = await world.stranger(plain=plain)
    stranger.answer, message = FAULTS[fault]
    if (fault, plain) == ("outside", True):
        stranger.answer = sending(awml(member("far", 12)))
    answer = await run(world.node, "<select/>")
    assert (answer.objects.locators.tolist(), answer.complete) == (GOOD, False)
    assert (status_in(answer).status, status_in(answer, "good").status) == ("failed", "ok")
    assert re.search(message, status_in(answer).message)
    assert b"secret" not in (written := awml_writer.write_answer(answer)) and len(etree.fromstring(written))
    with pytest.raises(SourceFailed, match=r"the answer would be partial \(stranger: "):
        await run(world.node, '<select strict="true"/>')


STALLS = {
    "silent": silent,
    "stalls in mid-answer": streaming(START + b">" + member("s1"), pause_s=600),
    "trickles": streaming(START + b">", b" ", pause_s=0.02),
}


async def test_servers_that_never_finish_cost_one_deadline_and_later_queries_nothing(world):
    strangers = {}
    for number, (behaviour, plain) in enumerate((b, plain) for b in STALLS.values() for plain in (False, True)):
        strangers[f"s{number}"] = await world.stranger(f"s{number}", plain=plain)
        strangers[f"s{number}"].answer = behaviour
    first = await run(world.node, '<select deadline="2"/>')
    # These have the node's deadline of two minutes, so they would not end if they waited.
    async with asyncio.timeout(60):
        later = [await run(world.node, "<select/>") for _ in range(5)]
    for answer in (first, *later):
        assert answer.objects.locators.tolist() == GOOD
        assert {one.name: one.status for one in answer.sources} == dict.fromkeys(strangers, "timeout") | {"good": "ok"}
    assert "left out until it answers again" in status_in(later[-1], "s0").message
    assert [len(stranger.queries) for stranger in strangers.values()] == [1] * 6


async def test_a_return_is_noticed_without_any_query(world):
    stranger = await world.stranger()
    good, stranger.answer = stranger.answer, sending(b"<broken")
    assert not (await run(world.node, "<select/>")).complete
    await until(lambda: world.registrar.health["stranger"].down)
    assert not (await run(world.node, "<select/>")).complete and len(stranger.queries) == 1
    stranger.answer = good
    await until(lambda: world.registrar.health["stranger"].status == "ok")
    assert len((await run(world.node, '<select strict="true"/>')).objects) == 2


async def test_a_dead_server_is_named_each_time_and_is_back_with_its_port(world):
    stranger = await world.stranger()
    await stranger.stop()
    for _ in range(5):
        assert "cannot connect" in status_in(await run(world.node, "<select/>")).message
    await stranger.start(stranger.port)
    await until(lambda: is_whole(world))


async def is_whole(world):
    return (await run(world.node, "<select/>")).complete


async def test_a_server_that_passes_probes_and_fails_queries_is_tried_only_now_and_then(world):
    stranger = await world.stranger()
    good, stranger.probe, stranger.answer = stranger.answer, sending(awml()), sending(b"<broken")

    async def is_shunned():
        assert not await is_whole(world)
        return world.registrar.health["stranger"].strikes >= 3

    await until(is_shunned)
    stranger.answer, asked = silent, len(stranger.queries)

    async def is_on_trial():
        assert not await is_whole(world)
        return len(stranger.queries) > asked

    await until(is_on_trial)
    assert not any([await is_whole(world) for _ in range(20)]) and len(stranger.queries) == asked + 1
    await stranger.stop()
    stranger.answer = good
    await stranger.start(stranger.port)
    await until(lambda: is_whole(world))


async def test_one_caller_cannot_have_a_sound_server_left_out_for_others(world):
    await world.registrar.dismiss("good")
    stranger = await world.stranger()
    assert await is_whole(world)
    good, stranger.probe = stranger.answer, stranger.answer
    for behaviour, awql in ((silent, '<select deadline="0.02"/>'), (sending(b"", status=400), "<select/>")):
        stranger.answer = behaviour
        for _ in range(5):
            assert not (await run(world.node, awql)).complete
        stranger.answer = good
        assert await is_whole(world)


async def test_endless_pages_of_new_objects_end_with_the_answer(world):
    stranger = await world.stranger()
    stranger.answer = pages_of(lambda number: [member(f"s{number:05}")])
    answer = await world.node.select(Select(limit=5000))
    assert "all but empty" in status_in(answer).message and answer.objects.locators[0] == GOOD[0]


async def test_endless_pages_of_a_plain_server_end_with_the_deadline(world):
    stranger = await world.stranger(plain=True)
    stranger.answer = pages_of(lambda number: [member(f"s{number}")])
    answer = await run(world.node, '<select deadline="1.5"/>')
    assert (answer.objects.locators.tolist(), status_in(answer).status) == (GOOD, "timeout")


async def test_pages_that_go_round_show_no_object_twice(world):
    stranger = await world.stranger()
    stranger.answer = pages_of(lambda number: [member(f"s{number % 2}-{n:02}") for n in range(20)])
    answer = await world.node.select(Select(limit=100))
    assert len(set(answer.objects.locators)) == len(answer.objects) == 41
    assert status_in(answer).message == "it repeats a page"


async def test_a_document_of_too_many_tags_is_not_parsed(world, monkeypatch):
    monkeypatch.setattr(remote, "_MOST_TAGS", 1000)
    (await world.stranger()).answer = sending(awml(b"<a/>" * 1000))
    assert "over 1,000 tags" in status_in(await run(world.node, "<select/>")).message


@pytest.mark.parametrize(
    "changes",
    [
        {"content": {"awml": [b"<geometry><gml:Point><gml:pos>x</gml:pos></gml:Point></geometry>"]}},
        {"content": {"awml": [b"<name>nowhere</name>"]}},
        {"content": {"wkb": [None], "json": [b"{}"]}},
        {"content": {"wkb": [Point(100, 0).wkb], "json": [b"{}"]}},
        {"content": {"wkb": [Point(float("inf"), 60.5).wkb], "json": [b"{}"]}},
        {"distances_m": b"\xff" * 8},
    ],
)
async def test_content_that_would_fail_only_later_is_the_servers_failure(world, changes):
    (await world.stranger()).answer = packed(**changes)
    answer = await world.node.select(Select(needs=DECODED))
    assert (answer.objects.locators.tolist(), status_in(answer).status) == (GOOD, "failed")
    assert json.loads(geojson.write_answer(answer))["complete"] is False


async def test_a_server_speaks_for_itself_alone(world):
    claims = b'<sources><source name="good" status="failed"/><source name="stranger" message="%b"/></sources>'
    (await world.stranger()).answer = sending(awml(claims % (b"m" * 100_000), member("s1")))
    answer = await run(world.node, "<select/>")
    assert [(one.name, one.status) for one in answer.sources] == [("good", "ok"), ("stranger", "partial")]
    assert len(awml_writer.write_answer(answer)) < 5000


@dataclass(frozen=True, kw_only=True)
class Census(Question):
    async def answer(self, source):
        raise AssertionError


def report(rows, **more):
    return sending(json.dumps({"kind": "groups", "groups": rows, "sources": [], "complete": True} | more).encode())


@pytest.mark.parametrize(
    ("behaviour", "status"),
    [
        (report([{"count": 3}]), "ok"),
        (report([{"count": 3}], sources=[{"name": "stranger"}, {"name": "good", "status": "failed"}]), "partial"),
        (report([{"count": "many"}]), "failed"),
        (report([{}]), "failed"),
        (report(7), "failed"),
        (sending(b"[" * 100_000), "failed"),
        (FAULTS["a bomb"][0], "failed"),
        (silent, "timeout"),
    ],
)
async def test_reports_take_the_same_way(world, monkeypatch, behaviour, status):
    monkeypatch.setattr(remote, "write_query", lambda question: b"<census/>")
    (await world.stranger()).answer = behaviour
    calls = world.node.calls_for(Census(deadline_s=0.3 if behaviour is silent else None))
    server = world.registrar.register.servers["stranger"]
    found = await calls.analyse(server, Census(), check=lambda report: int(report.rows[0]["count"]))
    assert [(one.name, one.status) for one in calls.statuses()] == [("stranger", status)]
    assert (found and (found.rows, found.complete)) == (
        None if calls.has_lost("stranger") else ([{"count": 3}], status == "ok")
    )
    assert not found or {source.name for source in found.sources} <= {"stranger"}


def tangle():
    random = Random(1)
    ring = [[10 + random.random(), 60 + random.random()] for _ in range(5000)]
    return {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}


LIES = {
    "more than 50 areas": {"areas": [{"name": f"a{number}", "box": BOX} for number in range(51)]},
    "an area twice": {"areas": [{"name": "a", "box": BOX}] * 2},
    "not on the globe": {"areas": [{"name": "a", "shape": {"type": "Point", "coordinates": [385_000, 6_672_000]}}]},
    "is not valid": {"areas": [{"name": "a", "shape": tangle()}]},
    "version is longer": {"version": "v" * 1000},
    "too long": {"areas": [{"name": "a", "attribution": "c" * 10_000}]},
}


@pytest.mark.parametrize("lie", LIES)
async def test_a_description_that_cannot_be_true_is_refused_and_the_last_good_one_stays(world, monkeypatch, lie):
    monkeypatch.setattr(descriptions, "MOST_AREAS", 50)
    stranger = await world.stranger()
    before = world.registrar.register.servers["stranger"]
    stranger.description |= LIES[lie]
    with pytest.raises(BadInput, match=lie):
        await world.registrar.admit(Application(stranger.url))
    await world.registrar.refresh("stranger")
    assert lie in world.registrar.health["stranger"].fault and world.registrar.register.servers["stranger"] is before


@pytest.mark.parametrize("behaviour", [streaming(b'{"areas": [', b"{}," * 50_000), sending(b"[" * 100_000)])
async def test_an_endless_or_broken_description_does_not_make_a_server_a_plain_one(world, monkeypatch, behaviour):
    monkeypatch.setattr(descriptions, "LARGEST_BYTES", 2**20)
    stranger = await world.stranger()
    before, stranger.areas = dict(world.registrar.register.servers), behaviour
    with pytest.raises(BadInput, match=r"larger than 1 MiB|cannot be read"):
        await world.registrar.admit(Application(stranger.url))
    assert world.registrar.register.servers == before
