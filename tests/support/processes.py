"""Real `nexus` processes on loopback."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx

from tests.support.forking import Forked
from tests.support.needs import ROOT

TOKEN = "token-for-tests"
AUTHORIZED = {"Authorization": f"Bearer {TOKEN}"}
CRASH = re.compile("Traceback|a fault in Nexus")
NEXUS = [sys.executable, "-m", "nexus"]

http = httpx.Client(timeout=60, trust_env=False)


def nexus(*arguments, stdin=None, check=True, cwd=ROOT):
    """Run a command to its end."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("in", "out", "error")]
        streams[0].write_text(stdin or "", "utf-8")
        process = Forked(arguments, streams, cwd)
        try:
            status = process.wait(240)
        finally:
            process.kill()
        done = subprocess.CompletedProcess(arguments, status, *(path.read_text("utf-8") for path in streams[1:]))
    assert not CRASH.search(done.stderr), done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, seconds=90):
    """Return the first true result of a check that may still fail to connect."""
    end = time.monotonic() + seconds
    while True:
        try:
            if result := check():
                return result
        except httpx.TransportError:
            pass
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.1)


def ask(url, awql, **parameters):
    """Send AWQL with the token, and return the JSON answer."""
    response = http.post(f"{url}/awql", params={"f": "json", **parameters}, content=awql, headers=AUTHORIZED)
    assert response.status_code == 200, response.text
    return response.json()


def statuses(node_url):
    return {one["name"]: one["status"] for one in http.get(f"{node_url}/register/servers?f=json").json()["servers"]}


@dataclass
class Service:
    process: subprocess.Popen | Forked
    port: int
    log: Path

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def kill(self):
        self.process.kill()
        self.process.wait()

    def is_up(self):
        assert self.process.poll() is None, self.log.read_text()
        return http.get(f"{self.url}/health").status_code == 200


class Services:
    """Starts services, and stops those that are left."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self._started:
            service.process.terminate()
        for service in self._started:
            try:
                service.process.wait(20)
            except subprocess.TimeoutExpired:
                service.kill()
        for service in self._started:
            assert not CRASH.search(service.log.read_text()), service.log.read_text()

    def start(self, *arguments, port=None, wait=True):
        port, log = port or free_port(), self.folder / f"service-{len(self._started)}.log"
        arguments = [*map(str, arguments), "--port", str(port)]
        with log.open("wb") as file:
            if arguments[0] == "demo" or "--workers" in arguments:  # these fork processes of their own
                process = subprocess.Popen([*NEXUS, *arguments], stdout=file, stderr=file, cwd=ROOT)
            else:
                process = Forked(arguments, (os.devnull, log, log), ROOT)
        self._started.append(service := Service(process, port, log))
        if wait:
            eventually(service.is_up)
        return service

    def node(self, *flags, port=None):
        return self.start("node", "--data", self.folder / "node", *flags, port=port)

    def provider(self, node, name, *arguments, port=None):
        """Start `nexus ARGUMENTS` under a name, and wait until the node has it."""
        service = self.start(*arguments, "--name", name, "--register", node.url, port=port)
        eventually(lambda: f"registered at {node.url}\n" in service.log.read_text())
        return service

    def demo(self):
        service = self.start("demo", "--data", self.folder / "demo", wait=False)
        eventually(lambda: "Nexus is running" in service.log.read_text() or service.process.poll() is not None)
        assert service.is_up()
        return service


@contextmanager
def mock_server(respond):
    """Serve `respond(method, path, headers, body) -> (status, media type, bytes)`, and yield the address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, media_type, reply = respond(self.command, self.path, self.headers, body)
            self.send_response(status)
            self.send_header("Content-Type", media_type)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            with suppress(ConnectionError):  # a caller that has timed out is gone
                self.wfile.write(reply)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.05}, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
