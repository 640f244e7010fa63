"""Tuples of objects as a report."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import msgspec
import numpy as np

from awm.errors import BadInput
from awm.formats import geojson
from awm.formats.reports import head_of
from awm.model.answers import worst_statuses
from awm.model.objects import DECODED, Array, Objects
from awm.model.reports import Report
from awm.query.conditions import HasId
from awm.query.questions import Question
from awm.query.tree import LARGEST_PAGE
from awm.source import Source, select_all

KIND = "tuples"

Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Tuples(Sequence[Row]):
    """Tuples as columns, which read as rows of `{"ids": {name: locator}, "score": number}`."""

    names: Sequence[str]
    locators: Array
    """A row for each tuple, and a column for each name."""
    scores: Array | None = None

    @classmethod
    def none(cls, names: Sequence[str]) -> "Tuples":
        return cls(names, np.empty((0, len(names)), dtype=object))

    def __len__(self) -> int:
        return len(self.locators)

    @overload
    def __getitem__(self, at: int) -> Row: ...
    @overload
    def __getitem__(self, at: slice) -> "Tuples": ...
    def __getitem__(self, at: int | slice) -> "Row | Tuples":
        if isinstance(at, slice):
            return Tuples(self.names, self.locators[at], None if self.scores is None else self.scores[at])
        ids = {"ids": dict(zip(self.names, self.locators[at], strict=True))}
        return ids if self.scores is None else {**ids, "score": float(self.scores[at])}

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def json(self) -> bytes:
        """Write the rows without making them. A locator needs no escaping."""
        if not len(self):
            return b"[]"
        keys = [f'{msgspec.json.encode(name).decode()}:"' for name in self.names]
        opening, width = '{"ids":{' + keys[0], 2 * len(keys)
        after_each = [*(f'",{key}' for key in keys[1:]), '"}},' + opening]
        pieces = [piece for text in after_each for piece in ("", text)] * len(self)
        for at, column in enumerate(self.locators.T):
            pieces[2 * at :: width] = column.tolist()
        if self.scores is not None:
            pieces[width - 1 :: width] = [f'"}},"score":{score!r}}},{opening}' for score in self.scores.tolist()]
        pieces[0], pieces[-1] = f"[{opening}{pieces[0]}", pieces[-1].removesuffix(f",{opening}") + "]"
        return "".join(pieces).encode()


@dataclass(frozen=True)
class TuplesReport(Report):
    """The answer to a join."""

    rows: Tuples
    objects: Objects | None = None
    """The tuples' objects, each once. `with_objects` fetches them."""

    def written(self, form: str) -> tuple[bytes, str] | None:
        if form not in ("json", "geojson") or (form == "geojson" and self.objects is None):
            return None
        members = {**head_of(self), KIND: msgspec.Raw(self.rows.json())}
        if self.objects is None or form == "json":
            return msgspec.json.encode(members), "application/json"
        collection = {"type": "FeatureCollection", **members, "features": geojson.features(self.objects)}
        return msgspec.json.encode(collection), "application/geo+json"


async def with_objects(report: TuplesReport, source: Source, question: Question) -> TuplesReport:
    """Add the tuples' objects to a report, if it is to be written as GeoJSON."""
    if question.form != "geojson":
        return report
    if not (named := frozenset(report.rows.locators.ravel().tolist())):
        return replace(report, objects=Objects.of([]))
    found = await select_all(source, question.select((), HasId(named), limit=LARGEST_PAGE, needs=DECODED))
    failed = (status for status in found.sources if status.missing)
    return replace(report, objects=found.objects, sources=worst_statuses([*report.sources, *failed]))


def write_cursor(locators: Sequence[str]) -> str:
    return base64.urlsafe_b64encode(" ".join(locators).encode()).decode().rstrip("=")


def read_cursor(text: str) -> tuple[str, ...]:
    try:
        return tuple(base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True).decode().split(" "))
    except ValueError:
        raise BadInput("the cursor is not one of this join") from None
