"""Stores and federations within one process. Queries and answers still pass through their wire formats."""

import asyncio
import json
from dataclasses import replace

from shapely.geometry import mapping

from awm.errors import SourceFailed
from awm.formats import awml_reader, awml_writer, columns
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.formats.description import read_description, write_description
from awm.formats.reports import read_report, write_report
from awm.model.locators import area_prefix, name_from
from awm.query.questions import Question, ask
from awm.source import select_all
from federation.homogenization.decisions import Decisions
from federation.homogenization.links import Links
from federation.register.registrar import Application, Registrar
from federation.register.storage import RegisterFile
from federation.source import Federation
from service_interface.remote import Completed
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.readers.contract import Report, batched
from spatial_model_server.source import StoreSource
from spatial_model_server.stores.sqlite import SqliteStore


def fill(store, records, area="main", **settings):
    with store.writing("") as transaction:
        return load_area(transaction, AreaSettings(area, **settings), batched(records), Report())


def store_source(folder, name, records=(), *, priority=0, writes=None, **settings):
    store = SqliteStore(folder / f"{name}.nexus")
    if records:
        fill(store, records, **settings)
    return StoreSource(store, name, priority, writes)


def geojson_file(path, records):
    features = [
        {"type": "Feature", "id": own_id, "featureType": kind, "geometry": mapping(shape), "properties": attributes}
        for own_id, kind, shape, attributes in records
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


async def run(source, awql):
    """Send AWQL to a Source. A select's pages are joined."""
    query = read_query(awql.encode())
    if isinstance(query, Question):
        return await ask(source, query)
    return await (select_all(source, query) if hasattr(query, "limit") else source.write(query))


async def ids(source, awql):
    """Return the providers' own ids of an answer's objects."""
    return [locator.split("/", 2)[2] for locator in (await run(source, awql)).objects.locators]


class Wire:
    """A Source as seen across a network, which a test can cut or slow down."""

    def __init__(self, source, plain=False):
        self.source, self.plain = source, plain
        self.down, self.delay_s, self.queries = False, 0, []

    async def _travel(self):
        if self.down:
            raise SourceFailed("cannot connect")
        await asyncio.sleep(self.delay_s)

    async def describe(self):
        await self._travel()
        return read_description(write_description(replace(await self.source.describe(), plain=self.plain)))

    async def select(self, query):
        await self._travel()
        self.queries.append(query)
        answer = await self.source.select(replace(read_query(write_query(query)), needs=query.needs))
        if self.plain:
            return awml_reader.read_answer(awml_writer.write_answer(answer), area_prefix("plain", "main"))
        return columns.read_answer(columns.write_answer(answer, query.needs))

    async def analyse(self, question):
        await self._travel()
        self.queries.append(question)
        sent = replace(read_query(write_query(question)), privileged=question.privileged)
        return read_report(write_report(await ask(self.source, sent), "json")[0])

    async def write(self, change):
        await self._travel()
        return await self.source.write(read_query(write_query(change)))


class World:
    """A node and its servers. Only with `matching` does it fuse what nobody declared."""

    def __init__(self, folder, deadline_s=120, *, matching=False):
        self.folder, self.wires = folder, {}
        self.registrar = Registrar(RegisterFile(folder / "register.sqlite"), self._connect, name_from(folder.name))
        self.links = Links(Decisions(folder / "decisions.sqlite"), matching=matching)
        self.node = Federation(self.registrar, self.links, deadline_s)

    def _connect(self, server):
        wire = self.wires[server.url]
        return Completed(wire, server.description.areas) if server.description.plain else wire

    async def join(self, name, source, *, plain=False):
        self.wires[name] = Wire(source, plain)
        await self.registrar.admit(Application(name))
        return self.wires[name]

    async def add(self, name, records=(), *, plain=False, **options):
        """Start a server with these objects, and register it."""
        return await self.join(name, store_source(self.folder, name, records, **options), plain=plain)
