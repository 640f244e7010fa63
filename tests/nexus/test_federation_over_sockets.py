"""Separate processes that talk HTTP."""

import json
import os
import signal

import pytest
from lxml import etree
from shapely import Point

from awm.model.objects import Record
from awm.resources import SCHEMAS
from tests.support.processes import AUTHORIZED, TOKEN, ask, eventually, free_port, http, mock_server, nexus, statuses
from tests.support.worlds import geojson_file

NOTE = """<awql xmlns="urn:nexus:awql:1"><insert>
  <member xmlns="urn:nexus:awml:1" xmlns:gml="http://www.opengis.net/gml/3.2"><PostIt gml:id="note-1">
    <name>Look at this later</name>
    <geometry><gml:Point srsName="urn:ogc:def:crs:OGC:1.3:CRS84"><gml:pos>24.94 60.17</gml:pos></gml:Point></geometry>
  </PostIt></member>
</insert></awql>"""


@pytest.fixture
def shops(tmp_path):
    records = [Record(f"s{n}", "Kiosk", Point(24.94 + n / 1000, 60.17), {"n": n}) for n in range(25)]
    return geojson_file(tmp_path / "shops.geojson", records)


def test_a_transcript(services, shops, tmp_path):
    node = services.node()
    shop_server = services.provider(node, "shops", "serve", shops, "--type", "Shop")
    services.provider(node, "notes", "serve", tmp_path / "notes.nexus", "--writable")
    awml = etree.XMLSchema(file=str(SCHEMAS / "awml.xsd"))

    for headers in ({}, {"Authorization": "Bearer wrong"}):
        refused = http.post(f"{node.url}/awql", content=NOTE, headers=headers)
        assert refused.status_code == 401
        awml.assertValid(etree.fromstring(refused.content))
        assert http.post(f"{node.url}/register/servers", json={"url": node.url}, headers=headers).status_code == 401
        assert http.delete(f"{node.url}/register/servers/shops", headers=headers).status_code == 401
    assert ask(node.url, NOTE) == {"inserted": 1, "locators": ["nexus:notes/main/note-1"]}

    answer = http.post(
        f"{node.url}/awql", content='<select><nearest k="3"><point>24.94 60.17</point></nearest></select>'
    )
    awml.assertValid(root := etree.fromstring(answer.content))
    assert [etree.QName(one).localname for one in root.iterfind("{*}member/*")] == ["PostIt", "Shop", "Shop"]
    for accept in ("application/geo+json", "text/csv", "image/svg+xml"):
        answer = http.post(f"{node.url}/awql", content="<select/>", headers={"Accept": f"text/xml;q=0.5, {accept}"})
        assert answer.headers["content-type"].startswith(accept) and "nexus:shops/shops/s24" in answer.text

    bad = http.post(f"{node.url}/awql?f=json", content="<select>\n<wher/></select>")
    assert (bad.status_code, bad.json()["code"], bad.json()["line"]) == (400, "bad-input", 2)
    assert http.get(f"{node.url}/map.svg?bbox=1,2,3,4&width=0").status_code == 400
    for path in ("health", "metrics", "docs", "openapi.json", "schemas/awql.xsd", "schemas/gml-profile.xsd"):
        assert [http.get(f"{one.url}/{path}").status_code for one in (node, shop_server)] == [200, 200]

    paged = nexus("query", node.url, "-", "--format", "geojson", stdin='<select type="Kiosk" limit="4"/>')
    assert sorted(f["properties"]["n"] for f in json.loads(paged.stdout)["features"]) == list(range(25))
    assert "Kiosk" in nexus("servers", node.url).stdout

    shop_server.kill()
    partial = ask(node.url, "<select/>")
    assert (partial["complete"], len(partial["features"])) == (False, 1)
    assert {source["name"]: source["status"] for source in partial["sources"]} == {"notes": "ok", "shops": "failed"}
    eventually(lambda: statuses(node.url)["shops"] == "unreachable")
    assert http.delete(f"{node.url}/register/servers/shops", headers=AUTHORIZED).status_code == 204
    assert ask(node.url, "<select/>")["complete"]


def test_a_server_comes_back_whichever_side_starts_late_or_restarts(services, shops, tmp_path):
    port = free_port()
    serving = ("serve", shops, "--register", f"http://127.0.0.1:{port}")
    server = services.start(*serving)
    node = services.node(port=port)
    eventually(lambda: statuses(node.url) == {"shops": "ok"})
    node.kill()
    node = services.start("node", "--data", tmp_path / "another", port=port)
    eventually(lambda: statuses(node.url) == {"shops": "ok"})
    server.kill()
    services.start(*serving)
    eventually(lambda: len(ask(node.url, "<select/>")["features"]) == 25)


def test_a_write_at_the_server_shows_in_the_nodes_next_answer(services, tmp_path, monkeypatch):
    node = services.node()
    monkeypatch.setenv("NEXUS_NODE_TOKEN", TOKEN)
    monkeypatch.setenv("NEXUS_TOKEN", "the provider's own")
    server = services.provider(node, "notes", "serve", tmp_path / "notes.nexus", "--writable")
    http.post(f"{server.url}/awql", content=NOTE, headers={"Authorization": "Bearer the provider's own"})
    assert len(ask(node.url, '<select type="PostIt"/>')["features"]) == 1
    assert ask(node.url, "<delete><where><id>note-1</id></where></delete>")["deleted"] == 1


def test_a_stopped_server_costs_only_the_deadline(services, shops):
    node = services.node("--deadline", "0.5")
    server = services.provider(node, "shops", "serve", shops)
    os.kill(server.process.pid, signal.SIGSTOP)
    try:
        assert ask(node.url, "<select/>")["sources"][0]["status"] == "timeout"
    finally:
        server.kill()


def test_a_server_that_someone_else_wrote(services):
    """It knows only `POST /awql`, ignores the query, and names no locators."""
    members = "".join(
        f'<member><Museum gml:id="m{n}"><name>Museum {n}</name><founded>19{n}0</founded><geometry>'
        f'<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>60.{n} 24.9</gml:pos></gml:Point>'
        "</geometry></Museum></member>"
        for n in range(5)
    )
    replies = [f'<awml xmlns="urn:nexus:awml:1" xmlns:gml="http://www.opengis.net/gml/3.2">{members}</awml>']
    seen_tokens = set()

    def respond(method, path, headers, body):
        seen_tokens.add(headers.get("Authorization"))
        return (200, "text/xml", replies[-1].encode()) if path.startswith("/awql") else (404, "text/plain", b"no")

    node = services.node()
    with mock_server(respond) as url:
        registered = http.post(f"{node.url}/register/servers", json={"url": url, "name": "old"}, headers=AUTHORIZED)
        assert (registered.status_code, registered.json()["status"]) == (201, "ok")
        node.kill()
        node = services.node()
        where = '<where><greater attribute="founded">1915</greater></where>'
        answer = ask(node.url, f'<select type="Museum">{where}<nearest k="2"><point>24.9 60</point></nearest></select>')
        assert [feature["id"] for feature in answer["features"]] == ["nexus:old/main/m2", "nexus:old/main/m3"]
        for bad, message in (
            (replies[0][:-9], "cannot be read"),
            (replies[0].replace('gml:id="m1', 'locator="nexus:a/b/c'), "not its own"),
        ):
            replies.append(bad)
            assert message in ask(node.url, "<select/>")["sources"][0]["message"]
    assert seen_tokens == {None}
    dead = http.post(f"{node.url}/register/servers", json={"url": url}, headers=AUTHORIZED)
    assert dead.status_code == 400 and "cannot connect" in dead.json()["message"]
