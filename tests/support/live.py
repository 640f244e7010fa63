"""Location services and nodes on loopback within the test's own event loop, and a client of their streams."""

import asyncio
import json
from contextlib import asynccontextmanager, nullcontext

import httpx

from federation.app import create_node_app
from location_service.app import create_location_app
from location_service.source import Settings
from service_interface.listener import Listener
from service_interface.provider import Membership
from tests.support.processes import AUTHORIZED, TOKEN


async def until(check, seconds=30):
    """Return the first true result of a check, which may be a coroutine function."""
    async with asyncio.timeout(seconds):
        while True:
            result = check()
            if result := (await result if asyncio.iscoroutine(result) else result):
                return result
            await asyncio.sleep(0.02)


def fix(own, lon, lat, time=None, **more):
    return {"id": own, "lon": lon, "lat": lat, **({} if time is None else {"time": time}), **more}


def in_box(west, south, east, north):
    return f"<intersects><box>{west} {south} {east} {north}</box></intersects>"


class Stream:
    """Reads Server-Sent Events in the background. `events` holds (name, data) pairs."""

    def __init__(self, client, location, query="f=json", after=None):
        self.events, self.last_id, self.ended = [], after, False
        self._task = asyncio.create_task(self._read(client, f"{location}/events?{query}", after))

    async def _read(self, client, url, after):
        async with client.stream("GET", url, headers={"Last-Event-ID": str(after)} if after else {}) as response:
            assert response.headers["content-type"].startswith("text/event-stream")
            fields = {}
            async for line in response.aiter_lines():
                name, _, value = line.partition(": ")
                fields[name] = value
                if not line:
                    if "data" in fields:
                        data = json.loads(fields["data"]) if fields["data"].startswith("{") else fields["data"]
                        self.events.append((fields["event"], data))
                    self.last_id, fields = fields.get("id", self.last_id), {}
        self.ended = True

    async def first(self, count):
        await until(lambda: len(self.events) >= count or (self._task.done() and self._task.result()))
        return self.events[:count]

    async def told(self, count, key="id"):
        """Wait for some events, and return the name and one field of all that have come."""
        await self.first(count)
        return [(name, data.get(key)) for name, data in self.events]

    async def close(self):
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)


class Running:
    """One service, as its client sees it."""

    def __init__(self, app, listener, client):
        self.app, self.url, self.port = app, listener.url, listener.socket.getsockname()[1]
        self.client, self._streams = client, []
        self._server = listener.server(app)
        self._server.capture_signals = nullcontext
        self._task = asyncio.create_task(self._server.serve([listener.socket]))

    async def started(self):
        await until(lambda: self._server.started or self._task.done())
        assert self._server.started
        return self

    async def stop(self):
        for stream in self._streams:
            await stream.close()
        self._server.should_exit = True
        await self._task

    async def post(self, path, body=None, headers=AUTHORIZED, **options):
        content = body if isinstance(body, str | bytes | None) else json.dumps(body)
        return await self.client.post(self.url + path, content=content, headers=headers, **options)

    async def report(self, *fixes):
        response = await self.post("/positions", list(fixes))
        assert response.status_code == 200, response.text
        return response.json()

    async def ask(self, awql, headers=AUTHORIZED):
        response = await self.post("/awql?f=json", awql, headers)
        assert response.status_code == 200, response.text
        return response.json()

    async def objects(self, inside="", headers=AUTHORIZED, types="MobileObject"):
        """Return the features of a select by their own ids, none of which may come twice."""
        features = (await self.ask(f'<select type="{types}">{inside}</select>', headers))["features"]
        found = {one["representations"][0]["id"]: one for one in features}
        assert len(found) == len(features)
        return found

    async def subscribe(self, inside="", headers=AUTHORIZED, attributes='type="MobileObject"'):
        response = await self.post("/subscriptions", f"<subscribe {attributes}>{inside}</subscribe>", headers)
        assert response.status_code == 201, response.text
        return response.headers["location"]

    def listen(self, location, **options):
        self._streams.append(Stream(self.client, location, **options))
        return self._streams[-1]

    async def watch(self, *arguments, **options):
        return self.listen(await self.subscribe(*arguments, **options))


class Town:
    """Starts services, and stops those that are left."""

    def __init__(self, folder, client):
        self.folder, self.client, self.running = folder, client, []

    async def serve(self, make_app, port=0):
        listener = Listener.bind("127.0.0.1", port)
        self.running.append(Running(make_app(listener.url), listener, self.client))
        return await self.running[-1].started()

    async def node(self, name="node", port=0):
        return await self.serve(lambda _: create_node_app(self.folder / name, token=TOKEN, name=name), port)

    async def location(self, name="location", node=None, port=0, **settings):
        def make_app(url):
            membership = node and Membership(node.url, TOKEN, url)
            return create_location_app(
                Settings(self.folder / name, name, **settings), token=TOKEN, membership=membership
            )

        service = await self.serve(make_app, port)
        if node:
            joining = {"url": service.url, "replica": "redis" in settings}
            assert (await node.post("/register/servers", joining)).is_success
        return service


@asynccontextmanager
async def town_in(folder):
    async with httpx.AsyncClient(trust_env=False, timeout=60, verify=False) as client:
        town = Town(folder, client)
        try:
            yield town
        finally:
            await asyncio.gather(*(service.stop() for service in town.running))
