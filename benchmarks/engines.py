"""What growing past one process costs and gains: a store in PostGIS, a shared register, and a worker for each core.

It needs PostgreSQL with PostGIS. Each figure is a ratio to the same service in its embedded, single form.
"""

import argparse
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from awm.geometry.boxes import Box
from awm.model.objects import Record
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client, spread
from benchmarks.postgis import start_postgis
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.opening import open_to_load
from spatial_model_server.readers.contract import Report, batched

ROUNDS = 3
_CLIENTS = 8
_MEMBERS = re.compile(rb"<member.*</member>", re.DOTALL)


def load_s(address: str, records: Sequence[Record]) -> float:
    start = time.perf_counter()
    with open_to_load(address) as store, store.writing("") as transaction:
        load_area(transaction, AreaSettings("main"), batched(records), Report())
    return time.perf_counter() - start


def window(box: Box, more: str = "") -> str:
    where = f"<where><intersects><box>{' '.join(map(str, box))}</box></intersects></where>"
    return f'<select type="Building" limit="100000">{where}{more}</select>'


def queries_of(count: int) -> dict[str, list[str]]:
    windows = Windows(count)
    small = [windows.holding(10) for _ in range(100)]
    by_street = '<select><where><equal attribute="street">Street {}</equal></where></select>'
    nearest = '<select><nearest k="10"><point>{} {}</point></nearest></select>'
    return {
        "windows of 10": list(map(window, small)),
        "windows of 1,000": [window(windows.holding(1_000)) for _ in range(20)],
        "10 nearest": [nearest.format(box.west, box.south) for box in small[:40]],
        "an attribute's value": [by_street.format(number) for number in range(0, count // 40, count // 200)],
    }


def in_turn(service: Client, queries: Sequence[str]) -> list[bytes]:
    return [service.fetch("/awql", query.encode()) for query in queries]


def at_once(service: Client, queries: Sequence[str]) -> list[bytes]:
    def ask(query: str) -> bytes:
        with closing(Client(service.port)) as client:
            return client.fetch("/awql", query.encode())

    with ThreadPoolExecutor(_CLIENTS) as clients:
        return list(clients.map(ask, queries))


def compare(
    what: str,
    services: Sequence[Client],
    queries: Sequence[str],
    ask: Callable[[Client, Sequence[str]], list[bytes]] = in_turn,
) -> None:
    """Print the second service's speed as a multiple of the first's, once both have given the same objects."""
    first, second = ([_MEMBERS.findall(answer) for answer in ask(service, queries)] for service in services)
    if first != second or not all(first):
        sys.exit(f"the answers differ: {what}")
    ratios, times_s = [], [0.0, 0.0]
    for _ in range(ROUNDS):
        for number, service in enumerate(services):
            start = time.perf_counter()
            ask(service, queries)
            times_s[number] = time.perf_counter() - start
        ratios.append(times_s[0] / times_s[1])
    print(f"  {what:26}{spread(ratios)} times the speed; {times_s[1] / len(queries) * 1000:.1f} ms each", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=50_000)
    count = parser.parse_args().size
    records, queries = list(buildings(count)), queries_of(count)
    with Bench() as bench:
        database = f"postgresql://bench@127.0.0.1:{start_postgis(bench, records[:1])}/postgres"
        file = str(bench.folder / "city.nexus")
        print(f"A store in PostGIS, against the embedded one, with {count:,} buildings")
        ratios = [load_s(f"{file}{n or ''}", records) / load_s(f"{database}?store=s{n}", records) for n in range(2)]
        print(f"  {'loading':26}{spread(ratios)} times the speed", flush=True)
        nodes = [bench.nexus("node", "--data", bench.folder, *flags) for flags in ([], ["--database", database])]
        embedded, shared = (bench.nexus("serve", at, "--name", "city") for at in (file, f"{database}?store=s0"))
        for what, own in queries.items():
            compare(what, [embedded, shared], own)
        print("A node whose register is in PostgreSQL, against one with a file")
        for node in nodes:
            node.fetch("/register/servers", f'{{"url": "http://127.0.0.1:{embedded.port}"}}'.encode())
        compare("windows of 10", nodes, queries["windows of 10"])
        print(f"A worker for each of {os.cpu_count()} cores, against one process, with {_CLIENTS} clients beside them")
        several = bench.nexus("serve", file, "--name", "city", "--workers", 0)
        several.wait_for("/metrics", f'nexus_worker_up{{worker="{(os.cpu_count() or 1) - 1}"}} 1'.encode())
        ordered = [window(Windows(count).holding(1_000), '<order attribute="name"/><include>name</include>')] * 60
        compare("ordered windows of 1,000", [embedded, several], ordered, at_once)
        compare("10 nearest", [embedded, several], queries["10 nearest"] * 8, at_once)


if __name__ == "__main__":
    main()
