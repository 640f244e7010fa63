"""PostgreSQL with PostGIS on loopback, for the benchmarks and the tests."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from awm.model.objects import Record
from benchmarks.harness import Bench, free_port
from service_interface.postgres import Connection

_TABLE = """CREATE TABLE b (
    id text PRIMARY KEY, name text, kind text, levels int, height float, street text, geom geometry(Polygon, 4326))"""


def find_initdb() -> str | None:
    in_debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)  # which keeps it off the path
    return shutil.which("initdb", path=os.pathsep.join([os.environ.get("PATH", ""), *map(str, in_debian)]))


class Postgres:
    """A server in an empty folder, which may be stopped and started again."""

    def __init__(self, initdb: str, folder: str) -> None:
        self.port = free_port()
        self._programs, self._folder = Path(initdb).resolve().parent, folder
        self._user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root

    @contextmanager
    def running(self, *initdb_options: str) -> Iterator[None]:
        """Make the server's files, and run it for as long as the block lasts."""
        if self._user:
            shutil.chown(self._folder, self._user)
        self._started("initdb", "-U", "admin", "-E", "UTF8", "--locale=C", "--no-sync", *initdb_options).wait()
        self.start()
        try:
            yield
        finally:
            self.stop()

    def start(self) -> None:
        # Not by pg_ctl, whose server would outlive an interrupted run.
        self._server = self._started("postgres", "-p", str(self.port), "-k", self._folder, "-h", "127.0.0.1")
        while self._server.poll() is None:
            with suppress(psycopg.OperationalError), self.admin():
                return
            time.sleep(0.05)
        raise ChildProcessError(f"PostgreSQL ended with status {self._server.returncode}")

    def stop(self) -> None:
        """End it without a checkpoint, as a crash does."""
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait()

    def admin(self, database: str = "postgres") -> Connection:
        """Return a connection that may do anything."""
        return psycopg.connect(host=self._folder, port=self.port, user="admin", dbname=database, autocommit=True)

    def _started(self, program: str, *arguments: str) -> "subprocess.Popen[bytes]":
        command = [str(self._programs / program), "-D", self._folder, *arguments]
        errors = subprocess.DEVNULL if program == "postgres" else None  # the server logs there
        return subprocess.Popen(command, user=self._user, cwd="/", stdout=subprocess.DEVNULL, stderr=errors)


def empty_postgis(bench: Bench) -> Connection:
    """Start a server, and connect to its database. The user `bench` needs no password."""
    initdb = find_initdb() or sys.exit("this benchmark needs PostgreSQL with PostGIS")
    server = Postgres(initdb, bench.enter_context(tempfile.TemporaryDirectory()))
    bench.enter_context(server.running("--auth=trust"))
    with server.admin() as db:
        # The planner overrates what PostGIS's functions cost, and would compile queries that are quicker without.
        db.execute("ALTER DATABASE postgres SET jit = off; CREATE EXTENSION postgis; CREATE USER bench SUPERUSER")
    return bench.enter_context(server.admin())


def start_postgis(bench: Bench, records: Sequence[Record]) -> int:
    """Return the port of a database whose indexed table `b` holds the buildings."""
    db = empty_postgis(bench)
    db.execute(_TABLE)
    with db.cursor().copy("COPY b FROM STDIN") as copy:
        for own in records:
            copy.write_row([own.id, *own.attributes.values(), f"SRID=4326;{own.geometry.wkt}"])
    db.execute("CREATE INDEX ON b USING gist (geom); CLUSTER b USING b_geom_idx; ANALYZE b")
    return db.info.port
