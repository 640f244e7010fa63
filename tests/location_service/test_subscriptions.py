"""Continuous queries and geofences over HTTP, at a service and through a node."""

import asyncio
import csv
import json

import pytest
import shapely
from lxml import etree

from awm.continuous.outbox import BACKLOG
from awm.errors import Forbidden
from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from service_interface.live import anchors, subscriptions, webhooks
from service_interface.live.entry import Pace
from service_interface.provider import Membership, create_provider_app
from tests.support import needs
from tests.support.live import fix, in_box, until
from tests.support.processes import TOKEN, mock_server
from tests.support.worlds import store_source

WINDOW = f"<where>{in_box(0, 0, 10, 10)}</where>"
WEST, EAST = Box(-20, -20, 5, 20), Box(5, -20, 20, 20)


async def door_to(town, through_node, **settings):
    node = await town.node() if through_node else None
    service = await town.location(node=node, **settings)
    return node or service


async def static_server(town, node, records):
    source = store_source(town.folder, "city", records, writes=WritePolicy(("StaticObject", "PostIt")))
    server = await town.serve(
        lambda url: create_provider_app(
            source, name="city", token=TOKEN, membership=node and Membership(node.url, TOKEN, url)
        )
    )
    if node:
        await node.post("/register/servers", {"url": server.url})
    return server


@pytest.mark.parametrize("through_node", [False, True])
async def test_the_initial_result_then_each_operation_and_a_client_resumes(town, through_node):
    door = await door_to(town, through_node)
    await door.report(fix("here", 1, 1, 1), fix("away", 50, 50, 1))
    location = await door.subscribe(WINDOW)
    stream = door.listen(location)
    await door.report(fix("here", 2, 2, 2), fix("away", 3, 3, 3), fix("here", 20, 2, 4), fix("new", 4, 4, 5, name="N"))
    await door.report(fix("never", 30, 30, 6), fix("here", 5, 5, 3))
    await door.ask("<delete><where><id>away</id></where></delete>")
    assert [(name, data["operation"], data["id"], data["lon"]) for name, data in await stream.first(6)] == [
        ("enter", "I1", "here", 1),
        ("move", "M1", "here", 2),
        ("enter", "I2", "away", 3),
        ("leave", "D2", "here", 20),
        ("enter", "I1", "new", 4),
        ("leave", "D1", "away", 3),
    ]
    assert stream.events[4][1].items() >= {"time": "1970-01-01T00:00:05Z", "lat": 4, "name": "N"}.items()
    await stream.close()
    await door.report(fix("new", 6, 6, 7))
    assert await door.listen(location, after=5).told(2) == [("leave", "away"), ("move", "new")]
    stranger = door.listen(location, after=99)
    assert await stranger.told(2, "lon") == [("reset", None), ("enter", 6)] and stranger.last_id == "7"
    report = (await door.client.get(location)).json()
    assert report["omitting_degree"] == 0 and 0 < report["average_delay_s"] < 30
    assert (await door.client.delete(location)).status_code == 204
    await until(lambda: stranger.ended)
    assert (await door.client.get(f"{location}/events")).status_code == 404


async def test_events_come_as_awml_and_as_svg_and_a_filter_paces_them(town):
    service = await town.location()
    await service.report(fix("a<", 5, 0, 1, heading=90, name="Two\nlines & <more>"))
    location = await service.subscribe(WINDOW + '<filter minPeriod="0.5" minDist="1000"/>')
    ((_, awml),) = await service.listen(location, query="").first(1)
    assert etree.fromstring(awml).findtext("{*}member/{*}MobileObject/{*}name") == "Two\nlines & <more>"
    await service.report(*(fix("a<", 5, step / 10, step) for step in range(2, 51)), fix("a<", 5, 5.0001, 51))
    drawn = await service.listen(location, query="f=svg&bbox=0,-5,10,5&width=100&height=100").first(2)
    group = etree.fromstring(drawn[0][1])
    assert group.get("data-key") == "a<" and group.find("{*}g").get("transform") == "translate(500 500)"
    assert group.get("transform") == "scale(0.1)"
    assert group.find("{*}g/{*}path").get("transform") == "rotate(90.0)"
    report = (await service.client.get(location)).json()
    assert report["last_event_id"] == 2 and report["omitted"] == 49 and report["omitting_degree"] > 0.9


async def test_a_stalled_client_delays_nobody_and_ends_up_right(town):
    service = await town.location()
    location = await service.subscribe(WINDOW)
    outbox = service.app.state.subscriptions.find(location.rpartition("/")[2]).subscription.outbox
    _, stalled = await asyncio.open_connection("127.0.0.1", service.port)
    stalled.transport.pause_reading()
    stalled.write(f"GET {location.removeprefix(service.url)}/events?f=json HTTP/1.1\r\nHost: test\r\n\r\n".encode())
    other = await service.watch("<where><id>0</id></where>")
    await service.report(*(fix(own, 0, 0, 0, note="x" * 2000) for own in range(1000)))
    for step in range(1, 25):
        await service.report(*(fix(own, step / 10, 1, step) for own in range(1000)))
    assert len(await other.first(25)) == 25
    assert outbox.quality.omitted > 0 and len(outbox) <= BACKLOG + 1000
    stalled.close()
    while len(outbox):
        outbox.transmit(outbox.due_s())
    assert [event.sighting.lon for event in outbox.log.afresh()] == [2.4] * 1000


async def test_every_stream_gets_its_turn_in_order_though_some_have_gone():
    pace, served = Pace(), []

    async def take(number):
        await pace.turn()
        served.append(number)

    turns = [asyncio.create_task(take(number)) for number in range(200)]
    await asyncio.sleep(0)
    assert len(served) < 100
    for turn in turns[100:150]:
        turn.cancel()
    await asyncio.wait(turns, timeout=30)
    assert served == [*range(100), *range(150, 200)]


async def test_bad_subscriptions_are_refused_with_their_cause_and_unread_ones_end(town, monkeypatch):
    service = await town.location()
    for inside, status, cause in [
        ('<filter minOps="5" maxOps="2"/>', 400, "minOps (5) is above maxOps (2)"),
        ('<filter mindist="5"/>', 400, "did you mean 'minDist'"),
        ("<fence><point>1 1</point></fence>", 400, "needs a radius"),
        ("<fence/>", 400, "<fence> needs"),
        ('<fence object="nothing"/>', 404, "no object was found"),
        ('<fence name="a"><box>0 0 1 1</box></fence>' * 2, 400, "two fences are named"),
        ('<fence><box>0 0 1 1</box></fence><webhook url="http://127.0.0.1:9/x"/>', 403, "NEXUS_WEBHOOKS"),
    ]:
        response = await service.post("/subscriptions", f"<subscribe>{inside}</subscribe>")
        assert response.status_code == status and cause in response.json()["message"], response.text
    assert "did you mean 'Vehicle'" in (await service.post("/subscriptions", '<subscribe type="Vehicles"/>')).text
    assert not service.app.state.subscriptions.entries
    unread, fence = await service.subscribe(), await service.subscribe("<fence><box>0 0 1 1</box></fence>")
    monkeypatch.setattr(subscriptions, "IDLE_S", 0)
    await until(lambda: len(service.app.state.subscriptions.entries) == 1)
    assert [(await service.client.get(one)).status_code for one in (unread, fence)] == [404, 200]


@pytest.mark.parametrize("through_node", [False, True])
async def test_static_objects_are_followed_too(town, through_node):
    node = await town.node() if through_node else None
    server = await static_server(town, node, [Record("hall", "Building", shapely.box(1, 1, 2, 2), {"name": "Hall"})])
    door = node or server
    stream = await door.watch(WINDOW, headers={}, attributes='type="Building PostIt"')
    await door.ask('<insert><PostIt id="p"><name>A</name><geometry><point>3 3</point></geometry></PostIt></insert>')
    await door.ask('<update><where><id>p</id></where><set attribute="name">B</set></update>')
    await door.ask("<update><where><id>p</id></where><geometry><point>30 3</point></geometry></update>")
    await door.ask("<delete><where><id>hall</id></where></delete>")
    assert await stream.told(5, "name") == [
        ("enter", "Hall"),
        ("enter", "A"),
        ("move", "B"),
        ("leave", "B"),
        ("leave", "Hall"),
    ]
    assert stream.events[0][1]["geometry"]["type"] == "Polygon" and stream.events[0][1]["lon"] == 1.5


async def test_one_query_gives_buses_and_buildings_and_any_object_can_be_a_fence(town, monkeypatch):
    monkeypatch.setattr(anchors, "POLL_S", 0)
    node = await town.node()
    await static_server(town, node, [Record("hall", "Building", shapely.box(1, 1, 1.001, 1.001), {})])
    service = await town.location(node=node)
    await node.report(fix("me", 1.01, 1, 1), fix("other", 1, 1, 1), fix("dog", 2, 2, 1))
    assert [*await node.objects(WINDOW, types="Building MobileObject")] == ["hall", "dog", "me", "other"]
    fences = (
        '<fence name="hall" object="nexus:city/main/hall" metres="30"/><fence name="dog" object="dog" metres="30"/>'
    )
    streams = [await door.watch(f"<where><id>me</id></where>{fences}") for door in (node, service)]
    await node.report(fix("me", 1.0013, 1, 2), fix("me", 1.0012, 1, 3))
    await node.report(fix("dog", 1.0012, 1, 2))
    for stream in streams:
        assert await stream.told(2, "fence") == [("enter", "hall"), ("enter", "dog")]
        assert stream.events[0][1]["lon"] == 1.0012
    await node.ask("<update><where><id>hall</id></where><geometry><box>3 3 4 4</box></geometry></update>")
    assert (await streams[0].told(3, "fence"))[2] == ("leave", "hall")


async def test_an_object_that_crosses_over_is_never_lost_and_never_seen_twice(town):
    node = await town.node()
    west, east = await town.location("west", node, box=WEST), await town.location("east", node, box=EAST)
    await node.report(fix("bus", 4, 1, 0, type="Vehicle", name="Bus"))
    stream, fence = await node.watch(WINDOW), await node.watch("<fence><box>4.9 0 5.1 2</box></fence>")
    seen = []

    async def look():
        while True:
            seen.append([*await node.objects()])

    looking = asyncio.create_task(look())
    for step in range(1, 13):
        door = [node, node, west, east][step % 4]  # a phone keeps reporting to the service that it was set up with
        assert (await door.report(fix("bus", 4 + 2 * (step % 2), 1, step)))["accepted"] == 1
    await node.report(*(fix("bus", 4 + 2 * (step % 2), 1, step) for step in range(13, 18)))
    assert (await node.report(fix("bus", 4, 1, 3)))["ignored"] == 1
    await west.report(fix("bus", 4, 1, 3))
    looking.cancel()
    assert len(seen) > 3 and all(ids == ["bus"] for ids in seen)
    assert not await west.objects() and (await east.objects(types="Vehicle"))["bus"]["properties"]["name"] == "Bus"
    assert await stream.told(18) == [("enter", "bus")] + [("move", "bus")] * 17
    assert await fence.told(17) == [("cross", "bus")] * 17
    tally = await node.report(fix("bus", 6, 1, 20), fix("far", 100, 1))
    assert [(one["index"], one["message"]) for one in tally["rejected"]] == [
        (1, "100 1 lies in no location service's area")
    ]


async def test_a_hand_over_is_finished_when_a_service_is_back_and_subscribers_know_that_it_was_away(town):
    node = await town.node()
    west = await town.location("west", node, box=WEST)
    await town.location("east", node, box=EAST)
    await node.report(fix("bus", 4, 1, 1), fix("stays", 3, 1, 1))
    stream = await node.watch(WINDOW)
    await west.stop()
    assert (await stream.first(3))[2] == ("status", {"complete": False, "missing": ["west"]})
    assert (await node.post("/positions", fix("stays", 2, 1, 2))).status_code == 502
    await node.report(fix("bus", 6, 1, 2))
    west = await town.location("west", node, port=west.port, box=WEST)
    assert {own: one["geometry"]["coordinates"][0] for own, one in (await node.objects()).items()} == {
        "bus": 6,
        "stays": 3,
    }
    assert [*await node.objects('<nearest k="2"><point>5 1</point></nearest>')] == ["bus", "stays"]
    await until(lambda: len(west.app.state.source.store.positions) == 1)
    assert (await stream.told(5, "complete"))[3:] == [("move", None), ("status", True)]


async def test_a_node_follows_another_node(town):
    top, below = await town.node("top"), await town.node("below")
    await town.location(node=below)
    await top.post("/register/servers", {"url": below.url, "token": TOKEN})
    stream = await top.watch(WINDOW)
    await below.report(fix("bus", 1, 1), fix("bus", 11, 1))
    assert await stream.told(2) == [("enter", "bus"), ("leave", "bus")]


@pytest.mark.parametrize("through_node", [False, True])
async def test_fences_outlast_a_restart_and_a_webhook_is_tried_until_it_takes_the_events(
    town, monkeypatch, through_node
):
    received, statuses = [], [500]

    def respond(_method, _path, headers, body):
        assert "Authorization" not in headers
        received.append(
            (statuses[0], [(one["event_id"], one["event"], one["id"]) for one in json.loads(body)["events"]])
        )
        return statuses[0], "text/plain", b""

    with mock_server(respond) as hook:
        monkeypatch.setenv("NEXUS_WEBHOOKS", f"{hook}/hooks")
        door = await door_to(town, through_node)
        location = await door.subscribe(f'<fence><box>0 0 1 1</box></fence><webhook url="{hook}/hooks/a"/>')
        await door.report(fix("a", 0.5, 0.5, 1), fix("b", 0.5, 0.5, 1))
        await until(lambda: len(received) >= 2)
        assert "500" in (await door.client.get(location)).json()["webhook"]["fault"]
        await door.stop()
        statuses[0] = 204
        door = await (town.node(port=door.port) if through_node else town.location(port=door.port))
        await door.report(fix("a", 0.6, 0.6, 2), fix("b", 5, 5, 2))
        expected = [(1, "enter", "a"), (2, "enter", "b"), (3, "leave", "b")]
        await until(lambda: [event for status, events in received if status == 204 for event in events] == expected)
        assert await door.listen(location, after=2).told(1) == [("leave", "b")]


@pytest.mark.parametrize(
    "url",
    [
        "http://hooks.example/a",
        "https://hooks.example.org/a",
        "https://hooks.example:8443/a",
        "https://hooks.example/ab",
        "https://hooks.example/a/../b",
        "https://hooks.example/a/%2e%2e/b",
        "https://hooks.example@other.example/a",
        "hooks.example/a",
    ],
)
def test_a_webhook_must_lie_below_an_allowed_address(url):
    webhooks.check_allowed("https://HOOKS.example:443/a/b?c=d", ["https://hooks.example/a/"])
    with pytest.raises(Forbidden):
        webhooks.check_allowed(url, ["https://hooks.example/a"])


HARBOUR = {
    "bay": shapely.Polygon([(-74.07, 40.64), (-74.02, 40.63), (-74.0, 40.69), (-74.05, 40.68)]),
    "kill": shapely.box(-74.15, 40.635, -74.09, 40.655),
    "gate": shapely.box(-74.06, 40.67, -74.0, 40.6703),
}
FERRY_TERMINAL, RADIUS_M = (-74.013, 40.701), 400


def oracle(rows):
    """Walk every vessel past every fence, one fix at a time."""
    circle = shapely.Polygon([GEOD.fwd(*FERRY_TERMINAL, tenth / 10, RADIUS_M)[:2] for tenth in range(3600)])
    shapes, events, before = {**HARBOUR, "terminal": circle}, [], {}
    shapely.prepare(list(shapes.values()))
    for row in sorted(rows, key=lambda row: row["time"]):
        last, here = before.get(row["id"]), shapely.Point(row["lon"], row["lat"])
        if last and last[0] == row["time"]:
            continue
        step = last and shapely.LineString([last[1], here])
        for name, shape in shapes.items():
            was, now = bool(last) and shape.intersects(last[1]), shape.intersects(here)
            if was != now or (step and not now and shape.intersects(step)):
                events.append((row["id"], row["time"], name, "enter" if now else "leave" if was else "cross"))
        before[row["id"]] = row["time"], here
    return sorted(events)


@pytest.mark.parametrize("services", [1, 2])
async def test_fence_events_in_new_york_harbour_equal_brute_force(town, services):
    with needs.shared("data/tracks/ais_nyharbor_2020-06-30.csv").open() as file:
        rows = [fix(r["MMSI"], float(r["LON"]), float(r["LAT"]), r["BaseDateTime"] + "Z") for r in csv.DictReader(file)]
    door = await (town.location() if services == 1 else town.node())
    if services == 2:
        await town.location("west", door, box=Box(-75, 40, -74.035, 42))
        await town.location("east", door, box=Box(-74.035, 40, -73, 42))
    ring = '<gml:Polygon xmlns:gml="http://www.opengis.net/gml/3.2"><gml:exterior><gml:LinearRing><gml:posList>{}</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>'
    fences = [
        f'<fence name="{name}">{ring.format(" ".join(f"{x} {y}" for x, y in shape.exterior.coords))}</fence>'
        for name, shape in HARBOUR.items()
    ]
    fences.append(
        f'<fence name="terminal" metres="{RADIUS_M}"><point>{FERRY_TERMINAL[0]} {FERRY_TERMINAL[1]}</point></fence>'
    )
    stream, window = (
        await door.watch("".join(fences)),
        await door.watch(f"<where>{in_box(*HARBOUR['kill'].bounds)}</where>"),
    )
    rows.sort(key=lambda row: row["time"])
    for start in range(0, len(rows), 1000):
        await door.report(*rows[start : start + 1000])
    await door.report(fix("last", -74.1, 40.64))
    await until(lambda: all(one.events and one.events[-1][1]["id"] == "last" for one in (stream, window)))
    expected = oracle(rows)
    assert {(fence, name) for _, _, fence, name in expected} >= {
        ("gate", "cross"),
        ("terminal", "leave"),
        ("bay", "enter"),
    }
    assert sorted((data["id"], data["time"], data["fence"], name) for name, data in stream.events[:-1]) == expected
    passings = sorted((data["id"], data["time"], "kill", name) for name, data in window.events[:-1] if name != "move")
    assert passings == [event for event in expected if event[2] == "kill" and event[3] != "cross"]
