"""Coordinate systems and cleaning."""

import numpy as np
import pytest
import shapely

from awm.errors import BadInput
from awm.geometry.cleaning import clean
from awm.geometry.crs import parse_crs


@pytest.mark.parametrize(
    ("name", "position"),
    [
        ("EPSG:4326", (24.94, 60.17)),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", (24.94, 60.17)),
        ("urn:ogc:def:crs:EPSG::4326", (60.17, 24.94)),
        ("http://www.opengis.net/def/crs/EPSG/0/4326", (60.17, 24.94)),
        ("EPSG:3879", (25496669, 6673014)),
        ("urn:ogc:def:crs:EPSG::3879", (6673014, 25496669)),
        ("urn:x-ogc:def:crs:EPSG:6.9:4326", (60.17, 24.94)),
        ("urn:ogc:def:crs:EPSG:4258", (60.17, 24.94)),
        ("http://www.opengis.net/gml/srs/epsg.xml#4326", (24.94, 60.17)),
        ("CRS:84", (24.94, 60.17)),
        ("3067", (385701, 6672127)),
        ("EPSG:3067+3900", (385701, 6672127)),
        ("EPSG:3067, EPSG:5717", (385701, 6672127)),
        ("urn:ogc:def:crs,crs:EPSG::3879,crs:EPSG::3900", (6673014, 25496669)),
        ("http://www.opengis.net/def/crs-compound?1=http://www.opengis.net/def/crs/EPSG/0/4258&2=x", (60.17, 24.94)),
        ("EPSG:900913", (2776308, 8437684)),
        ("urn:ogc:def:crs:EPSG::102100", (2776308, 8437684)),
    ],
)
def test_axis_order_follows_the_spelling_and_the_database(name, position):
    assert parse_crs(name).to_wgs84(shapely.Point(position)).distance(shapely.Point(24.94, 60.17)) < 1e-3


@pytest.mark.parametrize(
    ("name", "definition", "northing_first"),
    [
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", "EPSG:25832", False),
        ("urn:adv:crs:DE_DHDN_3GK2_NW101", "EPSG:31466", False),
        ("urn:adv:crs:DE_42-83_3GK5", "EPSG:5675", False),
        ("osgb:BNG", "EPSG:27700", False),
        ("JGD2011 / (B, L)", "EPSG:6668", True),
        ("IGNF:LAMB93", "IGNF:LAMB93", False),
    ],
)
def test_national_names(name, definition, northing_first):
    crs = parse_crs(name)
    assert (crs.name, crs.definition, crs.northing_first) == (name, definition, northing_first)


@pytest.mark.parametrize("name", ["EPSG:123", "EPSG:5783", "urn:adv:crs:Mars", "local"])
def test_an_unknown_system_is_refused_by_name(name):
    with pytest.raises(BadInput, match=f"'{name}'"):
        parse_crs(name)


@pytest.mark.parametrize(
    ("name", "centre"),
    [
        ("EPSG:25832", (5e5, 55e5)),
        ("EPSG:27700", (3e5, 6e5)),
        ("EPSG:28992", (15e4, 45e4)),
        ("EPSG:31467", (35e5, 54e5)),
        ("EPSG:2056", (26e5, 12e5)),
        ("urn:ogc:def:crs:EPSG::3879", (667e4, 255e5)),
    ],
)
def test_coordinates_survive_a_round_trip_to_a_millimetre(name, centre):
    crs, xy = parse_crs(name), centre + np.random.default_rng(1).uniform(-2e4, 2e4, (200, 2))
    stored = clean(shapely.points(xy), crs).geometries
    assert np.abs(shapely.get_coordinates(crs.from_wgs84(stored)) - xy).max() < 0.001


def test_cleaning_repairs_what_it_can_and_says_what_it_cannot():
    written = [
        "LINESTRING (179 0, -179 0)",
        "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))",
        "POINT Z (1.0000000001 2 3)",
        "POINT (400000 6000000)",
        "POINT EMPTY",
        "POLYGON ((-180 -90, 180 -90, 180 -70, -180 -70, -180 -90))",
    ]
    geometries, repaired, refused = clean(np.array([*shapely.from_wkt(written), None]))
    assert (geometries[0].length, geometries[1].area, geometries[2].wkt) == (2, 2, "POINT (1 2)")
    assert geometries[5].wkt == written[5]
    assert repaired == {0: "split at the antimeridian", 1: "self-intersection"}
    assert refused == {3: "coordinates outside longitude and latitude", 4: "no geometry", 6: "no geometry"}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("POINT (180.0000004 -90.0000001)", "POINT (180 -90)"),
        ("LINESTRING (179 0, 181 2)", "MULTILINESTRING ((179 0, 180 1), (-180 1, -179 2))"),
        ("LINESTRING (-10 0, 100 0, -170 0)", "MULTILINESTRING ((-10 0, 180 0), (-180 0, -170 0))"),
        ("POLYGON ((0 -70, 120 -70, -120 -70, 0 -70))", "POLYGON ((-180 -90, 180 -90, 180 -70, -180 -70, -180 -90))"),
        (
            "POLYGON ((178 0, -178 0, -178 3, 178 3, 178 0), (179 1, -179 1, -179 2, 179 2, 179 1))",
            "MULTIPOLYGON (((178 0, 180 0, 180 1, 179 1, 179 2, 180 2, 180 3, 178 3, 178 0)),"
            "((-178 0, -180 0, -180 1, -179 1, -179 2, -180 2, -180 3, -178 3, -178 0)))",
        ),
    ],
)
def test_shapes_at_the_edge_of_the_globe(written, expected):
    (cleaned,) = clean(shapely.from_wkt([written])).geometries
    assert cleaned.is_valid and cleaned.equals(shapely.from_wkt(expected))


def test_a_stray_longitude_is_not_wrapped():
    assert clean(shapely.from_wkt(["POINT (200 10)", "LINESTRING (20 1, 200 1)"])).refused.keys() == {0, 1}
