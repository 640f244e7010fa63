"""A node with many registered areas, against the same node with ten.

One real server holds the objects that are asked for. The other areas lie elsewhere, and belong either to one
provider, or to a provider each; a stand-in describes them.
"""

import argparse
import json
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random

from shapely import Point

from awm.model.objects import Record
from benchmarks.harness import Bench, Client, spread

_FEW = 10
_ROUNDS, _QUERIES = 5, 40
_WINDOW = "<where><intersects><box>{0} {1} {2} {3}</box></intersects></where>"
_KINDS = {
    "window": f'<select type="Shop">{_WINDOW}</select>',
    "own class": f'<select type="Kiosk">{_WINDOW}</select>',
    "at a scale": f'<select type="Shop">{_WINDOW}<generalize scale="2000"/></select>',
    "by locator": "<select><where><id>nexus:shops/main/s{4}</id></where></select>",
    "by class": '<select type="Kiosk" limit="10"/>',
    "nearest": '<select type="Shop"><nearest k="10"><point>{0} {1}</point></nearest></select>',
}


class _StandIn(BaseHTTPRequestHandler):
    """`/NAME/FIRST/COUNT/areas` describes some areas of a grid. The first one's version is the edition."""

    protocol_version = "HTTP/1.1"
    wbufsize = -1
    edition = 0

    def do_GET(self) -> None:
        body = _description(self.path, self.edition)
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        with suppress(ConnectionError):  # a node is killed at the end
            super().handle()

    def log_message(self, *_: object) -> None:
        """Keep quiet."""


@cache
def _description(path: str, edition: int) -> bytes:
    _, name, first, count, _ = path.split("/")
    areas = [_area(number) for number in range(int(first), int(first) + int(count))]
    areas[0]["version"] = str(edition)
    return json.dumps({"name": name, "version": str(edition), "plain": False, "areas": areas}).encode()


def _area(number: int) -> dict[str, object]:
    west, south = 12 + number % 100 / 10, 45 + number // 100 % 400 / 10
    classes = {"Shop": {"count": 1000, "attributes": {"name": "string"}}}
    return {"name": f"a{number}", "box": [west, south, west + 0.09, south + 0.09], "classes": classes, "version": "0"}


def _register(node: Client, url: str) -> None:
    if b'"status"' not in (reply := node.fetch("/register/servers", json.dumps({"url": url}).encode())):
        raise SystemExit(f"{url} was not registered: {reply!r}")


def _query(kind: str, random: Random) -> bytes:
    west, south = 10 + random.random() * 0.09, 60 + random.random() * 0.09
    return _KINDS[kind].format(west, south, west + 0.003, south + 0.003, random.randrange(10_000)).encode()


def _timed(node: Client, query: bytes) -> tuple[float, list[str]]:
    start = time.perf_counter()
    body = node.fetch("/awql?f=json", query)
    seconds, answer = time.perf_counter() - start, json.loads(body)
    if not answer.get("complete"):
        raise SystemExit(f"the answer is not complete: {body[:300]!r}")
    return seconds, [feature["id"] for feature in answer["features"]]


def _compare(few: Client, many: Client, kind: str) -> str:
    random, ratios = Random(1), []
    for _ in range(_ROUNDS + 1):
        pairs = [(_timed(few, query), _timed(many, query)) for query in [_query(kind, random) for _ in range(_QUERIES)]]
        if any(one[1] != other[1] for one, other in pairs) or not any(one[1] for one, _ in pairs):
            raise SystemExit(f"the answers differ, or are all empty: {kind}")
        ratios.append(sum(other[0] for _, other in pairs) / sum(one[0] for one, _ in pairs))
    return spread(ratios[1:])


def _meanwhile(node: Client, work: Callable[[Client], object]) -> str:
    """Say how queries fare while another client keeps the register busy."""
    random, waits, start = Random(2), list[float](), time.perf_counter()
    with ThreadPoolExecutor(1) as pool, closing(Client(node.port)) as other:
        working = pool.submit(work, other)
        while not waits or not working.done():
            waits.append(_timed(node, _query("window", random))[0])
            time.sleep(0.01)
        working.result()
    median_ms, longest_ms = 1000 * statistics.median(waits), 1000 * max(waits)
    seconds = time.perf_counter() - start
    return f"{seconds:.1f} s; queries meanwhile: median {median_ms:.0f} ms, longest {longest_ms:.0f} ms"


def _measure(title: str, few: Client, many: Client, urls: list[str]) -> None:
    def refresh(node: Client) -> None:
        for _ in range(5):
            _StandIn.edition += 1
            _register(node, urls[0])

    def register(node: Client) -> None:
        for url in urls:
            _register(node, url)

    print(title)
    print(f"  registering: {_meanwhile(many, register)}")
    print(f"  five changes of one area: {_meanwhile(many, refresh)}")
    for kind in _KINDS:
        print(f"  {kind}, time over that with {_FEW} areas: {_compare(few, many, kind)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000, help="areas")
    parser.add_argument("--providers", type=int, default=500, help="among how many they are shared in the second run")
    arguments = parser.parse_args()
    size, providers = arguments.size, min(arguments.providers, arguments.size)
    places = (Point(10 + n % 100 / 1000, 60 + n // 100 / 1000) for n in range(10_000))
    with Bench() as bench, ThreadingHTTPServer(("127.0.0.1", 0), _StandIn) as stand_in:
        threading.Thread(target=stand_in.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{stand_in.server_port}"
        store = bench.store("shops", (Record(f"s{n}", "Shop/Kiosk", place, {}) for n, place in enumerate(places)))
        shops = f"http://127.0.0.1:{bench.nexus('serve', store).port}"
        few, one, several = (bench.federation([]) for _ in range(3))
        for node in (few, one, several):
            _register(node, shops)
            _timed(node, _query("window", Random(0)))
        _register(few, f"{base}/others/0/{_FEW - 1}")
        _measure(f"{size:,} areas of one provider", few, one, [f"{base}/others/0/{size}"])
        each = size // providers
        urls = [f"{base}/p{number}/{number * each}/{each}" for number in range(providers)]
        _measure(f"{size:,} areas of {providers:,} providers", few, several, urls)


if __name__ == "__main__":
    main()
