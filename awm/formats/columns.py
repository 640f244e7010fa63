"""Answers as columns in MessagePack: how Nexus services talk to each other.

It carries the stored bytes as they are, so that a node can pass them on without building a tree. Nothing in
it is trusted: `read_answer` refuses whatever could break, or pose as part of, the document it is joined into.
"""

import secrets

import msgspec
import numpy as np
import shapely

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.content import REPRESENTATION
from awm.formats.parsers import fault_in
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
# Each object's content is checked inside an element whose name no provider learns, so it cannot close it.
_WRAPPER = b"o" + secrets.token_hex(8).encode()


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


def _check_well_formed(contents: list[bytes]) -> None:
    joined = (b"</%b><%b>" % (_WRAPPER, _WRAPPER)).join(contents)
    # Comments and CDATA could hide a wrapper.
    if (b"!" in joined and b"<!" in joined) or (b"?" in joined and b"<?" in joined):
        raise ValueError("an object's AWML holds more than elements and text")
    document = b"".join([b"<a %b><%b>" % (xml.NAMESPACES.encode(), _WRAPPER), joined, b"</%b></a>" % _WRAPPER])
    if fault := fault_in(document):
        raise ValueError(f"not well-formed XML: {fault.replace(_WRAPPER.decode(), 'member')}")
    # Only the node itself says what an object represents.
    if REPRESENTATION.encode() in joined and xml.parse(document).find(f"*/{{{xml.AWML}}}{REPRESENTATION}") is not None:
        raise ValueError("an object's AWML claims representations of its own")
