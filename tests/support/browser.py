"""Headless Chromium, from the system."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import needs

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def launched_browser():
    executable = needs.tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_QUIET)
        yield browser
        browser.close()


@contextmanager
def opened_page(browser, url, **context):
    """Open a page, and fail at the end if it logged an error."""
    page = browser.new_page(**context)
    errors = []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto(url)
    yield page
    page.close()
    assert errors == []
