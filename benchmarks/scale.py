"""Whether cost follows the answer and not the data: a store ten times as large, a long export, and a crowd."""

import argparse
import re
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from threading import Event

import numpy as np

from awm.geometry.boxes import Box
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client, spread

CLIENTS = 64
_CROWD_S = 10
_ROUNDS = 3
_JOIN = b"""<join limit="1000000"><object name="a" type="Building"/><object name="b" type="Building"/>
<link from="a" to="b" relation="withinDistance" metres="5"/></join>"""


def _seconds(work: Callable[[], bytes], sign: bytes = b'complete="true"') -> float:
    start = time.perf_counter()
    body = work()
    taken = time.perf_counter() - start
    if sign not in body:
        sys.exit(f"an answer is not whole: {body[:300]!r}")
    return taken


def _windows(small: Client, large: Client, count: int, large_count: int) -> None:
    sides = ((small, Windows(count)), (large, Windows(large_count)))
    for objects, times in ((10, 60), (1_000, 15)):
        ratios = []
        for _ in range(_ROUNDS):
            asked = [[partial(one.select, windows.holding(objects)) for one, windows in sides] for _ in range(times)]
            medians = np.median([list(map(_seconds, pair)) for pair in asked], axis=0)
            ratios.append(float(medians[1] / medians[0]))
        print(f"a window of {objects:,} takes {spread(ratios)} times as long there as with {count:,}")


def _export(node: Client, count: int) -> None:
    """Follow the pages. Linear time shows in the last tenth of them taking as long as the first."""
    cursor, got, seconds, memory_mb = b"", 0, [], []
    while got < count:
        start = time.perf_counter()
        head = node.fetch("/awql", b'<select type="Building" cursor="%b"/>' % cursor)[:1000]
        seconds.append(time.perf_counter() - start)
        memory_mb.append(node.private_mb())
        if not (found := re.search(rb'returned="(\d+)" complete="true" next="([^"]+)"', head)):
            sys.exit(f"the export ended after {got:,} objects: {head!r}")
        got, cursor = got + int(found[1]), found[2]
    tenth = max(len(seconds) // 10, 1)
    growth = statistics.median(seconds[-tenth:]) / statistics.median(seconds[:tenth])
    print(f"{got:,} objects through a node take {sum(seconds):.1f} s; the last tenth takes {growth:.2f} of the first's")
    print(f"  the node holds {max(memory_mb[:tenth]):.0f} MB in the first tenth, and {max(memory_mb):.0f} MB at most")


def _until(stop: Event, port: int, ask: Callable[[Client, int], bytes], sign: bytes) -> list[float]:
    seconds: list[float] = []
    with closing(Client(port)) as client:
        while not (seconds and stop.is_set()):
            seconds.append(_seconds(partial(ask, client, len(seconds)), sign))
    return seconds


def _crowd(node: Client, count: int) -> None:
    windows = Windows(count)
    small, large = [windows.holding(10) for _ in range(500)], [windows.holding(10_000) for _ in range(200)]

    def select(client: Client, number: int) -> bytes:
        return client.select(small[(number + id(client) // 16) % len(small)])

    def draw(client: Client, _: int) -> bytes:
        box: Box = large.pop()  # a map that was asked for before would come from the cache
        return client.fetch(f"/map.svg?bbox={','.join(map(str, box))}&width=1024&height=1024")

    whole = b'complete="true"'
    heavy = [(draw, whole), (lambda client, _: client.fetch("/awql?f=json", _JOIN), b'"complete":true')]
    for clients, others in ((1, []), (1, heavy), (CLIENTS - len(heavy), heavy)):
        stop = Event()
        with ThreadPoolExecutor(CLIENTS) as pool:
            runs = [pool.submit(_until, stop, node.port, *one) for one in [*others, *[(select, whole)] * clients]]
            time.sleep(_CROWD_S if others else 1)
            stop.set()
        seconds = [run.result() for run in runs]
        median, late = 1000 * np.percentile(np.concatenate(seconds[len(others) :]), [50, 99])
        beside = " beside maps of {:.1f} s and joins of {:.1f} s" if others else ""
        beside = beside.format(*map(statistics.median, seconds[: len(others)]))
        print(f"{clients} asking for 10 objects{beside}: median {median:.0f} ms, 99th percentile {late:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200_000, help="the large store holds ten times as many")
    count = parser.parse_args().size
    with Bench() as bench:
        town, country = bench.store("town", buildings(count)), bench.store("country", buildings(10 * count))
        start = time.perf_counter()
        large = bench.nexus("serve", country)
        print(f"with {10 * count:,} buildings a server is ready in {time.perf_counter() - start:.1f} s")
        _windows(bench.nexus("serve", town), large, count, 10 * count)
        windows = Windows(10 * count, seed=3)
        most_mb = max(large.private_mb() for _ in range(100) if large.select(windows.holding(count // 10)))
        print(f"asked for as many objects as it has, it holds at most {most_mb:.0f} MB of private memory")
        _export(bench.federation([country]), 5 * count)
        _crowd(bench.federation([town]), count)


if __name__ == "__main__":
    main()
