"""Every parser of our own, with the documents that it is known to read."""

from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import parse_qsl

import msgspec

from awm.calendars.written import read_calendar, write_calendar
from awm.formats import awml_reader, awml_writer, columns, fixes, geojson, phones, xml
from awm.formats.awql_reader import read_query
from awm.formats.awql_subscribe import read_subscribe
from awm.formats.awql_writer import write_query
from awm.formats.description import read_description, write_description
from awm.formats.gml_reader import read_gml
from awm.formats.reports import read_report, write_report
from awm.geometry.crs import WGS84
from awm.model.answers import Answer
from awm.model.objects import DECODED, Column, Objects
from federation.services.doors.catalog import Catalog
from federation.services.doors.filters import cql, fes
from federation.services.doors.filters.properties import Properties
from tests.fuzz import documents
from tests.fuzz.mutation import spoiled_bytes, spoiled_json, spoiled_value, spoiled_xml
from tests.support.specimens import RECORDS

_ANSWER = Answer(Objects.of(one._replace(id=f"nexus:a/b/{n}") for n, one in enumerate(RECORDS)), ())
_DESCRIPTIONS = [
    b'{"name": "city", "areas": [{"name": "main", "box": [24, 60, 25, 61], "classes": ["Building"], "min_scale": 5}]}',
    b'{"name": "city", "writes": {"types": ["PostIt"], "box": [24, 60, 25, 61]}, "areas": [{"name": "main", "shape":'
    b' {"type": "Polygon", "coordinates": [[[24, 60], [25, 60], [25, 61], [24, 60]]]}, "classes": {"Shop": {}},'
    b' "priority": 1, "history": {"keep_s": 60, "since_s": 0, "shape": {"type": "Point", "coordinates": [24, 60]}}}]}',
]
_REPORT = (
    b'{"kind": "groups", "complete": true, "total": 2, "sources": [{"name": "a", "status": "ok"}],'
    b' "groups": [{"cell": {"west": 1.5}, "names": ["a"], "geometry": {"type": "Point", "coordinates": [1, 2]}}]}'
)
_CATALOG = Catalog(read_description(b'{"name": "city", "areas": [{"name": "main"}]}'))
_KNOWN = Properties(_CATALOG, (_CATALOG.type_named("Building"),))


class Parser(NamedTuple):
    read: Callable
    """Also writes what it read, since that is what a service goes on to do."""
    documents: list[bytes]
    spoil: Callable

    def spoiled(self, random):
        spoil = spoiled_bytes if random.random() < 0.2 else self.spoil
        return spoil(random, random.choice(self.documents), self.documents)


def _passed_on(answer):
    return awml_writer.write_answer(answer), geojson.write_answer(answer)


def _report(document):
    report = read_report(document)
    return [write_report(report, form) for form in ("json", "geojson", "csv", "awml")]


def _phone(read):
    return lambda document: (fields := read(document)) and fixes.batch_of([fields], fixes.read_fix)


def _filter(read, *language):
    return lambda document: read(document.decode(errors="replace"), *language, _KNOWN, WGS84)


def _spoiled_msgpack(random, document, others):
    try:
        return msgspec.msgpack.encode(spoiled_value(random, msgspec.msgpack.decode(document)))
    except (OverflowError, UnicodeError):  # MessagePack cannot hold the value
        return document


_AWML = [*documents.AWML, awml_writer.write_answer(_ANSWER)]
_VEHICLE = b'<Vehicle id="a"><speed_ms>3</speed_ms><geometry><point>24.94 60.17</point></geometry></Vehicle>'

PARSERS = {
    "awql": Parser(lambda text: write_query(read_query(text)), documents.AWQL, spoiled_xml),
    "subscribe": Parser(read_subscribe, documents.SUBSCRIBE, spoiled_xml),
    "awml": Parser(lambda text: _passed_on(awml_reader.read_answer(text, "nexus:a/b/")), _AWML, spoiled_xml),
    "gml": Parser(lambda text: read_gml(xml.parse(text)), documents.GML, spoiled_xml),
    "calendar": Parser(lambda text: write_calendar(read_calendar(xml.parse(text))), documents.CALENDARS, spoiled_xml),
    "columns": Parser(
        lambda data: awml_writer.write_answer(columns.read_answer(data)),
        [columns.write_answer(_ANSWER, needs) for needs in (DECODED, frozenset([Column.AWML]))],
        _spoiled_msgpack,
    ),
    "report": Parser(_report, [_REPORT], spoiled_json),
    "description": Parser(lambda text: write_description(read_description(text)), _DESCRIPTIONS, spoiled_json),
    "fixes": Parser(fixes.read_json, documents.FIXES, spoiled_json),
    "fixes-awml": Parser(fixes.read_awml, [b"<awml><member>%b</member></awml>" % _VEHICLE], spoiled_xml),
    "traccar": Parser(_phone(lambda text: phones.traccar(fixes.decode_json(text))), documents.TRACCAR, spoiled_json),
    "owntracks": Parser(
        _phone(lambda text: phones.owntracks(fixes.decode_json(text), None, "")), documents.OWNTRACKS, spoiled_json
    ),
    "osmand": Parser(
        _phone(lambda text: phones.osmand(dict(parse_qsl(text.decode(errors="replace"))))),
        documents.OSMAND,
        spoiled_bytes,
    ),
    "cql-text": Parser(_filter(cql.read_filter, "cql2-text"), documents.CQL_TEXT, spoiled_bytes),
    "cql-json": Parser(_filter(cql.read_filter, "cql2-json"), documents.CQL_JSON, spoiled_json),
    "fes": Parser(_filter(fes.read_filter), documents.FES, spoiled_xml),
}
