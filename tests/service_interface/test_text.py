"""Users' text stays text in XML, SVG, HTML, SQL, CSV and headers."""

import csv
import io

import pytest
from lxml import etree, html
from shapely import Point

from awm.formats.xml import escape
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from service_interface.provider import create_provider_app
from tests.support.live import town_in
from tests.support.processes import TOKEN
from tests.support.worlds import store_source

TEXTS = [
    '"><injected a="',
    "]]><injected/>&x;",
    "'); DROP TABLE objects; --",
    "%s ? {0} \\ $1",
    "=1+1",
    'a,"b\r\nInjected: 1',
]
BOX = "0.9999,0.9999,1.0001,1.0001"
WMS = f"/wms?SERVICE=WMS&VERSION=1.3.0&CRS=CRS:84&BBOX={BOX}&WIDTH=400&HEIGHT=400&LAYERS=Shop&QUERY_LAYERS=Shop"
WFS = "/wfs?SERVICE=WFS&VERSION=2.0.0&TYPENAMES=Shop"


@pytest.fixture
async def node(tmp_path):
    """Each text is an id, an attribute's name and a value, and part of the credit."""
    records = [Record(text, "Shop", Point(1, 1), {"name": text, text: text}) for text in TEXTS]
    source = store_source(tmp_path, "s", records, writes=WritePolicy(), attribution=" ".join(TEXTS))
    async with town_in(tmp_path) as town:
        node, server = await town.node(), await town.serve(lambda _: create_provider_app(source, name="s", token=TOKEN))
        await node.post("/register/servers", {"url": server.url})
        yield node


def tags_of(root):
    return {str(element.tag).rpartition("}")[2] for element in root.iter()}


async def test_in_xml_svg_and_html(node):
    whole = [await node.post("/awql", "<select/>"), await node.client.get(f"{node.url}{WFS}&REQUEST=GetFeature")]
    for response in whole:
        assert set(TEXTS) <= {element.text for element in etree.fromstring(response.content).iter()}
    paths = [f"/map.svg?bbox={BOX}", f"{WFS}&REQUEST=DescribeFeatureType", f"{WMS}&REQUEST=GetCapabilities"]
    others = [await node.post("/awql?f=svg", "<select/>"), *[await node.client.get(node.url + one) for one in paths]]
    assert "injected" in others[1].text
    for response in (*whole, *others):
        assert response.is_success and "injected" not in tags_of(etree.fromstring(response.content))
    info = await node.client.get(
        f"{node.url}{WMS}&REQUEST=GetFeatureInfo&I=200&J=200&INFO_FORMAT=text/html&FEATURE_COUNT=9"
    )
    page = html.fromstring(info.text)
    assert "injected" not in tags_of(page) and TEXTS[0] in page.text_content()


async def test_in_sql(node):
    for text in TEXTS:
        where = f'<where><id>{escape(text)}</id><equal attribute="{escape(text)}">{escape(text)}</equal></where>'
        change = f'<update>{where}<set attribute="{escape(text)}!">{escape(text)}</set></update>'
        assert (await node.ask(change))["updated"] == 1
    found = await node.objects(types="Shop")
    assert {own: one["properties"][f"{own}!"] for own, one in found.items()} == {text: text for text in TEXTS}


async def test_in_csv(node):
    header, *rows = csv.reader(io.StringIO((await node.post("/awql?f=csv", "<select/>")).text, newline=""))
    as_text = {f"'{text}" if text.startswith("=") else text for text in TEXTS}
    assert {row[header.index("name")] for row in rows} == as_text and as_text <= set(header)


async def test_in_headers_and_refusals(node):
    pages = [await node.post("/awql", f'<select limit="{n}"><order attribute="name"/></select>') for n in range(1, 6)]
    assert all(page.headers["nexus-next"].isprintable() for page in pages)
    for text in [*TEXTS, "\0\x1b\udcff".encode(errors="surrogateescape").decode("latin-1")]:
        refusals = [
            await node.post("/awql", "<select/>", params={"f": text}),
            await node.client.get(f"{node.url}/wfs", params={"SERVICE": "WFS", "REQUEST": text}),
            await node.client.get(f"{node.url}/wms", params={"SERVICE": "WMS", "REQUEST": text}),
        ]
        assert all(one.is_client_error and "injected" not in tags_of(etree.fromstring(one.content)) for one in refusals)
        pages += refusals
    assert all("injected" not in one.headers and one.headers["x-content-type-options"] == "nosniff" for one in pages)
