"""Reports in the console, and sketches, on the demo in Chromium."""

import csv
import re

import pytest
from playwright.sync_api import expect
from shapely.geometry import shape

from tests.support.processes import ask, http
from tests.support.viewer import PHONE, opened_viewer

VIEW = "at=24.9441,60.17&zoom=17"
ATENEUM = "nexus:buildings/helsinki/way/8033120"
BY_CELL = '<summarize type="Museum Shop"><byGrid metres="400"/><byClass total="true"/><count/></summarize>'


def report(demo, awql):
    return http.post(f"{demo}/awql?f=json", content=awql).json()


def test_every_kind_of_report_has_an_example_with_a_table_and_a_drawing(browser, demo):
    kinds = set()
    with opened_viewer(browser, demo, VIEW + "&panel=query") as viewer:
        page, examples = viewer.page, viewer.page.get_by_label("Examples")
        # The examples are about the place in view, and each answer moves the view.
        page.evaluate("import('./viewer/map/camera.js').then(({camera}) => { camera.fit = () => {}; })")
        for title in examples.locator("optgroup:not([label=Objects], [label='Another time']) option").all_inner_texts():
            with page.expect_response("**/awql?f=geojson") as response:
                examples.select_option(title)
            answer = response.value.json()
            kinds.add(answer["kind"])
            rows = len(answer.get("tuples", answer["features"]))
            if "estimate" in answer:
                expect(page.locator(".summary strong")).to_have_text(f"About {answer['estimate']:,} tuples")
                expect(viewer.panel.locator("th", has_text="tuples estimated")).to_be_visible()
                continue
            expect(page.locator(".summary strong")).to_have_text(re.compile(f"^{rows:,} {answer['kind'][:4]}"))
            assert rows or answer["kind"] == "moves", title  # the demo's trams may not have gone anywhere yet
            mapped = any(feature["geometry"] for feature in answer["features"])
            expect(page.locator("#shapes path:not(.halo)").first, title).to_be_attached(attached=mapped)
            assert mapped or answer["kind"] in ("groups", "moves"), title
            if answer["kind"] != "groups":
                expect(viewer.panel.locator("table.data tbody tr")).to_have_count(min(rows, 200))
        viewer.press("Close")
        expect(page.locator("#shapes path")).to_have_count(0)
    assert kinds == {"tuples", "rules", "groups", "moves", "trajectories", "positions", "periods", "trips"}


def test_a_tuple_is_singled_out_explained_paged_and_downloaded(browser, demo):
    awql = f"""<join limit="3"><object name="museum"><where><id>{ATENEUM}</id></where></object>
      <object name="meal" type="Restaurant"/><link from="meal" to="museum" relation="north" metres="150"/></join>"""
    first = [row["ids"] for row in report(demo, awql)["tuples"]]
    with opened_viewer(browser, demo, VIEW + "&panel=query") as viewer:
        page, chosen = viewer.page, viewer.page.locator("#shapes .chosen-row [data-id]")
        viewer.run(awql)
        viewer.press("Show row 2")
        assert {one.get_attribute("data-id") for one in chosen.all()} == set(first[1].values())

        with page.expect_download() as download:
            viewer.press("CSV")
        with download.value.path().open(encoding="utf-8-sig") as file:
            assert [row["ids.meal"] for row in csv.DictReader(file)] == [ids["meal"] for ids in first]

        page.get_by_label("Plan").check()
        expect(viewer.panel.locator("th", has_text="tuples actual")).to_be_visible()
        viewer.press("Next page")
        expect(page.locator(f'#shapes [data-id="{first[0]["meal"]}"]')).to_have_count(0)

        viewer.run('<colocate metres="20" deadline="0"/>')
        expect(viewer.panel.locator(".caution").last).to_contain_text("The time ran out")


def test_cells_are_coloured_as_the_legend_says_and_a_menu_picks_the_group(browser, demo):
    groups = report(demo, BY_CELL)["groups"]
    with opened_viewer(browser, demo, "at=24.944,60.17&zoom=15") as viewer:
        cells, legend = viewer.page.locator("#shapes .groups path"), viewer.page.get_by_role("group", name="Legend")
        viewer.tab("Query")
        viewer.run(BY_CELL)
        for title, kind in (("Class: all", None), ("Class: Museum", "Museum")):
            viewer.page.get_by_label("Group", exact=True).select_option(title)
            counts = [group["count"] for group in groups if group.get("class") == kind]
            expect(cells).to_have_count(len(counts))
            colour_of = "(all) => all.map((one) => one.style.getPropertyValue('--colour'))"
            ranges = [list(map(int, text.split("\N{EN DASH}"))) for text in legend.locator(".tag").all_inner_texts()]
            shades = dict(zip(legend.locator(".swatch").evaluate_all(colour_of), ranges, strict=True))
            for count, colour in zip(counts, cells.evaluate_all(colour_of), strict=True):
                assert shades[colour][0] <= count <= shades[colour][-1]
        viewer.run('<select type="Museum"/>')
        expect(cells).to_have_count(0)
        expect(legend).to_be_hidden()


def test_a_drawing_over_a_real_place_finds_that_place(browser, demo):
    nearest = '<select type="Station"><nearest k="1"><point>24.9441 60.1707</point></nearest></select>'
    (stop,) = ask(demo, nearest)["features"]
    west, south, east, north = shape(
        ask(demo, f"<select><where><id>{ATENEUM}</id></where></select>")["features"][0]["geometry"]
    ).bounds
    with opened_viewer(browser, demo, VIEW + "&panel=sketch") as viewer:
        page, centre = viewer.page, viewer.centre
        viewer.drag(viewer.pixel_of(west, north), viewer.pixel_of(east, south))
        viewer.click_at(*shape(stop["geometry"]).centroid.coords[0])
        page.get_by_label("Class of B").select_option("Station")
        assert viewer.centre == centre
        drawn = viewer.address["sketch"].split("/")[0].removeprefix("Building:").split(",")
        assert list(map(float, drawn)) == pytest.approx([west, south, east, north], abs=2e-5)

        page.reload()
        viewer.press("Find matches")
        expect(viewer.panel.locator("tbody tr")).to_have_count(10)
        expect(viewer.panel.locator("tbody tr", has_text="Ateneum").first).to_contain_text("100%")
        expect(page.locator(f'#shapes .report [data-id="{stop["id"]}"]')).to_be_attached()
        expect(page.get_by_label("Move the map")).to_be_checked()

        viewer.press("Open in the console")
        expect(page.get_by_label("AWQL")).to_have_value(re.compile('^<sketch .*per="B"'))
        expect(page.locator(".summary strong")).to_have_text("10 tuples")
        expect(page.locator("#map.drawing, #markers .part")).to_have_count(0)


def test_on_a_phone_one_finger_draws_and_two_move_the_map(browser, demo):
    with opened_viewer(browser, demo, VIEW + "&panel=sketch&sketch=nonsense:1,2/x", device=PHONE) as viewer:
        session, parts = viewer.page.context.new_cdp_session(viewer.page), viewer.panel.locator(".parts select")

        def touch(*moments):
            for kind, fingers in zip(["touchStart", "touchMove", "touchEnd"], [*moments, []], strict=True):
                points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
                session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        touch([(60, 120)], [(150, 200)])
        touch([(170, 120)], [(260, 200)])
        expect(parts).to_have_count(2)
        expect(viewer.button("Find matches")).to_be_in_viewport()
        with viewer.moving():
            touch([(100, 150), (200, 150)], [(60, 150), (240, 150)])
        expect(parts).to_have_count(2)
        viewer.press("Remove A")
        expect(parts).to_have_count(1)
