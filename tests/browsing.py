"""Driving the live page in Chromium, for the tests, the benchmark and the README's picture."""

import json
import os
import shutil
from contextlib import contextmanager

import numpy as np

CHROMIUM = os.environ.get("DRIVEBLOCKS_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
LAPTOP = {"width": 1440, "height": 790}
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """An open page, with the things that a user does on it."""

    def __init__(self, browser, url, **options):
        self.page = browser.new_page(**{"viewport": LAPTOP} | options)
        self.page.set_default_timeout(60_000)
        self.errors, self.requests = [], []
        self.page.on("pageerror", lambda error: self.errors.append(error.stack))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)
        self.page.wait_for_selector("body[data-shown='0'] .block")

    def until(self, condition):
        """Playwright's own wait needs `eval`, which the page forbids."""
        self.page.evaluate(
            f"""async () => {{
                for (const end = Date.now() + 60000; !({condition}); await new Promise((go) => setTimeout(go, 10))) {{
                    if (Date.now() > end) throw new Error("It never came true.");
                }}
            }}"""
        )

    @contextmanager
    def rerun(self):
        """Waits at its end until what was done inside has been run and plotted."""
        edition = self.page.evaluate("driveblocks.state.edition")
        yield
        self.until(f"+document.body.dataset.shown > {edition} && !driveblocks.isSending")
        newest = self.page.evaluate("driveblocks.backend.ask('state', {after: -1})")["edition"]
        self.until(f"+document.body.dataset.shown >= {newest}")

    def click_block(self, path):
        self.page.get_by_role("button", name=path, exact=True).and_(self.page.locator(".block")).click()
        self.page.locator("#inspector h2 .name").get_by_text(path, exact=True).wait_for()

    def click_wire(self, signal):
        """With the mouse, in the middle of the wire's first stretch."""
        line = self.page.get_by_role("button", name=signal, exact=True).locator(".halo").first
        x, y = line.evaluate(
            """(line) => {
                const [a, b] = line.points;
                const {x, y} = new DOMPoint((a.x + b.x) / 2, (a.y + b.y) / 2).matrixTransform(line.getScreenCTM());
                return [x, y];
            }"""
        )
        self.page.mouse.click(x, y)
        self.page.get_by_label(f"Remove {signal}", exact=True).first.wait_for(state="attached")

    def type(self, path, text):
        field = self.page.get_by_label(path, exact=True).and_(self.page.locator("input"))
        field.fill(text)
        field.press("Enter")

    def slide(self, path, share):
        """Drags the slider from its middle, and gives the value at which it ends."""
        slider = self.page.get_by_label(f"{path} slider", exact=True)
        slider.scroll_into_view_if_needed()
        box = slider.bounding_box()
        self.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2, steps=4)
        self.page.mouse.up()
        return float(self.page.get_by_label(path, exact=True).and_(self.page.locator("input")).input_value())

    def zoom(self, start, end):
        script = "(span) => { driveblocks.plots.zoomTo(span); return new Promise(requestAnimationFrame) }"
        self.page.evaluate(script, [start, end])

    def plotted(self, label, pin=None):
        """The times and values of a line, as the plotting library has them."""
        found = self.page.evaluate(
            """([label, pin]) => {
                for (const panel of driveblocks.plots.panels) {
                    const n = panel.lines.findIndex((line) => line.label === label && (line.run.slot ?? null) === pin);
                    const { xs, ys } = panel.source.data;
                    if (n >= 0) return [xs[n], ys[n]].map((values) => JSON.stringify([...values]));
                }
            }""",
            [label, pin],
        )
        assert found, f"{label} is not plotted"
        return [np.array(json.loads(text), dtype=float) for text in found]
