"""Providers on loopback that behave as a test tells them to, and a node that watches them."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from aiohttp import web

from awm.formats.awql_writer import write_query
from awm.model.locators import area_prefix
from federation.register.interview import PROBE
from federation.register.registrar import Application
from service_interface.http import Http
from service_interface.remote import Completed, RemoteSource
from service_interface.work import in_background
from tests.support.worlds import World

BOX = [10, 60, 11, 61]
START = b'<awml xmlns="urn:nexus:awml:1" xmlns:gml="http://www.opengis.net/gml/3.2"'


def member(own, lon=10.5, more=""):
    point = f'<gml:Point srsName="urn:ogc:def:crs:OGC:1.3:CRS84"><gml:pos>{lon} 60.5</gml:pos></gml:Point>'
    return f'<member><Shop gml:id="{own}" {more}><geometry>{point}</geometry></Shop></member>'.encode()


def awml(*members, more=""):
    return b"%b %b>%b</awml>" % (START, more.encode(), b"".join(members))


def sending(body, media_type="application/xml", status=200, **headers):
    """Make a behaviour that sends some bytes, or what a function of no arguments returns."""

    async def behave(request):
        sent = body() if callable(body) else body
        return web.Response(body=sent, status=status, content_type=media_type, headers=headers)

    return behave


def streaming(start, again=b"", pause_s=0.0, *, hang_up=False):
    """Make a behaviour that starts an answer and never ends it."""

    async def behave(request):
        response = web.StreamResponse(headers={"Content-Type": "application/xml"})
        await response.prepare(request)
        await response.write(start)
        with suppress(ConnectionError):
            while not hang_up:
                await asyncio.sleep(pause_s)
                await response.write(again)
        request.transport and request.transport.abort()
        return response

    return behave


async def silent(request):
    await asyncio.Event().wait()


class Stranger:
    """`answer` and `areas` are its behaviours. `queries` has the bodies that it was sent, without the node's probes."""

    def __init__(self, name, plain):
        self.description = {"name": name, "plain": plain, "areas": [{"name": "main", "box": BOX, "classes": ["Shop"]}]}
        self.answer, self.probe, self.areas = sending(awml(member("s1"))), None, self._describe
        self.queries, self.headers, self.url = [], [], None

    async def _describe(self, request):
        return web.json_response(self.description)

    async def _handle(self, request):
        if request.method == "GET":
            return await self.areas(request)
        if (body := await request.read()) == write_query(PROBE):
            return await (self.probe or self.answer)(request)
        self.queries.append(body)
        self.headers.append(request.headers)
        return await self.answer(request)

    async def start(self, port=0, tls=None):
        self._runner = web.ServerRunner(web.Server(self._handle, handler_cancellation=True), shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", port, ssl_context=tls).start()
        self.port = self._runner.addresses[0][1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        return self

    async def stop(self):
        await self._runner.cleanup()


class Watching(World):
    """A World that backs off and probes as a running node does, and that can also have strangers."""

    def __init__(self, folder, deadline_s, stack):
        super().__init__(folder, deadline_s)
        self._http, self._stack = Http(), stack
        stack.push_async_exit(self._http)

    def _connect(self, server):
        if server.url in self.wires:
            return super()._connect(server)
        remote = RemoteSource(self._http, server.url, unnamed_prefix=area_prefix(server.name, "main"))
        return Completed(remote, server.description.areas) if server.description.plain else remote

    async def stranger(self, name="stranger", *, plain=False, joins=True, tls=None):
        stranger = await Stranger(name, plain).start(tls=tls)
        self._stack.push_async_callback(stranger.stop)
        if joins:
            await self.registrar.admit(Application(stranger.url))
        return stranger


@asynccontextmanager
async def watching(folder, deadline_s=120):
    async with AsyncExitStack() as stack:
        world = Watching(folder, deadline_s, stack)
        async with in_background(world.registrar.watch()):
            await asyncio.sleep(0)
            yield world
