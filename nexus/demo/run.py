"""Starts the demo's processes, and stops them all together."""

import json
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

from awm.errors import Unavailable
from nexus.commands.options import LOOPBACK
from nexus.demo.providers import PROVIDERS, prepare, store_of
from service_interface.listener import Listener
from service_interface.tokens import own_token

_START_S = 90
_STOP_S = 5


class _Service:
    """A child process, whose messages go to a log."""

    def __init__(self, name: str, data: Path, *arguments: object, module: str = "nexus") -> None:
        self.name = name
        self.log = data / f"{name}.log"
        with self.log.open("wb") as log:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def last_words(self) -> str:
        lines = self.log.read_text("utf-8", "replace").strip().splitlines()
        return f"{self.name} has stopped: {lines[-1] if lines else 'it gave no reason'}"


def run(port: int, data: Path) -> None:
    """Run the demo until a signal stops it."""
    listener = Listener.bind(LOOPBACK, port)
    with closing(listener.socket):
        url, port = listener.url, listener.socket.getsockname()[1]
    own_token()
    node_data = data / f"node-{port}"
    node_data.mkdir(parents=True, exist_ok=True)
    stopping = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stopping.set())
    services: list[_Service] = []
    try:
        services.append(_Service("node", node_data, "node", "--port", port, "--data", node_data))
        prepare(data)
        for provider in PROVIDERS:
            arguments = ("serve", store_of(provider, data), "--port", 0, "--register", url, *provider.flags)
            services.append(_Service(provider.name, node_data, *arguments))
        streets = next(store_of(provider, data) for provider in PROVIDERS if provider.name == "streets")
        services.append(_Service("trams", node_data, streets, node_data / "trams", url, module="nexus.demo.trams"))
        if _wait_until_ready(url, services, stopping):
            print(f"Nexus is running. Open {url}/ and press Ctrl-C to stop.", flush=True)
            _watch(services, stopping)
    finally:
        _stop(services)


def _wait_until_ready(url: str, services: list[_Service], stopping: threading.Event) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    end = time.monotonic() + _START_S
    while not stopping.wait(0.1):
        for service in services:
            if service.process.poll() is not None and not stopping.is_set():
                raise Unavailable(service.last_words())
        with suppress(OSError), direct.open(f"{url}/register/servers?f=json", timeout=5) as reply:
            ready = {server["name"] for server in json.load(reply)["servers"] if server["status"] == "ok"}
            if ready >= {service.name for service in services[1:]}:
                return True
        if time.monotonic() > end:
            raise Unavailable(f"the demo did not start within {_START_S} s; its logs are in {services[0].log.parent}")
    return False


def _watch(services: list[_Service], stopping: threading.Event) -> None:
    """Go on without a server that stops, since that is what a federation does. Without the node, end."""
    running = list(services)
    while not stopping.wait(0.5):
        for service in [service for service in running if service.process.poll() is not None]:
            running.remove(service)
            if service is services[0]:
                raise Unavailable(service.last_words())
            print(service.last_words(), file=sys.stderr)


def _stop(services: list[_Service]) -> None:
    for service in services:
        service.process.terminate()
    for service in services:
        try:
            service.process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            service.process.kill()
            service.process.wait()
