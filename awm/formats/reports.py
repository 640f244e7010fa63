"""Writes a report as JSON, GeoJSON, XML or CSV, and reads its JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from awm.errors import BadInput, SourceFailed, quoted
from awm.formats import csv, xml
from awm.formats.awml_writer import DECLARATION
from awm.formats.xml import tag
from awm.model.answers import SourceStatus
from awm.model.reports import Report

_OWN_KEYS = ("kind", "complete", "sources")
_DEEPEST = 50
"""Below this many levels of XML a value stays JSON, since parsers refuse deep documents."""


def write_report(report: Report, form: str) -> tuple[bytes, str]:
    """Return a document and its media type."""
    try:
        return _written(report, form)
    except RecursionError:  # a provider's value that could only just be read
        raise SourceFailed(f"a value in the {report.kind} is nested too deep to be written") from None


def _written(report: Report, form: str) -> tuple[bytes, str]:
    if written := report.written(form):
        return written
    match form:
        case "json":
            return msgspec.json.encode({**head_of(report), report.kind: list(report.rows)}), "application/json"
        case "geojson":
            collection = {"type": "FeatureCollection", **head_of(report), "features": list(map(_feature, report.rows))}
            return msgspec.json.encode(collection), "application/geo+json"
        case "csv":
            return csv.write_table(*table_of(report)), "text/csv"
        case "awml":
            return _xml(report), "application/xml"
    raise BadInput(f"{report.kind} cannot be written as {quoted(form)}; ask for json")


def _feature(row: Mapping[str, Any]) -> dict[str, Any]:
    properties = {name: value for name, value in row.items() if name != "geometry"}
    return {"type": "Feature", "geometry": row.get("geometry"), "properties": properties}


def head_of(report: Report) -> dict[str, Any]:
    """Return what a report says of itself in JSON."""
    sources = [{key: value for key, value in vars(one).items() if value is not None} for one in report.sources]
    return {"kind": report.kind, "complete": report.complete, **report.facts, "sources": sources}


def read_report(text: bytes) -> Report:
    """Read a report's JSON."""
    try:
        read = msgspec.json.decode(text, type=dict[str, Any])
        kind = read["kind"]
        sources = msgspec.convert(read["sources"], tuple[SourceStatus, ...])
        rows = msgspec.convert(read[kind], list[dict[str, Any]])
    except (msgspec.MsgspecError, KeyError, TypeError, RecursionError, UnicodeError) as error:
        raise BadInput(f"it is no report ({error!r})") from None
    facts = {key: value for key, value in read.items() if key not in (*_OWN_KEYS, kind)}
    cut_short = read.get("complete") is not True and not any(one.missing for one in sources)
    return Report(kind, rows, sources, facts, cut_short)


def table_of(report: Report) -> tuple[list[str], list[list[Any]]]:
    """Return a header and rows. A nested value gets a column with a dotted name."""
    rows = [dict(_flat(row)) for row in report.rows]
    header = list(dict.fromkeys(name for row in rows for name in row))
    return header, [[row.get(name) for name in header] for row in rows]


def _flat(row: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in row.items():
        if isinstance(value, Mapping) and "coordinates" not in value:
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _xml(report: Report) -> bytes:
    sources = tag("sources", "".join(tag("source", **vars(one)) for one in report.sources))
    rows = (tag("row", "".join(_value(value, name) for name, value in row.items())) for row in report.rows)
    content = "\n".join(["", sources, *(_value(value, name) for name, value in report.facts.items()), *rows, ""])
    root = tag("report", content, xmlns=xml.AWML, kind=report.kind, complete=report.complete)
    return f"{DECLARATION}{root}\n".encode()


def _value(value: Any, name: str | None = None, depth: int = 0) -> str:
    if isinstance(value, str):
        content = xml.escape(value)
    elif isinstance(value, Mapping) and depth < _DEEPEST:
        content = "".join(_value(inner, key, depth + 1) for key, inner in value.items())
    elif isinstance(value, list | tuple) and depth < _DEEPEST:
        content = "".join(_value(inner, None, depth + 1) for inner in value)
    else:
        content = "" if value is None else xml.escape_json(value)
    return tag("value", content, name=name)
