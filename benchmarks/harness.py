"""Starts the programs that a benchmark compares, on loopback, and words its ratios."""

import http.client
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from awm.geometry.boxes import Box
from awm.model.objects import Record
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.opening import open_store
from spatial_model_server.readers.contract import Report, batched

TOKEN = "benchmark"
_START_S = 120


def spread(ratios: Sequence[float]) -> str:
    """Give the median of some ratios, and their range."""
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def tool(name: str) -> str:
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit(f"this benchmark needs {name}")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Client:
    """One kept-alive connection. It reads each body and does not parse it."""

    def __init__(self, port: int) -> None:
        self.port = port
        self.process_id = 0
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=600)

    def fetch(self, path: str, body: bytes | None = None) -> bytes:
        """GET a path, or POST a body to it."""
        try:
            return self._fetch(path, body)
        except ConnectionError:  # the other side closes a connection that has been idle
            self.close()
            return self._fetch(path, body)

    def _fetch(self, path: str, body: bytes | None) -> bytes:
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self._connection.request("GET" if body is None else "POST", path, body, headers)
        return self._connection.getresponse().read()

    def wait_for(self, path: str, sign: bytes) -> None:
        end = time.monotonic() + _START_S
        while time.monotonic() < end:
            with suppress(OSError):
                if sign in self.fetch(path):
                    return
            self.close()
            time.sleep(0.05)
        sys.exit(f"nothing answers {path}")

    def private_mb(self) -> float:
        """Return the memory that a Nexus service holds and no file backs. It needs Linux."""
        status = Path(f"/proc/{self.process_id}/status").read_text()
        return int(status.partition("RssAnon:")[2].split()[0]) * 1024 / 1e6

    def select(self, box: Box) -> bytes:
        """Ask for all buildings in a box, as AWML."""
        where = f"<where><intersects><box>{' '.join(map(str, box))}</box></intersects></where>"
        return self.fetch("/awql", f'<select type="Building" limit="100000">{where}</select>'.encode())

    def close(self) -> None:
        self._connection.close()


class Bench(ExitStack):
    """A scratch folder and child processes, which all end with the block."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def run(self, *command: object, **environment: str) -> "subprocess.Popen[bytes]":
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(list(map(str, command)), env=os.environ | environment, stdout=quiet, stderr=quiet)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def client(self, port: int) -> Client:
        return self.enter_context(closing(Client(port)))

    def nexus(self, *arguments: object) -> Client:
        """Start a Nexus service, and wait until it is ready."""
        client = self.client(free_port())
        command = (sys.executable, "-m", "nexus", *arguments, "--port", client.port)
        client.process_id = self.run(*command, NEXUS_TOKEN=TOKEN).pid
        client.wait_for("/health", b"ok")
        return client

    def store(self, name: str, records: Iterable[Record]) -> Path:
        path = self.folder / f"{name}.nexus"
        with open_store(str(path), create=True) as store, store.writing(name) as transaction:
            load_area(transaction, AreaSettings("main"), batched(records), Report())
        return path

    def federation(self, stores: Sequence[Path], *flags: str) -> Client:
        """Start a node, with a server for each store."""
        node = self.nexus("node", "--data", tempfile.mkdtemp(dir=self.folder), "--deadline", 100, *flags)
        for store in stores:
            self.nexus("serve", store, "--register", f"http://127.0.0.1:{node.port}")
            node.wait_for("/register/servers?f=json", f'"{store.stem}"'.encode())
        return node
