"""WMS 1.3.0 on a node."""

import io
from functools import partial

import numpy as np
import pyproj
import pytest
import resvg_py
import shapely
from PIL import Image

from awm.model.objects import Record
from tests.support import doors
from tests.support.doors import TOWN, client_of, document, texts

AROUND = (24.8995, 60.0997, 24.9030, 60.1017)
MAP = {"SERVICE": "WMS", "VERSION": "1.3.0", "REQUEST": "GetMap", "LAYERS": "Building", "STYLES": "", "CRS": "CRS:84"}
MAP |= {"BBOX": ",".join(map(str, AROUND)), "WIDTH": 350, "HEIGHT": 200, "FORMAT": "image/png"}


def get(client, **more):
    return client.get("/wms", params=MAP | more)


def pixels(response):
    assert response.status_code == 200 and response.headers["Content-Type"] == "image/png", response.text
    return np.asarray(Image.open(io.BytesIO(response.content)).convert("RGBA"))


def painted(image):
    """Return left, top, right and bottom of what is not transparent."""
    rows, columns = np.nonzero(image[:, :, 3] > 127)
    return columns.min(), rows.min(), columns.max() + 1, rows.max() + 1


async def test_documents_keep_to_the_official_schemas(town):
    client = client_of(town, root_path="/geo")
    capabilities = document(await client.get("/geo/wms?request=GetCapabilities"))
    assert set(capabilities.xpath("//@*[local-name() = 'href']")) == {"http://node/geo/wms?"}
    assert {"Building", "Pizzeria", "dark"} < set(texts(capabilities, "Name"))
    doors.official_schema("wms/1.3.0/capabilities_1_3_0.xsd").assertValid(capabilities)
    doors.official_schema("wms/1.3.0/exceptions_1_3_0.xsd").assertValid(document(await client.get("/geo/wms"), 400))


@pytest.mark.parametrize(
    ("name", "northing_first", "place"),
    [
        ("CRS:84", False, (24.9, 60.1)),
        ("EPSG:4326", True, (-70.6, -33.4)),
        ("EPSG:3857", False, (15.6, 78.2)),
        ("EPSG:3067", False, (24.9, 60.1)),
        ("EPSG:3879", True, (24.9, 60.1)),
        ("EPSG:3460", False, (-179.9995, -16.8)),
        ("EPSG:3031", False, (40, -89.999)),
    ],
)
async def test_a_building_lies_where_the_stretched_box_says(world, name, northing_first, place):
    shape = shapely.box(*place, place[0] + (20 if place[1] < -89 else 0.001), place[1] + 0.0005).segmentize(0.5)
    await world.add("city", [Record("b", "Building", shape, {})])
    to_plane = pyproj.Transformer.from_crs("OGC:CRS84", name.replace("CRS:84", "OGC:CRS84"), always_xy=True)
    west, south, east, north = shapely.transform(shape, to_plane.transform, interleaved=False).bounds
    across, up = east - west, north - south
    extent = np.array([west - 3 * across, south - 2 * up, east + across, north + up])
    box = ",".join(map(str, extent[[1, 0, 3, 2]] if northing_first else extent))
    image = pixels(await get(client_of(world), CRS=name, BBOX=box, WIDTH=500, HEIGHT=240, TRANSPARENT="TRUE"))
    assert image.shape[:2] == (240, 500) and painted(image) == pytest.approx((300, 60, 400, 120), abs=1.01)


async def test_a_view_across_the_antimeridian_and_beyond_the_world(world):
    await world.add("sea", [Record("a", "Area", shapely.box(-179, 0, -178, 1), {"kind": "park"})])
    ask = partial(get, client_of(world), LAYERS="Area", TRANSPARENT="true", WIDTH=400, HEIGHT=200)
    assert painted(pixels(await ask(BBOX="179,0,183,2"))) == pytest.approx((200, 100, 300, 200), abs=1.01)
    info = await ask(BBOX="179,0,183,2", REQUEST="GetFeatureInfo", QUERY_LAYERS="Area", I=250, J=150)
    assert "kind = park" in info.text
    assert not pixels(await ask(BBOX="-180,100,-170,120"))[:, :, 3].any()
    for name in ("EPSG:3857", "EPSG:3067", "EPSG:3031"):
        assert pixels(await ask(CRS=name, BBOX="-9e7,-9e7,9e7,9e7")).shape == (200, 400, 4)


async def test_the_ground(town):
    client = client_of(town)
    assert pixels(await get(client))[:, :, 3].min() == 255
    assert pixels(await get(client, BGCOLOR="0xFF0000"))[199, 0].tolist() == [255, 0, 0, 255]
    assert pixels(await get(client, STYLES="dark"))[199, 0, :3].max() < 80
    assert pixels(await get(client, TRANSPARENT="TRUE", BGCOLOR="0xFF0000"))[199, 0, 3] == 0


async def test_svg_and_the_older_version(town):
    client = client_of(town)
    svg = document(await get(client, FORMAT="image/svg+xml", LAYERS="Building,Pizzeria"))
    assert {"nexus:east/main/h000", "nexus:west/main/cafe"} < set(svg.xpath("//@data-id"))
    assert (await get(client, VERSION="1.1.1", CRS="", SRS="EPSG:4326")).content == (await get(client)).content


async def test_labels_need_no_font_on_the_machine(world, monkeypatch):
    monkeypatch.setattr(resvg_py, "svg_to_bytes", partial(resvg_py.svg_to_bytes, skip_system_fonts=True))
    await world.add("guide", [doors.CAFE._replace(geometry=shapely.Point(24.901, 60.1007))])
    left, _, right, _ = painted(pixels(await get(client_of(world), LAYERS="Restaurant", TRANSPARENT="TRUE")))
    assert right - left > 45


async def test_feature_info_finds_what_was_clicked(town):
    ask = partial(get, client_of(town), REQUEST="GetFeatureInfo", QUERY_LAYERS="StaticObject", I=80, J=150)

    async def names(**more):
        features = (await ask(INFO_FORMAT="application/json", **more)).json()["features"]
        return [feature["properties"]["name"] for feature in features]

    assert await names() == ["Da Mario"] and await names(FEATURE_COUNT=5) == ["Da Mario", "Töölö 0"]
    assert await names(QUERY_LAYERS="Building,Restaurant") == ["Töölö 0", "Da Mario"]
    assert await names(I=180, J=50) == [TOWN[13].attributes["name"]] and await names(I=130, J=100) == []
    assert texts(document(await ask(INFO_FORMAT="text/xml")), "seats") == ["40"]


async def test_feature_info_escapes_a_providers_text(world):
    await world.add("guide", [doors.CAFE._replace(attributes={"<b>": "<script>"})])
    request = {"REQUEST": "GetFeatureInfo", "QUERY_LAYERS": "Restaurant", "I": 80, "J": 150, "INFO_FORMAT": "text/html"}
    assert "<th>&lt;b&gt;</th><td>&lt;script&gt;</td>" in (await get(client_of(world), **request)).text


async def test_a_missing_source_is_an_error_or_is_written_on_the_map(town):
    town.wires["west"].down = True
    client = client_of(town)
    assert "west" in document(await get(client), 502)[0].text
    allowed = await get(client, PARTIAL="true", FORMAT="image/svg+xml")
    assert "Missing: west" in allowed.text and allowed.headers["Nexus-Complete"] == "false"


async def test_faults_have_the_standards_codes(town):
    client = client_of(town)
    faults = [
        ({"LAYERS": "Houses"}, "LayerNotDefined"),
        ({"STYLES": "pink"}, "StyleNotDefined"),
        ({"CRS": "EPSG:1"}, "InvalidCRS"),
        ({"FORMAT": "image/gif"}, "InvalidFormat"),
        ({"REQUEST": "GetLegendGraphic"}, "OperationNotSupported"),
        ({"REQUEST": "GetFeatureInfo", "QUERY_LAYERS": "Building", "I": 350, "J": 0}, "InvalidPoint"),
        ({"BBOX": ""}, "MissingParameterValue"),
        *(({"BBOX": box}, "InvalidParameterValue") for box in ("2,0,1,1", "0,0,0,1", "0,0,1e300,1", "0,0,nan,1")),
        ({"WIDTH": 5000}, "InvalidParameterValue"),
        ({"BGCOLOR": '"><'}, "InvalidParameterValue"),
    ]
    for request, code in faults:
        assert document(await get(client, **request), 400)[0].get("code") == code, request
