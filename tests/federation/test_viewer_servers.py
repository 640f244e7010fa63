"""The viewer on a small federation whose providers disagree, fail, and send hostile text."""

import re

import pytest
from playwright.sync_api import expect
from shapely import LineString, Point, box

from tests.support.processes import Services, eventually, http, mock_server, statuses
from tests.support.viewer import opened_viewer
from tests.support.worlds import geojson_file

MARKUP = "<img src=x onerror=alert(1)><b>Inn</b>"
SCRIPT = "javascript:alert(1)"
HALF_A_STROKE_PX = 1.25
HERE = "at=10,60&zoom=18"

HOSTILE = {"name": MARKUP, "url": SCRIPT, "description": MARKUP, "kind": MARKUP, "street": MARKUP, MARKUP: SCRIPT}
CITY = [
    ("inn", "Building", box(10.0002, 60.0002, 10.0008, 60.0005), HOSTILE),
    ("lane", "Street", LineString([(9.999, 60), (10.002, 60)]), {"name": MARKUP, "kind": "residential"}),
    ("tower", "VirtualInformationTower", Point(10, 59.9998), {**HOSTILE, "visibility_m": 100}),
    (
        "note",
        "PostIt",
        Point(10.0003, 60.0003),
        {"text": MARKUP, "author": MARKUP, "attachedTo": "nexus:city/city/inn"},
    ),
    ("hall", "Building", box(10.0002, 59.9994, 10.0008, 59.9997), {"name": "Town hall", "height": 12}),
]
SURVEY = [
    ("roof", "Building", box(10.00022, 59.99941, 10.00082, 59.99971), {"height": 14, "url": "https://hall.example/a"}),
]
FIJI = [
    ("west", "Building", box(179.9994, -16.8001, 179.9998, -16.7999), {"name": "Last house"}),
    ("east", "Building", box(-179.9998, -16.8001, -179.9994, -16.7999), {"name": "First house"}),
]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Services(tmp_path_factory.mktemp("viewer")) as services:
        yield services


@pytest.fixture(scope="module")
def node(started):
    node = started.node("--deadline", 60)
    for name, records, priority in [("city", CITY, 1), ("survey", SURVEY, 0)]:
        file = geojson_file(started.folder / f"{name}.geojson", records)
        started.provider(node, name, "serve", file, "--priority", priority)
    return node.url


def test_markup_and_script_links_stay_text_everywhere(browser, node):
    with opened_viewer(browser, node, HERE) as viewer:
        page = viewer.page

        def stays_text(place):
            expect(place.first).to_contain_text(MARKUP)
            expect(page.locator("b, img[src=x], [onerror], a[href^=javascript]")).to_have_count(0)

        stays_text(viewer.picture)
        page.fill("input[name=search]", "<b>inn")
        stays_text(page.get_by_role("option"))
        viewer.click_at(10.0007, 60.00045)
        for place in ("h2", ".prose", ".attributes th:has-text('<')", ".note"):
            stays_text(viewer.panel.locator(place))
        expect(viewer.panel.locator(".attributes")).to_contain_text(SCRIPT)
        expect(viewer.panel.get_by_role("link")).to_have_count(0)
        viewer.press("Remind me")
        stays_text(viewer.notices)

        viewer.tab("Here")
        viewer.click_at(10.0005, 60)
        expect(page.locator("#markers .me")).to_be_visible()
        viewer.click_at(10.0005, 60.0004)
        stays_text(page.locator(".hit"))
        stays_text(page.locator("#towers"))
        page.locator("#towers button").click()
        expect(viewer.panel).to_contain_text("Virtual information tower")
        expect(viewer.panel.get_by_role("link")).to_have_count(0)

        viewer.tab("Route")
        viewer.search("10.0015, 60", "to")
        stays_text(viewer.panel.locator(".steps"))
        viewer.tab("Query")
        viewer.run("<select/>")
        stays_text(page.locator("table.data thead"))
        stays_text(page.locator("table.data tbody"))


def test_a_click_shows_who_said_what_and_outlines_each_representation(browser, node):
    with opened_viewer(browser, node, HERE) as viewer:
        viewer.click_at(10.0003, 59.99945)
        expect(viewer.title).to_have_text("Town hall")
        rows = viewer.panel.locator(".attributes tr")
        expect(rows.locator("th")).to_have_text(["name", "url", "height"])
        expect(rows.locator(".origin")).to_have_text(["city", "survey", "city"])
        expect(rows.last).to_contain_text("12survey says 14")
        expect(rows.get_by_role("link")).to_have_attribute("href", "https://hall.example/a")

        outlines = viewer.page.locator("#shapes .representation")
        expect(outlines).to_have_count(2)
        corners = [outline.bounding_box() for outline in outlines.all()]
        for corner, point in zip(corners, [(10.0002, 59.9997), (10.00022, 59.99971)], strict=True):
            assert [corner[axis] + HALF_A_STROKE_PX for axis in "xy"] == pytest.approx(viewer.pixel_of(*point), abs=0.5)


def test_a_server_is_registered_fails_and_is_removed(browser, started, node):
    fiji = started.start("serve", geojson_file(started.folder / "fiji.geojson", FIJI))
    with opened_viewer(browser, node, f"{HERE}&panel=servers", refusals=[400]) as viewer:
        page, entry = viewer.page, viewer.page.locator("[data-server=fiji]")
        expect(page.locator("[data-server=city] summary")).to_contain_text(re.compile(r"5 objects.*ok"))
        expect(page.locator("#shapes .areas path")).to_have_count(2)
        page.get_by_label("The server's address").fill("ftp://127.0.0.1/")
        viewer.press("Register")
        viewer.give_token()
        expect(page.get_by_role("alert")).to_contain_text("ftp://")
        page.get_by_label("The server's address").fill(fiji.url)
        with viewer.moving():
            viewer.press("Register")
        expect(entry.locator(".counts")).to_have_text("Building2")

        # The map has gone to the new area, which lies on both sides of the antimeridian.
        expect(viewer.picture.locator("path[data-id*=fiji]")).to_have_count(2)
        viewer.click_at(-179.9997, -16.80005)
        expect(viewer.title).to_have_text("First house")
        viewer.press("Back")

        fiji.kill()
        viewer.press("Zoom in")
        expect(viewer.notices).to_contain_text("no answer from fiji")
        expect(entry.locator(".badge.bad")).to_be_visible()
        viewer.press("Remove")
        viewer.press("Remove fiji")
        expect(entry).to_have_count(0)
        expect(viewer.notices).not_to_contain_text("no answer")
        assert set(statuses(node)) == {"city", "survey"}


def test_it_works_behind_a_proxy_under_a_prefix(browser, node):
    def proxy(method, path, headers, body):
        reply = http.request(method, node + path.removeprefix("/city/nexus"), content=body)
        return reply.status_code, reply.headers["Content-Type"], reply.content

    with mock_server(proxy) as front, opened_viewer(browser, f"{front}/city/nexus") as viewer:
        viewer.search("town hall")
        expect(viewer.title).to_have_text("Town hall")
        expect(viewer.button("Tour")).to_have_count(0)


def test_nonsense_in_the_address_still_gives_a_map(browser, node):
    nonsense = "at=400,x&zoom=NaN&panel=route&mode=constructor&from=1&level=up&minutes=no&colour=red&style=none&hide=,,"
    with opened_viewer(browser, node, nonsense) as viewer:
        assert viewer.centre == pytest.approx((10, 60), abs=0.002)
        expect(viewer.picture).to_contain_text("Town hall")
        expect(viewer.page.get_by_label("Walk")).to_be_checked()


def test_a_blank_map_offers_the_way_to_the_nearest_objects(browser, node):
    with opened_viewer(browser, node, "at=11,61&zoom=15") as viewer:
        with viewer.moving():
            viewer.press("Go to the nearest")
        assert viewer.centre == pytest.approx((10, 60), abs=0.002)
        expect(viewer.notices).to_be_empty()


def test_an_empty_node_says_how_to_begin_and_goes_to_the_first_data(browser, services, tmp_path):
    node = services.node()
    with opened_viewer(browser, node.url) as viewer:
        expect(viewer.notices).to_contain_text(f"nexus serve FILE --register {node.url}")
        viewer.tab("Servers")
        expect(viewer.panel).to_contain_text("No server is registered yet")
        viewer.press("Close")
        services.provider(node, "city", "serve", geojson_file(tmp_path / "city.geojson", CITY))
        expect(viewer.picture).to_contain_text("Town hall")
        eventually(lambda: viewer.centre == pytest.approx((10, 60), abs=0.002))
        expect(viewer.notices).to_be_empty()
