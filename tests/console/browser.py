"""Chromium from PATH, with an eye on everything that a page asks for or complains of."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE_MS = 120_000
WIDE, NARROW = {"width": 1280, "height": 860}, {"width": 390, "height": 800}

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-proxy-server",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]
_DRAWN = """() => [...document.querySelectorAll("[data-figure]")]
    .every((plot) => !plot.offsetParent || plot.querySelector(".infolayer > g, .gl-container canvas"))"""

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


class Tab:
    """A fresh profile. A request for anything outside `home` is stopped, and counts as a complaint."""

    def __init__(self, browser, home, viewport=WIDE):
        self.home, self.complaints = home, []
        self.context = browser.new_context(viewport=viewport)
        self.context.set_default_timeout(PATIENCE_MS)
        self.context.route(lambda url: not url.startswith((home, "data:", "blob:")), self._outside)
        self.page = self.context.new_page()
        self.page.on("console", self._logged)
        self.page.on("pageerror", lambda error: self.complaints.append(f"uncaught: {error}"))
        self.page.on("dialog", self._asked)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()

    def sign_in(self, token, path="/console"):
        self.page.goto(self.home + path)
        self.page.get_by_label("Token").fill(token)
        self.page.get_by_role("button", name="Sign in").click()
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()
        return self.page

    def drawn(self):
        """Wait for every visible plot."""
        self.page.wait_for_load_state()
        self.page.evaluate("() => drawPlots()")
        assert self.page.evaluate(_DRAWN)

    def overflows(self):
        """Whether the page itself scrolls sideways."""
        return self.page.evaluate("() => document.documentElement.scrollWidth > innerWidth")

    def _outside(self, route):
        self.complaints.append(f"outside request: {route.request.url}")
        route.abort()

    def _logged(self, message):
        if message.type == "error":
            self.complaints.append(message.text)

    def _asked(self, dialog):
        if dialog.type != "confirm":
            self.complaints.append(f"a script ran: {dialog.message}")
        dialog.accept()
