"""The time slider in Chromium, on a history that is years old."""

import re

import pytest
from playwright.sync_api import expect
from shapely import box

from tests.support.processes import AUTHORIZED, Services, eventually, http, statuses
from tests.support.viewer import PHONE, opened_viewer
from tests.support.worlds import geojson_file

# Eastwards at 0.001° an hour, with nothing known from 02:00 to 04:30.
FERRY = [("00:00", 10.0), ("01:00", 10.001), ("02:00", 10.002), ("04:30", 10.0045), ("05:00", 10.005)]
SHED = ("shed", "Building", box(10.002, 60.0004, 10.003, 60.0007), {"validTo": "2020-06-30T03:00:00Z"})
OPACITY_AT = "([x, y]) => document.getElementById('trails').getContext('2d').getImageData(x, y, 1, 1).data[3]"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slider")
    with Services(folder) as services:
        url = services.node("--deadline", 60).url
        services.start("serve", geojson_file(folder / "shore.geojson", [SHED]), "--register", url, wait=False)
        services.start("location", "--data", folder / "fixes", "--public", "Vehicle", "--register", url, wait=False)
        eventually(lambda: len(statuses(url)) == 2)
        fixes = [fix("ferry", f"2020-06-30T{at}Z", lon, 60) for at, lon in FERRY]
        fixes += [fix(f"buoy-{n}", f"2019-01-01T0{h}:00Z", 20 + n / 1e4, 50) for n in range(501) for h in (0, 1)]
        http.post(f"{url}/positions", json=fixes, headers=AUTHORIZED).raise_for_status()
        yield url


def fix(name, time, lon, lat):
    return {"id": name, "type": "Vehicle", "time": time, "lon": lon, "lat": lat}


def test_an_object_is_where_it_was_and_a_gap_has_no_line(browser, node):
    address = "at=10.0025,60&zoom=17&time=2020-06-30T01:30:00Z&span=1d"
    with opened_viewer(browser, node, address, timezone_id="Europe/Oslo") as viewer:
        page, ferry, shed = viewer.page, viewer.page.locator(".mobile.past"), viewer.picture.locator("[data-id$=shed]")

        def opacity_at(lon):
            return page.evaluate(OPACITY_AT, viewer.pixel_of(lon, 60))

        place = ferry.bounding_box()
        middle = [place["x"] + place["width"] / 2, place["y"] + place["height"] / 2]
        assert middle == pytest.approx(viewer.pixel_of(10.0015, 60), abs=1)
        assert opacity_at(10.0013) > opacity_at(10.0003) > opacity_at(10.0018) == 0
        expect(shed.first).to_be_attached()

        page.get_by_label("Date and time").fill("2020-06-30T06:00")
        expect(page).to_have_url(re.compile("time=2020-06-30T04:00:00Z"))
        expect(viewer.button("Find history")).to_be_visible()
        expect(ferry).to_have_count(0)
        expect(shed).to_have_count(0)

        page.get_by_label("Time", exact=True).focus()
        for _ in range(9):
            page.keyboard.press("ArrowRight")
        expect(page).to_have_url(re.compile("time=2020-06-30T04:42:00Z"))
        expect(ferry).to_have_count(1)
        assert opacity_at(10.0046) > opacity_at(10.0019) > opacity_at(10.003) == 0

        page.keyboard.press("Space")
        expect(ferry).to_have_count(0)
        viewer.press("Live")
        expect(viewer.button("Play")).to_be_visible()
        expect(page.locator("#trails")).to_be_hidden()
        assert "time" not in viewer.address


def test_a_phone_finds_old_history_and_is_told_of_the_limit(browser, node):
    with opened_viewer(browser, node, "at=20.025,50&zoom=13", device=PHONE) as viewer:
        viewer.press("Go back in time")
        expect(viewer.notices).to_contain_text("Only 500 of the objects are shown")
        expect(viewer.page).to_have_url(re.compile("time=2019-01-01T00:30:00Z"))
        expect(viewer.page.locator(".mobile.past")).to_have_count(500)
