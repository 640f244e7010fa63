"""A small federation behind the OGC's doors, and the means to read what they say."""

import asyncio
import threading
from contextlib import contextmanager
from functools import cache

import httpx
import shapely
from fastapi import FastAPI
from lxml import etree

from awm.formats.gml_reader import read_gml
from awm.model.objects import Record
from federation.services import doors
from service_interface import errors
from service_interface.listener import Listener
from tests.support import needs
from tests.support.processes import eventually
from tests.support.worlds import World

HOUSES = 120
BOX = (24.9025, 60.1005, 24.9085, 60.1055)


def house(number):
    """Houses stand in rows of twelve. Only the last has `lastWord` and `serial`, which a sample would miss."""
    x, y = round(24.9 + number % 12 / 1000, 6), round(60.1 + number // 12 / 1000, 6)
    attributes = {"name": f"Töölö {number}", "levels": number % 4, "addr:floor": f"f{number % 3}"}
    if number % 5:
        attributes["height"] = number / 2
    if number == HOUSES - 1:
        attributes |= {"lastWord": "omega", "serial": 2**40}
    return Record(
        f"h{number:03}", "Building", shapely.box(x, y, round(x + 0.0006, 6), round(y + 0.0004, 6)), attributes
    )


TOWN = [house(number) for number in range(HOUSES)]
CAFE = Record("cafe", "Restaurant/Pizzeria", shapely.Point(24.9003, 60.1002), {"name": "Da Mario", "seats": 40})


def names(keep=lambda record: True):
    return sorted(record.attributes["name"] for record in TOWN if keep(record))


def in_box(record):
    return record.geometry.intersects(shapely.box(*BOX))


async def town(folder):
    """Two servers share the houses, and a third holds ten of them again, and a shop that is the last."""
    world = World(folder)
    await world.add("east", TOWN[0::2], priority=1)
    await world.add("west", [*TOWN[1::2], CAFE], priority=1)
    twins = [
        Record(f"t{own.id}", "Building", own.geometry, {"sameAs": f"nexus:east/main/{own.id}", "roof": "tin"})
        for own in TOWN[:20:2]
    ]
    kiosk = Record("kiosk", "Shop", TOWN[-1].geometry.centroid, {"sameAs": "nexus:west/main/h119", "brand": "K"})
    await world.add("survey", [*twins, kiosk])
    return world


def app_of(world, allow_partial=False):
    app = FastAPI()
    app.state.shortcuts = {}
    errors.install(app)
    doors.install(app, world.node, styles=world.folder / "styles", allow_partial=allow_partial)
    return app


def client_of(world, allow_partial=False, root_path=""):
    transport = httpx.ASGITransport(app_of(world, allow_partial), root_path=root_path)
    return httpx.AsyncClient(transport=transport, base_url="http://node")


@contextmanager
def served_town(folder):
    """Serve the town on loopback. Yields its address and the list of requests so far."""
    listener, requests, servers = Listener.bind("127.0.0.1", 0), [], []

    async def serve():
        app = app_of(await town(folder))

        async def logged(scope, receive, send):
            requests.append(scope.get("query_string", b"").decode())
            await app(scope, receive, send)

        servers.append(listener.server(logged))
        await servers[0].serve([listener.socket])

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    try:
        eventually(lambda: servers and servers[0].started)
        yield listener.url, requests
    finally:
        for server in servers:
            server.should_exit = True
        thread.join(20)


def document(response, status=200):
    assert response.status_code == status, response.text
    return etree.fromstring(response.content)


def texts(root, name):
    return [element.text for element in root.iter(f"{{*}}{name}")]


def geometries(root):
    return [read_gml(element[0]) for element in root.iter("{*}geometry")]


@cache
def official_schema(path):
    return etree.XMLSchema(file=str(needs.shared(f"data/ogc-schemas/{path}")))


def feature_schema(described):
    """Compile an answer to DescribeFeatureType together with the schema of WFS, from local copies."""
    folder = needs.shared("data/ogc-schemas").resolve().as_uri()
    wfs = f'<xsd:import namespace="http://www.opengis.net/wfs/2.0" schemaLocation="{folder}/wfs/2.0/wfs.xsd"/>'
    local = described.replace("http://schemas.opengis.net", folder).replace("<xsd:import", wfs + "<xsd:import", 1)
    return etree.XMLSchema(etree.fromstring(local.encode()))
