"""The page in a real browser: what a user does on it, and whether it then plots what `run` gives."""

import json
import re
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from browsing import CHROMIUM, Tab, chromium
from wiring import chain

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks._cli import main

pytest.importorskip("bokeh")
pytest.importorskip("playwright")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH or in DRIVEBLOCKS_CHROMIUM")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def opened(browser):
    """Opens a diagram's live page, or an address. No page may raise an error or reach for anything but itself."""
    tabs = []
    with ExitStack() as stack:

        def opened(what, stop=None, **options):
            url = what if isinstance(what, str) else stack.enter_context(what.view(stop, browser=False, wait=False)).url
            tabs.append((Tab(browser, url, **options), url.partition("?")[0]))
            stack.callback(tabs[-1][0].page.close)
            return tabs[-1][0]

        yield opened
    for tab, home in tabs:
        assert not tab.errors and all(url.startswith((home, "data:", "blob:")) for url in tab.requests)


def assert_plots(tab, label, signal, element=None, pin=None):
    """Each point is a sample of the signal, and its extremes are among them."""
    t, shown = tab.plotted(label, pin)
    values = signal.values if element is None else signal.values[:, element]
    assert len(t) > 100 and np.array_equal(shown, values[np.searchsorted(signal.t, t)])
    assert (shown.min(), shown.max()) == (values.min(), values.max())


def downloaded(tab, button, path):
    with tab.page.expect_download() as download:
        tab.page.get_by_role("button", name=button).click()
    download.value.save_as(path)
    return path


def test_a_drive_is_explored_and_its_changes_are_taken_away(opened, tmp_path, capsys, motor):
    drive = studies.scenario("speed-load-step").diagram
    tab = opened(drive, 1.5, permissions=["clipboard-read", "clipboard-write"])
    before = drive.run(1.5)
    tab.click_wire("motor.current")
    assert_plots(tab, "motor.current b", before["motor.current"], 1)
    assert_plots(tab, "speed error", before["estimator.speed"] - before["motor.speed"])

    tab.page.get_by_role("button", name="Pin run").click()
    tab.click_block("load")
    with tab.rerun():
        load = tab.slide("load.after", 0.6)
    with tab.rerun():
        tab.page.get_by_label("Estimator", exact=False).first.select_option("mras")
    tab.click_block("controller")
    tab.click_block("controller.speed_pi")
    with tab.rerun():
        tab.type("controller.speed_pi.kp", "0.3")
    tab.click_wire("controller.speed_pi.y")
    drive.set("load.after", load)
    drive.replace("estimator", db.estimators.MRAS(motor))
    drive.set("controller.speed_pi.kp", 0.3)
    after = drive.run(1.5, log="*")
    assert 4 < load < 8
    assert_plots(tab, "controller.speed_pi.y", after["controller.speed_pi.y"])
    assert_plots(tab, "estimator.speed", after["estimator.speed"])
    assert_plots(tab, "estimator.speed", before["estimator.speed"], pin=0)

    tab.page.locator(".chart").first.hover()
    shown = float(tab.page.locator(".entry[data-signal='motor.speed'] .present").text_content())
    time = tab.page.evaluate("driveblocks.plots.time")
    assert 0.5 < time < 1 and shown == pytest.approx(after["motor.speed"].at(time), rel=1e-4)

    tab.page.get_by_role("button", name="Copy as Python").click()
    tab.page.get_by_text("Copied to the clipboard").wait_for()
    fresh = {"drive": studies.scenario("speed-load-step").diagram}
    exec(tab.page.evaluate("navigator.clipboard.readText()"), {"diagram": fresh["drive"]})
    assert np.array_equal(fresh["drive"].run(1.5)["motor.speed"].values, after["motor.speed"].values)
    tuning = downloaded(tab, "Save tuning", tmp_path / "t.toml")
    assert main(["run", "speed-load-step", "--tuning", str(tuning), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["final_speed"] == after["motor.speed"].values[-1]


def test_plots_share_their_time_and_zoom_down_to_single_pulses(opened):
    drive = studies.scenario("speed-load-step", inverter="pwm", estimator="mras").diagram
    tab = opened(drive, 0.3)
    tab.click_wire("inverter.voltage")
    box = tab.page.locator(".chart").first.bounding_box()
    tab.page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 30)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + 0.82 * box["width"], box["y"] + 30)
    tab.page.mouse.up()
    for _ in range(4):
        tab.page.mouse.wheel(0, -300)
    tab.until("driveblocks.plots.detail(driveblocks.plots.state.run)?.step < 2e-6")
    spans = tab.page.evaluate("driveblocks.plots.panels.map(({figure: {x_range: r}}) => [r.start, r.end])")
    (start, end), step = spans[0], tab.page.evaluate("driveblocks.plots.state.run.detail.step")
    assert len(spans) == 4 and all(span == spans[0] for span in spans) and 0.2 < start < end < start + 1e-3
    t, shown = tab.plotted("inverter.voltage a")
    fine = drive.run(end + 1e-3, step=step, log="inverter.voltage")["inverter.voltage"]
    assert shown == pytest.approx(fine.at(t)[:, 0], abs=1e-3)
    thirds = shown / drive.get("inverter.dc_voltage") * 3  # a phase voltage has these levels only
    assert np.mean(np.abs(thirds - thirds.round()) < 1e-6) > 0.95 and len(set(thirds.round())) >= 2


class Growth(db.Block):
    """Grows at its rate."""

    rate: float = db.parameter(default=-1.0, unit="1/s", at_most=1e4, doc="How fast it <b>grows</b>.")
    y = db.Output()
    x = db.State(1.0)

    def output(self, x):
        return x

    def derivative(self, x):
        return self.rate * x


def test_the_diagram_zooms_about_the_pointer_and_fits_again(opened):
    tab = opened(chain(step=blocks.Step(), lag=blocks.LowPass(1.0)))
    body = tab.page.locator("[data-block=lag] polygon").first
    tab.page.get_by_role("button", name="Fit", exact=True).click()
    fitted = body.bounding_box()
    tab.page.get_by_role("button", name="Zoom in").click()
    assert body.bounding_box()["width"] == pytest.approx(1.3 * fitted["width"], rel=0.01)
    tab.page.get_by_role("button", name="Fit", exact=True).click()
    assert body.bounding_box() == pytest.approx(fitted)

    tab.page.mouse.move(fitted["x"], fitted["y"])
    tab.page.mouse.wheel(0, -200)
    tab.until("driveblocks.drawing.chosen")
    zoomed = body.bounding_box()
    assert zoomed["width"] > 1.2 * fitted["width"]
    assert (zoomed["x"], zoomed["y"]) == pytest.approx((fitted["x"], fitted["y"]), abs=2)


def test_an_error_shows_at_its_block_and_the_page_goes_on(opened):
    tab = opened(chain(plant=Growth(), gain=blocks.Gain(2.0)), 1.0)
    tab.click_block("plant")
    row = tab.page.locator(".control", has_text="rate").first.inner_text()
    assert all(text in row for text in ("How fast it <b>grows</b>.", "1/s", "≤ 10000"))
    for typed, message in (("2e4", "must be at most 10000"), ("fast", "takes a number"), ("5000", "at t = ")):
        tab.type("plant.rate", typed)
        tab.page.get_by_role("alert").get_by_text(message).wait_for()
        assert tab.page.locator(".block.failed").get_attribute("data-block") in ("plant", "gain")
    assert 0.05 < tab.plotted("plant.y")[0][-1] < 0.2  # the part before it diverged
    with tab.rerun():
        tab.type("plant.rate", "-2")
    t, shown = tab.plotted("gain.y")
    assert shown == pytest.approx(2 * np.exp(-2 * t), rel=1e-6)
    assert not tab.page.get_by_role("alert").is_visible() and not tab.page.locator(".block.failed").count()


def test_a_long_run_shows_progress_and_gives_way(opened):
    tab = opened(chain(wave=blocks.Sine(1.0, 1.0), lag=blocks.TransferFunction([1], [1e-3, 1])), 1.0)
    tab.page.get_by_label("Stop").fill("1e7")
    tab.page.get_by_label("Stop").press("Enter")
    tab.page.get_by_text(re.compile(r"Running: \d+%")).wait_for()
    with tab.rerun():
        tab.page.get_by_label("Stop").fill("2")
        tab.page.get_by_label("Stop").press("Enter")
    assert tab.plotted("lag.y")[0][-1] == 2 and not tab.page.get_by_role("progressbar").is_visible()


SCRIPT = """import driveblocks as db
d = db.Diagram("mine")
d.add("level", db.blocks.Constant({level}))
d.add("gain", db.blocks.Gain(2.0))
d.connect("level.y", "gain.u")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
@pytest.mark.parametrize(
    ("command", "ending"),
    [
        (["-m", "driveblocks", "view", "model.py", "--no-browser"], ""),
        (["model.py"], "if __name__ == '__main__':\n    d.view(2.0, browser=False)\n    print('after')"),
    ],
    ids=["command", "script"],
)
def test_saving_the_script_reloads_the_page(command, ending, opened, tmp_path):
    script = tmp_path / "model.py"
    script.write_text(SCRIPT.format(level="1.0") + ending)
    heeded = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with subprocess.Popen(
        [sys.executable, *command], cwd=tmp_path, stdout=subprocess.PIPE, text=True, **heeded
    ) as server:
        try:
            tab = opened(server.stdout.readline().split()[-1])
            tab.click_block("gain")
            with tab.rerun():
                tab.type("gain.gain", "10")
            script.write_text(SCRIPT.format(level="oops") + ending)
            tab.page.get_by_role("alert").get_by_text("model.py, line 3").wait_for()
            with tab.rerun():
                script.write_text(SCRIPT.format(level="3.25") + ending)
            assert set(tab.plotted("gain.y")[1]) == {32.5} and not tab.page.get_by_role("alert").is_visible()
            tab.page.locator("#sheet").get_by_text("3.25").wait_for()
            server.send_signal(signal.SIGINT)
            assert server.wait(30) == 0 and server.stdout.read().count("after") == bool(ending)
            tab.page.get_by_text("Not connected").wait_for()
        finally:
            server.kill()


def test_a_saved_page_stands_alone_and_names_stay_text(opened, tmp_path):
    name = "</script><img src=x onerror=alert(1)> $saved \"'&"
    inner = chain(**{name: blocks.Sine(2.0, 3.0)})
    inner.output("y", f"{name}.y")
    d = chain(inside=inner, lag=blocks.TransferFunction([1], [0.1, 1]))
    d.name = name
    assert d.view(1.0, out=tmp_path / "page.html") is None
    tab, result = opened((tmp_path / "page.html").as_uri()), d.run(1.0, log="*")
    assert_plots(tab, "lag.y", result["lag.y"])
    tab.click_block("inside")
    tab.click_wire(f"inside.{name}.y")
    tab.click_block(f"inside.{name}")
    assert_plots(tab, f"inside.{name}.y", result[f"inside.{name}.y"])
    amplitude = tab.page.get_by_label(f"inside.{name}.amplitude", exact=True)
    assert amplitude.input_value() == "2" and amplitude.is_disabled()
    assert tab.page.locator("h1").text_content() == name and not tab.page.locator("img").count()


def test_a_long_signal_keeps_its_peaks_live_and_in_a_saved_page(opened, tmp_path):
    spike = blocks.block(lambda t: np.sin(t) + np.where(abs(t - 1.234567) < 4e-7, 5.0, 0.0))(period=1e-6)
    d = chain(spike=spike)
    values = d.run(2.0)["spike.y"].values
    live = opened(d, 2.0)
    saved = opened(downloaded(live, "Save page", tmp_path / "page.html").as_uri())
    assert (tmp_path / "page.html").stat().st_size < 12e6 and "extremes" in saved.page.inner_text("#plot-note")
    for tab in (live, saved):
        for span in ((0, 2), (1.2, 1.3), (1.2345, 1.2346)):
            tab.zoom(*span)
            shown = tab.plotted("spike.y")[1]
            assert len(shown) < 5000 and shown.max() == values.max() > 5
