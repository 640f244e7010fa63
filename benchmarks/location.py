"""The location service beside Redis: batched updates, the same with fences, and the delay of many subscribers.

Both are asked over loopback by one connection, with requests prepared beforehand, and both wait for the disk
before they answer (Redis with `appendfsync always`). Redis evaluates no fences in any of the runs.
"""

import argparse
import asyncio
import re
import socket
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np
import redis
import shapely
from numpy.typing import NDArray
from redis.backoff import ConstantBackoff
from redis.retry import Retry

from awm.geometry.metres import Floats, between_m
from benchmarks.harness import Bench, Client, free_port, spread, tool
from service_interface.listener import allow_many_connections

CORNER, SPAN = np.array([24.5, 60.0]), np.array([0.9, 0.45])  # about 50 km each way
METRE = np.array([1 / 55_400, 1 / 111_400])
BATCH = 1_000
STEP_M = 15.0
FENCE_M = 100.0
WINDOW_M = 5_000.0


def start_redis(bench: Bench) -> int:
    """Start a Redis that waits for the disk, and return its port."""
    port, durable = free_port(), ("--save", "", "--appendonly", "yes", "--appendfsync", "always")
    bench.run(tool("redis-server"), "--bind", "127.0.0.1", "--port", port, "--dir", bench.folder, *durable)
    with redis.Redis(port=port, retry=Retry(ConstantBackoff(0.1), 100)) as client:
        client.ping()
    return port


def call(nexus: Client, path: str, body: bytes | None = None) -> Any:
    return msgspec.json.decode(nexus.fetch(path, body))


def send(nexus: Client, bodies: list[bytes]) -> None:
    for body in bodies:
        if (tally := call(nexus, "/positions", body)).get("ignored") != 0 or tally["rejected"]:
            raise SystemExit(f"not every fix was taken: {tally}")


def subscribe(nexus: Client, inside: str, attributes: str = "") -> str:
    reply = call(nexus, "/subscriptions", f"<subscribe {attributes}>{inside}</subscribe>".encode())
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


def rates(count: int, seconds: Floats) -> str:
    return f"{count / np.median(seconds):,.0f} ({count / seconds.max():,.0f} to {count / seconds.min():,.0f})"


def passings(before: Floats, after: Floats, centres: Floats) -> int:
    """Count the enters and leaves of one round by another road."""
    inside = []
    for places in (before, after):
        near = shapely.box(*(centres - 1.1 * FENCE_M * METRE).T, *(centres + 1.1 * FENCE_M * METRE).T)
        fences, objects = shapely.STRtree(shapely.points(places)).query(near)
        within = between_m(places[objects], centres[fences]) <= FENCE_M
        inside.append(set(zip(fences[within].tolist(), objects[within].tolist(), strict=True)))
    return len(inside[0] ^ inside[1])


def updates(plain: Client, fenced: Client, redis_port: int, fleet: Fleet, fences: int, rounds: int) -> None:
    centres = np.round(CORNER + SPAN * fleet.random.random((fences, 2)), 6)
    circles = [f'<fence metres="{FENCE_M}"><point>{lon} {lat}</point></fence>' for lon, lat in centres.tolist()]
    groups = ("".join(circles[start : start + 10]) for start in range(0, fences, 10))
    paths = [subscribe(fenced, group, 'events="enter leave"') for group in groups]
    seconds: dict[str, list[float]] = {"redis": [], "plain": [], "fenced": []}
    expected = 0
    with closing(socket.create_connection(("127.0.0.1", redis_port))) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for number in range(rounds + 1):
            before = fleet.places.copy() if number else np.zeros_like(fleet.places)
            batches = fleet.round()
            bodies, pipelines = list(map(as_json, batches)), list(map(as_pipeline, batches))
            seconds["redis"].append(timed(send_pipelines, connection, pipelines))
            seconds["plain"].append(timed(send, plain, bodies))
            seconds["fenced"].append(timed(send, fenced, bodies))
            expected += passings(before, fleet.places, centres)
    events = sum(call(fenced, path)["last_event_id"] for path in paths)
    if events != expected:
        raise SystemExit(f"the fences told {events} events, and {expected} were due")
    check_equal(plain, redis_port, fleet)
    theirs, ours, guarded = (np.array(seconds[name][1:]) for name in ("redis", "plain", "fenced"))  # the first inserts
    size = len(fleet.places)
    print(f"{size:,} objects, batches of {BATCH:,}, {rounds} rounds; updates a second, median (least to most)")
    print(f"  Redis, pipelined GEOADD      {rates(size, theirs)}")
    print(f"  Nexus                        {rates(size, ours)}")
    print(f"  Nexus with {fences:>6,} fences     {rates(size, guarded)}, {events:,} events as due")
    print(f"  Nexus / Redis                {spread(list(theirs / ours))}   goal: at least 1")
    print(f"  with fences / without        {spread(list(ours / guarded))}   goal: at least 0.5")
    print(f"  with fences / Redis          {spread(list(theirs / guarded))}")


def check_equal(nexus: Client, redis_port: int, fleet: Fleet) -> None:
    sample = fleet.random.choice(len(fleet.places), min(2_000, len(fleet.places)), replace=False)
    ids = [f"o{n}" for n in sample]
    awql = f"<select><where><id>{''.join(f'<value>{own}</value>' for own in ids)}</id></where></select>"
    features = call(nexus, "/awql?f=json", awql.encode())["features"]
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


async def delays(nexus: Client, fleet: Fleet, count: int, seconds: int) -> None:
    corners = np.round(CORNER + (SPAN - WINDOW_M * METRE) * fleet.random.random((count, 2)), 7)
    windows = np.hstack([corners, np.round(corners + WINDOW_M * METRE, 7)])
    subscribers, transports = [], []
    for window in windows.tolist():
        box = " ".join(map(str, window))
        path = subscribe(nexus, f"<where><intersects><box>{box}</box></intersects></where>")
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
        await asyncio.to_thread(send, nexus, [body])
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
    allow_many_connections()
    with Bench() as bench:
        plain, fenced = (bench.nexus("location", "--data", bench.folder / name) for name in ("plain", "fenced"))
        fleet = Fleet(max(options.size // BATCH, 1) * BATCH)
        updates(plain, fenced, start_redis(bench), fleet, len(fleet.places) // 10, options.rounds)
        if options.seconds:
            asyncio.run(delays(plain, fleet, len(fleet.places) // 100, options.seconds))


if __name__ == "__main__":
    main()
