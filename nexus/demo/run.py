"""Starts the demo's processes, and stops them all together."""

import json
import signal
import sys
import threading
import time
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

from awm.errors import Unavailable
from nexus.commands.options import LOOPBACK
from nexus.demo.children import Child, stop, warm_up
from nexus.demo.providers import PROVIDERS, prepare, store_of
from service_interface.listener import Listener
from service_interface.tokens import own_token

_START_S = 90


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
    services: list[Child] = []
    try:
        warm_up()
        prepare(data)
        flags = ("--port", port, "--data", node_data)
        services.append(Child("node", node_data, "nexus.cli", "node", *flags, takes_settings=True))
        for provider in PROVIDERS:
            arguments = ("serve", store_of(provider, data), "--port", 0, "--register", url, *provider.flags)
            services.append(Child(provider.name, node_data, "nexus.cli", *arguments))
        streets = next(store_of(provider, data) for provider in PROVIDERS if provider.name == "streets")
        services.append(Child("trams", node_data, "nexus.demo.trams", streets, node_data / "trams", url))
        if _wait_until_ready(url, services, stopping):
            print(f"Nexus is running. Open {url}/ and press Ctrl-C to stop.", flush=True)
            _watch(services, stopping)
    finally:
        stop(services)


def _wait_until_ready(url: str, services: list[Child], stopping: threading.Event) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    end = time.monotonic() + _START_S
    while not stopping.wait(0.1):
        for service in services:
            if service.has_stopped and not stopping.is_set():
                raise Unavailable(service.last_words())
        with suppress(OSError), direct.open(f"{url}/register/servers?f=json", timeout=5) as reply:
            ready = {server["name"] for server in json.load(reply)["servers"] if server["status"] == "ok"}
            if ready >= {service.name for service in services[1:]}:
                # The taxi reports once the trams have their past.
                with direct.open(f"{url}/awql?f=json", b'<select type="Taxi"/>', timeout=5) as taxis:
                    if json.load(taxis)["features"]:
                        return True
        if time.monotonic() > end:
            raise Unavailable(f"the demo did not start within {_START_S} s; its logs are in {services[0].log.parent}")
    return False


def _watch(services: list[Child], stopping: threading.Event) -> None:
    """Go on without a server that stops, since that is what a federation does. Without the node, end."""
    running = list(services)
    while not stopping.wait(0.5):
        for service in [service for service in running if service.has_stopped]:
            running.remove(service)
            if service is services[0]:
                raise Unavailable(service.last_words())
            print(service.last_words(), file=sys.stderr)
