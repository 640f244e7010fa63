"""Answers as columns in MessagePack: how Nexus services talk to each other.

It carries the stored bytes as they are, so that a node can pass them on without building a tree. Nothing in
it is trusted: `read_answer` refuses whatever could break, or pose as part of, the document it is joined into.
"""

import secrets
import threading

import msgspec
import numpy as np
import shapely
from lxml import etree

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.content import REPRESENTATION
from awm.model import locators
from awm.model.answers import Answer, PlanStep, SourceStatus
from awm.model.classes import class_path
from awm.model.objects import ATTRIBUTES, DECODED, Array, Column, Fusion, Objects, column_of

MEDIA_TYPE = "application/vnd.nexus.columns.v1+msgpack"


class _Message(msgspec.Struct):
    locators: list[str]
    class_paths: list[str]
    class_numbers: bytes
    bounds: bytes
    content: dict[Column, list[bytes | None]]
    distances_m: bytes | None
    fusions: dict[int, Fusion]
    sources: tuple[SourceStatus, ...]
    next: str | None
    plan: tuple[PlanStep, ...] | None
    valid_within_m: float | None = None


_DECODER = msgspec.msgpack.Decoder(_Message)
_ATTRIBUTES = msgspec.json.Decoder(dict)


def write_answer(answer: Answer, needs: frozenset[Column]) -> bytes:
    """Write an answer with the forms of content that the caller needs."""
    objects = answer.objects
    classes = objects.classes.tolist()
    numbers = {path: number for number, path in enumerate(set(classes))}
    message = _Message(
        objects.locators.tolist(),
        list(numbers),
        np.fromiter(map(numbers.__getitem__, classes), dtype="<u4", count=len(classes)).tobytes(),
        objects.bounds.astype("<f8").tobytes(),
        {column: objects.column(column).tolist() for column in (needs if Column.AWML in needs else DECODED)},
        None if objects.distances_m is None else objects.distances_m.astype("<f8").tobytes(),
        dict(objects.fused()),
        answer.sources,
        answer.next,
        answer.plan,
        answer.valid_within_m,
    )
    return msgspec.msgpack.encode(message)


def read_answer(data: bytes) -> Answer:
    """Read and check an answer."""
    try:
        message = _DECODER.decode(data)
        return Answer(_objects(message), message.sources, message.next, message.plan, message.valid_within_m)
    except (
        msgspec.MsgspecError,
        ValueError,
        IndexError,
        TypeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise BadInput(f"the columns are damaged: {error}") from None


def _objects(message: _Message) -> Objects:
    count = len(message.locators)
    fused = [one for fusion in message.fusions.values() for one in fusion.representations]
    if not locators.all_valid(message.locators + [locator for locator, _ in fused]):
        raise ValueError("a locator is malformed")
    if any(class_path(path) != path for path in {*message.class_paths, *(path for _, path in fused)}):
        raise ValueError("a class is malformed")
    if Column.AWML not in message.content and set(message.content) != DECODED:
        raise ValueError("the content is missing")
    content: dict[str, Array] = {column: column_of(values).reshape(count) for column, values in message.content.items()}
    if Column.AWML in content and count:
        _check_well_formed(content[Column.AWML].tolist())
    if Column.JSON in content:
        content[ATTRIBUTES] = column_of([_ATTRIBUTES.decode(text) for text in content[Column.JSON]])
    objects = Objects.encoded(
        column_of(message.locators),
        column_of(message.class_paths)[np.frombuffer(message.class_numbers, dtype="<u4").reshape(count)],
        np.frombuffer(message.bounds, dtype="<f8").reshape(count, 4),
        content,
    )
    if Column.WKB in message.content and shapely.is_empty(objects.geometries).any():
        raise ValueError("a geometry is empty")
    if message.distances_m is not None:
        objects = objects.with_distances(np.frombuffer(message.distances_m, dtype="<f8").reshape(count))
    if message.fusions:
        objects = objects.with_fusions([message.fusions.get(position) for position in range(count)])
    return objects


class _NoTree:
    """A parser target that wants no events, so that libxml2 only checks."""

    def close(self) -> None:
        return None


class _Parsers(threading.local):
    def __init__(self) -> None:
        self.checking = etree.XMLParser(**xml.SAFE, huge_tree=True, target=_NoTree())  # type: ignore[call-overload]


_PARSERS = _Parsers()


def _check_well_formed(contents: list[bytes]) -> None:
    # Each content is wrapped in an element whose name the provider cannot know, so it cannot close it.
    name = b"o" + secrets.token_hex(6).encode()
    joined = (b"</%b><%b>" % (name, name)).join(contents)
    # Comments and CDATA could hide a wrapper. Only the node itself says what an object represents.
    if (b"!" in joined and b"<!" in joined) or (b"?" in joined and b"<?" in joined):
        raise ValueError("an object's AWML holds more than elements and text")
    parser = _PARSERS.checking
    try:
        etree.fromstring(_document(joined, name), parser)
    except etree.XMLSyntaxError as error:
        raise ValueError(xml.syntax_error(error).message) from None
    if parser.error_log.filter_from_errors():
        raise ValueError(f"not well-formed XML: {parser.error_log[0].message}")
    if REPRESENTATION.encode() in joined:
        _check_claims(joined, name)


def _document(joined: bytes, name: bytes) -> bytes:
    return b"".join([b"<a %b><%b>" % (xml.NAMESPACES.encode(), name), joined, b"</%b></a>" % name])


def _check_claims(joined: bytes, name: bytes) -> None:
    if xml.parse(_document(joined, name)).find(f"*/{{{xml.AWML}}}{REPRESENTATION}") is not None:
        raise ValueError("an object's AWML claims representations of its own")
