"""Writes AWML documents by joining the objects' stored bytes."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache

from awm.formats import xml
from awm.formats.content import REPRESENTATION
from awm.formats.xml import tag
from awm.model import locators
from awm.model.answers import Answer, Receipt
from awm.model.objects import START_TAGS, Column, Fusion, Objects

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
END = b"</awml>\n"


def write_answer(answer: Answer) -> bytes:
    """Write a whole document."""
    return b"".join(answer_pieces(answer))


def answer_pieces(answer: Answer) -> list[bytes]:
    """Return a whole document in pieces, most of which are stored bytes."""
    pieces = member_pieces(answer.objects)
    pieces.insert(0, write_start(answer, len(answer.objects)))
    pieces.append(END)
    return pieces


def write_start(answer: Answer, returned: int) -> bytes:
    """Write all that comes before the first member."""
    root = tag(
        "awml", returned=returned, complete=answer.complete, next=answer.next, valid_within_m=answer.valid_within_m
    )
    head = root.replace("<awml", f"<awml {xml.NAMESPACES}", 1).removesuffix("/>") + ">\n"
    if answer.sources:
        head += tag("sources", "".join(tag("source", **vars(source)) for source in answer.sources)) + "\n"
    if answer.plan is not None:
        head += tag("plan", "".join(tag("step", **asdict(step)) for step in answer.plan)) + "\n"
    return (DECLARATION + head).encode()


def member_pieces(objects: Objects, contents: Sequence[bytes] | None = None) -> list[bytes]:
    """Return the bytes of the members, in pieces to be joined once."""
    if not len(objects):
        return []
    classes = objects.classes.tolist()
    ends = {path: _tags(path)[1] for path in set(classes)}
    pieces = [b"", b"", ends[classes[0]]] * len(classes)
    pieces[0::3] = objects.column(START_TAGS).tolist() if objects.holds([START_TAGS]) else start_tags(objects)
    pieces[1::3] = objects.column(Column.AWML).tolist() if contents is None else contents
    if len(ends) > 1:
        pieces[2::3] = map(ends.__getitem__, classes)
    if objects.distances_m is not None:
        measured = zip(pieces[0::3], objects.distances_m.tolist(), strict=True)
        pieces[0::3] = [b'%b distance_m="%.6f">' % (start[:-1], distance_m) for start, distance_m in measured]
    for position, fusion in objects.fused():
        pieces[3 * position + 2] = _representations(fusion) + pieces[3 * position + 2]
    return pieces


def start_tags(objects: Objects) -> list[bytes]:
    """Write what comes before each object's content."""
    classes, own = objects.classes.tolist(), objects.locators.tolist()
    starts = {path: _tags(path)[0] for path in set(classes)}
    pieces = [b"", b"", b'" locator="', b"", b'">\n'] * len(own)
    pieces[0::5] = map(starts.__getitem__, classes)
    pieces[1::5] = locators.xml_ids(own)
    pieces[3::5] = "\n".join(own).encode().splitlines()
    return b"".join(pieces).splitlines()


@lru_cache(maxsize=4096)
def _tags(class_path: str) -> tuple[bytes, bytes]:
    standard, _, extended = class_path.partition("/")
    derived = f' class="{extended}"' if extended else ""
    return f'<member><{standard}{derived} gml:id="'.encode(), f"</{standard}></member>\n".encode()


def _representations(fusion: Fusion) -> bytes:
    written = []
    for locator, path in fusion.representations:
        given = "".join(f"<gave>{xml.escape(name)}</gave>" for name, at in fusion.origins.items() if at == locator)
        for name, conflicts in fusion.conflicts.items():
            lost = (xml.escape_json(value) for at, value in conflicts if at == locator)
            given += "".join(tag("conflict", value, attribute=name) for value in lost)
        written.append(f'<{REPRESENTATION} locator="{locator}" class="{path}">{given}</{REPRESENTATION}>')
    return "".join(written).encode()


def write_receipt(receipt: Receipt) -> bytes:
    """Write the reply to an insert, update or delete."""
    objects = "".join(tag("object", locator=locator) for locator in receipt.locators)
    counts = {receipt.action: len(receipt.locators)}
    return (DECLARATION + tag("receipt", objects, xmlns=xml.AWML, **counts) + "\n").encode()
