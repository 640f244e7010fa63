"""AWML, GeoJSON, CSV and the columns all carry the same answer."""

import csv
import io
import json
import shutil
import subprocess

import msgspec
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from awm.errors import BadInput
from awm.formats import awml_reader, awml_schema, awml_writer, columns, content, geojson
from awm.formats import csv as csv_format
from awm.model import locators
from awm.model.answers import Answer, PlanStep, SourceStatus
from awm.model.classes import STANDARD
from awm.model.objects import DECODED, Column, Fusion, Objects, Representation, column_of
from awm.resources import SCHEMAS
from tests.support import needs
from tests.support.specimens import RECORDS

LOCATED = [record._replace(id=locators.locator("city", "main", record.id)) for record in RECORDS]
FUSION = Fusion(
    (Representation(LOCATED[0].id, "Restaurant/Italian"), Representation("nexus:osm/x/way/42", "Building")),
    {"seats": "nexus:osm/x/way/42"},
)
ANSWER = Answer(
    Objects.of(LOCATED).with_fusions([FUSION] + [None] * 6).with_distances(np.arange(7.0)),
    (SourceStatus("city", version="1"), SourceStatus("osm", "failed", 'cannot <connect> "now"')),
    "cursor",
    (PlanStep("city", True, "why"),),
)
AWML = awml_writer.write_answer(ANSWER)


@pytest.mark.parametrize(
    "read",
    [
        awml_reader.read_answer(AWML, "nexus:a/b/"),
        columns.read_answer(columns.write_answer(ANSWER, frozenset({Column.AWML}))),
        columns.read_answer(columns.write_answer(ANSWER, DECODED)),
    ],
)
def test_an_answer_reads_back_equal(read):
    assert list(read.objects) == LOCATED
    assert list(read.objects.fused()) == [(0, FUSION)]
    assert (read.sources, read.next, read.objects.distances_m[3]) == (ANSWER.sources, "cursor", 3)


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
)
_NAMES = st.sampled_from(list(STANDARD["Street"].attributes)) | st.text(st.characters(categories=["L", "N", "P", "Z"]))


@given(st.dictionaries(_NAMES, _VALUES, max_size=5))
def test_any_attributes_keep_their_values_and_types(attributes):
    written = content.encode(["Street"], column_of([None]), column_of([attributes]))
    assert repr(content.decode(column_of(["Street"]), column_of(written))[1]) == repr([attributes])


@given(st.text(min_size=1))
def test_any_id_survives_a_locator_and_an_xml_id(own_id):
    locator = locators.locator("a.b", "c_d", own_id)
    assert locators.split(locator) == ("a.b", "c_d", own_id)
    assert locators.from_xml_id(locators.xml_ids([locator])[0].decode()) == locators.parse(locator) == locator


def test_the_xsd_is_current_and_awml_validates_against_it():
    assert (SCHEMAS / "awml.xsd").read_text() == awml_schema.write_schema()
    schema = etree.XMLSchema(file=str(SCHEMAS / "awml.xsd"))
    schema.assertValid(etree.fromstring(AWML))
    assert not schema.validate(etree.fromstring(AWML.replace(b"<height>12<", b"<height>tall<")))


def test_awml_is_an_application_schema_of_the_official_gml(tmp_path):
    official = needs.shared("data/ogc-schemas/gml/3.2.1/gml.xsd")
    for path in shutil.copytree(SCHEMAS, tmp_path / "schemas").glob("*.xsd"):
        path.write_text(path.read_text().replace("gml-profile.xsd", official.as_uri()))
    etree.XMLSchema(file=str(tmp_path / "schemas/awml.xsd")).assertValid(etree.fromstring(AWML))


def test_gdal_opens_awml(tmp_path):
    (tmp_path / "answer.xml").write_bytes(AWML)
    for record in RECORDS:
        command = [needs.tool("ogr2ogr"), "-f", "GeoJSON", "/vsistdout/", tmp_path / "answer.xml"]
        converted = subprocess.run([*command, record.class_path.split("/")[0]], capture_output=True, check=True)
        (feature,) = json.loads(converted.stdout)["features"]
        assert shapely.geometry.shape(feature["geometry"]).equals_exact(record.geometry, 1e-9)
        assert feature["properties"].get("seats") == record.attributes.get("seats")


def test_geojson_has_the_same_content():
    written = json.loads(geojson.write_answer(ANSWER))
    assert (written["complete"], written["next"], written["sources"][1]["status"]) == (False, "cursor", "failed")
    for feature, record, own in zip(written["features"], LOCATED, RECORDS, strict=True):
        assert (feature["id"], feature["properties"]) == (record.id, record.attributes)
        assert shapely.geometry.shape(feature["geometry"]) == record.geometry
        assert feature["representations"][0]["id"] == own.id
    first = written["features"][0]
    assert (first["featureType"], [one["server"] for one in first["representations"]]) == ("Italian", ["city", "osm"])


def test_csv_has_the_same_content_and_no_formulas():
    rows = list(csv.DictReader(io.StringIO(csv_format.write_answer(ANSWER).decode(), newline="")))
    assert [shapely.from_wkt(row["WKT"]) for row in rows] == [record.geometry for record in RECORDS]
    assert (rows[0]["name"], rows[5]["名前"]) == (RECORDS[0].attributes["name"], "'=1+1")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (b"<name>open", b""),
        (b"</Restaurant></member><member><Restaurant>", b""),
        (b"<name>", b"</name>"),
        (b"<!--", b"-->"),
        (b"<y:unbound/>", b""),
        (b"<name>&entity;</name>", b""),
        (b"<name>\xff</name>", b""),
        (b'<representation locator="nexus:other/a/b"/>', b""),
    ],
)
def test_content_that_would_corrupt_a_joined_document_is_refused(first, second):
    message = msgspec.msgpack.decode(columns.write_answer(ANSWER, frozenset({Column.AWML})))
    message["content"]["awml"][:2] = first, second
    with pytest.raises(BadInput, match="damaged"):
        columns.read_answer(msgspec.msgpack.encode(message))
