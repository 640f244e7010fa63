"""A service on the network, as a Source."""

from dataclasses import dataclass, replace
from urllib.parse import quote

from awm.errors import BadInput, SourceFailed
from awm.formats import awml_reader, columns
from awm.formats.awql_writer import write_query
from awm.formats.description import read_description
from awm.formats.reports import read_report
from awm.model import locators
from awm.model.answers import Answer, Receipt
from awm.model.areas import AugmentedArea, Description
from awm.model.classes import STANDARD
from awm.model.objects import Objects
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition, Or, Relates
from awm.query.evaluation import InMemory, evaluate
from awm.query.questions import Question
from awm.query.tree import Change, Select
from awm.source import Source, select_all
from service_interface.http import Http, Reply
from service_interface.work import MANY_BYTES, MANY_OBJECTS, off_loop_if

_XML = {"Content-Type": "application/xml"}
_ACCEPT_COLUMNS = {**_XML, "Accept": f"{columns.MEDIA_TYPE}, application/xml;q=0.9"}
_MOST_PLAIN_OBJECTS = 1_000_000


@dataclass(frozen=True)
class RemoteSource:
    """Speaks AWQL to an address. The token goes with writes and with privileged queries."""

    http: Http
    url: str
    token: str | None = None
    unnamed_prefix: str = locators.area_prefix("remote", "main")
    """Starts the locator of an object that comes without one."""

    async def describe(self) -> Description:
        return read_description((await self.http.request("GET", f"{self.url}/areas")).body)

    async def select(self, query: Select) -> Answer:
        url = f"{self.url}/awql?columns={','.join(sorted(query.needs))}"
        token = self.token if query.privileged else None
        reply = await self.http.request("POST", url, write_query(query), _ACCEPT_COLUMNS, token=token)
        return await off_loop_if(len(reply.body) > MANY_BYTES, self._read_answer, reply)

    def _read_answer(self, reply: Reply) -> Answer:
        try:
            if reply.media_type == columns.MEDIA_TYPE:
                return columns.read_answer(reply.body)
            return awml_reader.read_answer(reply.body, self.unnamed_prefix)
        except BadInput as error:
            raise SourceFailed(f"its answer cannot be read: {error}") from None

    async def analyse(self, question: Question) -> Report:
        body = await self.document(question, "json")
        try:
            return await off_loop_if(len(body) > MANY_BYTES, read_report, body)
        except BadInput as error:
            raise SourceFailed(f"its answer cannot be read: {error}") from None

    async def document(self, question: Question, form: str) -> bytes:
        """Return the answer to a question as the service writes it."""
        url, token = f"{self.url}/awql?f={quote(form)}", self.token if question.privileged else None
        return (await self.http.request("POST", url, write_query(question), _XML, token=token)).body

    async def write(self, change: Change) -> Receipt:
        reply = await self.http.request("POST", f"{self.url}/awql", write_query(change), _XML, token=self.token)
        try:
            return awml_reader.read_receipt(reply.body)
        except BadInput as error:
            raise SourceFailed(f"its receipt cannot be read, so the write may have happened: {error}") from None


@dataclass(frozen=True)
class Completed:
    """Makes a full Source of a plain one, which is asked only for standard classes in boxes."""

    plain: Source
    areas: tuple[AugmentedArea, ...]

    async def describe(self) -> Description:
        return await self.plain.describe()

    async def select(self, query: Select) -> Answer:
        types = query.types if all(name in STANDARD for name in query.types) else ()
        found = await select_all(self.plain, Select(types, _in_boxes(query.where)), most=_MOST_PLAIN_OBJECTS)
        if found.next:
            raise SourceFailed(f"it has over {_MOST_PLAIN_OBJECTS:,} candidates; ask for a smaller region")
        candidates = InMemory(_each_once(found.objects), self.areas)
        objects, cursor = await off_loop_if(len(found.objects) > MANY_OBJECTS, evaluate, candidates, query)
        return replace(found, objects=objects, next=cursor)

    async def write(self, change: Change) -> Receipt:
        return await self.plain.write(change)


def _in_boxes(where: Condition) -> Condition:
    if (region := where.region()) is None:
        return ALWAYS
    boxes = tuple(Relates("intersects", box.widened(0.01).geometry()) for box in region)
    return boxes[0] if len(boxes) == 1 else Or(boxes)


def _each_once(objects: Objects) -> Objects:
    """Drop what a server repeats from page to page."""
    if any(geometry is None for geometry in objects.geometries):
        raise SourceFailed("an object of its answer has no geometry")
    return objects.take(list({locator: position for position, locator in enumerate(objects.locators)}.values()))
