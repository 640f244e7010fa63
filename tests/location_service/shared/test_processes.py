"""What only several processes on one Redis can show."""

import asyncio
import json
import logging
import os
import signal
import threading
from pathlib import Path

import httpx
import pytest

from awm.errors import BadInput, Conflict, Unavailable
from location_service.settings import Settings
from location_service.shared import keys, store, terms
from location_service.shared.server import Address
from tests.support import redises
from tests.support.live import Town, fix, in_box, until
from tests.support.processes import AUTHORIZED, ask, eventually, free_port, http, mock_server, nexus

FENCE = "<fence><box>0 0 9 9</box></fence>"
PASSED = (
    f'<where><sometimes from="1970-01-01T00:00:00Z" to="1970-01-02T00:00:00Z">{in_box(0, 0, 1, 1)}</sometimes></where>'
)


async def join(town, address, folder, node=None, **settings):
    """Start one more process of the service `location`."""
    apart = Town(town.folder / folder, town.client)
    apart.running = town.running
    return await apart.location(node=node, redis=address, **settings)


def store_of(service):
    return service.app.state.source.store


async def places(service, inside=""):
    return {own: one["geometry"]["coordinates"] for own, one in (await service.objects(inside)).items()}


async def shorten(service):
    await store_of(service)._make_checkpoint()
    await store_of(service)._keys.trim(0, 1e6)


def everything_in(client):
    hashes = [value for part in ("meta", "past") for value in client.hvals(f"nexus:{{location}}:{part}")]
    return b"".join(hashes + [body for _, one in client.xrange("nexus:{location}:log") for body in one.values()])


async def test_writers_at_once_and_a_late_joiner_give_the_same_answers_from_a_short_log(town, redis):
    first, second = [await join(town, redis.address, folder) for folder in "ab"]
    stream = await first.watch(FENCE)

    async def drive(service, own, **more):
        for step in range(12):
            await service.report(fix(own, 0.5 + 20 * (step % 2), 0.5, step + 1, **more))
            if step % 5 == 4:
                await shorten(service)

    await asyncio.gather(drive(first, "a", type="Vehicle/Tram", line=3), drive(second, "b", type="Tram", name="B"))
    await first.report(fix("gone", 1, 1, 1, type="Vehicle/Ferry", deck=1))
    await second.ask("<delete><where><id>gone</id></where></delete>")
    await shorten(second)
    assert redis.client.xlen("nexus:{location}:log") == 0
    await first.report(fix("a", 30, 1, 20))
    late = await join(town, redis.address, "c")
    assert await places(late) == {"a": [30, 1], "b": [20.5, 0.5]}
    assert (await places(late, PASSED)).keys() >= {"a", "b"}
    for awql in ("<select/>", f"<select>{PASSED}</select>"):
        assert await first.ask(awql) == await second.ask(awql) == await late.ask(awql)
    assert len({(await town.client.get(f"{one.url}/areas")).text for one in (first, second, late)}) == 1
    assert (await stream.told(2))[0][0] == "enter"


async def test_a_fence_tells_its_webhook_once_of_fixes_sent_anywhere(town, redis, monkeypatch):
    posts = []
    with mock_server(lambda _, __, ___, body: posts.append(json.loads(body)) or (200, "text/plain", b"")) as hook:
        monkeypatch.setenv("NEXUS_WEBHOOKS", hook)
        both = [await join(town, redis.address, folder) for folder in "ab"]
        stream = both[0].listen(await both[0].subscribe(f'{FENCE}<webhook url="{hook}"/>'))
        for step in range(10):
            await both[step // 2 % 2].report(fix("a", 1 + 20 * (step % 2), 1, step))
        assert await stream.told(10) == [("enter", "a"), ("leave", "a")] * 5
        await until(lambda: sum(len(post["events"]) for post in posts) >= 10)
        await asyncio.gather(*(one.stop() for one in both))
    assert [event["event_id"] for post in posts for event in post["events"]] == list(range(1, 11))


async def test_a_token_and_its_revocation_hold_at_every_process(town, redis):
    first, second = [await join(town, redis.address, folder) for folder in "ab"]
    made = (await first.post("/positions/tokens?id=ann")).json()
    as_ann = {"Authorization": f"Bearer {made['token']}"}
    await shorten(first)
    late = await join(town, redis.address, "c")
    for service in (second, late):
        assert (await service.post("/positions", fix("ann", 1, 1), as_ann)).status_code == 200
    assert (await town.client.delete(f"{second.url}/tokens/{made['token_id']}", headers=AUTHORIZED)).is_success
    for service in (first, late):
        assert (await service.post("/positions", fix("ann", 1, 1), as_ann)).status_code == 401
    assert made["token"].encode() not in everything_in(redis.client)


async def test_an_erasure_reaches_redis_every_process_and_one_that_was_stopped(town, redis):
    first, second, away = [await join(town, redis.address, folder) for folder in "abc"]
    await away.subscribe(FENCE)
    for step in (1, 2):
        await first.report(fix("ann", 0.5, 0.5, step, note="very-secret"), fix("bob", 0.5, 0.5, step, note="kept"))
        await shorten(first)
    await away.objects()
    await away.stop()
    assert (await town.client.delete(f"{second.url}/positions/ann", headers=AUTHORIZED)).json() == {"erased": 1}
    await store_of(first)._keys.trim(0, 1e6)
    assert b"kept" in everything_in(redis.client) and b"very-secret" not in everything_in(redis.client)
    back = await join(town, redis.address, "c")
    for service in (first, second, back):
        assert [*await places(service, PASSED)] == ["bob"]
    await until((town.folder / "c/location/erased-until").exists)
    assert not [path for path in town.folder.rglob("*") if path.is_file() and b"very-secret" in path.read_bytes()]


async def test_redis_forgets_fixes_after_the_retention(town, redis, monkeypatch):
    for name, value in (("_GRACE_S", 0.1), ("_SHORTEST_PERIOD_S", 0), ("_CHORE_S", 0.05)):
        monkeypatch.setattr(store, name, value)
    service = await join(town, redis.address, "a", retention_s=1, expiry_s=0.2)
    await service.report(fix("passer-by", 1, 1))
    await until(lambda: redis.client.hlen("nexus:{location}:past") == 1)
    await until(lambda: b"passer-by" not in everything_in(redis.client))


async def test_a_killed_redis_gives_503_and_comes_back_with_all_that_was_acknowledged(town, redis, caplog):
    first, second = [await join(town, redis.address, folder) for folder in "ab"]
    stream = await second.watch(FENCE)
    await first.report(fix("a", 1, 1, 1))
    await stream.first(1)
    redis.kill()
    try:
        for response in (await first.post("/positions", fix("a", 2, 2, 2)), await second.post("/awql", "<select/>")):
            assert response.status_code == 503 and f"Redis at 127.0.0.1:{redis.port}" in response.text
        assert (await stream.first(2))[1] == ("status", {"complete": False, "missing": ["location"]})
    finally:
        redis.start()
    assert await places(await join(town, redis.address, "c")) == {"a": [1, 1]}
    await first.report(fix("a", 20, 1, 3))
    assert [name for name, _ in await stream.first(4) if name != "status"] == ["enter", "leave"]
    assert "s3cret" not in caplog.text and "reloading" not in caplog.text


async def test_processes_follow_a_redis_that_has_lost_records_or_that_they_fell_behind(town, redis):
    first, second = [await join(town, redis.address, folder) for folder in "ab"]
    await first.report(fix("stays", 1, 1, 1), fix("moves", 1, 1, 1))
    stream = await second.watch(FENCE)
    async with store_of(second)._log.turn:
        for step in (2, 3):
            await first.report(fix("moves", 18 + step, 1, step))
        await shorten(first)
    assert await second.objects() == await first.objects()
    assert (await stream.told(3))[2:] == [("leave", "moves")]
    redis.client.flushall()
    await first.report(fix("new", 1, 1, 1))
    assert await places(first) == await places(second, PASSED) == await places(second) == {"new": [1, 1]}
    assert (await stream.told(5))[3:] == [("leave", "stays"), ("enter", "new")]


async def test_a_full_redis_refuses_fixes_and_goes_on_answering(town, redis):
    service = await join(town, redis.address, "a")
    await service.report(fix("a", 1, 1, 1))
    redis.client.config_set("maxmemory", 1)
    try:
        full = await service.post("/positions", fix("a", 2, 2, 2))
        assert full.status_code == 503 and "maxmemory" in full.text
        assert await places(service) == {"a": [1, 1]}
        together = store_of(service).delete(["a"]), store_of(service).catch_up()
        refused, answered = await asyncio.gather(*together, return_exceptions=True)
        assert isinstance(refused, Unavailable) and answered is None
    finally:
        redis.client.config_set("maxmemory", 0)
    assert (await service.report(fix("a", 2, 2, 2)))["accepted"] == 1


async def test_a_node_goes_on_with_the_replica_that_is_left(town, redis):
    node = await town.node()
    first, second = [await join(town, redis.address, folder, node) for folder in "ab"]
    stream = await node.watch(FENCE)
    await node.report(fix("a", 1, 1, 1, type="Vehicle/Tram"))
    await stream.first(1)
    first.app.state.farewells.clear()  # as in a crash
    await first.stop()
    await node.report(fix("a", 20, 1, 2))
    assert await places(node) == await places(second) == {"a": [20, 1]}
    assert await stream.told(2) == [("enter", "a"), ("leave", "a")]


async def test_a_service_follows_its_slot_to_another_server_of_the_cluster(town, cluster):
    address = cluster[0].address + "".join(f",127.0.0.1:{one.port}" for one in cluster[1:])
    service = await join(town, address, "a")
    await service.report(fix("a", 1, 1, 1))
    (old,) = [one for one in cluster if one.client.dbsize()]
    new, slot = cluster[cluster.index(old) - 1], old.client.execute_command("CLUSTER", "KEYSLOT", "location")
    old_id, new_id = (one.client.execute_command("CLUSTER", "MYID") for one in (old, new))
    new.client.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", old_id)
    old.client.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", new_id)
    old.client.migrate("127.0.0.1", new.port, old.client.keys(), 0, 5000, auth=redises.PASSWORD)
    for one in sorted(cluster, key=lambda one: one is not new):
        one.client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", new_id)
    await service.report(fix("b", 2, 2, 1))
    assert await places(await join(town, address, "b")) == {"a": [1, 1], "b": [2, 2]} and not old.client.dbsize()


async def test_what_cannot_work_is_refused_by_its_cause_and_never_with_the_password(town, redis, monkeypatch, caplog):
    async def refused(kind, cause, address=redis.address, **settings):
        with pytest.raises(kind, match=cause) as caught:
            await terms.check(Settings(town.folder, redis=address, **settings))
        assert "s3cret" not in str(caught.value)

    for address in ("", "s3cret", "http://:s3cret@h", "redis://:s3cret", "redis://:s3cret@", "redis://:s3cret@h/x"):
        await refused(BadInput, "must have the form", address)
    await refused(BadInput, "takes only the options", "redis://127.0.0.1?password=s3cret")
    await refused(Unavailable, "cannot be used", f"redis://:s3cret@127.0.0.1:{free_port()}")
    for account in ("", ":s3cret@"):
        await refused(Unavailable, "refuses the user and password", f"redis://{account}127.0.0.1:{redis.port}")
    assert Address.parse("redis://u:p@s/s@[::1]:7,h/2").hosts == (("::1", 7), ("h", 6379))
    redis.client.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru", "appendfsync", "everysec")
    try:
        await refused(BadInput, "maxmemory-policy noeviction")
        redis.client.config_set("maxmemory", 0)
        with caplog.at_level(logging.WARNING, "nexus"):
            service = await join(town, redis.address, "a")
        assert "can lose acknowledged fixes; set `appendfsync always`" in caplog.text
    finally:
        redis.client.config_set("maxmemory", 0, "maxmemory-policy", "noeviction", "appendfsync", "always")
    monkeypatch.setattr(terms, "_RENEW_S", 0.1)
    monkeypatch.setattr(terms, "_LASTING_S", 0.5)
    await refused(Conflict, "with another --public and --keep-history", public=("Person",), retention_s=1)
    redis.client.hset("nexus:{location}:meta", "format", keys.FORMAT_VERSION + 1)
    await refused(Unavailable, f"format version {keys.FORMAT_VERSION + 1}, and this Nexus reads up to")
    assert (await service.post("/positions", fix("a", 1, 1))).status_code == 503
    assert not redis.client.exists("nexus:{location}:log")


async def test_a_call_ends_whenever_it_is_cancelled_so_that_a_service_can_stop(redis):
    held = keys.Keys(Address.parse(redis.address), "location")
    await held.open()
    for turns in range(20):
        call = asyncio.create_task(held.state())
        for _ in range(turns):
            await asyncio.sleep(0)
        was_running = call.cancel()
        await asyncio.wait([call])
        assert call.cancelled() == was_running
    await held.close()


def test_workers_need_redis():
    assert "--workers needs --redis" in nexus("location", "--workers", 2, "--port", 0, check=False).stderr


def test_workers_keep_what_was_acknowledged_through_kill_9_of_one_of_them_and_of_redis(services, redis):
    service = services.start("location", "--data", services.folder / "l", "--redis", redis.address, "--workers", 2)
    eventually(lambda: 'nexus_worker_up{worker="1"} 1.0' in http.get(f"{service.url}/metrics").text)
    pid, acknowledged, stop = service.process.pid, [], threading.Event()

    def report():
        for own in range(100_000):
            if stop.wait(0.01):
                return
            try:
                batch = [fix(f"{own}-{half}", 1, 1) for half in "ab"]
                headers = {**AUTHORIZED, "Connection": "close"}
                acknowledged.extend(
                    [own] * http.post(f"{service.url}/positions", json=batch, headers=headers).is_success
                )
            except httpx.TransportError:
                pass

    def some_more():
        count = len(acknowledged)
        eventually(lambda: len(acknowledged) > count + 15)

    reporter = threading.Thread(target=report)
    reporter.start()
    try:
        some_more()
        redis.kill()
        redis.start()
        some_more()
        os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0]), signal.SIGKILL)
        some_more()
    finally:
        stop.set()
        reporter.join()
    assert http.post(f"{service.url}/subscriptions", content="<subscribe/>", headers=AUTHORIZED).status_code == 201
    held = {one["representations"][0]["id"] for one in ask(service.url, "<select/>")["features"]}
    assert held == {f"{own}-{half}" for own in {*acknowledged, *(one[:-2] for one in held)} for half in "ab"}
    assert "s3cret" not in service.log.read_text()
