"""Statistics in the viewer's console, on the demo."""

from playwright.sync_api import expect

from tests.support.processes import http
from tests.support.viewer import opened_viewer

AWQL = '<summarize type="Museum Shop"><byGrid metres="400"/><byClass total="true"/><count/></summarize>'


def test_cells_are_coloured_as_the_legend_says_and_a_menu_picks_the_group(browser, demo):
    groups = http.post(f"{demo}/awql?f=json", content=AWQL).json()["groups"]
    with opened_viewer(browser, demo, "at=24.944,60.17&zoom=15") as viewer:
        cells, legend = viewer.page.locator("#shapes .groups path"), viewer.page.get_by_role("group", name="Legend")
        viewer.tab("Query")
        viewer.run(AWQL)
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
