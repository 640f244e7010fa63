"""PostGIS on loopback, with buildings in an indexed table."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from awm.model.objects import Record
from benchmarks.harness import Bench, free_port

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


def start_postgis(bench: Bench, records: Sequence[Record]) -> int:
    """Return the port of a database whose table `b` holds the buildings."""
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
