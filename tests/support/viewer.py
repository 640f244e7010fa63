"""The viewer in a browser, as a user handles it."""

import re
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import expect
from pyproj import Proj

from tests.support.processes import TOKEN

PATIENCE_MS = 90_000
DESKTOP = {"viewport": {"width": 1000, "height": 700}}
PHONE = {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True}

expect.set_options(timeout=PATIENCE_MS)

_EQUATOR_M = 40_075_016.686
_REFUSAL = re.compile(r"Failed to load resource: the server responded with a status of (\d+)")


class Viewer:
    def __init__(self, page):
        self.page = page
        self.panel = page.locator("#panel")
        self.title = page.locator("#panel h2")
        self.notices = page.locator("#notices")
        self.picture = page.locator(".picture.current svg.nexus-map")

    @property
    def address(self):
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).fragment))

    @property
    def centre(self):
        return tuple(map(float, self.address["at"].split(",")))

    def drawn(self):
        """Wait until the address tells the view, and the map for that view is there."""
        expect(self.page).to_have_url(re.compile("zoom="))
        expect(self.page.locator("#map")).to_have_attribute("aria-busy", "false")
        expect(self.picture).to_be_attached()

    @contextmanager
    def moving(self):
        """Wait afterwards for the view to change and come to rest."""
        before = self.page.evaluate("location.href")
        yield
        expect(self.page).not_to_have_url(before)
        self.drawn()

    def pixel_of(self, lon, lat):
        """Where a point is in the window, worked out from the address by PROJ."""
        size, (x, y) = self.page.viewport_size, self.centre
        mercator = Proj(proj="webmerc", ellps="WGS84", lon_0=x)
        pixels_per_m = 256 * 2 ** float(self.address["zoom"]) / _EQUATOR_M
        (east_m, north_m), (_, middle_m) = mercator(lon, lat), mercator(x, y)
        return [size["width"] / 2 + east_m * pixels_per_m, size["height"] / 2 - (north_m - middle_m) * pixels_per_m]

    def click_at(self, lon, lat):
        self.page.mouse.click(*self.pixel_of(lon, lat))

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=2)
        self.page.mouse.up()

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).last.click()

    def tab(self, name):
        self.page.locator("#tabs").get_by_role("button", name=name).click()

    def search(self, text, field="search"):
        self.page.fill(f"input[name={field}]", text)
        self.page.keyboard.press("Enter")

    def run(self, awql):
        self.page.get_by_label("AWQL").fill(awql)
        self.page.keyboard.press("Control+Enter")

    def give_token(self, token=TOKEN):
        self.page.get_by_role("dialog").get_by_label("Token", exact=True).fill(token)
        self.page.keyboard.press("Enter")


@contextmanager
def opened_viewer(browser, url, address="", *, refusals=(), device=DESKTOP, **context):
    """Open the viewer. At the end, it must have logged no error and asked no one but its node.

    The browser itself logs each refused request, so a test names the statuses that it brings about.
    """
    page = browser.new_page(**{**device, "reduced_motion": "reduce", **context})
    page.set_default_timeout(PATIENCE_MS)
    errors, asked = [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("request", lambda request: asked.append(request.url))
    try:
        page.goto(f"{url}/#{address}")
        viewer = Viewer(page)
        viewer.drawn()
        yield viewer
    finally:
        page.context.close()
    assert [int(found[1]) if (found := _REFUSAL.match(text)) else text for text in errors] == list(refusals), errors
    elsewhere = [one for one in asked if not one.removeprefix("blob:").startswith(f"{url}/")]
    assert not elsewhere, elsewhere
