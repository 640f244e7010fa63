"""The stated limits: what passes one is refused quickly and clearly, and the service goes on."""

import asyncio
import gzip
import resource
import threading
import time
import zlib
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from shapely import Point

from awm.errors import BadInput, TooMany
from awm.limits import MB, Limits, setting_of
from awm.model.answers import Answer
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.stopping import checkpoint
from service_interface.access_settings import limits_set
from service_interface.app import create_app
from service_interface.settings import variable_of
from service_interface.traffic import Rates
from tests.support.live import town_in, until
from tests.support.needs import ROOT
from tests.support.processes import AUTHORIZED, TOKEN, http
from tests.support.worlds import store_source

SHOPS = [Record(str(n), "Shop", Point(n / 100, 0), {}) for n in range(5)]
GML = 'xmlns:gml="http://www.opengis.net/gml/3.2"'
LONG = '<select explain="true"/>'
PACKED = {"Content-Encoding": "gzip"}


def within(positions):
    ring = f"<gml:exterior><gml:LinearRing><gml:posList>{positions}</gml:posList></gml:LinearRing></gml:exterior>"
    return f"<select><where><within><gml:Polygon {GML}>{ring}</gml:Polygon></within></where></select>"


def circle(vertices):
    angles = np.linspace(0, 2 * np.pi, vertices - 1, endpoint=False)[[*range(vertices - 1), 0]]
    return " ".join(f"{x:.9f} {y:.9f}" for x, y in zip(np.cos(angles), np.sin(angles), strict=True))


class Laborious:
    """A store that computes without end, in a thread, for a query that asks for `explain`."""

    def __init__(self, source):
        self.source, self.describe = source, source.describe
        self.working, self.enough, self.writing = set(), threading.Event(), asyncio.Event()

    async def select(self, query) -> Answer:
        if query.explain:
            await asyncio.to_thread(self._labour)
        return await self.source.select(query)

    def _labour(self):
        self.working.add(threading.get_ident())
        try:
            while not self.enough.is_set():
                sum(range(20_000))
                checkpoint()
                time.sleep(0.002)
        finally:
            self.working.discard(threading.get_ident())

    async def write(self, change):
        self.writing.set()
        await asyncio.sleep(0.5)
        return await self.source.write(change)


@pytest.fixture
async def serve(tmp_path, monkeypatch):
    source = Laborious(store_source(tmp_path, "s", SHOPS, writes=WritePolicy()))

    async def start(**limits):
        for name, value in limits.items():
            monkeypatch.setenv(variable_of(setting_of(name)), str(value))
        return await town.serve(lambda _: create_app(source, name="s", token=TOKEN)), source

    async with town_in(tmp_path) as town:
        yield start
        source.enough.set()


def test_with_the_defaults_and_a_cap_on_memory_and_time(services, tmp_path):
    store_source(tmp_path, "s", SHOPS).store.close()
    server = services.start("serve", tmp_path / "s.nexus", "--writable")
    url, process = f"{server.url}/awql?f=json", server.process.pid
    assert len(http.post(url, content=within(circle(100_000))).json()["features"]) == 5
    taken = int(Path(f"/proc/{process}/status").read_text().partition("VmData:")[2].split()[0]) * 1024
    resource.prlimit(process, resource.RLIMIT_DATA, (taken + 250 * MB,) * 2)
    resource.prlimit(process, resource.RLIMIT_CPU, (60, 60))
    gigabytes = gzip.compress(b" " * 16 * MB) * 250
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    for body, headers, status, complaint in (
        (b" " * 33 * MB, {}, 413, "max-query-mb is 32"),
        ((b" " * MB for _ in range(40)), {}, 413, "max-query-mb"),
        (gigabytes, PACKED, 413, "max-query-mb"),
        (gigabytes, PACKED | AUTHORIZED, 413, "max-write-mb is 128"),
        (gzip.compress(b"<select>" + b"<a/>" * 7_000_000, 1), PACKED, 413, "max-query-elements"),
        (b"<select " + b" ".join(b'a%d=""' % n for n in range(600_000)) + b"/>", {}, 413, "max-query-elements"),
        ("<select><where>" + "<not>" * 150 + "</not>" * 150 + "</where></select>", {}, 400, "max-nesting is 100"),
        ("<a>" * 100_000, {}, 400, "not well-formed"),
        (within("1 1 " * 4_000_000), {}, 413, "max-vertices is 1,000,000"),
        (f'<!DOCTYPE a [<!ENTITY e0 "ha">{laughs}]><select type="&e12;"/>', {}, 400, "bad-input"),
    ):
        response = http.post(url, content=body, headers=headers)
        assert (response.status_code, complaint in response.text) == (status, True), response.text
    assert len(http.post(url, content="<select/>").json()["features"]) == 5


async def test_packed_bodies(serve):
    service, _ = await serve()
    query = b'<select limit="2"/>' + b" " * 3 * MB
    whole = gzip.compress(query)
    for coding, body in (("gzip", whole), ("deflate", zlib.compress(query)), ("GZIP", whole + gzip.compress(b" "))):
        assert len((await service.ask(body, {"Content-Encoding": coding}))["features"]) == 2
    for coding, body, complaint in (("gzip", whole[:-9], "cut short"), ("gzip", query, "not gzip"), ("br", b"x", "br")):
        response = await service.post("/awql", body, {"Content-Encoding": coding})
        assert response.status_code == 400 and complaint in response.text


async def test_limits_can_be_moved(serve):
    service, _ = await serve(vertices=100, page_objects=3, nesting=8, subscriptions=2, anonymous_subscriptions=1)
    page = await service.ask(within(circle(100)))
    assert len(page["features"]) == 3 and page["next"]
    assert (await service.post("/awql", within(circle(101)))).status_code == 413
    assert "max-nesting is 8" in (await service.post("/awql", "<a>" * 9 + "</a>" * 9)).text
    made = [await service.post("/subscriptions", "<subscribe/>", one) for one in ({}, {}, AUTHORIZED, AUTHORIZED)]
    assert [one.status_code for one in made] == [201, 503, 201, 503]
    assert "max-anonymous-subscriptions" in made[1].text and "max-subscriptions" in made[3].text


@pytest.mark.parametrize(("name", "value"), [("RATE", "0"), ("RATE", "many"), ("NESTING", "999"), ("FENCES", "1.5")])
def test_a_limit_that_cannot_be_is_refused_at_the_start(monkeypatch, name, value):
    monkeypatch.setenv(f"NEXUS_MAX_{name}", value)
    with pytest.raises(BadInput, match=f"max-{name.lower()} cannot be"):
        limits_set()


def test_the_manual_states_every_limit():
    manual = (ROOT / "docs" / "limits.md").read_text("utf-8")
    assert not [one.name for one in fields(Limits) if f"| `{setting_of(one.name)}` | {one.default:,} |" not in manual]


def test_each_client_has_its_own_rate():
    rates = Rates(Limits(rate=8, local_rate=64))

    def served(client, now_s):
        for count in range(1000):
            try:
                rates.count(client, now_s)
            except TooMany:
                return count
        return None

    assert [served("192.0.2.1", now_s) for now_s in (0, 0, 1, 100)] == [16, 0, 8, 16]
    assert [served(one, 0) for one in ("192.0.2.2", "a-token", "127.0.0.1")] == [16, 16, 128]
    assert [served(one, 0) for one in ("2001:db8::1", "2001:db8::2", "2001:db8:0:1::1")] == [16, 0, 16]


async def test_past_the_rate_comes_429_but_not_for_the_operator(serve):
    service, _ = await serve(local_rate=0.01)
    first, second = [await service.post("/awql", "<select/>", {}) for _ in range(2)]
    assert (first.status_code, second.status_code) == (200, 429)
    assert second.headers["retry-after"] and "max-local-rate" in second.text
    assert (await service.post("/awql", "<select/>")).is_success
    assert (await service.client.get(f"{service.url}/health")).is_success


async def test_reading_stops_when_its_client_goes_and_writing_does_not(serve):
    service, source = await serve()
    insert = "<insert><Shop><geometry><point>1 1</point></geometry></Shop></insert>"
    for request, begun in ((LONG, lambda: source.working), (insert, source.writing.is_set)):
        asking = asyncio.create_task(service.post("/awql", request))
        await until(begun)
        asking.cancel()
        await until(lambda: not source.working and not service.app.state.traffic.visits)
    assert len((await service.ask("<select/>"))["features"]) == 6


async def test_work_ends_at_its_time_limit(serve):
    service, source = await serve(request_seconds=0.3)
    response = await service.post("/awql", LONG)
    assert response.status_code == 413 and "max-request-seconds is 0.3" in response.text
    await until(lambda: not source.working)


async def test_overload_is_shed_and_the_service_recovers(serve):
    service, source = await serve(requests=3)
    crowd = [asyncio.create_task(service.post("/awql", LONG)) for _ in range(3)]
    await until(lambda: len(source.working) == 3)
    shed = await service.post("/awql", "<select/>")
    assert (shed.status_code, shed.headers["retry-after"]) == (503, "1") and "max-requests" in shed.text
    assert (await service.client.get(f"{service.url}/health")).is_success
    source.enough.set()
    assert [one.status_code for one in await asyncio.gather(*crowd)] == [200] * 3
    assert (await service.post("/awql", "<select/>")).is_success


async def test_long_requests_leave_room_for_short_ones(serve):
    service, source = await serve(long_requests=40)
    crowd = [asyncio.create_task(service.post("/awql", LONG)) for _ in range(42)]
    await until(lambda: sum(one.done() for one in crowd) == 2 and len(source.working) == 40)
    assert len((await service.ask("<select/>"))["features"]) == 5
    source.enough.set()
    assert sorted(one.status_code for one in await asyncio.gather(*crowd)) == [200] * 40 + [503] * 2


async def test_short_of_memory_it_finishes_one_long_request_at_a_time(serve):
    service, source = await serve(memory_percent=0.001)
    crowd = [asyncio.create_task(service.post("/awql", LONG)) for _ in range(4)]
    await until(lambda: sum(one.done() for one in crowd) == 3)
    source.enough.set()
    answers = await asyncio.gather(*crowd)
    assert sorted((one.status_code, "max-memory" in one.text) for one in answers) == [(200, False)] + [(503, True)] * 3


async def test_a_stalled_upload_holds_its_room_only_for_a_while(serve):
    service, _ = await serve(bodies_mb=2, upload_seconds=2)
    large = b"<select/>" + b" " * 600_000
    reader, writer = await asyncio.open_connection("127.0.0.1", service.port)
    writer.write(b"POST /awql HTTP/1.1\r\nHost: s\r\nContent-Length: 700000\r\n\r\n" + large)
    await until(lambda: service.app.state.traffic.body_bytes > 600_000)
    asked = ((large, {}), (large, AUTHORIZED), ("<select/>", {}))
    answers = await asyncio.gather(*(service.post("/awql", *one) for one in asked))
    assert [one.status_code for one in answers] == [503, 200, 200]
    assert b"max-upload-seconds" in await reader.readuntil(b"</error>")
    writer.close()
    assert (await service.post("/awql", large, {})).is_success
