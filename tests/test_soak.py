"""Reads and writes through a node while its servers are killed, stopped and restarted.

It runs for NEXUS_SOAK_SECONDS, 60 by default, and at least until each source has been killed once.
"""

import os
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from pathlib import Path
from random import Random

import pytest
from shapely import Point

from awm.model.objects import Record
from tests.support.processes import AUTHORIZED, ask, eventually, http
from tests.support.worlds import store_source

SECONDS = float(os.environ.get("NEXUS_SOAK_SECONDS", 60))
GROWTH_MB = 12
KEPT_NOTES = 40


def grid(name, kind):
    return [Record(f"{name}{n}", kind, Point(10.005 + n % 20 / 20, 60.005 + n // 20 / 20), {}) for n in range(400)]


STATIC = {"shops": grid("shop", "Shop"), "museums": grid("museum", "Museum")}


class Ledger:
    """What was asked of the notes, and what was acknowledged. Any other write may or may not have happened."""

    def __init__(self):
        self.lock, self.places, self.inserted, self.doomed, self.deleted = threading.Lock(), {}, set(), set(), set()

    def note(self, kind, own):
        with self.lock:
            kind.add(own)

    def checking(self):
        """Call this before a read, and what it returns with the notes that the read found in its box."""
        with self.lock:
            inserted, deleted = self.inserted - self.doomed, set(self.deleted)

        def check(found, box, complete):
            with self.lock:
                assert all(own in self.places and inside(self.places[own], box) for own in found)
                assert not found & deleted, "an acknowledged delete was undone"
                lacking = {own for own in inserted - self.doomed - found if inside(self.places[own], box)}
                assert not (complete and lacking), f"acknowledged writes are lost: {lacking}"

        return check


def inside(place, box):
    return box[0] <= place[0] <= box[2] and box[1] <= place[1] <= box[3]


def read(node, ledger, box):
    """Follow a query's pages, check each source's part, and return the names of those that were missing."""
    awql = f'<select limit="60"><where><intersects><box>{" ".join(map(str, box))}</box></intersects></where></select>'
    check, found, missing, cursor = ledger.checking(), {"shops": [], "museums": [], "notes": []}, set(), ""
    while cursor is not None:
        page = ask(node.url, awql, cursor=cursor)
        named = {source["name"] for source in page["sources"] if source["status"] != "ok"}
        assert page["complete"] == (not named)
        missing, cursor = missing | named, page["next"]
        for (one,) in (feature["representations"] for feature in page["features"]):
            found[one["server"]].append(one["id"])
    assert all(len(set(own)) == len(own) for own in found.values())
    for name, records in STATIC.items():
        expected = {one.id for one in records if inside((one.geometry.x, one.geometry.y), box)}
        assert set(found[name]) <= expected if name in missing else set(found[name]) == expected
    check(set(found["notes"]), box, "notes" not in missing)
    return missing


def keep_reading(node, ledger, over, seed):
    random, tally = Random(seed), Counter()
    while not over.wait(0.01):
        west, south, size = 10 + random.randrange(60) / 100, 60 + random.randrange(60) / 100, random.choice([0.1, 0.4])
        missing = read(node, ledger, (west, south, round(west + size, 2), round(south + size, 2)))
        tally.update(["reads", *(f"reads without {name}" for name in missing)])
    return tally


def keep_writing(node, ledger, over, seed):
    random, tally, kept = Random(seed), Counter(), []

    def acknowledged(awql):
        response = http.post(f"{node.url}/awql", content=awql, headers=AUTHORIZED)
        assert response.status_code in (200, 502, 503, 504), response.text
        tally["writes" if response.is_success else "writes that failed"] += 1
        return response.is_success

    while not over.wait(0.05):
        own = f"n{seed}-{tally.total()}"
        place = (10.0005 + random.randrange(999) / 1000, 60.0005 + random.randrange(999) / 1000)
        ledger.places[own] = place
        point = f"<geometry><point>{place[0]} {place[1]}</point></geometry>"
        if acknowledged(f'<insert><PostIt id="{own}">{point}</PostIt></insert>'):
            ledger.note(ledger.inserted, own)
            kept.append(own)
        if len(kept) > KEPT_NOTES:  # so that answers stay the same size
            ledger.note(ledger.doomed, old := kept.pop(random.randrange(len(kept))))
            if acknowledged(f'<delete type="PostIt"><where><id>nexus:notes/main/{old}</id></where></delete>'):
                ledger.note(ledger.deleted, old)
    return tally


def resident_mb(service):
    """Without the pages of libraries, which come in as their code first runs."""
    return int(Path(f"/proc/{service.process.pid}/status").read_text().partition("RssAnon:")[2].split()[0]) / 1024


def open_files(service):
    return len(list(Path(f"/proc/{service.process.pid}/fd").iterdir()))


class Fleet:
    """A server of notes, one of museums, and two replicas of shops."""

    def __init__(self, services, node):
        self.services, self.node, self.running = services, node, {}
        for name, records in STATIC.items():
            store_source(services.folder, name, records).store.close()
        for role in ("notes", "museums", "shops 1", "shops 2"):
            self.start(role)
        self.settle()

    def start(self, role, port=None):
        name = role.split()[0]
        flags = {"notes": ["--writable"], "shops": ["--replica"]}.get(name, [])
        arguments = ["serve", self.services.folder / f"{name}.nexus", "--register", self.node.url, *flags]
        self.running[role] = self.services.start(*arguments, port=port, wait=False)

    def settle(self):
        def is_settled():
            servers = http.get(f"{self.node.url}/register/servers").json()["servers"]
            states = {one["url"]: one["status"] for server in servers for one in server["replicas"]}
            return states == {one.url: "ok" for one in self.running.values()}

        eventually(lambda: all(one.is_up() for one in self.running.values()))
        eventually(is_settled)

    def suffer(self, role, mishap):
        service = self.running[role]
        if mishap == "freezes":
            service.process.send_signal(signal.SIGSTOP)
            time.sleep(2)
            service.process.send_signal(signal.SIGCONT)
        else:
            service.process.send_signal(signal.SIGTERM if mishap == "is stopped" else signal.SIGKILL)
            service.process.wait()
            self.start(role, service.port if mishap == "is killed" else None)
        self.settle()


MISHAPS = [
    ("notes", "is killed"),
    ("shops 1", "is killed and moves"),
    ("museums", "is killed and moves"),
    ("shops 2", "freezes"),
    ("notes", "is killed and moves"),
    ("shops 2", "is stopped"),
]


@pytest.mark.timeout(SECONDS + 600)
@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs /proc")
def test_answers_are_right_or_partial_no_write_is_lost_and_memory_is_flat(services):
    node = services.node("--no-matching", "--deadline", 60)
    fleet, ledger, over, samples = Fleet(services, node), Ledger(), threading.Event(), []
    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(work, node, ledger, over, n) for work in (keep_reading, keep_writing) for n in (1, 2)]
        end = time.monotonic() + SECONDS
        try:
            for role, mishap in cycle(MISHAPS):
                before = len(ledger.inserted)
                eventually(lambda before=before: len(ledger.inserted) > before + 5 or any(c.done() for c in clients))
                if any(c.done() for c in clients) or (len(samples) >= 3 and time.monotonic() > end):
                    break
                fleet.suffer(role, mishap)
                samples.append((resident_mb(node), open_files(node)))
        finally:
            over.set()
        tally = sum((client.result() for client in clients), Counter())
    memory_mb, files = zip(*samples[1:], strict=True)
    print(f"{len(samples)} mishaps, {dict(tally)}; the node: {list(map(round, memory_mb))} MB, {files} files")

    assert tally["reads without notes"] and tally["reads without museums"] and tally["writes that failed"]
    assert not tally["reads without shops"], "a replica was there all the time"
    assert memory_mb[-1] - memory_mb[0] < GROWTH_MB and files[-1] - files[0] < 20
    node.kill()
    fleet.running["notes"].kill()
    fleet.node = services.node("--no-matching", port=node.port)
    fleet.start("notes")
    fleet.settle()
    assert not read(fleet.node, ledger, (10, 60, 11, 61)) and ledger.inserted - ledger.doomed
