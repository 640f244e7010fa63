"""A service on the network, as a Source."""

from dataclasses import dataclass, field, replace
from urllib.parse import quote

from awm.errors import BadInput, SourceFailed
from awm.formats import awml_reader, columns
from awm.formats.awql_writer import write_query
from awm.formats.reports import read_report
from awm.model import locators
from awm.model.answers import Answer, Receipt, worst_statuses
from awm.model.areas import AugmentedArea, Description
from awm.model.classes import STANDARD
from awm.model.objects import DECODED, Objects
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition, Or, Relates
from awm.query.evaluation import InMemory, evaluate
from awm.query.questions import Question
from awm.query.tree import Change, Select
from awm.source import Source, pages
from service_interface import descriptions, settings
from service_interface.http import TIMEOUT_S, Http, Reply
from service_interface.work import MANY_BYTES, MANY_OBJECTS, off_loop_if

_XML = {"Content-Type": "application/xml"}
_ACCEPT_COLUMNS = {**_XML, "Accept": f"{columns.MEDIA_TYPE}, application/xml;q=0.9"}
_MOST_PLAIN_OBJECTS = 1_000_000
_MOST_BARREN_PAGES = 20
# A tag of four bytes takes over a hundred as a tree, so the bytes alone do not bound the memory.
_MOST_TAGS = 5_000_000
_LONGEST_CURSOR = 2**16
_DESCRIBE_S = 4.0


@dataclass(frozen=True)
class RemoteSource:
    """Speaks AWQL to an address. The token goes with writes and with privileged queries."""

    http: Http
    url: str
    token: str | None = field(default=None, repr=False)
    unnamed_prefix: str = locators.area_prefix("remote", "main")
    """Starts the locator of an object that comes without one."""
    timeout_s: float | None = TIMEOUT_S
    """None where every call has a deadline already."""

    async def describe(self) -> Description:
        url, largest = f"{self.url}/areas", descriptions.LARGEST_BYTES
        body = (await self.http.request("GET", url, timeout_s=_DESCRIBE_S, largest_bytes=largest)).body
        return await off_loop_if(len(body) > MANY_BYTES // 10, descriptions.read_theirs, body)

    async def _post(self, query: str, body: bytes, headers: dict[str, str], token: str | None) -> Reply:
        largest = int(settings.MAX_ANSWER_MB.get() * 2**20)
        return await self.http.request(
            "POST",
            f"{self.url}/awql{query}",
            body,
            headers,
            token=token,
            timeout_s=self.timeout_s,
            largest_bytes=largest,
        )

    async def select(self, query: Select) -> Answer:
        token = self.token if query.privileged else None
        reply = await self._post(
            f"?columns={','.join(sorted(query.needs))}", write_query(query), _ACCEPT_COLUMNS, token
        )
        # Columns are only checked, where a document is parsed, which takes many times as long.
        heavy = len(reply.body) > (3 * MANY_BYTES if reply.media_type == columns.MEDIA_TYPE else MANY_BYTES // 4)
        return await off_loop_if(heavy, self._read_answer, reply, query)

    def _read_answer(self, reply: Reply, query: Select) -> Answer:
        try:
            if reply.media_type == columns.MEDIA_TYPE:
                answer = columns.read_answer(reply.body)
            elif reply.body.count(b"<") + reply.body.count(b"=") > _MOST_TAGS:
                raise SourceFailed(f"its answer has over {_MOST_TAGS:,} tags and attributes; it must send pages")
            else:
                answer = awml_reader.read_answer(reply.body, self.unnamed_prefix)
            # What the caller will decode must fail here, where it is known whose fault that is.
            if query.needs >= DECODED and len(answer.objects):
                _ = answer.objects.geometries, answer.objects.attributes
        except BadInput as error:
            raise SourceFailed(f"its answer cannot be read: {error}") from None
        if len(answer.next or "") > _LONGEST_CURSOR:
            raise SourceFailed(f"its cursor is longer than {_LONGEST_CURSOR:,} characters")
        return answer

    async def analyse(self, question: Question) -> Report:
        body = (await self.document(question, "json")).body
        try:
            return await off_loop_if(len(body) > MANY_BYTES, read_report, body)
        except BadInput as error:
            raise SourceFailed(f"its answer cannot be read: {error}") from None

    async def document(self, question: Question, form: str) -> Reply:
        """Return the answer to a question as the service writes it."""
        token = self.token if question.privileged else None
        return await self._post(f"?f={quote(form)}", write_query(question), _XML, token)

    async def write(self, change: Change) -> Receipt:
        reply = await self._post("", write_query(change), _XML, self.token)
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
        found = await self._all(Select(types, _in_boxes(query.where)))
        candidates = InMemory(found.objects, self.areas)
        objects, cursor = await off_loop_if(len(found.objects) > MANY_OBJECTS, evaluate, candidates, query)
        return replace(found, objects=objects, next=cursor)

    async def write(self, change: Change) -> Receipt:
        return await self.plain.write(change)

    async def _all(self, query: Select) -> Answer:
        """Join the pages, without what the server repeats from one to the next."""
        answers, seen, barren = [], set[str](), 0
        async for answer in pages(self.plain, query, most=_MOST_PLAIN_OBJECTS):
            if any(geometry is None for geometry in answer.objects.geometries):
                raise SourceFailed("an object of its answer has no geometry")
            new = {locator: place for place, locator in enumerate(answer.objects.locators) if locator not in seen}
            seen.update(new)
            answers.append(replace(answer, objects=answer.objects.take(list(new.values()))))
            if (barren := 0 if new else barren + 1) > _MOST_BARREN_PAGES:
                raise SourceFailed(f"it has sent over {_MOST_BARREN_PAGES} pages in a row with nothing new")
        if answers[-1].next:
            raise SourceFailed(f"it has over {_MOST_PLAIN_OBJECTS:,} candidates; ask for a smaller region")
        sources = worst_statuses(source for answer in answers for source in answer.sources)
        return Answer(Objects.concat([answer.objects for answer in answers]), sources)


def _in_boxes(where: Condition) -> Condition:
    if (region := where.region()) is None:
        return ALWAYS
    boxes = tuple(Relates("intersects", box.widened(0.01).geometry()) for box in region)
    return boxes[0] if len(boxes) == 1 else Or(boxes)
