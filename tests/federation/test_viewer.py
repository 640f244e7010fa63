"""The viewer, in Chromium."""

import re

from playwright.sync_api import expect

from tests.support.browser import opened_page

AN_OBJECT = """() => {
  for (let x = 200; x < 1000; x += 10)
    if (document.elementFromPoint(x, 300).matches("[data-id]")) return [x, 300];
}"""


def test_the_map_zooms_pans_and_shows_a_clicked_object(browser, demo):
    with opened_page(browser, demo) as page:
        picture = page.locator("#map svg")
        scale = picture.get_attribute("data-scale")
        page.click("#zoom-in")
        expect(picture).not_to_have_attribute("data-scale", scale, timeout=60_000)
        with page.expect_response("**/map.svg*"):
            page.mouse.move(600, 400)
            page.mouse.down()
            page.mouse.move(500, 300)
            page.mouse.up()
        expect(picture).to_have_attribute("style", re.compile(r"translate\(0px"), timeout=60_000)
        page.mouse.click(*page.evaluate(AN_OBJECT))
        expect(page.locator("#details")).to_contain_text("nexus:", timeout=60_000)
