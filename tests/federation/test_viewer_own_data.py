"""The viewer on nodes that hold no city: a file of countries, and private positions."""

import pytest
from playwright.sync_api import expect
from shapely import MultiPolygon, box

from tests.support.processes import AUTHORIZED, http
from tests.support.viewer import opened_viewer
from tests.support.worlds import geojson_file

COUNTRIES = [
    ("1", "StaticObject", MultiPolygon([box(40, 50, 180, 70), box(-180, 60, -170, 70)]), {"maa": "Venäjä"}),
    ("2", "StaticObject", box(-170, 5, -60, 45), {"maa": "Länsimaa"}),
    ("3", "StaticObject", box(-180, -90, 180, -70), {"maa": "Etelämanner"}),
]


def test_the_world_fits_and_a_country_is_found_by_its_own_column_without_accents(browser, services, tmp_path):
    node = services.node("--deadline", 60)
    file = geojson_file(tmp_path / "countries.geojson", COUNTRIES)
    services.provider(node, "atlas", "serve", file, "--type", "Country")
    with opened_viewer(browser, node.url) as viewer:
        page, outline = viewer.page, viewer.page.locator("#shapes .selected")
        assert viewer.centre[1] > 0
        drawn = viewer.picture.locator("[data-id$='/2']").bounding_box()
        assert [drawn["x"], drawn["y"]] == pytest.approx(viewer.pixel_of(-170, 45), abs=2) and drawn["x"] > 0

        with viewer.moving():
            viewer.search("venaja")
        expect(viewer.title).to_have_text("Venäjä")
        place, panel = outline.bounding_box(), viewer.panel.bounding_box()
        assert panel["x"] + panel["width"] < place["x"] < place["x"] + place["width"] < page.viewport_size["width"]

        viewer.tab("Query")
        viewer.press("Run (Ctrl+Enter)")
        expect(viewer.panel.locator("table.data")).to_contain_text("Venäjä")


def test_private_positions_ask_for_the_token_and_then_show(browser, services, tmp_path):
    node = services.node("--deadline", 60)
    services.provider(node, "fleet", "location", "--data", tmp_path / "fixes")
    http.post(f"{node.url}/positions", json={"id": "van", "lon": 10, "lat": 60}, headers=AUTHORIZED).raise_for_status()
    with opened_viewer(browser, node.url, refusals=[401]) as viewer:
        viewer.press("Enter the token")
        with viewer.moving():
            viewer.give_token()
        assert viewer.centre == pytest.approx((10, 60))
        expect(viewer.page.locator(".mobile")).to_be_in_viewport()
        expect(viewer.notices).to_be_empty()
