"""The question of which versions some objects have had."""

import base64
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import shapely

from awm.errors import BadInput
from awm.model.answers import SourceStatus
from awm.model.classes import name_of
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.query.tree import DEFAULT_PAGE, LARGEST_PAGE
from awm.source import Source
from awm.time.instants import iso
from awm.versions.kept import STILL, Versions
from awm.versions.periods import VALID_FROM, VALID_TO, instant_of, period_of

Row = Mapping[str, Any]
Key = tuple[str, float, float]
"""A version's place in the answer: its locator, since when it was known, and since when it held."""

KIND = "versions"


@dataclass(frozen=True, kw_only=True)
class ListVersions(Question):
    """Asks for every kept version that matches, as each provider holds it. `as_of` keeps those of one time."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    limit: int | None = None
    cursor: str | None = None

    async def answer(self, source: Source) -> Report:
        raise BadInput(f"{(await source.describe()).name!r} keeps no versions of objects, so it has no <history>")

    def continued(self, cursor: str) -> "ListVersions":
        return replace(self, cursor=cursor)

    @property
    def page_size(self) -> int:
        return min(self.limit or DEFAULT_PAGE, LARGEST_PAGE)

    @property
    def after(self) -> Key:
        """The key of the last version on the page before."""
        if self.cursor is None:
            return "", -math.inf, -math.inf
        try:
            return key_of(msgspec.json.decode(base64.urlsafe_b64decode(self.cursor + "=="), type=dict[str, Any]))
        except (ValueError, msgspec.MsgspecError, RecursionError, BadInput):
            raise BadInput("the cursor is not one that this request gave out; send `next` back unchanged") from None

    def page(self, rows: Iterable[Row], sources: tuple[SourceStatus, ...], *, more: bool = False) -> Report:
        """Order rows that follow the cursor, and cut them to a page. `more` says that still others follow."""
        ordered = sorted(rows, key=key_of)
        kept, cursor = ordered[: self.page_size], None
        if kept and (more or len(kept) < len(ordered)):
            text = msgspec.json.encode({name: kept[-1].get(name) for name in ("id", "knownFrom", VALID_FROM)})
            cursor = base64.urlsafe_b64encode(text).decode().rstrip("=")
        return VersionsReport(KIND, kept, sources, {"next": cursor})


def key_of(row: Row) -> Key:
    locator, known_s = row.get("id"), instant_of(row.get("knownFrom"))
    if not (isinstance(locator, str) and locator.isascii()) or known_s is None:
        raise BadInput("a version needs an id and a knownFrom")
    return locator, known_s, period_of(dict(row))[0]


def rows_of(versions: Versions) -> list[Row]:
    objects = versions.objects
    geometries = msgspec.json.decode(f"[{','.join(shapely.to_geojson(objects.geometries))}]")
    times = zip(versions.known_from_s.tolist(), versions.known_to_s.tolist(), versions.shown.tolist(), strict=True)
    return [
        {
            "id": record.id,
            "type": name_of(record.class_path),
            "knownFrom": iso(from_s),
            "knownTo": None if to_s == STILL else iso(to_s),
            VALID_FROM: record.attributes.get(VALID_FROM),
            VALID_TO: record.attributes.get(VALID_TO),
            "present": shown and to_s == STILL,
            "properties": {key: own for key, own in record.attributes.items() if key not in (VALID_FROM, VALID_TO)},
            "geometry": geometry,
        }
        for record, (from_s, to_s, shown), geometry in zip(objects, times, geometries, strict=True)
    ]


class VersionsReport(Report):
    """Can also be written as GeoJSON, with a feature for each version, which a GIS can play through time."""

    def written(self, form: str) -> tuple[bytes, str] | None:
        if form != "geojson":
            return None
        head = {"type": "FeatureCollection", "complete": self.complete, **self.facts, "sources": self.sources}
        return msgspec.json.encode({**head, "features": list(map(_feature, self.rows))}), "application/geo+json"


def _feature(row: Row) -> Row:
    times = {name: row.get(name) for name in ("knownFrom", "knownTo", VALID_FROM, VALID_TO, "present")}
    properties = {**row["properties"], "locator": row["id"], **times}
    return {
        "type": "Feature",
        "featureType": row.get("type"),
        "geometry": row.get("geometry"),
        "properties": properties,
    }
