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
    ],
)
def test_axis_order_follows_the_spelling_and_the_database(name, position):
    assert parse_crs(name).to_wgs84(shapely.Point(position)).distance(shapely.Point(24.94, 60.17)) < 1e-3


def test_an_unknown_system_is_refused_by_name():
    with pytest.raises(BadInput, match="'EPSG:123'"):
        parse_crs("EPSG:123")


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
