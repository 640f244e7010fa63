"""GML features are made by rearranging stored bytes, and must say what the decoded objects do."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from awm.errors import SourceFailed
from awm.formats import content, xml
from awm.formats.gml_reader import read_gml
from awm.formats.gml_writer import write_gml
from awm.geometry.cleaning import rounded
from awm.geometry.crs import WGS84
from awm.model.objects import Column, Objects, Record, column_of
from federation.services.doors.catalog import FeatureType, Field
from federation.services.doors.places import LATITUDE_FIRST
from federation.services.doors.wfs import attributes, geometries, gml
from tests.support import specimens

COLUMNS = {"name": "string", "sameAs": "string", "levels": "integer", "height": "number", "created": "dateTime"}
COLUMNS |= {"a:b": "string", '<"&': "number", "open": "boolean", "名前": "integer"}
BUILDING = FeatureType("Building", "Building", ())
vars(BUILDING)["fields"] = {name: Field(name, f"c{n}", kind) for n, (name, kind) in enumerate(COLUMNS.items())}

VALUES = st.sampled_from(
    [
        *(None, True, 0, -7, 2**63 - 1, 2**63, 1.5, 1e-9, 1e22),
        *("", "7", '"a" <&> b\r\n', "bell\x07", "2026-01-26T08:00:00Z", ["a", "b"], ["a"], {"a": "<"}),
    ]
)
ROWS = st.tuples(
    st.sampled_from(["Building", "PostIt"]), st.dictionaries(st.sampled_from([*COLUMNS, "x"]), VALUES, max_size=3)
)
POINT = write_gml(column_of([shapely.Point(1, 2)]))[0]


def parsed(written):
    return xml.parse(b"<a %b>%b</a>" % (xml.NAMESPACES.encode(), b"".join(written)))


@given(st.lists(ROWS, min_size=1, max_size=6), st.sampled_from([None, {"c0", "c2"}, {"otherAttributes"}]))
def test_stored_attributes_give_what_decoded_ones_do(rows, columns):
    stored = [content.write_attributes(*row).encode() for row in rows]
    written = attributes.write_attributes(column_of([path for path, _ in rows]), stored, BUILDING, columns)
    assert written == [attributes._write_decoded(row, BUILDING, columns) for _, row in rows]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(-179 * 10**9, 179 * 10**9), st.integers(0, 9))))
def test_coordinates_change_places_exactly(corners):
    shapes = [record.geometry for record in specimens.RECORDS] + [shapely.Point(1e-7, -2e-9)]
    for billionths, decimals in corners:
        x, y = round(billionths / 1e9, decimals), round(-billionths / 3e9, decimals)
        shapes += [rounded(shapely.box(x, y, x + 1, y + 1)), shapely.Point(x, y)]
    for crs in (LATITUDE_FIRST, WGS84):
        root = parsed(geometries._respelled(write_gml(column_of(shapes)), crs))
        assert list(map(read_gml, root)) == shapes and {shape.get("srsName") for shape in root} == {crs.name}


def features_beside(odd):
    """Write a stranger's content between two of ours."""
    ours = Objects.of([Record("nexus:a/b/c", "Building", shapely.Point(1, 2), {"name": "ours"})]).column(Column.AWML)[0]
    contents = {Column.AWML: column_of([ours, odd, ours])}
    objects = Objects.encoded(column_of(["nexus:a/b/c"] * 3), column_of(["Building"] * 3), np.zeros((3, 4)), contents)
    root = parsed(gml.write_features(objects, None, [BUILDING], LATITUDE_FIRST))
    return [(feature.findtext("{*}c0"), feature.findtext(".//{*}pos")) for feature in root]


@pytest.mark.parametrize(
    ("odd", "name"),
    [
        (b"<geometry>%b</geometry><name>added by fusing</name>" % POINT, "added by fusing"),
        (b"<name>a > b</name><geometry>%b</geometry>" % POINT, "a > b"),
        (b"<name/><url/><geometry>%b</geometry>" % POINT, ""),
        (b"<name/><geometry><point>1 2</point></geometry>", ""),
        (b"<geometry>%b</geometry>" % POINT.replace(b"1.0 2.0", b"1.0\n  2.0 "), None),
        (b"<geometry>%b</geometry>" % POINT.replace(b"OGC:1.3:CRS84", b"EPSG::4326").replace(b"1.0 2.0", b"2 1"), None),
    ],
)
def test_content_in_another_spelling_means_the_same(odd, name):
    assert features_beside(odd) == [("ours", "2.0 1.0"), (name, "2.0 1.0"), ("ours", "2.0 1.0")]


@pytest.mark.parametrize(
    "odd",
    [
        b"<a><geometry>%b</geometry></a><geometry>%b</geometry>" % (POINT, POINT),
        b"<geometry>%b</geometry>" % POINT.replace(b"1.0 2.0", b"1.0"),
        b'<x:a type="integer">many</x:a><geometry>%b</geometry>' % POINT,
    ],
)
def test_content_that_cannot_be_read_is_the_fault_of_its_source(odd):
    with pytest.raises(SourceFailed, match="cannot be read"):
        features_beside(odd)
