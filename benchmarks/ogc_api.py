"""Window queries at a node's OGC API, against pygeoapi on PostGIS.

It needs PostgreSQL with PostGIS, and the peer's environment, which `make peers` sets up.
"""

import argparse
import json
import statistics
import sys
import time
from pathlib import Path

from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client, free_port, spread
from benchmarks.postgis import start_postgis

OBJECTS, WINDOWS, ROUNDS = 1_000, 10, 3


def _start_pygeoapi(bench: Bench, environment: Path, database_port: int) -> Client:
    client = bench.client(free_port())
    database = {"host": "127.0.0.1", "port": database_port, "dbname": "postgres", "user": "bench", "password": ""}
    provider = {"type": "feature", "name": "PostgreSQL", "data": database, "id_field": "id", "table": "b"}
    collection = {"type": "collection", "title": "b", "description": "b", "extents": {"spatial": {}}}
    settings = {
        "server": {
            "url": f"http://127.0.0.1:{client.port}",
            "encoding": "utf-8",
            "language": "en-US",
            "limits": {"default_items": 10, "max_items": 100_000},
        },
        "logging": {"level": "ERROR"},
        "metadata": {},
        "resources": {"Building": {**collection, "providers": [{**provider, "geom_field": "geom"}]}},
    }
    config, definition = bench.folder / "pygeoapi.yml", bench.folder / "openapi.yml"
    config.write_text(json.dumps(settings))
    definition.write_text("{}")
    gunicorn = (environment / "bin" / "gunicorn", "-b", f"127.0.0.1:{client.port}", "pygeoapi.flask_app:APP")
    process = bench.run(*gunicorn, PYGEOAPI_CONFIG=str(config), PYGEOAPI_OPENAPI=str(definition))
    bench.callback(process.wait)
    bench.callback(process.terminate)  # killed, it would leave its worker behind
    client.wait_for("/collections/Building/items?f=json", b"FeatureCollection")
    return client


def _timed(client: Client, path: str) -> tuple[float, set[str]]:
    start = time.perf_counter()
    body = client.fetch(path)
    seconds = time.perf_counter() - start
    return seconds, {feature["id"].rpartition("/")[2] for feature in json.loads(body)["features"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--environment", type=Path, default=Path(sys.prefix, "pygeoapi"), help="the peer's")
    parser.add_argument("--size", type=int, default=200_000)
    arguments = parser.parse_args()
    records, windows, ratios = list(buildings(arguments.size)), Windows(arguments.size), []
    with Bench() as bench:
        peer = _start_pygeoapi(bench, arguments.environment, start_postgis(bench, records))
        node = bench.federation([bench.store(f"part{n}", records[n::3]) for n in range(3)], "--no-matching")
        for _ in range(ROUNDS):
            pairs = []
            for box in [windows.holding(OBJECTS) for _ in range(WINDOWS)]:
                path = f"/collections/Building/items?f=json&limit=10000&bbox={','.join(map(str, box))}"
                (theirs_s, expected), (ours_s, found) = _timed(peer, path), _timed(node, f"/ogc{path}")
                if not expected or found != expected:
                    sys.exit(f"the node and pygeoapi differ in {box}")
                pairs.append((theirs_s, ours_s))
            theirs_s, ours_s = map(statistics.median, zip(*pairs, strict=True))
            ratios.append(theirs_s / ours_s)
    print(f"{OBJECTS:>7,} objects  OGC API of a node over three servers  {spread(ratios)} times as fast as pygeoapi")


if __name__ == "__main__":
    main()
