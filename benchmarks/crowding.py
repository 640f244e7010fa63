"""What a small query costs a service, and how long it waits while others ask for maps, joins or large windows."""

import argparse
import os
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from awm.geometry.boxes import Box
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client

_SMALL_QUERIES = 1_920
_CROWD = 16
_CROWDED_S = 5.0

Ask = Callable[[Client, Box], bytes]


def _processor_s(service: Client) -> float:
    """It needs Linux."""
    ticks = Path(f"/proc/{service.process_id}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def _map(client: Client, box: Box) -> bytes:
    return client.fetch(f"/map.svg?bbox={','.join(map(str, box))}&generalize=false")


def _join(client: Client, box: Box) -> bytes:
    where = f"<where><intersects><box>{' '.join(map(str, box))}</box></intersects></where>"
    objects = "".join(f'<object name="{name}" type="Building">{where}</object>' for name in "ab")
    link = '<link from="a" to="b" relation="withinDistance" metres="20"/>'
    return client.fetch("/awql?f=json", f"<join>{objects}{link}</join>".encode())


def cost_us(service: Client, boxes: list[Box], clients: int) -> float:
    """Return the service's processor time for one small query, with some clients asking at once."""

    def ask(share: list[Box]) -> None:
        with closing(Client(service.port)) as client:
            if not all(b"<member" in client.select(box) for box in share):
                sys.exit("a small query was not answered")

    before_s = _processor_s(service)
    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(ask, [boxes[n::clients] for n in range(clients)]))
    return (_processor_s(service) - before_s) / len(boxes) * 1e6


@contextmanager
def crowd(service: Client, ask: Ask, boxes: Iterator[Box]) -> Iterator[list[int]]:
    """Keep some clients asking. Yield the sizes of their answers so far."""
    done, sizes = threading.Event(), list[int]()

    def keep_asking() -> None:
        with closing(Client(service.port)) as client:
            while not done.is_set():
                sizes.append(len(ask(client, next(boxes))))

    with ThreadPoolExecutor(_CROWD) as pool:
        askers = [pool.submit(keep_asking) for _ in range(_CROWD)]
        try:
            yield sizes
        finally:
            done.set()
    for asker in askers:
        asker.result()
    if min(sizes) < 10_000:
        sys.exit("a large request was not answered")


def waits_ms(service: Client, boxes: list[Box], seconds: float) -> list[float]:
    waits, end = [], time.monotonic() + seconds
    for box in boxes:
        start = time.monotonic()
        service.select(box)
        waits.append((time.monotonic() - start) * 1000)
        if start > end:
            break
        time.sleep(0.01)
    return waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=30_000)
    count = parser.parse_args().size
    windows = Windows(count)
    small = [windows.holding(10) for _ in range(_SMALL_QUERIES)]
    large = [windows.holding(count // 6) for _ in range(300)]
    with Bench() as bench:
        store = bench.store("all", buildings(count))
        server, node = bench.nexus("serve", store), bench.federation([store])
        for name, service in (("server", server), ("node", node)):
            cost_us(service, small[:200], 1)
            alone, together = cost_us(service, small, 1), cost_us(service, small, 64)
            print(f"{name:7}{alone:6.0f} µs of processor time for 10 objects; {together:.0f} µs with 64 clients")
        for name, service, what, ask in (
            ("server", server, "joins", _join),
            ("node", node, "large windows", Client.select),
            ("node", node, "maps", _map),
        ):
            quiet = statistics.median(waits_ms(service, small, 1))
            with crowd(service, ask, iter(large * 100)) as sizes:
                waits = waits_ms(service, small, _CROWDED_S)
            usual = statistics.median(waits)
            print(
                f"{name:7}among {_CROWD} clients asking for {what} ({len(sizes)} answered): {usual:.0f} ms, "
                f"{usual / quiet:.0f} times its wait alone; at worst {max(waits):.0f} ms",
                flush=True,
            )


if __name__ == "__main__":
    main()
