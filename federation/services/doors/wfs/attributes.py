"""Writes the attributes of GML features: each in its type's column, and the rest as JSON in one more.

AWML and GML spell a value alike, so stored texts only get other tags and the order of the columns. An object is
decoded only if one of its values has no column, does not fit it, or is a list.
"""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from awm.formats import content, xml
from awm.model import values
from awm.model.classes import STANDARD
from awm.model.objects import Array, column_of
from awm.model.values import Attributes
from federation.services.doors.catalog import OTHERS, FeatureType, Field
from federation.services.doors.reader import decoding
from federation.services.doors.wfs import runs

_TAG = re.compile(r'(?P<extended>x:)?(?P<element>[^ ]*)(?: name="(?P<name>[^"]*)")?(?: type="(?P<type>\w+)")?')
_LAST = b"<></>"
"""Ends each object's cells. No XML holds it."""
_LEFT_OUT, _NO_COLUMN = -1, -2
_LONG = range(-(2**63), 2**63)
_DIGITS_OF_A_LONG = 18


class _Cells(NamedTuple):
    """Stored attributes: whose each is, the place of its column among the fields, and where its text lies."""

    owners: Array
    ranks: Array
    starts: Array
    lengths: Array

    def take(self, which: Array) -> "_Cells":
        return _Cells(*(column.take(which) for column in self))


def write_attributes(
    classes: Array, stored: list[bytes], own: FeatureType, columns: Collection[str] | None
) -> list[bytes]:
    """Write the columns of a type, or some of them. `stored` is each object's attributes as AWML has them."""
    fields, text = list(own.fields.values()), _LAST.join([*stored, b""])
    cells = _cells(np.frombuffer(text, dtype=np.uint8), len(stored), fields)
    if cells is None:
        return [_write_decoded(attributes, own, columns) for attributes in _decoded(classes, stored)]
    homeless = cells.owners[cells.ranks == _NO_COLUMN]
    # The last cell's column is always wanted, and the two negative ranks never.
    wanted = np.array([*(columns is None or field.element in columns for field in fields), True, False, False])
    kept = np.flatnonzero(wanted[cells.ranks])
    places = (cells.owners * len(wanted) + cells.ranks).take(kept)
    cells = cells.take(kept.take(order := np.argsort(places, kind="stable")))
    written = _joined(text, cells, fields)
    irregular = np.union1d(homeless, cells.owners[1:][np.diff(places.take(order)) == 0]).tolist()
    for at, attributes in zip(irregular, _decoded(classes[irregular], [stored[at] for at in irregular]), strict=True):
        written[at] = _write_decoded(attributes, own, columns)
    return written


def _cells(text: Array, count: int, fields: list[Field]) -> _Cells | None:
    """Find so many objects' cells, or none unless the text is start tag, value and end tag in turn."""
    marks = np.flatnonzero((text == ord("<")) | (text == ord(">")))
    if text.take(marks).tobytes() != b"<><>" * (len(marks) // 4):
        return None
    tag_starts, starts, ends = marks[::4] + 1, marks[1::4] + 1, marks[2::4]
    tags, numbers = runs.read(text, tag_starts, starts - tag_starts - 1)
    by_name = {xml.escape(field.attribute): rank for rank, field in enumerate(fields)}
    ranks = np.array([_rank(tag.decode(), fields, by_name) for tag in tags]).take(numbers)
    if np.count_nonzero(is_last := ranks == len(fields)) != count:
        return None
    is_integer = np.array([field.type_name == "integer" for field in fields])
    too_long = is_integer.take(ranks, mode="clip") & (ends - starts > _DIGITS_OF_A_LONG)
    # What starts with a quote may be a JSON string, which is how a text is stored that XML cannot hold.
    ranks[~is_last & (too_long | (text.take(starts) == ord('"')))] = _NO_COLUMN
    return _Cells(np.cumsum(is_last) - is_last, ranks, starts, ends - starts)


def _rank(tag: str, fields: list[Field], by_name: Mapping[str, int]) -> int:
    """Return the place of the column for the values under a start tag. An object's last cell comes after all."""
    if not tag:
        return len(fields)
    if not (said := _TAG.fullmatch(tag)):
        return _NO_COLUMN
    if said["type"] == "null":
        return _LEFT_OUT
    if (rank := by_name.get(said["element"] if said["name"] is None else said["name"])) is None:
        return _NO_COLUMN
    column_type = fields[rank].type_name
    stored_types = {said["type"] or "string"} if said["extended"] else _standard_types(said["element"])
    return rank if {values.common_type(column_type, one) for one in stored_types} == {column_type} else _NO_COLUMN


@lru_cache(maxsize=256)
def _standard_types(attribute: str) -> set[str]:
    return {own.attributes[attribute] for own in STANDARD.values() if attribute in own.attributes}


def _joined(text: bytes, cells: _Cells, fields: list[Field]) -> list[bytes]:
    """Put each cell between the tags of its column. These are appended to the text, so that they are runs too."""
    tags = [*(f"<{slash}{field.element}>".encode() for field in fields for slash in ("", "/")), b"", b"\0"]
    tag_lengths = np.array(list(map(len, tags)))
    tag_starts = len(text) + np.cumsum(tag_lengths) - tag_lengths
    starts, lengths = (
        np.column_stack([of_tags[::2].take(cells.ranks), of_values, of_tags[1::2].take(cells.ranks)]).ravel()
        for of_tags, of_values in ((tag_starts, cells.starts), (tag_lengths, cells.lengths))
    )
    return runs.joined(np.frombuffer(b"".join([text, *tags]), dtype=np.uint8), starts, lengths).split(b"\0")[:-1]


def _decoded(classes: Array, stored: list[bytes]) -> list[Attributes]:
    with decoding():
        return content.decode(classes, column_of(stored))[1]


def _write_decoded(attributes: Attributes, own: FeatureType, columns: Collection[str] | None) -> bytes:
    others = {name: value for name, value in attributes.items() if value is not None}
    cells = {}
    for name, field in own.fields.items():
        if name in others and (text := _text(others[name], field.type_name)) is not None:
            cells[field.element] = text
            del others[name]
    if others:
        cells[OTHERS] = xml.escape_json(others)
    wanted = (name for name in cells if columns is None or name in columns)
    return "".join(f"<{name}>{cells[name]}</{name}>" for name in wanted).encode()


def _text(value: Any, type_name: str) -> str | None:
    """Return a value as a column of this type holds it, or None if it cannot."""
    if not (type_name == "string" or values.fits(value, type_name)):
        return None
    if isinstance(value, str):
        return None if xml.ILLEGAL.search(value) else xml.escape(value)
    return None if type_name == "integer" and value not in _LONG else xml.escape_json(value)
