"""A server, a location service and a node in this process. They reach each other through ASGI, and nothing else."""

import asyncio
import logging
import sys
import time
from contextlib import AsyncExitStack, contextmanager
from unittest.mock import patch

import httpx

from awm.model.areas import WritePolicy
from federation.app import create_node_app
from location_service.app import create_location_app
from location_service.source import Settings
from service_interface import http
from service_interface.provider import create_provider_app
from tests.fuzz.documents import town
from tests.support.processes import AUTHORIZED, TOKEN
from tests.support.worlds import store_source

NAMES = ("server", "location", "node")
HANG_S = 60


class Services(logging.Handler):
    """Also notes what the services log as an error, since a node hides a server's failure in a partial answer."""

    def __init__(self, folder, runner):
        super().__init__(logging.ERROR)
        self.runner, self.faults = runner, []
        store = store_source(folder, "city", list(town()), writes=WritePolicy(), keep_history="30d")
        self.apps = {
            "server": create_provider_app(store, name="city", token=TOKEN, tokens_at=folder / "tokens.sqlite"),
            "location": create_location_app(Settings(folder / "location", public=("Vehicle",)), token=TOKEN),
            "node": create_node_app(folder / "node", token=TOKEN),
        }
        self.clients = {
            name: httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url=f"http://{name}")
            for name, app in self.apps.items()
        }

    def emit(self, record):
        self.faults.append(sys.exception() or AssertionError(record.getMessage()))

    def send(self, name, method, path, **options):
        """Return a service's answer. Raise if there was an unexpected exception anywhere, or no answer."""
        self.faults.clear()
        response = self.runner.run(asyncio.wait_for(self.clients[name].request(method, path, **options), HANG_S))
        if self.faults:
            raise self.faults[0]
        assert response.status_code != 500, response.text
        return response

    async def call(self, method, url, body=None, headers=None, *, token=None, **_):
        """Stands in for `Http.request`, so that no address is ever looked up or connected to."""
        if (name := url.removeprefix("http://").partition("/")[0]) not in self.clients:
            raise http.NotConnected("cannot connect")
        headers = {**(headers or {}), **(AUTHORIZED if token else {})}
        response = await self.clients[name].request(method, url, content=body, headers=headers)
        reply = http.Reply(response.headers.get("content-type", "").partition(";")[0], response.content)
        if not response.is_success:
            raise http._error(response.status_code, reply, name)
        return reply

    async def run(self, ready, done):
        async with AsyncExitStack() as stack:
            for app in self.apps.values():
                await stack.enter_async_context(app.router.lifespan_context(app))
            ready.set_result(None)
            await done.wait()

    def populate(self):
        for step in range(12):
            at = {"type": "Tram", "time": time.time() - 60 * (11 - step), "speed_ms": 5, "heading": 90}
            fixes = [{"id": f"tram-{n}", "lon": 24.938 + step * n / 2000, "lat": 60.17, **at} for n in range(3)]
            self.send("location", "POST", "/positions", json=fixes, headers=AUTHORIZED).raise_for_status()
        for name in ("server", "location"):
            application = {"url": f"http://{name}"}
            self.send("node", "POST", "/register/servers", json=application, headers=AUTHORIZED).raise_for_status()


@contextmanager
def services_in(folder):
    with asyncio.Runner() as runner:
        services, loop = Services(folder, runner), runner.get_loop()
        ready, done = loop.create_future(), asyncio.Event()
        with patch.object(http.Http, "request", services.call):
            running = loop.create_task(services.run(ready, done))
            runner.run(asyncio.wait([ready, running], return_when=asyncio.FIRST_COMPLETED))
            logging.getLogger("nexus").addHandler(services)
            try:
                services.populate()
                yield services
            finally:
                logging.getLogger("nexus").removeHandler(services)
                done.set()
                loop.run_until_complete(running)
