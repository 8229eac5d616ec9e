"""Take the README's picture of the live page: python docs/screenshot.py

It needs the `test` extra and Chromium. The page uses the font Inter where that is installed.
"""

import sys
from pathlib import Path

from driveblocks import studies

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent / "tests"))
from browsing import Tab, chromium  # noqa: E402

scenario = studies.scenario("speed-load-step")
with scenario.diagram.view(scenario.stop, browser=False, wait=False) as live, chromium() as browser:
    tab = Tab(browser, live.url, viewport={"width": 1366, "height": 800}, device_scale_factor=1.5)
    tab.page.get_by_role("button", name="Pin run").click()
    for path, value in (("motor.motor.Rr", "3"), ("motor.motor.inertia", "0.025")):  # a hot rotor and a heavier load
        with tab.rerun():
            tab.type(path, value)
    tab.page.evaluate("document.activeElement.blur(); byId('inspector').scrollTop = 0")
    chart = tab.page.locator(".chart").first
    chart.hover(position={"x": 0.82 * chart.bounding_box()["width"], "y": 40})
    tab.page.wait_for_timeout(1500)
    tab.page.screenshot(path=DOCS / "images/view.png")
