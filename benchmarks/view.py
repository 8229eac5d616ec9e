"""How soon the live page answers a slider, and a zoom into ten million samples. Needs Playwright and Chromium.

Both are wall times in the browser, from the event until every plot has been painted and the next frame begins.
It fails if the median from slider to plot is over 100 ms, or if a peak is lost.
"""

import sys
from pathlib import Path

import numpy as np

import driveblocks as db
from driveblocks import blocks, studies

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import Tab, chromium

TARGET = 100.0  # ms
SAMPLES = 10_000_000

TIMED = """async (act) => {
    const painted = driveblocks.plots.panels.map((panel) => new Promise((done) => {
        const old = panel.source.data;
        const slot = () => panel.source.data !== old && (panel.view.repainted.disconnect(slot), done());
        panel.view.repainted.connect(slot);
    }));
    const began = performance.now();
    act();
    await Promise.all(painted);
    await new Promise(requestAnimationFrame);
    const took = performance.now() - began;
    await new Promise((go) => setTimeout(go, 60));
    return took;
}"""


def summary(times):
    return f"median {np.median(times):.0f} ms, 95th percentile {np.percentile(times, 95):.0f} ms"


def slider(browser):
    scenario = studies.scenario("speed-load-step")
    with scenario.diagram.view(scenario.stop, browser=False, wait=False) as page:
        tab = Tab(browser, page.url)
        tab.click_block("load")
        move = f"""(position) => ({TIMED})(() => {{
            const slider = document.querySelector("[aria-label='load.after slider']");
            slider.value = position;
            slider.dispatchEvent(new Event("input"));
        }})"""
        for position in range(400, 450, 10):  # until the browser has compiled its scripts
            tab.page.evaluate(move, position)
        times = [tab.page.evaluate(move, position) for position in range(500, 900, 8)]
        assert abs(tab.plotted("load.y")[1].max() - page.diagram.get("load.after")) < 1e-9
        tab.page.close()
    print(f"slider to plot, speed-load-step: {summary(times)}")
    return np.median(times)


@db.block
def Spiky(t, u):
    """One sample in ten million stands out upwards, and one downwards."""
    return u + np.where(abs(t - 3.141592) < 4e-7, 9.0, 0.0) - np.where(abs(t - 7.000001) < 4e-7, 9.0, 0.0)


def zoom(browser):
    d = db.Diagram("ten million samples", period=10 / SAMPLES)
    d.add("wave", blocks.Sine(1.0, 3.0))
    d.add("spiky", Spiky())
    d.connect("wave.y", "spiky.u")
    result = d.run(10.0, log="spiky.y")["spiky.y"]
    with d.view(10.0, browser=False, wait=False) as page:
        tab, times = Tab(browser, page.url), []
        for centre in (3.141592, 7.000001):
            for width in np.geomspace(9.9, 2e-5, 20):
                span = [max(centre - width / 2, 0), min(centre + width / 2, 10)]
                times.append(tab.page.evaluate(f"(span) => ({TIMED})(() => driveblocks.plots.zoomTo(span))", span))
                shown, true = tab.plotted("spiky.y")[1], result.between(*span).values
                assert shown.max() >= true.max() and shown.min() <= true.min() and abs(shown).max() > 8, span
    print(f"zoom in {len(result):,} samples, from 10 s down to 20 us: {summary(times)}; both peaks kept in every view")


if __name__ == "__main__":
    with chromium() as browser:
        median = slider(browser)
        zoom(browser)
    sys.exit(int(median > TARGET))
