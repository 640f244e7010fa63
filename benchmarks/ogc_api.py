"""Window queries at a node's OGC API, against pygeoapi on PostGIS.

It needs PostgreSQL with PostGIS, and the peer's environment, which `make peers` sets up.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from awm.model.objects import Record
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client, free_port, spread

OBJECTS, WINDOWS, ROUNDS = 1_000, 10, 3
_TABLE = """CREATE EXTENSION postgis;
CREATE TABLE b (id text PRIMARY KEY, name text, kind text, levels int, height float, street text,
                geom geometry(Polygon, 4326));
COPY b FROM STDIN (FORMAT text);
{rows}
\\.
CREATE INDEX ON b USING gist (geom);
CLUSTER b USING b_geom_idx;
ANALYZE b;
"""


def _start_postgis(bench: Bench, records: Sequence[Record]) -> int:
    tools = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None) or sys.exit("this benchmark needs PostGIS")
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    folder, port = Path(bench.enter_context(tempfile.TemporaryDirectory())), free_port()
    folder.chmod(0o777)

    def run(tool: str, *arguments: object, text: str = "", check: bool = True) -> None:
        command = [str(tools / tool), *map(str, arguments)]
        subprocess.run(command, input=text.encode(), user=user, cwd=folder, check=check, stdout=subprocess.DEVNULL)

    run("initdb", "-A", "trust", "-U", "bench", "-E", "UTF8", "--no-sync", "data")
    run("pg_ctl", "-D", "data", "-l", "log", "-w", "-o", f"-p {port} -k {folder} -h 127.0.0.1 -c jit=off", "start")
    bench.callback(run, "pg_ctl", "-D", "data", "-m", "immediate", "stop", check=False)
    rows = "\n".join(
        "\t".join(map(str, [own.id, *own.attributes.values(), f"SRID=4326;{own.geometry.wkt}"])) for own in records
    )
    address = f"postgresql://bench@127.0.0.1:{port}/postgres"
    run("psql", "-v", "ON_ERROR_STOP=1", address, text=_TABLE.format(rows=rows))
    return port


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
        peer = _start_pygeoapi(bench, arguments.environment, _start_postgis(bench, records))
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
