"""GML files as producers write them."""

import csv

import numpy as np
import pytest
import shapely

from awm.errors import BadInput
from spatial_model_server.readers import gml, xml_stream
from tests.support import needs
from tests.support.files import NAMESPACES, collection, feature, point, polygon, read, written

SQUARE = "1 1 2 1 2 2 1 2 1 1"
ENVELOPE = '<gml:boundedBy><gml:Envelope srsName="{}" {}/></gml:boundedBy>'


@pytest.fixture(params=["whole", "in pieces"])
def load(tmp_path, request, monkeypatch):
    """Where the parser pauses must make no difference."""
    if request.param == "in pieces":
        monkeypatch.setattr(xml_stream, "CHUNK_BYTES", 7)
    return lambda text, **flags: read(written(tmp_path, "sample.gml", text), **flags)


def test_the_real_files_agree_with_gdal():
    folder = needs.shared("data/gml")
    rows = list(csv.DictReader((folder / "expected.tsv").read_text("utf-8").splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        records, _ = read(folder / row["file"], crs=None if row["srsName"] else row["true_crs"])
        box = shapely.total_bounds([record.geometry for record in records.values()])
        expected = [
            [row[edge] for edge in ("min_lon", "min_lat", "max_lon", "max_lat")],
            row["all_coords_box"].split(","),
        ]
        assert len(records) == int(row["n_geom"]), row["file"]
        assert np.abs(np.array(expected, dtype=float) - box).max(axis=1).min() < 2e-5, row["file"]


OUTLINE = polygon(SQUARE, "EPSG:4326")
ONE, TWO = feature("a", OUTLINE), feature("b", OUTLINE)
REGISTERED = "<Pand><identificatie>{}</identificatie><geometrie><vlak>{}</vlak></geometrie></Pand>"
DERIVED = (
    '<Rakennus gid="{}"><sijainti><Piste><gml:pos>1 1</gml:pos></Piste><Alue><gml:exterior><gml:LinearRing>'
    f"<gml:posList>{SQUARE}</gml:posList></gml:LinearRing></gml:exterior></Alue></sijainti></Rakennus>"
)
LINKED = '<Stop gml:id="{}"><loc xlink:href="#{}"/></Stop>'
LAYOUTS = {
    "plural members": f"<Set {NAMESPACES}><gml:featureMembers>{ONE}{TWO}</gml:featureMembers></Set>",
    "collections in a collection": collection(collection(ONE), collection(), collection(TWO)),
    "a join's tuple": collection(
        f"<wfs:Tuple><wfs:member>{ONE}</wfs:member><wfs:member>{TWO}</wfs:member></wfs:Tuple>"
    ),
    "a root with an id": f'<Plan {NAMESPACES} gml:id="p"><parcelMember>{ONE}</parcelMember><x>{TWO}</x></Plan>',
    "a transaction": f"<wfs:Transaction {NAMESPACES}><wfs:Insert>{ONE}{TWO}</wfs:Insert></wfs:Transaction>",
    "no members": f"<File {NAMESPACES}><Head><v>1</v></Head><Data><Things>{ONE}{TWO}</Things></Data></File>",
    "no ids": f"<stand {NAMESPACES}><LVC-product>"
    + "".join(REGISTERED.format(n, OUTLINE) for n in "ab")
    + "</LVC-product></stand>",
    "feature info": f"<out {NAMESPACES}><x_layer><gml:name>x</gml:name>"
    + "".join(f"<x_feature><id>{n}</id><geom>{OUTLINE}</geom></x_feature>" for n in "ab")
    + "</x_layer></out>",
    "derived geometries": f'<Data {NAMESPACES} srsName="EPSG:4326"><all>'
    + "".join(map(DERIVED.format, "ab"))
    + "</all></Data>",
    "loose geometries": f'<Dataset {NAMESPACES} gml:id="d">{ENVELOPE.format("EPSG:4326", "")}'
    + polygon(SQUARE, attributes='gml:id="g1"')
    + LINKED.format("a", "g1")
    + LINKED.format("b", "g2")
    + polygon(SQUARE, attributes='gml:id="g2"')
    + "</Dataset>",
    "a link to a later feature": collection(
        LINKED.format("a", "g"), feature("b", polygon(SQUARE, "EPSG:4326", 'gml:id="g"'))
    ),
    "types named like containers": collection(
        feature("a", OUTLINE, name="WasteCollection"), feature("b", OUTLINE, name="CouncilMember")
    ),
    "a group": collection(
        f'<Group gml:id="g"><groupMember>{ONE}</groupMember><groupMember>{TWO}</groupMember></Group>'
    ),
    "a saved response": f'Content-Type: text/xml\n\n<?xml version="1.0"?><!-- <osm> -->{collection(ONE, TWO)}',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_features_are_found_without_a_schema(load, layout):
    records, report = load(LAYOUTS[layout])
    assert list(records) == ["a", "b"] and not report.skipped.counts
    assert all(record.geometry.equals(shapely.box(1, 1, 2, 2)) for record in records.values())


def test_a_lone_feature_is_a_file_too(load):
    position = f"<name>x</name><position><Position><geometry>{point(1, 2)}</geometry></Position></position>"
    records, _ = load(f'<Address {NAMESPACES} gml:id="a">{position}</Address>')
    assert (records["a"].geometry.wkt, records["a"].attributes) == ("POINT (1 2)", {"name": "x"})


def test_nested_and_repeated_properties_are_kept_and_typed(load):
    properties = (
        "<inspireId><Identifier><localId>007</localId></Identifier></inspireId><tag>x</tag><tag>y</tag>"
        "<change><day>2020-01-02</day><by>1</by></change><change><by>2</by></change>"
        '<area uom="m2">684.50</area><owner xlink:href="urn:o" xlink:title="O"/><end xsi:nil="true"/>'
        "<open>true</open><zip>10115</zip><code>12</code><key>12E3</key><name>1</name>"
    )
    records, _ = load(collection(feature("a", point(1, 2), properties), feature("b", point(1, 2), "<code>05</code>")))
    assert records["a"].class_path == "StaticObject/Thing"
    assert records["a"].attributes == {
        **{"inspireId.localId": "007", "tag": ["x", "y"], "change.day": ["2020-01-02", None], "change.by": [1, 2]},
        **{"area": 684.5, "area.uom": "m2", "owner": "urn:o", "owner.title": "O", "open": True},
        **{"zip": "10115", "code": "12", "key": "12E3", "name": "1"},
    }


def test_the_outline_beats_the_label_point_unless_a_mapping_says_otherwise(load):
    text = collection(feature("a", OUTLINE, f"<label>{point(5, 5)}</label>"))
    records, report = load(text)
    assert records["a"].geometry.area == 1 and "several geometries" in report.repaired.lines()[0]
    assert load(text, mapping='geometry = "label"')[0]["a"].geometry.wkt == "POINT (5 5)"


def test_a_city_model_gives_footprints_and_heights(load):
    def surface(kind, numbers, own_id):
        face = polygon(numbers, attributes=f'gml:id="{own_id}"')
        body = f"<gml:MultiSurface><gml:surfaceMember>{face}</gml:surfaceMember></gml:MultiSurface>"
        return f"<boundedBy><{kind}><lod2MultiSurface>{body}</lod2MultiSurface></{kind}></boundedBy>"

    ground = surface("GroundSurface", "1 1 50 1 2 50 2 2 50 2 1 50 1 1 50", "g")
    roof = surface("RoofSurface", "0 0 58 3 0 58 3 3 62.5 0 3 62.5 0 0 58", "r")
    shell = '<gml:surfaceMember xlink:href="#g"/><gml:surfaceMember xlink:href="#r"/>'
    solid = f"<lod2Solid><gml:Solid><gml:exterior><gml:Shell>{shell}</gml:Shell></gml:exterior></gml:Solid></lod2Solid>"
    generic = (
        '<stringAttribute xmlns="http://www.opengis.net/citygml/generics/2.0" name="key"><value>12</value>'
        "</stringAttribute><measuredHeight>9</measuredHeight><storeysAboveGround>3</storeysAboveGround>"
    )
    buildings = (
        f'<Building gml:id="a">{solid}{roof}{ground}</Building>',
        f'<Building gml:id="b">{generic}{solid}</Building>',
    )
    records, _ = load(collection(*buildings, head=ENVELOPE.format("EPSG:4326", 'srsDimension="3"')))
    assert (records["a"].class_path, records["a"].geometry.area, records["a"].attributes) == (
        "Building",
        1,
        {"height": 12.5},
    )
    assert records["b"].geometry.area == 9
    assert records["b"].attributes.items() >= {"height": 9, "levels": 3, "key": "12"}.items()


def test_an_inspire_address_gets_its_street_from_the_linked_feature(load):
    name = "<name><GeographicalName><spelling><text>Meander</text></spelling></GeographicalName></name>"
    address = feature("a", point(1, 2), '<component xlink:href="#t"/>', "Address")
    records, report = load(collection(address, f'<ThoroughfareName gml:id="t">{name}</ThoroughfareName>'))
    assert records["a"].attributes["street"] == "Meander"
    assert report.skipped.lines() == ["1: ThoroughfareName without a geometry (t)"]


def test_a_system_comes_from_the_nearest_envelope_or_from_the_flag(load):
    own = feature("b", point(2, 1, None), ENVELOPE.format("EPSG:4326", ""))
    text = collection(feature("a", point(2, 1, None)), own, head=ENVELOPE.format("urn:ogc:def:crs:EPSG::4326", ""))
    assert [record.geometry.wkt for record in load(text)[0].values()] == ["POINT (1 2)", "POINT (2 1)"]
    assert [record.geometry.wkt for record in load(text, crs="EPSG:4326")[0].values()] == ["POINT (2 1)"] * 2


def test_a_bad_geometry_costs_only_its_own_feature(load):
    ring = '<gml:CompositeCurve gml:id="c"><gml:curveMember xlink:href="#c"/></gml:CompositeCurve>'
    records, report = load(collection(ONE, feature("b", point(1, "x")), feature("c", ring), '<Thing gml:id="d"/>'))
    assert list(records) == ["a"] and report.skipped.counts.total() == 3
    assert "b, line 3: <pos> must hold pairs of numbers, not '1 x'" in report.skipped.lines()[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (collection(feature("a", point(1, 2, None))), "line 2: sample.gml .* no coordinate system; .* --crs"),
        (collection(feature("a", point(1, 2, "urn:x:local"))), "unknown coordinate system 'urn:x:local'; .* --crs"),
        (collection(feature("a", point(35, 139))), "nothing could be loaded.* axis order .* --swap-axes"),
        (collection(ONE, TWO)[:-40], "line 3: sample.gml is not well-formed XML"),
        ("<ExceptionReport><Text>No such layer</Text></ExceptionReport>", "error message, not data: No such layer"),
        ("<!DOCTYPE html><html><p>Log in</html>", "a web page"),
        ("<config><a>1</a></config>", "no GML features in its <config>"),
        ('<!DOCTYPE a [<!ENTITY e "text">]>' + collection(feature("a", OUTLINE, "<n>&e;</n>")), "declares entities"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(load, text, message):
    with pytest.raises(BadInput, match=message):
        load(text)


@pytest.mark.parametrize(
    ("label", "encoding", "warning"),
    [
        ("ISO-8859-1", "latin-1", None),
        ("UTF-16", "utf-16", None),
        ("UTF-8", "utf-8-sig", None),
        ("UTF-8", "latin-1", "sample.gml says that it is UTF-8 but is not, and was read as cp1252 (Münster)"),
        ("ISO-8859-1", "utf-8", "sample.gml says that it is iso8859-1 but is UTF-8"),
    ],
)
def test_a_file_that_mislabels_its_encoding_is_read_and_named(load, label, encoding, warning):
    text = f'<?xml version="1.0" encoding="{label}"?>' + collection(feature("a", OUTLINE, "<name>Münster</name>"))
    records, report = load(text.encode(encoding))
    assert records["a"].attributes == {"name": "Münster"}
    assert [line[: len(warning)] for line in report.warnings] == ([warning] if warning else [])


def test_a_wrong_axis_order_draws_a_warning_and_a_flag_mends_it(load):
    text = collection(feature("a", point(52.2, 6.9, "EPSG:4258")))
    (warning,) = load(text)[1].warnings
    assert "outside the area of use of EPSG:4258; the axis order" in warning and "--swap-axes" in warning
    records, report = load(text, swap_axes=True)
    assert (records["a"].geometry.wkt, report.warnings) == ("POINT (6.9 52.2)", [])


def test_a_grid_that_plainly_has_its_easting_first_is_read_so(load):
    for x, y, warnings in ((25496669, 6673014, 1), (6673014, 25496669, 0)):
        records, report = load(collection(feature("a", point(x, y, "urn:ogc:def:crs:EPSG::3879"))))
        assert records["a"].geometry.distance(shapely.Point(24.94, 60.17)) < 1e-3
        assert ["axis order" in warning for warning in report.warnings] == [True] * warnings


def test_one_page_of_a_longer_answer_says_so(load):
    _, report = load(collection(ONE).replace(" ", ' numberMatched="900" ', 1))
    assert report.warnings == ["sample.gml is one page of an answer, with 1 of 900 features"]


def test_a_second_process_gives_the_same_objects_report_and_errors(tmp_path, monkeypatch):
    members = [feature(f"f{n % 2400}", point(n % 90, 1), f"<n>{n}</n>") for n in range(2500)]
    path = written(tmp_path, "many.gml", collection(*members, "<Thing/>"))
    records, report = read(path)
    monkeypatch.setattr(gml, "BACKGROUND_BYTES", 0)
    monkeypatch.setattr(gml, "has_spare_core", lambda: True)
    again, second = read(path)
    assert again == records and len(records) == 2500
    assert second.skipped.lines() == report.skipped.lines() == ["1: Thing without a geometry (2501)"]
    with pytest.raises(BadInput, match=r"line 2502: .* not well-formed"):
        read(written(tmp_path, "cut.gml", collection(*members)[:-5]))


def test_careless_namespaces_are_mended(tmp_path):
    root = '<?xml version="1.0"?><!-- <a> --><c:All xmlns:c="my café" xmlns:gml="http://www.opengis.net/gml/3.2">'
    one = feature("a", point(1, 2), '<c:n xsi:nil="true"/><c:m xlink:href="there"/>')
    records, _ = read(written(tmp_path, "a.gml", f"{root}<gml:featureMember>{one}</gml:featureMember></c:All>"))
    assert records["a"].attributes == {"m": "there"}


def test_a_feature_inside_another_is_an_object_if_the_collection_lists_it(load):
    outer = feature("a", point(1, 2), f"<next>{feature('b', point(3, 4), '<n>7</n>')}</next>")
    links = '<wfs:member xlink:href="#b"/><wfs:member xlink:href="#c"/></wfs:F'
    records, report = load(collection(outer).replace("</wfs:F", links))
    assert {own: record.geometry.wkt for own, record in records.items()} == {"a": "POINT (1 2)", "b": "POINT (3 4)"}
    assert records["b"].attributes == {"n": 7} and report.skipped.lines() == ["1: a link that leads nowhere (#c)"]


def test_a_response_that_its_service_cut_short_is_told(load):
    cut = "<wfs:truncatedResponse><ExceptionReport><Text>out of memory</Text></ExceptionReport></wfs:truncatedResponse>"
    _, report = load(collection(ONE).replace("</wfs:F", cut + "</wfs:F"))
    assert report.warnings == ["sample.gml was cut short by its service: out of memory"]


def test_a_collections_box_does_not_make_its_file_one_feature(load):
    box = "<gml:boundedBy><gml:Box><gml:coordinates>1,1 2,2</gml:coordinates></gml:Box></gml:boundedBy>"
    records, _ = load(f"<File {NAMESPACES}><featureCollection>{box}{ONE}{TWO}</featureCollection></File>")
    assert list(records) == ["a", "b"]


def test_numbers_as_databases_write_them(load):
    texts = (".5", "-.25", "NaN", "2")
    records, _ = load(collection(*(feature(f"f{n}", point(1, 2), f"<v>{v}</v>") for n, v in enumerate(texts))))
    assert [record.attributes["v"] for record in records.values()] == [0.5, -0.25, None, 2]


def test_the_northing_may_come_first_under_a_short_name(load):
    records, report = load(collection(feature("a", point(5786000, 7500000, "EPSG:2178"))))
    assert records["a"].geometry.distance(shapely.Point(21, 52.2076)) < 1e-4
    assert "it was read with the northing first" in report.warnings[0]


def test_a_part_without_extent_leaves_an_area_an_area(load):
    parts = "".join(f"<gml:surfaceMember>{polygon(one)}</gml:surfaceMember>" for one in (SQUARE, "5 5 6 6 5 5 5 5"))
    records, report = load(collection(feature("a", f'<gml:MultiSurface srsName="CRS84">{parts}</gml:MultiSurface>')))
    assert records["a"].geometry.equals(shapely.box(1, 1, 2, 2)) and report.repaired.counts.total() == 1


def test_an_empty_element_is_no_value_but_a_mapping_may_name_it(load):
    records, _ = load(collection(feature("a", point(1, 2), "<title/><n>1</n>")), mapping='attributes.name = "title"')
    assert records["a"].attributes == {"n": 1}
