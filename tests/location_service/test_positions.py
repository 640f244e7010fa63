"""Positions in, and queries on them."""

import base64
import random
import threading
from time import time

import httpx
import pytest
from lxml import etree

from awm.errors import Unavailable
from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD
from awm.resources import SCHEMAS
from location_service import store
from location_service.source import LocationService, Settings
from service_interface.live import journal
from tests.support.live import fix, in_box, until
from tests.support.processes import AUTHORIZED, TOKEN, ask, eventually, http


def place(feature):
    return feature["geometry"]["coordinates"]


async def test_a_late_or_repeated_fix_is_acknowledged_and_replaces_nothing(town):
    service = await town.location()
    first = fix(7, 2, 2, "2020-06-30T02:00:10+02:00", type="Vehicle/Bus", name="Seven")
    assert await service.report(first, fix("7", 1, 1, "2020-06-30 00:00:05")) == {
        "accepted": 2,
        "ignored": 0,
        "rejected": [],
    }
    assert (await service.report(first, fix("7", 3, 3, 1593475209000)))["ignored"] == 2
    assert place((await service.objects())["7"]) == [2, 2]
    await service.report(fix("7", 2, 2.001, 1593475220))
    bus = (await service.objects(types="Bus"))["7"]
    assert bus["id"] == "nexus:location/live/7"
    assert bus["properties"] == {"name": "Seven", "time": "2020-06-30T00:00:20Z", "speed_ms": 11.058, "heading": 0}
    await service.report(*(fix("undated", n, 0) for n in range(100)))
    assert place((await service.objects())["undated"]) == [99, 0]
    answer = etree.fromstring((await service.post("/awql", "<select/>")).content)
    etree.XMLSchema(file=str(SCHEMAS / "awml.xsd")).assertValid(answer)


BAD = [
    (fix("a", 181, 0), "longitude 181"),
    (fix("a", 60, 124), "the order is longitude, latitude"),
    ({"id": "a", "lon": 1}, "no 'lat'"),
    ({"lon": 1, "lat": 1}, "no 'id'"),
    (fix(True, 1, 1), "an id is"),
    (fix("a\x00", 1, 1), "an id is"),
    (fix("a", "east", 1), "lon must be a number"),
    (fix("a", 10**400, 1), ""),
    (fix("a", 1, 1, "yesterday"), "time must be ISO 8601"),
    (fix("a", 1, 1, "2999-01-01T00:00:00Z"), "check the device's clock"),
    (fix("a", 1, 1, "0001-01-01T00:00:00+05:00"), "time must be"),
    (fix("a", 1, 1, type="Building"), "does not move"),
    (fix("a", 1, 1, type="a b"), "cannot name a class"),
    (fix("a", 1, 1, speed_ms=-1), "speed_ms cannot be -1"),
    (fix("a", 1, 1, heading=511), "cannot be 511"),
    (fix("a", 1, 1, note="x" * 5000), "more than 4096 bytes"),
    (fix("a", 1, 1, count=[2**70]), "64 bits"),
    ([1, 2], "a fix looks like"),
]


async def test_a_bad_fix_is_named_and_the_rest_of_its_batch_is_kept(town):
    service = await town.location(box=Box(0, 0, 10, 10))
    for number, (bad, cause) in enumerate([*BAD, (fix("a", 11, 1), "outside this service's box")]):
        alone = await service.post("/positions", [bad])
        assert alone.status_code == 400 and cause in alone.json()["message"], bad
        if cause:
            tally = await service.report({}, fix(f"good{number}", 1, 1), bad)
            assert tally["accepted"] == 1 and [one["index"] for one in tally["rejected"]] == [0, 2]
            assert cause in tally["rejected"][1]["message"]
    for body in (b"", b"{", b"\xff\xfe", b"<a", b"[" * 100_000, b"<Vehicle/>"):
        assert (await service.post("/positions", body)).status_code == 400
    assert "a" not in await service.objects()


async def test_awml_is_taken_at_positions_and_as_an_insert(town):
    service = await town.location()
    member = '<Vehicle id="{}" class="Bus"><line>14</line><geometry><point>1 2</point></geometry></Vehicle>'
    assert (await service.post("/positions", f"<awml><member>{member.format('a')}</member></awml>")).is_success
    assert (await service.ask(f"<insert>{member.format('b 1')}</insert>"))["locators"] == ["nexus:location/live/b%201"]
    assert [*await service.objects('<where><equal attribute="line">14</equal></where>', types="Bus")] == ["a", "b 1"]
    assert (await service.ask("<delete><where><id>b 1</id></where></delete>"))["deleted"] == 1
    assert [*await service.objects()] == ["a"]


async def test_phones_are_understood_in_their_own_units(town):
    service = await town.location()
    app = f"/positions/osmand?token={TOKEN}&id=app&lat=60.1&lon=24.9&timestamp=1593475200000&hdop=12&speed=5&bearing=90"
    assert (await service.client.get(service.url + app)).json()["accepted"] == 1
    assert (await service.client.get(service.url + app)).json()["ignored"] == 1
    await service.post(
        "/positions/osmand", "deviceid=old&location=60.1,24.9&timestamp=1593475200&speed=10&batt=80&pin=007"
    )
    coords = {"latitude": 60.1, "longitude": 24.9, "speed": -1, "heading": -1, "accuracy": 4}
    location = {"timestamp": "2020-06-30T00:00:00.000Z", "coords": coords, "battery": {"level": 0.5}}
    await service.post("/positions/osmand", {"device_id": "new", "location": location})
    assert (await service.post("/positions/osmand", {"device_id": "none", "location": {}})).status_code == 200
    basic = {
        "Authorization": "Basic " + base64.b64encode(f"ann:{TOKEN}".encode()).decode(),
        "X-Limit-U": "ann",
        "X-Limit-D": "a1",
    }
    message = {"_type": "location", "lat": 60.1, "lon": 24.9, "tst": 1593475200, "vel": 36, "cog": 360, "tid": "AB"}
    for body in (message, message, "", {"_type": "lwt"}):
        assert (await service.post("/positions/owntracks", body, basic)).json() == []
    found = await service.objects()
    assert all(
        place(one) == [24.9, 60.1] and one["properties"].pop("time") == "2020-06-30T00:00:00Z" for one in found.values()
    )
    assert {own: one["properties"] for own, one in found.items()} == {
        "app": {"speed_ms": 5, "heading": 90, "accuracy_m": 12},
        "old": {"speed_ms": 5.144444, "battery_percent": 80, "pin": "007"},
        "new": {"accuracy_m": 4, "battery_percent": 50},
        "ann/a1": {"speed_ms": 10, "heading": 0, "initials": "AB"},
    }


@pytest.mark.parametrize("through_node", [False, True])
async def test_only_public_classes_are_read_without_the_token_and_a_device_writes_only_itself(town, through_node):
    node = await town.node() if through_node else None
    service = await town.location(node=node, public=("Vehicle/Tram",))
    door = node or service
    await door.report(fix("tram", 1, 1, type="Tram"), fix("car", 1, 1, type="Vehicle"), fix("ann", 1, 1, type="Person"))
    assert [*await door.objects(headers={})] == ["tram"]
    assert not await door.objects("<where><id>ann</id></where>", headers={})
    assert [one["status"] for one in (await door.ask("<select/>", {}))["sources"]] == ["withheld"]
    assert (await door.post("/subscriptions", '<subscribe type="Person"/>', {})).status_code == 401
    fence = '<subscribe><fence object="nexus:location/live/ann" metres="9"/></subscribe>'
    assert (await door.post("/subscriptions", fence, {})).status_code == 404
    assert (await door.client.get(f"{door.url}/changes")).status_code == 401
    stream = await door.watch(headers={})
    await door.report(fix("ann", 2, 2), fix("tram", 3, 3, type="Person"))
    assert await stream.told(2, "lon") == [("enter", 1), ("leave", 1)]

    token = (await door.post("/positions/tokens?id=ann")).json()["token"]
    as_ann = {"Authorization": f"Bearer {token}"}
    assert (await door.post("/positions", fix("ann", 5, 5), as_ann)).status_code == 200
    assert (await door.post("/positions", [fix("ann", 6, 6), fix("car", 6, 6)], as_ann)).status_code == 403
    assert (await door.client.delete(f"{door.url}/positions/car", headers=as_ann)).status_code == 403
    assert (await door.post("/positions/tokens?id=car", headers=as_ann)).status_code == 403
    assert not await door.objects(headers=as_ann)
    for headers in ({}, {"Authorization": "Bearer Y2Fy." + token.partition(".")[2]}):
        assert (await door.post("/positions", fix("car", 6, 6), headers)).status_code == 401
    assert {own: place(one)[0] for own, one in (await door.objects()).items()} == {"ann": 5, "car": 1, "tram": 3}


async def test_an_erased_object_leaves_no_position_in_any_file_or_stream(town):
    node = await town.node()
    service = await town.location(node=node)
    fence = "<fence><box>0 0 9 9</box></fence>"
    locations = [await door.subscribe(inside) for door in (node, service) for inside in ("", fence)]
    await node.report(fix("ann/1", 1, 1, note="very-secret"), fix("bob", 1, 1, note="still-here"))
    await until(lambda: len(node.app.state.subscriptions.tracker.positions) == 2)
    assert (await node.client.delete(f"{node.url}/positions/ann/1", headers=AUTHORIZED)).json() == {"erased": 1}
    assert [*await node.objects()] == ["bob"]
    kept = b"".join(path.read_bytes() for path in town.folder.rglob("*.sqlite*"))
    assert b"still-here" in kept and b"very-secret" not in kept
    for location in locations:
        told = await node.listen(location).told(3, "lon")
        assert told == [("enter", None), ("enter", 1), ("leave", None)]


async def test_silent_objects_expire_by_arrival_and_stay_gone_after_a_restart(town):
    service = await town.location(expiry_s=0.4)
    stream = await service.watch()
    await service.report(fix("old", 1, 1, "2001-01-01T00:00:00Z"))
    assert await stream.told(2, "operation") == [("enter", "I1"), ("leave", "D1")]
    await service.stop()
    assert not await (await town.location()).objects()


async def test_the_journal_stays_short_and_a_failed_write_changes_nothing(town, monkeypatch):
    monkeypatch.setattr(journal, "_SLACK_BYTES", 5_000)
    service = await town.location(retention_s=0)
    for step in range(40):
        await service.report(*(fix(own, step, own, step) for own in range(5)))
    db = service.app.state.source.store._journal._db
    assert db.execute("SELECT count(*) FROM records").fetchone()[0] < 10
    before = await service.objects()
    db.execute("PRAGMA max_page_count = 1")
    full = await service.post("/positions", [fix(own, 50, 50, 99) for own in range(20_000)])
    assert full.status_code == 503 and "full" in full.text and await service.objects() == before
    await service.stop()
    assert await (await town.location()).objects() == before


async def test_two_services_cannot_share_a_folder(town, monkeypatch):
    monkeypatch.setattr(store, "_LOCK_S", 0)
    await town.location()
    with pytest.raises(Unavailable, match="needs its own --data"):
        LocationService(Settings(town.folder / "location"))


async def test_predictions_go_through_a_node_and_use_the_last_two_fixes(town):
    node = await town.node()
    await town.location("west", node, box=Box(-1, -1, 0.05, 1))
    now_s = round(time())
    await node.report(fix("east", 0, 0, now_s - 10), fix("east", 0.001, 0, now_s))
    await node.report(fix("north", 0, 0, now_s, speed_ms=11, heading=0))
    for inside, expected in [
        (f'<at time="PT990S">{in_box(0.099, -0.001, 0.101, 0.001)}</at>', ["east"]),
        (
            f'<sometimes from="now" to="PT1H">{in_box(-1, 0.1, 1, 0.11)}</sometimes>',
            ["north"],
        ),
        (
            f'<sometimes from="now" to="PT10M">{in_box(-1, 0.1, 1, 0.11)}</sometimes>',
            [],
        ),
    ]:
        assert [*await node.objects(f"<where>{inside}</where>")] == expected


async def test_queries_agree_with_brute_force(town):
    service, chance = await town.location(), random.Random(1)
    places = {f"o {n}": (round(chance.uniform(179, 181), 6), round(chance.uniform(59, 61), 6)) for n in range(600)}
    places = {own: (round(lon - 360 * (lon > 180), 6), lat) for own, (lon, lat) in places.items()}
    await service.report(*(fix(own, *at, speed_ms=len(own), line=own[-1]) for own, at in places.items()))
    gone = "".join(f"<value>{own}</value>" for own in list(places)[::7] if places.pop(own))
    await service.ask(f"<delete><where><id>{gone}</id></where></delete>")
    inside = {own for own, (lon, lat) in places.items() if abs(lon) >= 179.5 and 59.5 <= lat <= 60}
    assert (await service.objects(f"<where>{in_box(179.5, 59.5, -179.5, 60)}</where>")).keys() == inside
    slow = await service.objects('<where><less attribute="speed_ms">5</less></where>')
    assert slow.keys() == {own for own in places if len(own) < 5}
    on_line = await service.objects('<where><in attribute="line"><value>7</value></in></where>')
    assert on_line.keys() == {own for own in places if own.endswith("7")}
    for lon, lat in [(180, 60), (179.2, 59.1), (0, 0)]:
        by_distance = sorted(places, key=lambda own: GEOD.inv(lon, lat, *places[own])[2])
        assert [*await service.objects(f'<nearest k="9"><point>{lon} {lat}</point></nearest>')] == by_distance[:9]
    paged, cursor = [], ""
    while cursor is not None:
        page = await service.ask(f'<select limit="250" cursor="{cursor}"/>')
        paged, cursor = paged + [one["representations"][0]["id"] for one in page["features"]], page["next"]
    assert sorted(paged) == sorted(places)


async def test_the_nearest_hold_within_the_distance_that_the_answer_states(town):
    service, chance = await town.location(), random.Random(2)
    places = {str(n): (round(chance.uniform(24, 24.1), 6), round(chance.uniform(60, 60.05), 6)) for n in range(40)}
    await service.report(*(fix(own, *at) for own, at in places.items()))
    stated = []
    for k in (1, 1, 2, 3, 5, 8):
        at = (chance.uniform(24, 24.1), chance.uniform(60, 60.05))
        response = await service.post(
            "/awql?f=json", f'<select><nearest k="{k}"><point>{at[0]} {at[1]}</point></nearest></select>'
        )
        found = {one["representations"][0]["id"] for one in response.json()["features"]}
        stated.append(float(response.headers["Nexus-Valid-Within-Metres"]))
        for heading in range(0, 360, 10):
            moved = GEOD.fwd(*at, heading, stated[-1])[:2]
            assert set(sorted(places, key=lambda own: GEOD.inv(*moved, *places[own])[2])[:k]) == found
    assert sum(stated) > 100


def test_what_was_acknowledged_survives_kill_9(services):
    arguments = ("location", "--data", services.folder / "kept")
    service = services.start(*arguments)
    fence = "<subscribe><where><id>0</id></where><fence><box>0 0.5 90 1.5</box></fence></subscribe>"
    location = http.post(f"{service.url}/subscriptions", content=fence, headers=AUTHORIZED).headers["location"]
    acknowledged = []

    def report():
        for step in range(1, 100_000):
            try:
                batch = [fix(own, step / 1000, step % 2, step) for own in range(200)]
                http.post(f"{service.url}/positions", json=batch, headers=AUTHORIZED).raise_for_status()
            except httpx.TransportError:
                return
            acknowledged.append(step)

    reporter = threading.Thread(target=report)
    reporter.start()
    eventually(lambda: len(acknowledged) > 20)
    service.kill()
    reporter.join()
    again = services.start(*arguments)
    features = ask(again.url, '<select type="MobileObject"/>')["features"]
    (step,) = {round(place(one)[0] * 1000) for one in features}
    assert len(features) == 200 and step - acknowledged[-1] in (0, 1)
    assert features[0]["id"].startswith(f"nexus:location-{service.port}/")
    assert http.get(location.replace(service.url, again.url)).json()["last_event_id"] == step
