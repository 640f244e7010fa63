"""The Python client, against the demo."""

import asyncio
import re
import ssl
from contextlib import aclosing
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from lxml import etree

from nexus import AsyncClient, Client, NexusError
from nexus.client import Attribute, Event, Feature, events, has_id, intersects, relates, within_distance
from tests.support.certificates import certificates_in
from tests.support.needs import ROOT
from tests.support.processes import ask


@pytest.fixture(scope="module")
def client(demo):
    with Client(demo) as opened:
        yield opened


def test_the_manuals_examples_run(demo, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/client.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks).replace("http://127.0.0.1:8000", demo), names)
    names["client"].close()
    assert names["streets"] > 1000 and "24.94 60.17" in capsys.readouterr().out


def test_a_built_query_equals_its_awql(client, demo):
    where = within_distance((24.94, 60.17), 400) & (
        Attribute("cuisine").is_in(["sushi", "pizza"]) | (Attribute("kind") == "pub")
    )
    written = """<select type="Restaurant"><where>
      <withinDistance metres="400"><point>24.94 60.17</point></withinDistance>
      <or><in attribute="cuisine"><value>sushi</value><value>pizza</value></in><equal attribute="kind">pub</equal></or>
      </where><order attribute="name" descending="true"/></select>"""
    expected = [feature["id"] for feature in ask(demo, written)["features"]]
    result = client.select("Restaurant", where=where, order="-name", page_size=4)
    assert [feature.id for feature in result] == [feature.id for feature in client.awql(written)] == expected
    assert len(expected) > 4 and not result.more and client.select("Restaurant", limit=2).more
    assert shapely.geometry.shape(result.__geo_interface__["features"][0]["geometry"]) == result[0].geometry
    assert etree.fromstring(result._repr_svg_()).xpath("//@data-id")


def test_arguments_may_come_as_python_users_give_them(client):
    ids = [one.id for one in client.select("Museum")]
    assert [one.id for one in client.select("Museum", near=None, k=None, order=None, include=None, fuse=None)] == ids
    assert [one.id for one in client.select(None, where=has_id(ids[:2], ids[2], 17))] == ids[:3]
    assert len(client.select("Museum", where=Attribute("name").is_in("Ateneum"))) == 1
    declared = '<?xml version="1.0" encoding="ISO-8859-1"?><select type="Museum"><where><like attribute="name">Päivä%'
    declared += "</like></where></select>"
    assert len(client.awql(declared)) == len(client.awql(declared.encode("latin-1"))) > 0


def test_values_keep_their_types_through_a_write(client):
    attributes = {"created": datetime(2026, 1, 26, tzinfo=UTC), "n": np.int64(3), "code": "007"}
    (locator,) = client.insert([Feature("PostIt/Reminder", shapely.Point(24.94, 60.17), attributes, id="mine")])
    client.update("PostIt", has_id(locator), {"code": None, "ratio": 0.5, "done": False, "tags": ["a"], "zip": "1"})
    (note,) = client.select("Reminder")
    changed = {"ratio": 0.5, "done": False, "tags": ["a"], "zip": "1"}
    assert note.attributes == {"created": "2026-01-26T00:00:00Z", "n": 3, **changed}
    assert client.delete("Reminder", has_id("mine")) == [locator]


def test_a_follower_always_has_the_nearest_and_saves_requests(client):
    follower = client.follow_nearest("Museum", 2)
    for lon in np.linspace(24.936, 24.95, 25):
        followed, asked = follower.at(lon, 60.17), client.select("Museum", near=(lon, 60.17), k=2)
        assert [(one.id, one.distance_m) for one in followed] == [
            (o.id, pytest.approx(o.distance_m, abs=0.01)) for o in asked
        ]
    assert 1 < follower.requests < 25


def test_the_asynchronous_client_hears_of_a_fence(demo):
    async def walk():
        async with AsyncClient(demo) as client:
            fence = client.subscribe("Person", where=has_id("walker"), fence=(24.945, 60.17), metres=50)
            async with fence as events:
                for lon in (24.94, 24.945):
                    await client.report([{"id": "walker", "type": "Person", "lon": lon, "lat": 60.17}])
                return await anext(event async for event in events if event.name == "enter")

    assert asyncio.run(walk()).data["lon"] == 24.945


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda client: client.select("Bulding"), "did you mean 'Building'"),
        (lambda client: client.select(where=intersects((1, 2, 3))), "is not a geometry"),
        (lambda client: client.select(where=relates("inside", (1, 2))), "unknown relation"),
        (lambda client: client.select(k=3), "needs near"),
        (lambda client: client.select(wher=None), "did you mean 'where'"),
        (lambda client: client.select(bbox=(1, 2, 3, 4)), "the keywords are where, near"),
        (lambda client: 1 < Attribute("levels") < 5, "join conditions with &"),
        (lambda client: Attribute("levels") > 5 & Attribute("levels"), "each comparison in brackets"),
        (lambda client: Attribute("name") == ["a", "b"], "use is_in"),
        (lambda client: client.select(where="name='a'"), "is no condition"),
        (lambda client: client.delete("PostIt", None), "None is no condition"),
        (lambda client: intersects({"lon": 1, "lat": 2}), "is not a geometry"),
        (lambda client: intersects(shapely.Polygon()), "the geometry is empty"),
        (lambda client: client.select(near=shapely.Point(385700, 60)), "^longitude 385700 is not between"),
        (lambda client: client.insert({"type": "Feature"}), "is no Feature"),
        (lambda client: client.subscribe("Tram", metres=5).__enter__(), "needs fence"),
    ],
)
def test_a_mistake_is_named(client, call, message):
    with pytest.raises((NexusError, TypeError), match=message):
        call(client)


def test_events_come_through_tls_and_a_quiet_stream_outlasts_any_number_of_breaks(tmp_path, monkeypatch):
    folder, connections = certificates_in(tmp_path), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    monkeypatch.setenv("NEXUS_TLS_CA", str(folder / "ca.pem"))
    monkeypatch.setattr(events, "_PAUSE_S", 0)

    async def stream(request):
        connections.append(request)
        return web.Response(text=": ping\n\n" if len(connections) < 15 else 'event: enter\ndata: {"id": "a"}\n\n')

    async def first_event():
        server = RawTestServer(stream)
        await server.start_server(ssl=context)
        async with server, aclosing(events.follow(str(server.make_url("/")))) as followed:
            return await anext(followed)

    assert asyncio.run(first_event()) == Event("enter", {"id": "a"})
