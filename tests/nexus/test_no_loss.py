"""A full disk, retries after a crash, and backups, with real processes."""

import resource
import sqlite3
import subprocess
import sys
import threading
from collections import Counter
from contextlib import closing
from itertools import count
from pathlib import Path

import httpx
import pytest

from awm.errors import BadInput, Conflict, SourceFailed
from nexus import Client
from nexus.client import Feature, asynchronous, has_id, period
from nexus.commands.backup import backup
from nexus.commands.restore import restore
from spatial_model_server import opening
from spatial_model_server.source import StoreSource
from tests.support.live import fix
from tests.support.processes import AUTHORIZED, NEXUS, TOKEN, ask, eventually, http, mock_server, nexus
from tests.support.store_contract import history, names, shop
from tests.support.worlds import fill

needs_limits = pytest.mark.skipif(sys.platform != "linux", reason="it limits the files of a running process")


def notes(batch, head="", size=20):
    note = f"<PostIt><text>{batch}</text><geometry><point>24.9 60.1</point></geometry></PostIt>"
    return f"<insert {head}>{note * size}</insert>"


def batches_at(url):
    return Counter(one["properties"]["text"] for one in ask(url, '<select limit="100000"/>')["features"])


def room_for(service, size):
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def until_refused(send):
    """Return the numbers that were acknowledged."""
    for number in range(2000):
        if not (response := send(number)).is_success:
            assert (response.status_code, response.json()["code"]) == (503, "unavailable")
            return range(number)
    raise AssertionError("the disk never filled")


def store_of(path, records):
    with opening.open_store(str(path), create=True) as store:
        fill(store, records)
    return path


async def content_of(address):
    with opening.open_store(str(address)) as store:
        return await names(source := StoreSource(store, "s")), await history(source)


@needs_limits
def test_a_server_on_a_full_disk_refuses_writes_whole_and_recovers(services, tmp_path):
    arguments = ("serve", tmp_path / "notes.nexus", "--writable")
    server = services.start(*arguments)
    room_for(server, 1_500_000)

    def send(number):
        return http.post(f"{server.url}/awql?f=json", content=notes(number, f'key="{number}"'), headers=AUTHORIZED)

    kept = until_refused(send)
    assert len(kept) > 1 and batches_at(server.url) == dict.fromkeys(map(str, kept), 20)
    room_for(server, resource.RLIM_INFINITY)
    assert send(len(kept)).is_success
    server.kill()
    assert batches_at(services.start(*arguments).url) == dict.fromkeys(map(str, range(len(kept) + 1)), 20)


@needs_limits
def test_a_location_service_on_a_full_disk_keeps_what_it_acknowledged_and_is_backed_up(services, tmp_path):
    service = services.start("location", "--data", tmp_path / "data")
    room_for(service, 600_000)

    def send(step):
        batch = [fix(own, step / 100, 1, 1e9 + step) for own in range(100)]
        return http.post(f"{service.url}/positions?f=json", json=batch, headers=AUTHORIZED)

    def steps_at(url):
        return Counter(round(one["geometry"]["coordinates"][0] * 100) for one in ask(url, "<select/>")["features"])

    kept = until_refused(send)
    assert steps_at(service.url) == {kept[-1]: 100}
    room_for(service, resource.RLIM_INFINITY)
    assert send(len(kept)).is_success
    backup(str(tmp_path / "data"), tmp_path / "copy")
    assert send(len(kept) + 1).is_success
    with pytest.raises(Conflict, match="is in use; stop its service"):
        restore(tmp_path / "copy", str(tmp_path / "data"), replace=True)
    service.kill()
    restore(tmp_path / "copy", str(tmp_path / "data"), replace=True)
    (replaced,) = tmp_path.glob("data.replaced-*")
    for folder, step in ((tmp_path / "data", len(kept)), (replaced, len(kept) + 1)):
        assert steps_at(services.start("location", "--data", folder).url) == {step: 100}


@needs_limits
@pytest.mark.parametrize("command", ["load", "reload", "backup"])
async def test_a_command_on_a_full_disk_says_so_and_leaves_nothing(tmp_path, command):
    file, store = tmp_path / "main.csv", store_of(tmp_path / "s.nexus", [shop(str(n)) for n in range(3000)])
    file.write_text("id,lat,lon\n" + "".join(f"{n},1,1\n" for n in range(5000)))
    arguments = {
        "load": ["load", file, "--store", tmp_path / "new.nexus"],
        "reload": ["load", file, "--store", store],
        "backup": ["backup", store, tmp_path / "new.nexus"],
    }[command]
    before = await content_of(store)
    done = subprocess.run(  # noqa: ASYNC221
        [*NEXUS, *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000)),
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1) and "disk" in done.stderr, done.stderr
    assert await content_of(store) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["main.csv", "s.nexus"]


def test_writes_that_are_retried_through_crashes_are_applied_once(services, tmp_path):
    node, arguments = services.node(), ("serve", tmp_path / "notes.nexus", "--writable")
    server, receipts, done = services.provider(node, "notes", *arguments), {}, threading.Event()

    def send(key):
        headers = {**AUTHORIZED, "Idempotency-Key": f'"{key}"'}
        response = http.post(f"{node.url}/awql?f=json", content=notes(key), headers=headers)
        return response.is_success and response.json()["locators"]

    def write(name):
        for key in (f"{name}-{number}" for number in count()):
            if done.is_set():
                return
            receipts[key] = eventually(lambda key=key: send(key))

    writers = [threading.Thread(target=write, args=[name]) for name in "abc"]
    for writer in writers:
        writer.start()
    try:
        eventually(lambda: len(receipts) > 5)
        server.kill()
        node.kill()
        node, enough = services.node(port=node.port), len(receipts) + 6
        services.provider(node, "notes", *arguments, port=server.port)
        eventually(lambda: len(receipts) > enough)
    finally:
        done.set()
        for writer in writers:
            writer.join()
    assert send("a-0") == receipts["a-0"]
    assert batches_at(node.url) == dict.fromkeys(receipts, 20)


def test_the_client_sends_a_write_again_when_its_receipt_is_lost(services, tmp_path, monkeypatch):
    server, losses = services.start("serve", tmp_path / "notes.nexus", "--writable"), [2]
    monkeypatch.setattr(asynchronous, "_PAUSES_S", (0, 0))

    def forgetful(_method, path, _headers, body):
        reply = httpx.post(server.url + path, content=body, headers=AUTHORIZED, trust_env=False)
        losses[0] -= 1
        return (reply.status_code, reply.headers["content-type"], reply.content) if losses[0] < 0 else (504, "x/y", b"")

    with mock_server(forgetful) as url, Client(url, TOKEN) as client:
        (note,) = client.insert(Feature("PostIt", (24.9, 60.1), {"text": "once"}))
        losses[0] = 3
        with pytest.raises(SourceFailed, match="safe to send the write again with key='mine'"):
            client.delete("PostIt", has_id(note), valid_from="2020", key="mine")
        assert client.delete("PostIt", has_id(note), valid_from="2020", key="mine") == [note]
        assert [version["validTo"] for version in client.history("PostIt")] == [None, "2020-01-01T00:00:00Z"]
        assert len(client.select("PostIt")) == 0
        assert len(client.select("PostIt", valid_at="2019", where=period("meets", "2020", "2021"))) == 1


def test_a_store_is_backed_up_and_restored_while_it_takes_writes(services, tmp_path):
    store, copy = tmp_path / "notes.nexus", tmp_path / "backups" / "copy.nexus"
    server, acknowledged, done = services.start("serve", store, "--writable"), [], threading.Event()

    def write():
        while not done.wait(0.02):
            ask(server.url, notes(len(acknowledged), f'key="{len(acknowledged)}"'))
            acknowledged.append(str(len(acknowledged)))

    (writer := threading.Thread(target=write)).start()
    try:
        before = eventually(lambda: len(acknowledged) > 3 and acknowledged.copy())
        nexus("backup", store, copy)
    finally:
        done.set()
        writer.join()
    ask(server.url, notes("later"))
    assert "later" in batches_at(server.url)
    assert "--replace" in nexus("restore", copy, store, check=False).stderr
    restore(copy, str(store), replace=True)
    ask(server.url, notes(0, 'key="0"'))
    restored = batches_at(server.url)
    assert len(restored) >= len(before) and restored == dict.fromkeys(acknowledged[: len(restored)], 20)
    assert [path.name for path in copy.parent.iterdir()] == ["copy.nexus"]


async def test_a_backup_replaces_a_damaged_store_and_a_damaged_backup_replaces_nothing(tmp_path):
    store, copy = store_of(tmp_path / "s.nexus", [shop(str(n)) for n in range(500)]), tmp_path / "copy"
    backup(str(store), copy)
    expected, sound = await content_of(store), store.read_bytes()
    (damaged := tmp_path / "damaged").write_bytes(sound[:-40_000] + b"\xff" * 40_000)
    (cut := tmp_path / "cut").write_bytes(sound[:100_000])
    (newer := tmp_path / "newer").write_bytes(sound)
    with closing(sqlite3.connect(newer)) as db:
        db.execute("PRAGMA user_version = 99")
    for bad, message in (
        (damaged, "damaged"),
        (cut, "damaged"),
        (newer, "upgrade Nexus"),
        (tmp_path / "no", "no store"),
    ):
        with pytest.raises(BadInput, match=message):
            restore(bad, str(store), replace=True)
    with pytest.raises(Conflict, match="exists already"):
        backup(str(store), copy)
    assert await content_of(store) == expected
    restore(copy, str(damaged), replace=True)
    restore(copy, str(tmp_path / "new.nexus"))
    assert await content_of(damaged) == await content_of(tmp_path / "new.nexus") == expected
    assert not list(tmp_path.glob(".*"))


async def test_a_store_in_postgresql_is_backed_up_to_a_file(tmp_path, new_address):
    store, address = store_of(tmp_path / "s.nexus", [shop("a")]), new_address("store")
    store_of(store, [shop("a", "new")])
    restore(store, address)
    backup(address, tmp_path / "copy")
    assert await content_of(tmp_path / "copy") == await content_of(store)
    with pytest.raises(Conflict, match="exists already"):
        restore(store, address)


def test_a_backup_goes_to_no_address_and_takes_no_folders_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = store_of(tmp_path / "s.nexus", [shop("a")])
    (folder := tmp_path / "backups").mkdir()
    with pytest.raises(BadInput, match="is a folder, and a store's backup is a file"):
        backup(str(store), folder)
    with pytest.raises(BadInput, match="not an address"):
        backup(str(store), Path("s3://bucket/s.nexus"))
    with pytest.raises(BadInput, match="not an address"):
        restore(store, "s3://bucket/s.nexus")
    with pytest.raises(BadInput, match=r"not an address \(postgresql://\)$"):
        restore(Path("postgresql://user:secret@127.0.0.1/gis"), "new.nexus")
    assert sorted(tmp_path.iterdir()) == [folder, store]
