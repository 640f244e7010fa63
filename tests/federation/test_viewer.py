"""The viewer on the demo, in Chromium."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect
from shapely.geometry import shape

from tests.support.processes import ask, eventually, http
from tests.support.viewer import PHONE, opened_viewer

ATENEUM = "nexus:buildings/helsinki/way/8033120"
CLOSE = "at=24.9441,60.17&zoom=18.5"

# Records the frames in which no opaque picture is on show.
WATCH_FOR_BLANKS = """() => {
  window.blanks = 0;
  const isShown = (one) => getComputedStyle(one).opacity === "1" && getComputedStyle(one).visibility === "visible";
  const look = () => {
    window.blanks += ![...document.querySelectorAll(".picture")].some(isShown);
    requestAnimationFrame(look);
  };
  return Promise.all(document.querySelector(".picture").getAnimations().map((one) => one.finished)).then(look);
}"""

# Resolves once a marker has moved four times within 0.4 s, which one that jumps from fix to fix never does.
MOVES_BETWEEN_FIXES = """() => new Promise((resolve) => {
  const seen = new Map();
  const start = performance.now();
  const look = (now) => {
    for (const tram of document.querySelectorAll(".mobile")) {
      const { place, times } = seen.get(tram) ?? { times: [] };
      const moves = place === tram.style.translate ? [] : [...times, now];
      if (now - moves.at(-4) < 400) return resolve(true);
      seen.set(tram, { place: tram.style.translate, times: moves });
    }
    now - start > 90000 ? resolve(false) : requestAnimationFrame(look);
  };
  requestAnimationFrame(look);
})"""


def test_the_map_follows_the_mouse_with_no_blank_frame_and_the_address_keeps_the_view(browser, demo):
    with opened_viewer(browser, demo, CLOSE) as viewer:
        page = viewer.page
        page.evaluate(WATCH_FOR_BLANKS)
        with viewer.moving():
            viewer.drag((500, 350), (800, 250))
        assert viewer.pixel_of(24.9441, 60.17) == pytest.approx([800, 250], abs=1)

        scale = int(viewer.picture.get_attribute("data-scale"))
        with viewer.moving():
            page.mouse.wheel(0, -200)
        assert viewer.address["zoom"] == "19.5"
        assert viewer.pixel_of(24.9441, 60.17) == pytest.approx([800, 250], abs=1)
        assert int(viewer.picture.get_attribute("data-scale")) == pytest.approx(scale / 2, abs=1)
        assert page.evaluate("blanks") == 0

        outline = page.locator(f'.picture.current path[data-id="{ATENEUM}"]')
        before = outline.bounding_box()
        page.reload()
        viewer.drawn()
        assert outline.bounding_box() == pytest.approx(before, abs=1)
        expect(page.locator("#credits")).to_contain_text("OpenStreetMap")


def test_on_a_phone_fingers_zoom_details_leave_the_object_in_sight_and_the_compass_points(browser, demo):
    with opened_viewer(browser, demo, "at=24.9441,60.17&zoom=17", device=PHONE, color_scheme="dark") as viewer:
        page = viewer.page
        expect(viewer.picture).to_have_attribute("data-style", "dark")
        fingers = page.context.new_cdp_session(page)
        with viewer.moving():
            for kind, spread in [("touchStart", 40), ("touchMove", 80), ("touchEnd", None)]:
                points = [{"x": 187.5 + side * spread, "y": 333.5} for side in (-1, 1)] if spread else []
                fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        assert viewer.address["zoom"] == "18"
        assert viewer.centre == pytest.approx((24.9441, 60.17), abs=1e-5)

        viewer.search("Stockmann")
        expect(viewer.title).to_have_text("Stockmann")
        expect(page.locator("#shapes .representation").first).to_be_attached()
        outline, sheet = page.locator("#shapes .selected").bounding_box(), viewer.panel.bounding_box()
        assert 50 < outline["y"] < outline["y"] + outline["height"] < sheet["y"]
        assert (sheet["x"], sheet["width"]) == (0, 375)

        viewer.search("24.9441, 60.1704")
        viewer.press("Stand here")
        viewer.tab("Here")
        page.get_by_label("Point with the phone").check()
        page.evaluate("dispatchEvent(new DeviceOrientationEvent('deviceorientation', {alpha: 190, absolute: true}))")
        expect(viewer.panel.locator("output")).to_have_text("170°")
        expect(viewer.panel.locator(".hit strong")).to_have_text("Ateneum")


def test_it_works_by_keyboard_alone(browser, demo):
    with opened_viewer(browser, demo, "at=24.9441,60.17&zoom=19") as viewer:
        page, keys = viewer.page, viewer.page.keyboard
        for _ in range(page.locator("#tabs button").count() + 2):  # the search, each tab, and then the map
            keys.press("Tab")
        expect(page.locator("#map")).to_be_focused()
        with viewer.moving():
            keys.press("ArrowLeft")
        assert viewer.pixel_of(24.9441, 60.17) == pytest.approx([600, 350], abs=1)
        with viewer.moving():
            keys.press("+")
        keys.press("Enter")
        expect(viewer.title).to_have_text("Ateneum")
        keys.press("Escape")
        expect(viewer.panel).to_be_hidden()
        expect(page.locator("#map")).to_be_focused()

        keys.press("/")
        keys.type("aleksanterinkatu 52")
        expect(page.get_by_role("option").first).to_contain_text("Stockmann")
        second = page.get_by_role("option").nth(1).locator("strong").inner_text()
        for key in ("ArrowDown", "ArrowDown", "Enter"):
            keys.press(key)
        expect(viewer.title).to_have_text(second)


def test_layers_styles_and_provider_colours(browser, demo):
    with opened_viewer(browser, demo, CLOSE + "&panel=layers") as viewer:
        page, picture = viewer.page, viewer.picture
        expect(picture.locator(".Restaurant").first).to_be_attached()
        page.get_by_role("checkbox", name="Restaurant").uncheck()
        expect(picture.locator(".Restaurant")).to_have_count(0)
        expect(picture.locator(".Shop").first).to_be_attached()

        page.get_by_label("Plain").check()
        expect(picture).to_have_attribute("data-style", "plain")
        page.get_by_label("Colour by provider").check()
        expect(page.locator("#legend")).to_contain_text("streets")
        assert viewer.address.items() >= {"hide": "Restaurant", "style": "plain", "colour": "provider"}.items()

        colour = json.loads(picture.get_attribute("data-legend"))["streets"]
        viewer.tab("Servers")
        expect(page.locator("[data-server=streets] .dot")).to_have_attribute("style", re.compile(colour))


def test_the_console_runs_its_examples_and_shows_plan_errors_and_downloads(browser, demo):
    with opened_viewer(browser, demo, CLOSE + "&panel=query", refusals=[400]) as viewer:
        page, rows = viewer.page, viewer.panel.locator("table.data tbody tr")
        examples = page.get_by_label("Examples")
        for title in reversed(examples.locator("[label=Objects] option").all_inner_texts()):
            with page.expect_response("**/awql?*"):
                examples.select_option(title)
            expected = len(ask(demo, page.get_by_label("AWQL").input_value())["features"])
            assert expected > 0, title
            expect(page.locator(".summary strong")).to_have_text(f"{expected:,} objects")
            expect(page.locator("#shapes .results [data-id]")).to_have_count(expected)

        expect(rows).to_have_count(10)
        with page.expect_download() as download:
            viewer.press("CSV")
        with download.value.path().open(encoding="utf-8-sig") as file:
            assert [row["name"] for row in csv.DictReader(file)] == rows.get_by_role("button").all_inner_texts()

        page.get_by_label("Plan").check()
        expect(rows.filter(has_text="places").first).to_contain_text("ok")
        expect(rows.filter(has_text="streets")).to_contain_text("not asked")

        viewer.run("<select>\n  <where>\n    <nearby/>\n  </where>\n</select>")
        expect(page.get_by_role("alert")).to_contain_text(re.compile("Line 3: .*nearby"))
        expect(page.locator(".editor .faulty")).to_have_text("3")


def test_a_route_between_two_clicks_and_the_area_in_reach(browser, demo):
    with opened_viewer(browser, demo, "at=24.9441,60.17&zoom=17.5&panel=route", refusals=[404]) as viewer:
        page = viewer.page
        viewer.click_at(24.9443, 60.1690)
        expect(page.locator("#markers .from")).to_be_visible()
        viewer.click_at(24.9475, 60.1710)
        expect(viewer.panel.locator(".steps")).to_be_visible()
        ends = {name: viewer.address[name] for name in ("from", "to")}
        assert [float(one) for one in ends["to"].split(",")] == pytest.approx([24.9475, 60.1710], abs=2e-5)
        route = http.get(f"{demo}/route", params={**ends, "f": "geojson"}).json()["properties"]
        expect(page.locator(".total")).to_contain_text(f"{round(route['length_m'], -1):.0f} m")
        expect(viewer.panel.locator(".steps .grow")).to_have_text([step["instruction"] for step in route["steps"]])
        expect(page.locator("#shapes .way").first).to_be_visible()

        page.get_by_label("2", exact=True).check()
        expect(page.locator("#shapes .reach path")).to_be_visible()
        page.get_by_label("Off").check()
        viewer.search("25.2, 60.3", "to")
        expect(page.get_by_role("alert")).to_be_visible()
        expect(page.locator("#shapes .way")).to_have_count(0)


def test_my_position_brings_towers_and_pointing_names_a_building(browser, demo):
    before_the_museum = {"longitude": 24.9441, "latitude": 60.1704, "accuracy": 10}
    with opened_viewer(browser, demo, CLOSE, geolocation=before_the_museum, permissions=["geolocation"]) as viewer:
        page, tower = viewer.page, viewer.button("Tower: Ateneum")
        expect(tower).to_have_count(0)
        with viewer.moving():
            viewer.press("My position")
        assert viewer.centre == pytest.approx((24.9441, 60.1704), abs=1e-5)
        tower.click()
        expect(viewer.panel).to_contain_text("Invented for the demo")
        expect(viewer.panel.get_by_role("link", name=re.compile("^Open"))).to_have_attribute(
            "href", re.compile("ateneum")
        )

        viewer.tab("Here")
        page.get_by_label("Bearing").fill("180")
        expect(page.locator(".hit strong")).to_have_text("Ateneum")

        page.context.set_geolocation({**before_the_museum, "latitude": 60.1725})
        expect(tower).to_have_count(0)


def test_a_postit_needs_the_token_and_is_stored_by_the_writable_server(browser, demo):
    notes = f'<select type="PostIt"><where><equal attribute="attachedTo">{ATENEUM}</equal></where></select>'
    words = "Closed on <b>Mondays</b> & holidays"
    with opened_viewer(browser, demo, f"{CLOSE}&object={ATENEUM}", refusals=[401]) as viewer:
        page = viewer.page
        page.get_by_label("A new PostIt").fill(words)
        viewer.press("Stick")
        expect(page.get_by_role("dialog")).to_contain_text("nexus token")
        viewer.press("Cancel")
        expect(page.get_by_label("A new PostIt")).to_have_value(words)
        viewer.press("Stick")
        viewer.give_token("wrong")
        expect(page.get_by_role("dialog")).to_contain_text("not this node's token")
        viewer.give_token()
        expect(page.locator(".note .prose")).to_have_text(words)

        [note] = ask(demo, notes)["features"]
        [house] = ask(demo, f"<select><where><id>{ATENEUM}</id></where></select>")["features"]
        assert (note["properties"]["text"], note["representations"][0]["server"]) == (words, "towers")
        assert shape(house["geometry"]).intersects(shape(note["geometry"]))
        assert page.evaluate("localStorage.length + document.cookie.length") == 0

        page.reload()
        viewer.press("Remove this PostIt")
        eventually(lambda: not ask(demo, notes)["features"])
        expect(viewer.panel.locator(".note")).to_have_count(0)


def test_trams_glide_between_their_fixes(browser, demo):
    with opened_viewer(browser, demo, "at=24.944,60.17&zoom=16.5", reduced_motion="no-preference") as viewer:
        page = viewer.page
        expect(page.locator(".mobile[data-type=Tram]").first).to_have_attribute("title", re.compile("Simulated tram"))
        assert page.evaluate(MOVES_BETWEEN_FIXES)
        viewer.tab("Layers")
        page.get_by_role("checkbox", name="Tram").uncheck()
        expect(page.locator(".mobile:visible")).to_have_count(1)
        expect(page.locator(".mobile:visible")).to_have_attribute("data-type", "Taxi")


def test_a_doubtful_match_is_decided_side_by_side_and_taken_back(browser, demo):
    [pair, *_] = http.get(f"{demo}/matches/doubtful").json()["pairs"]
    middle = shape(pair["a"]["geometry"]).centroid

    def decisions():
        return http.get(f"{demo}/matches/decisions").json()["decisions"]

    with opened_viewer(browser, demo, f"at={middle.x},{middle.y}&zoom=19&panel=servers") as viewer:
        viewer.press("Review those in view")
        own_ids = [pair[side]["representations"][0]["id"] for side in "ab"]
        expect(viewer.panel.locator("table.pair tr").nth(1).locator("td")).to_have_text(own_ids)
        expect(viewer.page.locator("#shapes .pair path")).to_have_count(2)
        viewer.press("Same")
        viewer.give_token()
        expect(viewer.panel.locator(".decisions")).to_contain_text(pair["a"]["id"])
        [decision] = decisions()
        assert ({decision["a"], decision["b"]}, decision["same"]) == ({pair["a"]["id"], pair["b"]["id"]}, True)
        viewer.press("Take this decision back")
        expect(viewer.panel.locator(".decisions")).to_have_count(0)
        assert decisions() == []


@pytest.mark.parametrize("with_token", [False, True], ids=["as a visitor", "with the location service"])
def test_the_walk_through_the_city(browser, demo, with_token):
    stops = {one["properties"]["role"]: one["properties"] for one in ask(demo, '<select type="TourStop"/>')["features"]}
    building, exhibit, shop = (stops[role]["name"] for role in ("building", "exhibit", "shop"))
    people = '<select type="Person"/>'
    with opened_viewer(browser, demo) as viewer:
        page, tour = viewer.page, viewer.page.locator("#tour")
        reminder, shop_tower = page.locator(".notice.reminder"), viewer.button(f"Tower: {shop}")

        def go_on(label, heading):
            tour.get_by_role("button", name=label).click()
            expect(tour.get_by_role("heading", level=2)).to_contain_text(heading)

        expect(tour).to_contain_text("invented")
        go_on("Start the tour", stops["station"]["name"])
        go_on("Find the way", "on foot")
        expect(page.locator("#shapes .way")).to_be_visible()
        go_on("Set off", "What is that building?")
        go_on("Point at it", building)
        if with_token:
            viewer.press("enter the token")
            viewer.give_token()
        go_on("Remind me", "The reminder is set")
        expect(tour).to_contain_text("a continuous query waits" if with_token else "This page will tell you")
        assert len(ask(demo, people)["features"]) == with_token
        go_on("Walk on", stops["museum"]["name"])

        go_on("Go in", exhibit)
        expect(viewer.button("Level 1")).to_have_attribute("aria-pressed", "true")
        expect(viewer.picture.locator(".indoor .Room").first).to_be_attached()
        expect(viewer.picture).to_contain_text(exhibit)
        viewer.press("Level 0")
        expect(viewer.picture).not_to_contain_text(exhibit)
        expect(reminder).to_have_count(0)

        go_on("Leave", "Your reminder fires")
        expect(reminder).to_contain_text(building)
        eventually(lambda: not ask(demo, people)["features"])
        expect(shop_tower).to_have_count(0)
        go_on("Stroll", "A tower appears")
        shop_tower.click()
        expect(viewer.title).to_have_text(shop)
        viewer.press("Close")
        viewer.press("Finish")
        expect(tour).to_be_hidden()
