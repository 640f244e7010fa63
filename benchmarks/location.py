"""The location service beside Redis: batched updates, the same with fences, and the delay of many subscribers.

Both are asked over loopback by one connection, with requests prepared beforehand, and both wait for the disk
before they answer (Redis with `appendfsync always`). Redis evaluates no fences in any of the runs.
"""

import argparse
import asyncio
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np
import redis
import shapely
from numpy.typing import NDArray

from awm.geometry.metres import between_m
from benchmarks.harness import free_port
from service_interface.listener import allow_many_connections

Floats = NDArray[np.float64]

CORNER, SPAN = np.array([24.5, 60.0]), np.array([0.9, 0.45])  # about 50 km each way
METRE = np.array([1 / 55_400, 1 / 111_400])
BATCH = 1_000
STEP_M = 15.0
FENCE_M = 100.0
WINDOW_M = 5_000.0
TOKEN = "benchmark"


@contextmanager
def started(*command: object) -> Iterator[int]:
    """Run a server, and yield its port once it listens."""
    port, environment = free_port(), {**os.environ, "NEXUS_TOKEN": TOKEN}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [*map(str, command), "--port", str(port)], env=environment, stdout=quiet, stderr=quiet
    ) as run:
        try:
            while run.poll() is None:
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield port
        finally:
            run.terminate()


class Nexus:
    def __init__(self, port: int) -> None:
        self.port = port
        self._connection = HTTPConnection("127.0.0.1", port)

    def call(self, method: str, path: str, body: bytes | None = None) -> Any:
        self._connection.request(method, path, body, {"Authorization": f"Bearer {TOKEN}"})
        response = self._connection.getresponse()
        reply = response.read()
        if response.status >= 300:
            raise SystemExit(f"{path}: {reply!r}")
        return msgspec.json.decode(reply) if reply else None

    def send(self, bodies: list[bytes]) -> None:
        for body in bodies:
            if self.call("POST", "/positions", body)["ignored"]:
                raise SystemExit("a fix was ignored")

    def subscribe(self, inside: str, attributes: str = "") -> str:
        reply = self.call("POST", "/subscriptions", f"<subscribe {attributes}>{inside}</subscribe>".encode())
        return urlsplit(str(reply["location"])).path


class Fleet:
    """Objects that walk at random, and report in random order."""

    def __init__(self, size: int) -> None:
        self.random = np.random.default_rng(0)
        self.places = np.round(CORNER + SPAN * self.random.random((size, 2)), 6)

    def step(self, which: NDArray[Any]) -> list[tuple[str, float, float]]:
        moved = self.places[which] + self.random.normal(0, STEP_M, (len(which), 2)) * METRE
        self.places[which] = np.round(moved, 6)
        return [(f"o{n}", lon, lat) for n, (lon, lat) in zip(which.tolist(), self.places[which].tolist(), strict=True)]

    def round(self) -> list[list[tuple[str, float, float]]]:
        order = self.random.permutation(len(self.places))
        return [self.step(order[start : start + BATCH]) for start in range(0, len(order), BATCH)]


def as_json(batch: list[tuple[str, float, float]]) -> bytes:
    return msgspec.json.encode([{"id": own, "lon": lon, "lat": lat} for own, lon, lat in batch])


def as_pipeline(batch: list[tuple[str, float, float]]) -> bytes:
    commands = (("GEOADD", "fleet", str(lon), str(lat), own) for own, lon, lat in batch)
    return "".join("*5\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words) for words in commands).encode()


def send_pipelines(connection: socket.socket, pipelines: list[bytes]) -> None:
    for pipeline in pipelines:
        connection.sendall(pipeline)
        awaited = BATCH * len(b":0\r\n")
        while awaited > 0:
            awaited -= len(connection.recv(65536))


def timed(work: Callable[[Any, list[bytes]], None], client: Any, requests: list[bytes]) -> float:
    start = time.perf_counter()
    work(client, requests)
    return time.perf_counter() - start


def spread(values: list[float], form: str) -> str:
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def passings(before: Floats, after: Floats, centres: Floats) -> int:
    """Count the enters and leaves of one round by another road."""
    inside = []
    for places in (before, after):
        near = shapely.box(*(centres - 1.1 * FENCE_M * METRE).T, *(centres + 1.1 * FENCE_M * METRE).T)
        fences, objects = shapely.STRtree(shapely.points(places)).query(near)
        within = between_m(places[objects], centres[fences]) <= FENCE_M
        inside.append(set(zip(fences[within].tolist(), objects[within].tolist(), strict=True)))
    return len(inside[0] ^ inside[1])


def updates(plain: Nexus, fenced: Nexus, redis_port: int, fleet: Fleet, fences: int, rounds: int) -> None:
    centres = np.round(CORNER + SPAN * fleet.random.random((fences, 2)), 6)
    circles = [f'<fence metres="{FENCE_M}"><point>{lon} {lat}</point></fence>' for lon, lat in centres.tolist()]
    groups = ("".join(circles[start : start + 10]) for start in range(0, fences, 10))
    paths = [fenced.subscribe(group, 'events="enter leave"') for group in groups]
    seconds: dict[str, list[float]] = {"redis": [], "plain": [], "fenced": []}
    expected = 0
    with closing(socket.create_connection(("127.0.0.1", redis_port))) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for number in range(rounds + 1):
            before = fleet.places.copy() if number else np.zeros_like(fleet.places)
            batches = fleet.round()
            bodies, pipelines = list(map(as_json, batches)), list(map(as_pipeline, batches))
            seconds["redis"].append(timed(send_pipelines, connection, pipelines))
            seconds["plain"].append(timed(Nexus.send, plain, bodies))
            seconds["fenced"].append(timed(Nexus.send, fenced, bodies))
            expected += passings(before, fleet.places, centres)
    events = sum(fenced.call("GET", path)["last_event_id"] for path in paths)
    if events != expected:
        raise SystemExit(f"the fences told {events} events, and {expected} were due")
    check_equal(plain, redis_port, fleet)
    theirs, ours, guarded = (np.array(seconds[name][1:]) for name in ("redis", "plain", "fenced"))  # the first inserts
    size = len(fleet.places)
    print(f"{size:,} objects, batches of {BATCH:,}, {rounds} rounds; updates a second, median (least to most)")
    print(f"  Redis, pipelined GEOADD      {spread(list(size / theirs), ',.0f')}")
    print(f"  Nexus                        {spread(list(size / ours), ',.0f')}")
    print(f"  Nexus with {fences:>6,} fences     {spread(list(size / guarded), ',.0f')}, {events:,} events as due")
    print(f"  Nexus / Redis                {spread(list(theirs / ours), '.2f')}   goal: at least 1")
    print(f"  with fences / without        {spread(list(ours / guarded), '.2f')}   goal: at least 0.5")
    print(f"  with fences / Redis          {spread(list(theirs / guarded), '.2f')}")


def check_equal(nexus: Nexus, redis_port: int, fleet: Fleet) -> None:
    sample = fleet.random.choice(len(fleet.places), min(2_000, len(fleet.places)), replace=False)
    ids = [f"o{n}" for n in sample]
    awql = f"<select><where><id>{''.join(f'<value>{own}</value>' for own in ids)}</id></where></select>"
    features = nexus.call("POST", "/awql?f=json", awql.encode())["features"]
    ours = {one["representations"][0]["id"]: one["geometry"]["coordinates"] for one in features}
    with redis.Redis(port=redis_port) as client:
        theirs = np.array(client.geopos("fleet", *ids), dtype=float)
    # Redis keeps a geohash, which is good to about half a metre.
    if [ours[own] for own in ids] != fleet.places[sample].tolist() or between_m(theirs, fleet.places[sample]).max() > 1:
        raise SystemExit("the positions differ")


class Subscriber(asyncio.Protocol):
    """Notes when each chunk came, and leaves the reading for afterwards."""

    def __init__(self) -> None:
        self.chunks: list[tuple[float, bytes]] = []
        self.with_events = 0

    def data_received(self, data: bytes) -> None:
        self.with_events += b'"time"' in data
        self.chunks.append((time.time(), data))

    def delays_s(self, since: int) -> Floats:
        chunks = self.chunks[since:]
        found = list(re.finditer(rb'"time":"([^"]+)Z"', b"".join(data for _, data in chunks)))
        ends = np.cumsum([len(data) for _, data in chunks])
        came_s = np.array([at for at, _ in chunks])[ends.searchsorted([one.end() for one in found])]
        return np.asarray(came_s - np.array([one[1].decode() for one in found], "datetime64[us]").astype(float) / 1e6)


async def quiet(subscribers: list[Subscriber]) -> None:
    """Wait until no more events come. Keep-alive comments never stop, so they do not count."""
    count = -1
    while (now := sum(one.with_events for one in subscribers)) != count:
        count = now
        await asyncio.sleep(1)


async def delays(nexus: Nexus, fleet: Fleet, count: int, seconds: int) -> None:
    corners = np.round(CORNER + (SPAN - WINDOW_M * METRE) * fleet.random.random((count, 2)), 7)
    windows = np.hstack([corners, np.round(corners + WINDOW_M * METRE, 7)])
    subscribers, transports = [], []
    for window in windows.tolist():
        path = nexus.subscribe(f"<where><intersects><box>{' '.join(map(str, window))}</box></intersects></where>")
        transport, subscriber = await asyncio.get_running_loop().create_connection(Subscriber, "127.0.0.1", nexus.port)
        transport.write(f"GET {path}/events?f=json HTTP/1.1\r\nHost: benchmark\r\n\r\n".encode())
        subscribers.append(subscriber)
        transports.append(transport)
        await asyncio.sleep(0)
    await quiet(subscribers)
    marks, expected, start_s = [len(one.chunks) for one in subscribers], 0, time.time()
    for tick in range(1, 10 * seconds + 1):
        which = fleet.random.choice(len(fleet.places), 100, replace=False)
        before, batch = fleet.places[which], fleet.step(which)
        shown = [
            ((at[:, None] >= windows[:, :2]) & (at[:, None] <= windows[:, 2:])).all(axis=2)
            for at in (before, fleet.places[which])
        ]
        expected += int((shown[0] | shown[1]).sum())
        # A fix is dated when it is due, so a service that falls behind cannot hide it by slowing the sender.
        await asyncio.sleep((due_s := start_s + tick / 10) - time.time())
        body = msgspec.json.encode([{"id": own, "lon": lon, "lat": lat, "time": due_s} for own, lon, lat in batch])
        await asyncio.to_thread(nexus.send, [body])
    await quiet(subscribers)
    for transport in transports:
        transport.close()
    measured = np.concatenate([one.delays_s(mark) for one, mark in zip(subscribers, marks, strict=True)])
    if len(measured) != expected:
        raise SystemExit(f"the subscribers got {len(measured)} events, and {expected} were due")
    middle, high, most = np.percentile(measured, [50, 99, 100]) * 1000
    print(f"{count:,} subscribers, each to 1% of the area; 1,000 updates a second in batches of 100, for {seconds} s")
    print(f"  {len(measured):,} events as due; delay in ms: median {middle:.0f}, 99% {high:.0f}, most {most:.0f}")
    print("  goal: a 99th percentile under 1,000")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="objects; there are a tenth as many fences")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=10, help="how long the subscribers listen")
    options = parser.parse_args()
    if not (server := shutil.which("redis-server")):
        raise SystemExit("this needs redis-server")
    allow_many_connections()
    nexus = (sys.executable, "-m", "nexus", "location", "--data")
    with (
        tempfile.TemporaryDirectory() as folder,
        started(
            server,
            "--bind",
            "127.0.0.1",
            "--dir",
            folder,
            "--save",
            "",
            "--appendonly",
            "yes",
            "--appendfsync",
            "always",
        ) as redis_port,
        started(*nexus, Path(folder, "plain")) as plain,
        started(*nexus, Path(folder, "fenced")) as fenced,
    ):
        fleet = Fleet(max(options.size // BATCH, 1) * BATCH)
        updates(Nexus(plain), Nexus(fenced), redis_port, fleet, len(fleet.places) // 10, options.rounds)
        if options.seconds:
            asyncio.run(delays(Nexus(plain), fleet, len(fleet.places) // 100, options.seconds))


if __name__ == "__main__":
    main()
