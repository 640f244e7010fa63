"""GML geometries, as requests and files write them."""

import numpy as np
import pytest
import shapely

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.gml_positions import Frame
from awm.formats.gml_reader import GeometryReader, read_gml
from awm.formats.gml_writer import write_gml
from awm.geometry.crs import parse_crs
from awm.geometry.curves import TOLERANCE_M
from awm.geometry.metres import distances_m
from awm.model.objects import column_of

UTM = parse_crs("EPSG:25832")


def in_metres(text, lenient=False):
    return shapely.from_wkb(GeometryReader(lenient=lenient).read([xml.parse(text.encode())], Frame(UTM)).wkb)


def in_degrees(text):
    return read_gml(xml.parse(text.encode()))


def curve(*segments):
    written = "".join(f"<{name}><posList>{numbers}</posList></{name}>" for name, numbers in segments)
    return f"<Curve><segments>{written}</segments></Curve>"


def face(numbers):
    ring = f"<LinearRing><posList>{numbers}</posList></LinearRing>"
    return f"<surfaceMember><Polygon><exterior>{ring}</exterior></Polygon></surfaceMember>"


def test_a_ring_of_lines_and_arcs_stays_within_the_tolerance():
    members = curve(("LineStringSegment", "-100 0 100 0")), curve(("Arc", "100 0 0 100 -100 0"))
    ring = "".join(f"<curveMember>{member}</curveMember>" for member in members)
    half = in_metres(f"<Polygon><exterior><Ring>{ring}</Ring></exterior></Polygon>")
    vertices = shapely.get_coordinates(half)[1:]
    assert half.is_valid and [0, 100] in vertices.tolist()
    assert np.hypot(*vertices.T) == pytest.approx(100)
    gaps = 100 - np.hypot(*(vertices[1:] + vertices[:-1]).T / 2)
    assert TOLERANCE_M / 2 < gaps.max() <= TOLERANCE_M


def test_neighbours_get_the_same_vertices_on_a_shared_arc():
    there = in_metres(curve(("Arc", "467678.757 5975092.969 467671.322 5975117.711 467648.935 5975130.606")))
    back = in_metres(curve(("Arc", "467648.935 5975130.606 467671.322 5975117.711 467678.757 5975092.969")))
    assert there == back.reverse() and len(there.coords) > 10


@pytest.mark.parametrize(
    ("written", "length"),
    [
        (curve(("Circle", "10 0 0 10 -10 0")), 20 * np.pi),
        (curve(("Arc", "10 0 -10 0 10 0")), 20 * np.pi),
        (curve(("Arc", "10 0 -10 0 0 10")), 15 * np.pi),
        (curve(("ArcString", "0 0 10 10 20 0 30 -10 40 0")), 20 * np.pi),
        (curve(("Arc", "0 0 1 0 5 0")), 5),
        (curve(("CubicSpline", "0 0 3 4 6 8")), 10),
        (
            '<ArcByCenterPoint><pos>0 0</pos><radius uom="km">0.01</radius>'
            "<startAngle>0</startAngle><endAngle>90</endAngle></ArcByCenterPoint>",
            5 * np.pi,
        ),
    ],
)
def test_curved_segments_have_their_true_length(written, length):
    assert in_metres(written).length == pytest.approx(length, rel=1e-3)


def test_a_spline_bends_through_its_points():
    line = in_metres(curve(("CubicSpline", "0 0 10 10 20 0")))
    assert (10, 10) in line.coords and line.distance(shapely.Point(5, 6.875)) <= TOLERANCE_M


def test_a_circle_around_a_point_in_degrees_is_round_in_metres():
    circle = in_degrees(
        '<CircleByCenterPoint srsName="urn:ogc:def:crs:EPSG::4326"><pos>60 25</pos>'
        '<radius uom="m">500</radius></CircleByCenterPoint>'
    )
    assert circle.is_closed
    assert distances_m(shapely.points(circle.coords), shapely.Point(25, 60)) == pytest.approx(500, rel=1e-3)


def test_plural_members_are_read_and_singular_ones_written():
    lines = "<LineString><posList>0 0 1 1</posList></LineString>" + curve(("LineStringSegment", "2 2 3 3"))
    read = in_degrees(f"<MultiCurve><curveMembers>{lines}</curveMembers></MultiCurve>")
    assert read.wkt == "MULTILINESTRING ((0 0, 1 1), (2 2, 3 3))"
    (written,) = write_gml(column_of([read]))
    assert written.count(b"<gml:curveMember>") == 2 and b"Members" not in written


@pytest.mark.parametrize(
    "written",
    [
        '<LineString><posList srsDimension="3">1 2 9 3 4 9</posList></LineString>',
        '<LineString><posList count="2">1 2 9 3 4 9</posList></LineString>',
        '<CompositeCurve srsDimension="3"><curveMember><LineString><posList>1 2 9 3 4 9</posList></LineString>'
        "</curveMember></CompositeCurve>",
        '<LineString srsName="urn:ogc:def:crs:EPSG::4979"><posList>2 1 9 4 3 9</posList></LineString>',
        '<CompositeCurve srsName="urn:ogc:def:crs:EPSG::4326"><curveMember><LineString><posList>2 1 4 3</posList>'
        "</LineString></curveMember></CompositeCurve>",
        "<LineString><coordinates>1, 2 3, 4</coordinates></LineString>",
        "<LineString><coordinates>1 , 2 , 9\n 3,4</coordinates></LineString>",
        '<LineString><coordinates decimal="," cs=";" ts="|">1,0;2 | 3;4,0</coordinates></LineString>',
        '<LineString><coordinates cs=" " ts=",">1 2, 3 4</coordinates></LineString>',
        "<LineString><coord><X>1</X><Y>2</Y></coord><coord><X>3</X><Y>4</Y></coord></LineString>",
        "<LineString><pos>+1 2.</pos><pointProperty><Point><pos>3 4</pos></Point></pointProperty></LineString>",
        '<OrientableCurve orientation="-"><baseCurve><LineString><posList>3 4 1 2</posList></LineString></baseCurve>'
        "</OrientableCurve>",
    ],
)
def test_every_spelling_of_a_line_and_what_it_inherits(written):
    assert in_degrees(written).wkt == "LINESTRING (1 2, 3 4)"


def test_a_member_may_name_a_system_of_its_own():
    members = (("EPSG:4326", "9 0"), ("EPSG:32632", "500000 0"), ("urn:ogc:def:crs:EPSG::4326", "0 9"))
    points = "".join(
        f'<pointMember><Point srsName="{srs}"><pos>{xy}</pos></Point></pointMember>' for srs, xy in members
    )
    assert np.allclose(shapely.get_coordinates(in_degrees(f"<MultiPoint>{points}</MultiPoint>")), [9, 0])


def test_a_solid_gives_its_footprint_and_a_wall_a_line():
    wall = face("0 0 0 4 0 0 4 0 3 0 0 3 0 0 0")
    roofs = face("0 0 3 4 0 3 4 1 5 0 1 5 0 0 3") + face("0 1 5 4 1 5 4 2 3 0 2 3 0 1 5")
    solid = f'<Solid srsDimension="3"><exterior><Shell>{wall}{roofs}</Shell></exterior></Solid>'
    assert in_metres(solid).equals(shapely.box(0, 0, 4, 2))
    fence = f'<MultiSurface srsDimension="3">{wall}{face("4 0 0 4 2 0 4 2 3 4 0 0")}</MultiSurface>'
    assert in_metres(fence).equals(shapely.LineString([(0, 0), (4, 0), (4, 2)]))


@pytest.mark.parametrize(
    ("numbers", "count"),
    [("400000 5000000 7 400010 5000000 7", 2), ("400000 5000000 400010 5000000 400010 5000010", 3), ("0 0 5 0 0 5", 3)],
)
def test_in_a_file_the_numbers_settle_an_undeclared_dimension(numbers, count):
    assert len(in_metres(f"<LineString><posList>{numbers}</posList></LineString>", lenient=True).coords) == count


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("<Poligon/>", "did you mean 'Polygon'"),
        ("<Polygon/>", "needs one <exterior>"),
        ("<Point><pos>1</pos></Point>", "must hold pairs of numbers, not '1'"),
        ("<Point><pos>1,5 2,5</pos></Point>", "must hold pairs"),
        ("<Point><pos>nan 2</pos></Point>", "must hold pairs"),
        ("<Point><pos>1 2</pos><pos>1 2</pos></Point>", "needs 1 position"),
        ("<LineString><posList>1 2 3 4 5 6 7 8 9</posList></LineString>", "must hold pairs"),
        ("<LineString><coordinates>1,2 3</coordinates></LineString>", "must hold pairs"),
        ("<LineString><poslist>1 2 3 4</poslist></LineString>", "unexpected <poslist> in <LineString>"),
        ('<LineString srsDimension="x"><posList>1 2 3 4</posList></LineString>', "srsDimension must be"),
        ('<Point srsName="+proj=longlat"><pos>1 2</pos></Point>', "unknown coordinate system"),
        ("<MultiPoint/>", "has no members"),
        (f"<MultiPoint>{face('0 0 1 0 1 1')}</MultiPoint>", "of another kind"),
        (curve(("Arc", "0 0 1 1 2 0 3 1")), "odd number of positions"),
        (curve(("Clothoid", "0 0 1 1")), "unexpected <Clothoid>"),
        (curve(("ArcString", "0 0 " + "10 10 0 0 " * 200)), "over 1,000,000 vertices"),
        ('<MultiPoint xmlns:x="http://www.w3.org/1999/xlink"><pointMember x:href="#a"/></MultiPoint>', "not followed"),
    ],
)
def test_a_request_s_bad_geometry_is_refused_with_its_line(written, message):
    with pytest.raises(BadInput, match=message) as refused:
        in_degrees("\n" + written)
    assert refused.value.line == 2
