"""AWQL: reading, writing, errors, and what the conditions mean."""

from random import Random

import pytest
import shapely
from lxml import etree

from awm.errors import BadInput
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.model.objects import Objects, Record
from awm.query.conditions import RELATIONS
from awm.query.tree import Insert
from awm.resources import SCHEMAS
from tests.support import oracle
from tests.support.specimens import RECORDS

SCHEMA = etree.XMLSchema(file=str(SCHEMAS / "awql.xsd"))
TRIANGLE = (
    '<gml:Polygon xmlns:gml="http://www.opengis.net/gml/3.2" srsName="urn:ogc:def:crs:EPSG::4326"><gml:exterior>'
    "<gml:LinearRing><gml:posList>0 0 0 4 3 0 0 0</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>"
)


def where(condition):
    return f"<select><where>{condition}</where></select>"


def test_every_query_is_written_as_valid_awql_that_reads_back_equal():
    random = Random(1)
    things = [oracle.thing(f"nexus:a/b/{r.id}", r) for r in oracle.random_records(random, "helsinki", 9)]
    texts = [oracle.random_query(random, "helsinki", things)[0] for _ in range(100)] + [
        '<select fuse="false" explain="1"><include>name <attribute>a b</attribute></include>'
        '<generalize scale="25000"/></select>',
        '<update type="Shop"><where/><set attribute="a" type="json">[1]</set><unset attribute="b"/>'
        f"<geometry>{TRIANGLE}</geometry></update>",
        '<delete><where><equal attribute="a" xml:space="preserve">\n b</equal></where></delete>',
    ]
    for query in [*(read_query(text.encode()) for text in texts), Insert(tuple(RECORDS), "main")]:
        written = write_query(query)
        SCHEMA.assertValid(etree.fromstring(written))
        assert read_query(written) == query


@pytest.mark.parametrize(
    ("awql", "message"),
    [
        ("", "the document is empty"),
        ("<awql>\n<select>\n</awql>", "line 3: not well-formed XML"),
        ("<awql>\n<selct/></awql>", "line 2: unexpected <selct> in <awql>; did you mean 'select'"),
        ("query.xml", "not well-formed XML: it starts with 'query.xml'"),
        ("<subscribe/>", "goes to POST /subscriptions"),
        ("<ask/>", "expected one of select(?!.*synopsis)"),
        (where('<equal attribute="name">A & B</equal>'), "write & as &amp;"),
        (where('<equals attribute="name">A</equals>'), "for an attribute, write <equal>"),
        (where("<within><gml:Point/></within>"), "declare xmlns:gml="),
        ("<awql><select/><select/></awql>", "one request, not 2"),
        ('<awql xmlns="urn:other"><select/></awql>', "the namespace must be"),
        ('<select typ="Shop"/>', "no attribute 'typ'; did you mean 'type'"),
        ('<select limit="-1"/>', "limit must be a whole number"),
        ("<select><where>name = x</where></select>", "stray text 'name = x'"),
        (where("\n\n<intersects><box>1 2 3</box></intersects>"), "line 3: a box is 4 numbers"),
        (where("<intersects><box>1 5 3 2</box></intersects>"), "south .* lies north"),
        (where("<within><point>60 124</point></within>"), "latitude 124 .* the order is longitude, latitude"),
        (where("<within><point>1_0 1</point></within>"), "a point is 2 numbers"),
        (where("<within><point>\u0661 1e999</point></within>"), "a point is 2 numbers"),
        (where("<within><point>nan 1</point></within>"), "a point is 2 numbers"),
        (where("<withinDistance><point>1 1</point></withinDistance>"), "needs the attribute 'metres'"),
        (where('<less attribute="height">tall</less>'), "height is a number"),
        (where(f"<within>{TRIANGLE.replace('0 4 3 0', '2 2 2 0 0 2')}</within>"), "not valid: Self-intersection"),
        (where(f"<within>{TRIANGLE.replace('4326', '12')}</within>"), "unknown coordinate system"),
        (where("<not>" * 500 + "</not>" * 500), "nested more than 100 deep"),
        ("<delete/>", "needs a <where>"),
        ("<insert><Shop/></insert>", "needs a <geometry>"),
        ("<insert><Shopp/></insert>", "not a standard class; did you mean 'Shop'"),
        ("<insert><Building>\n<levels>x</levels></Building></insert>", "line 2: attribute 'levels' must be of type"),
    ],
)
def test_bad_awql_gets_a_message_that_names_the_cause(awql, message):
    with pytest.raises(BadInput, match=message):
        read_query(awql.encode())


def test_entities_are_never_resolved(tmp_path):
    (tmp_path / "secret").write_text("classified")
    doctype = f'<!DOCTYPE select [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    with pytest.raises(BadInput, match="DOCTYPE is not allowed"):
        read_query((doctype + where("<id>&e;</id>")).encode())


@pytest.mark.parametrize(
    ("condition", "passing", "failing"),
    [
        ('<equal attribute="a">100</equal>', [100, 100.0, "100", [1, 100]], ["00100", None, True]),
        ('<notEqual attribute="a">1</notEqual>', [2, "x"], [1, None]),
        ('<greater attribute="a">9</greater>', [10, "10"], [9, "many", None]),
        ('<less attribute="a">2026-01-01T12:00:00Z</less>', ["2026-01-01T13:00:00+02:00"], ["2026-01-01T12:00:00"]),
        ('<equal attribute="a">\n  text\n</equal>', ["text"], ["Text"]),
        ('<like attribute="a">k_ppa%</like>', ["Kappa", "KÄPPA kukka"], ["kppa", " kappa"]),
        (
            '<like attribute="a" matchAccents="false">paap_sti</like>',
            ["Pääposti", "Pa\u0308a\u0308pøsti"],
            ["Peeposti"],
        ),
        ('<like attribute="a" matchAccents="false">%Łódź straße</like>', ["LODZ STRASSE"], ["lodz strase"]),
        ('<like attribute="a">paaposti</like>', ["Paaposti"], ["Pääposti"]),
        (r'<like attribute="a" matchCase="true">%5\%</like>', ["up 5%"], ["up 55"]),
        (f'<like attribute="a">{"%a" * 40}%b</like>', ["a" * 99 + "b"], ["a" * 999]),
        ('<null attribute="a"/>', [None], ["", 0, False]),
    ],
)
def test_what_attribute_conditions_mean(condition, passing, failing):
    objects = Objects.of(Record("", "Shop", None, {"a": value}) for value in passing + failing)
    matches = read_query(where(condition).encode()).where.matches(objects)
    assert matches.tolist() == [True] * len(passing) + [False] * len(failing)


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize(
    ("text", "target"),
    [(TRIANGLE, shapely.Polygon([(0, 0), (4, 0), (0, 3)])), ("<box>0 0 2 2</box>", shapely.box(0, 0, 2, 2))],
)
def test_relations_read_as_object_relation_target(relation, text, target):
    grid = [(x, y) for x in (-1, 0, 1, 2, 5) for y in (-1, 0, 1, 5)]
    pairs = [(a, b) for a in grid for b in grid if a < b]
    shapes = [*map(shapely.Point, grid), *map(shapely.LineString, pairs), target]
    shapes += [shapely.box(*a, *b) for a, b in pairs if a[0] < b[0] and a[1] < b[1]]
    objects = Objects.of(Record("", "Shop", shape, {}) for shape in shapes)
    expected = [getattr(shape, relation.replace("By", "_by"))(target) for shape in shapes]
    assert read_query(where(f"<{relation}>{text}</{relation}>").encode()).where.matches(objects).tolist() == expected
    assert any(expected)
