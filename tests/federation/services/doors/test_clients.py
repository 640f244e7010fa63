"""GDAL and OWSLib read a federation of several pages through the doors, over loopback."""

import json
import subprocess

import pytest
import shapely
from lxml import etree
from owslib.fes2 import Filter, PropertyIsEqualTo
from owslib.ogcapi.features import Features
from owslib.wfs import WebFeatureService
from owslib.wms import WebMapService

from tests.support import doors, needs
from tests.support.doors import BOX, TOWN, in_box

PAGE = 13
PLACES = {record.attributes["name"]: record.geometry for record in TOWN}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with doors.served_town(tmp_path_factory.mktemp("town")) as address_and_requests:
        yield address_and_requests


def check(pairs, boxed, filtered):
    """Every house that is wanted has come once, and lies in its place."""
    wanted = doors.names(lambda r: (not boxed or in_box(r)) and (not filtered or r.attributes["levels"] == 3))
    assert sorted(name for name, _ in pairs) == wanted
    assert all(shapely.hausdorff_distance(shape, PLACES[name]) < 1e-8 for name, shape in pairs)


def pairs_of(features):
    return [(feature["properties"]["name"], shapely.geometry.shape(feature["geometry"])) for feature in features]


def ogr2ogr(address, *options):
    paging = ["--config", "OGR_WFS_PAGE_SIZE", PAGE] if address.startswith("WFS") else ["-oo", f"PAGE_SIZE={PAGE}"]
    command = [needs.tool("ogr2ogr"), "-f", "GeoJSON", "/vsistdout/", address, "Building", *paging, *options]
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert not done.stderr
    return json.loads(done.stdout)["features"]


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("door", ["WFS:{}/wfs", "OAPIF:{}/ogc"])
def test_gdal(served, door, boxed, filtered):
    url, requests = served
    requests.clear()
    features = ogr2ogr(door.format(url), *["-spat", *BOX] * boxed, *["-where", "levels = 3"] * filtered)
    check(pairs_of(features), boxed, filtered)
    assert all(type(feature["properties"]["levels"]) is int for feature in features)
    last = [features[-1]["properties"].get(name) for name in ("lastWord", "serial", "otherAttributes")]
    assert boxed or last == ["omega", 2**40, {"brand": "K"}]
    assert not filtered or any("levels" in request for request in requests), "the filter was not sent"


def test_gdal_in_another_system(served):
    address = f"WFS:{served[0]}/wfs?SRSNAME=urn:ogc:def:crs:EPSG::3879"
    check(pairs_of(ogr2ogr(address, "-spat", *BOX, "-spat_srs", "OGC:CRS84", "-t_srs", "OGC:CRS84")), True, False)


def test_a_page_that_a_filter_empties_does_not_end_gdal_early(served):
    features = ogr2ogr(f"WFS:{served[0]}/wfs", "-where", "name LIKE 'T%' AND locator LIKE '%west%' AND levels IN (3)")
    check(pairs_of(features), False, True)


@pytest.mark.parametrize("method", ["Get", "Post"])
@pytest.mark.parametrize(("boxed", "filtered"), [(False, False), (True, False), (False, True)])
def test_owslib_wfs(served, method, boxed, filtered):
    service = WebFeatureService(f"{served[0]}/wfs", version="2.0.0")
    assert service.contents["Building"].boundingBoxWGS84 == pytest.approx((24.9, 60.1, 24.9116, 60.1094), abs=1e-5)
    assert service.get_schema("Building")["properties"]["levels"] == "long"
    more = {"bbox": (*BOX, "urn:ogc:def:crs:OGC:1.3:CRS84")} if boxed else {}
    if filtered:
        more["filter"] = etree.tostring(Filter(PropertyIsEqualTo("levels", "3")).toXML(), encoding="unicode")
    pairs = []
    while len(pairs) % PAGE == 0:
        reply = service.getfeature(["Building"], maxfeatures=PAGE, startindex=len(pairs), method=method, **more)
        root = etree.fromstring(reply.read())
        assert len(root)
        pairs += zip(doors.texts(root, "name"), doors.geometries(root), strict=True)
    check(pairs, boxed, filtered)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize("boxed", [False, True])
def test_owslib_ogc_api(served, boxed, filtered):
    service, features = Features(f"{served[0]}/ogc"), []
    assert "Building" in service.feature_collections() and service.api()["openapi"].startswith("3.0")
    more = ({"bbox": list(BOX)} if boxed else {}) | ({"filter": "levels = 3"} if filtered else {})
    while page := service.collection_items("Building", limit=PAGE, offset=len(features), **more)["features"]:
        features += page
    check(pairs_of(features), boxed, filtered)


def test_owslib_wms(served):
    service = WebMapService(f"{served[0]}/wms", version="1.3.0")
    view = {"layers": ["Building"], "srs": "EPSG:4326", "bbox": TOWN[5].geometry.bounds, "size": (60, 40)}
    assert service.getmap(**view, format="image/png").read().startswith(b"\x89PNG")
    info = service.getfeatureinfo(**view, format="image/png", xy=(30, 20), info_format="application/json")
    assert [name for name, _ in pairs_of(json.load(info)["features"])] == ["Töölö 5"]
