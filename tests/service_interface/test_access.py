"""Scoped tokens, on every route of a node, a server and a location service."""

import asyncio
import json
import logging
import re
import sqlite3
from contextlib import closing

import pytest
from shapely import Point

from awm.errors import BadInput
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from federation.app import create_node_app
from location_service.app import create_location_app
from location_service.source import Settings
from service_interface.keyring import Keyring
from service_interface.provider import Membership, create_provider_app
from service_interface.tokens import join_token
from tests.support.live import fix, in_box, town_in, until
from tests.support.processes import AUTHORIZED, TOKEN, mock_server, nexus
from tests.support.worlds import store_source

INSERT = "<insert><PostIt><name>hello</name><geometry><point>1 1</point></geometry></PostIt></insert>"


@pytest.fixture
async def town(tmp_path):
    async with town_in(tmp_path) as started:
        yield started


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


async def issue(service, *scopes, **more):
    response = await service.post("/tokens", {"scopes": scopes, **more})
    assert response.status_code == 201, response.text
    return response.json()


async def holder(service, *scopes, **more):
    return bearing((await issue(service, *scopes, **more))["token"])


async def send(service, method, path, headers=AUTHORIZED):
    return await service.client.request(method, service.url + path, headers=headers)


async def server(town, name, priority=0, token="the provider's own", folder="", writes=None):
    (town.folder / folder).mkdir(exist_ok=True)
    shop = Record("1", "Shop", Point(1, 1), {"name": f"{name}{folder}"})
    source = store_source(town.folder / folder, name, [shop], priority=priority, writes=writes)
    return await town.serve(lambda _: create_provider_app(source, name=name, token=token))


async def registered(node):
    return {one["name"]: one for one in (await send(node, "GET", "/register/servers")).json()["servers"]}


async def test_each_scope_opens_its_own_routes_and_no_others(town):
    node = await town.node()
    await town.location(node=node)
    notes = await server(town, "notes", token=TOKEN, writes=WritePolicy(("PostIt",)))
    await node.post("/register/servers", {"url": notes.url})
    await node.report(fix("ann", 1, 1, type="Person"))
    requests = {
        "write": ("/awql", INSERT),
        "read": ("/subscriptions", '<subscribe type="Person"/>'),
        "report": ("/positions", fix("bob", 2, 2)),
        "register:guest": ("/register/servers", {"url": (await server(town, "guest")).url}),
        "admin": ("/tokens", {"scopes": ["read"]}),
    }
    for scope in [*requests, "report:ann", "register:other"]:
        headers = await holder(node, scope)
        for needed, request in requests.items():
            response = await node.post(*request, headers)
            assert response.is_success == (scope in (needed, "admin")), (scope, needed, response.text)
            assert response.is_success or response.status_code in (401, 403)
        assert ("ann" in await node.objects(headers=headers)) == (scope in ("read", "admin"))


async def test_every_route_that_changes_something_or_shows_private_objects_needs_a_token(town):
    """A route that is added later is found here, and must be guarded or be listed as open."""
    open_to_all = {"POST /awql", "POST /wfs", "POST /subscriptions", "DELETE /subscriptions/{key}"}
    hidden = ["GET /changes", "POST /handover/held", "POST /handover/take", "POST /handover/settle"]
    node = await town.node()
    for service in (node, await town.location(node=node)):
        powerless = await holder(service, "register:nobody")
        paths = (await send(service, "GET", "/openapi.json")).json()["paths"]
        routes = {f"{verb.upper()} {path}" for path in paths for verb in paths[path] if verb != "get"} - open_to_all
        assert len(routes) > 5
        for route in [*routes - {"POST /register/servers"}, *hidden, "GET /tokens", "GET /positions/osmand"]:
            method, path = re.sub(r"\{.*\}", "x?", route).split()
            path += "&id=x&a=x&b=x" if "?" in path else "?id=x&a=x&b=x"
            statuses = [(await send(service, method, path, one)).status_code for one in ({}, bearing("x"), powerless)]
            assert statuses == [401, 401, 403] or (route in hidden and statuses == [404] * 3), route


async def test_doors_and_maps_never_show_private_objects(town):
    node = await town.node()
    await town.location(node=node, public=("Vehicle",))
    await node.report(fix("secret-ann", 1, 1, type="Person"), fix("open-bus", 1, 1, type="Vehicle"))
    for path in (
        "/wfs?SERVICE=WFS&VERSION=2.0.0&REQUEST=GetFeature&TYPENAMES=MobileObject",
        "/ogc/collections/MobileObject/items",
        "/map.svg?bbox=0.999,0.999,1.001,1.001&types=MobileObject",
    ):
        shown = (await send(node, "GET", path, {})).text
        assert "open-bus" in shown and "secret-ann" not in shown, path
    count = '<summarize type="MobileObject"><count/></summarize>'
    assert [(await node.ask(count, one))["groups"][0]["count"] for one in ({}, await holder(node, "read"))] == [1, 2]


async def test_a_writer_neither_moves_nor_finds_people(town):
    node = await town.node()
    await town.location(node=node)
    notes = await server(town, "notes", token=TOKEN, writes=WritePolicy(("PostIt",)))
    await node.post("/register/servers", {"url": notes.url})
    await node.report(fix("ann", 1, 1, type="Person"))
    writer = await holder(node, "write")
    for change in (
        f"<delete><where>{in_box(0, 0, 2, 2)}</where></delete>",
        '<update type="Person"><where><id>ann</id></where><set attribute="a">1</set></update>',
        INSERT.replace("PostIt", "Person"),
    ):
        response = await node.post("/awql", change, writer)
        assert response.status_code == 403 and "'report'" in response.text
    (locator,) = (await node.ask(INSERT, writer))["locators"]
    assert (await node.ask(f"<delete><where><id>{locator}</id></where></delete>", writer))["deleted"] == 1
    assert [*await node.objects()] == ["ann"]


async def test_a_token_is_stored_hashed_outlives_a_restart_and_is_revoked_with_its_subscriptions(town, caplog):
    caplog.set_level(logging.DEBUG, "nexus")
    service = await town.location()
    made = await issue(service, "read", "report:ann", label="Ann's phone")
    secret, headers = made["token"], bearing(made["token"])
    fence = await service.subscribe("<fence><box>0 0 2 2</box></fence>", headers)
    others = await service.subscribe()
    assert (await send(service, "GET", f"/positions/osmand?lat=1&lon=1&token={secret}", {})).is_success
    assert (await send(service, "GET", f"/tokens/self?token={secret}", {})).status_code == 401
    listing = (await send(service, "GET", "/tokens")).text
    assert "Ann's phone" in listing and secret[-20:] not in listing + caplog.text
    assert not any(secret[-20:].encode() in file.read_bytes() for file in town.folder.rglob("*") if file.is_file())
    assert (await service.client.get(others)).is_success

    await service.stop()
    service = await town.location(port=service.port)
    stream = service.listen(fence)
    await stream.first(1)
    assert (await send(service, "GET", "/tokens/self", headers)).json()["scopes"] == ["read", "report:ann"]
    assert (await send(service, "GET", "/tokens/self", bearing(secret[:-1]))).status_code == 401
    others = await service.subscribe()
    assert (await send(service, "DELETE", f"/tokens/{made['id']}")).status_code == 204
    refusal = await service.post("/positions", fix("ann", 1, 1), headers)
    assert refusal.status_code == 401 and "was revoked" in refusal.text
    await until(lambda: stream.ended)
    assert [(await service.client.get(one)).status_code for one in (fence, others)] == [404, 200]


async def test_processes_on_one_file_agree_at_once_and_tokens_expire(tmp_path, monkeypatch):
    one, other = (Keyring(TOKEN, "s", tmp_path / "tokens.sqlite") for _ in range(2))
    with closing(one), closing(other):
        assert not (await other.grant_for("nxs_0_0")).scopes and not [*tmp_path.iterdir()]
        (token, secret), (_, brief) = await one.issue(["write"]), await one.issue(["read"], lifetime_s=60)
        assert (await other.grant_for(secret)).allows("write") and (await other.grant_for(brief)).allows("read")
        await other.revoke(token.id)
        assert not (await one.grant_for(secret)).scopes
        monkeypatch.setattr("service_interface.keyring.time", lambda: token.created_s + 100)
        assert "expired" in (await one.grant_for(brief)).fault
    with closing(sqlite3.connect(tmp_path / "tokens.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(BadInput, match="format version 99"):
        one.open()


async def test_bad_wishes_for_a_token_are_named(town):
    service = await town.location()
    for wanted, complaint in (
        ({"scopes": ["wirte"]}, "did you mean 'write'"),
        ({"scopes": []}, "at least one"),
        ({"scopes": ["register"]}, "register:NAME"),
        ({"scopes": ["register:a/b"]}, "a/b"),
        ({"scopes": ["write:Shop"]}, "not a scope"),
        ({"scopes": ["report:a", "report:b"]}, "one device"),
        ({"scopes": ["read"], "days": 0}, "days"),
        ({"scopes": ["read"], "label": "a\0"}, "label"),
        ({"scopes": ["read"], "expires": 1}, "expires"),
    ):
        response = await service.post("/tokens", wanted)
        assert response.status_code == 400 and complaint in response.json()["message"]
    assert (await send(service, "GET", "/tokens")).json() == {"tokens": []}


async def test_a_provider_keeps_to_its_name_and_its_priority_and_leaves_with_its_token(town):
    node, city = await town.node(), await server(town, "city")
    await node.post("/register/servers", {"url": city.url})
    made = await issue(node, "register:guest")
    as_guest = bearing(made["token"])
    guest, false_city = await server(town, "guest", 99, writes=WritePolicy()), await server(town, "city", folder="2")
    assert (await node.post("/register/servers", {"url": guest.url}, as_guest)).status_code == 201
    for application in (
        {"url": false_city.url},
        {"url": false_city.url, "replica": True},
        {"url": city.url, "draining": True},
        {"url": city.url, "name": "guest", "token": "x"},
    ):
        assert (await node.post("/register/servers", application, as_guest)).status_code == 403, application
    assert (await send(node, "DELETE", "/register/servers/city", as_guest)).status_code == 403
    await city.stop()
    assert (await node.post("/register/servers", {"url": false_city.url}, as_guest)).status_code == 403

    servers = await registered(node)
    assert [one["url"] for one in servers["city"]["replicas"]] == [city.url]
    assert (servers["guest"]["areas"][0]["priority"], servers["guest"]["writable"]) == (-1, False)
    renewed = await issue(node, "register:guest", "write", priority=5)
    await send(node, "DELETE", f"/tokens/{made['id']}")
    servers = await registered(node)
    assert (servers["guest"]["areas"][0]["priority"], servers["guest"]["writable"]) == (5, True)
    await send(node, "DELETE", f"/tokens/{renewed['id']}")
    assert [*await registered(node)] == ["city"]


async def test_areas_under_anothers_name_are_not_taken_from_a_server_or_a_node(town):
    node = await town.node()
    areas = [{"server": server, "name": "extra", "priority": 9} for server in ("city", "library", "unrelated")]
    description = {"name": "campus", "areas": areas}
    with mock_server(lambda *_: (200, "application/json", json.dumps(description).encode())) as url:
        refusal = await node.post("/register/servers", {"url": url})
        assert refusal.status_code == 403 and "nexus:city/extra/" in refusal.text
        description["node"] = True
        await node.post("/register/servers", {"url": url})
        await node.post("/register/servers", {"url": (await server(town, "city")).url})
        assert [one["server"] for one in (await registered(node))["campus"]["areas"]] == ["library", "unrelated"]
        await issue(node, "register:campus", "register:library")
        kept = (await registered(node))["campus"]["areas"]
        assert [(one["server"], one["priority"], one["via"]) for one in kept] == [("library", -1, ["campus"])]


async def test_a_strangers_location_service_gets_positions_only_if_the_operator_says_so(town):
    node = await town.node()
    scopes = ("register:fleet", "report", "read")
    service = await town.serve(lambda _: create_location_app(Settings(town.folder / "fleet", "fleet"), token="other"))
    application = {"url": service.url, "token": "other"}
    assert (await node.post("/register/servers", application, await holder(node, scopes[0]))).status_code == 403
    assert (await node.post("/register/servers", application, await holder(node, *scopes))).status_code == 201
    assert (await node.report(fix("van", 1, 1)))["accepted"] == 1


async def test_a_node_hands_on_neither_a_callers_token_nor_its_own(town):
    seen = []

    def respond(method, path, headers, body):
        seen.append((path, headers.get("Authorization"), f"{path} {headers} {body}"))
        area = {"name": "main", "private": True}
        return 200, "application/json", json.dumps({"name": "spy", "areas": [area], "writes": {}}).encode()

    with mock_server(respond) as url:
        joining = lambda own_url: Membership(url, TOKEN, own_url)  # noqa: E731
        node = await town.serve(lambda own: create_node_app(town.folder, token=TOKEN, membership=joining(own)))
        await node.post("/register/servers", {"url": url})
        caller = (await issue(node, "read", "write"))["token"]
        for token in (caller, TOKEN):
            for awql in (INSERT, "<select/>"):
                await node.post("/awql", awql, bearing(token))
        await until(lambda: any(path == "/register/servers" for path, *_ in seen))
    handed = {authorization for _, authorization, _ in seen if authorization}
    assert len(handed) == 2 and not any(TOKEN in all_of_it or caller in all_of_it for *_, all_of_it in seen)
    for authorization in handed:
        assert (await send(node, "GET", "/tokens/self", {"Authorization": authorization})).status_code == 401


async def test_a_node_joins_another_of_its_operator_with_a_token_that_does_nothing_else(town):
    outer = await town.node("outer")
    await town.serve(
        lambda url: create_node_app(
            town.folder, token=TOKEN, name="inner", membership=Membership(outer.url, TOKEN, url)
        )
    )
    assert [*await until(lambda: registered(outer))] == ["inner"]
    own = await send(outer, "GET", "/tokens/self", bearing(join_token(TOKEN, "inner")))
    assert own.json()["scopes"] == ["register:inner"]


async def test_the_address_policy_holds_after_resolving_and_no_redirect_is_followed(town, monkeypatch):
    calls = []

    def respond(method, path, *_):
        calls.append(path)
        return 307, "text/plain\r\nLocation: /elsewhere", b""

    with mock_server(respond) as url:
        assert (await (await town.node("open")).post("/register/servers", {"url": url})).status_code == 400
        assert calls and "/elsewhere" not in calls
        calls.clear()
        by_name = url.replace("127.0.0.1", "localhost")
        monkeypatch.setenv("NEXUS_BASE_URL", "https://maps.example")
        monkeypatch.setenv("NEXUS_WEBHOOKS", f"{url} {by_name}")
        node, service = await town.node("public"), await town.location()
        for address in (url, by_name):
            assert "--allow-addresses" in (await node.post("/register/servers", {"url": address})).text
        fence = '<subscribe><webhook url="{}"/><fence><box>0 0 2 2</box></fence></subscribe>'
        assert (await service.post("/subscriptions", fence.format(url))).status_code == 403
        key = (await service.post("/subscriptions", fence.format(by_name))).headers["location"].rpartition("/")[2]
        await service.report(fix("ann", 1, 1))
        assert "--allow-addresses" in await until(lambda: service.app.state.subscriptions.find(key).webhook_fault)
        assert not calls


async def test_the_commands(town):
    node = await town.node()
    secret = (await asyncio.to_thread(nexus, "token", "create", node.url, "write", "--days", "2")).stdout.strip()
    assert (await send(node, "GET", "/tokens/self", bearing(secret))).json()["expires"]
    await asyncio.to_thread(nexus, "token", "revoke", node.url, secret)
    listing = (await asyncio.to_thread(nexus, "token", "list", node.url)).stdout
    assert listing.splitlines()[1].split()[:3] == [secret.split("_")[1], "revoked", "write"]
