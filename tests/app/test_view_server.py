"""What the page's server takes and refuses, and what it makes of the changes. These need no browser."""

import http.client
import json
import sys
from urllib.parse import urlsplit

import numpy as np
import pytest
from wiring import chain

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks._cli import main
from driveblocks._models import Loaded, Model, Scripts, loaded_from
from driveblocks._view import page as page_module
from driveblocks._view.controls import accepted, describe_block, parts_of
from driveblocks._view.edits import Edits

pytest.importorskip("bokeh")


class Labelled(db.Block):
    file: str = "table.csv"
    gain: float = 1.0
    y = db.Output()

    def output(self):
        return self.gain


@pytest.fixture(scope="module")
def page():
    with chain(source=Labelled(), gain=blocks.Gain(2.0)).view(browser=False, wait=False) as page:
        yield page


def request(page, path, body=None, **headers):
    address = urlsplit(page.url)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    headers = {"X-Token": address.query.removeprefix("token=")} | {k.replace("_", "-"): v for k, v in headers.items()}
    text = body if body is None or isinstance(body, str) else json.dumps(body)
    connection.request("GET" if body is None else "POST", path, text, headers)
    answer = connection.getresponse()
    found = answer.status, answer.read().decode()
    connection.close()
    return found


def test_only_its_own_token_origin_and_host_are_answered(page):
    address, change = urlsplit(page.url), {"path": "gain.gain", "value": 5}
    assert address.hostname == page._server.server_address[0] == "127.0.0.1"
    assert request(page, f"/?{address.query}")[0] == 200
    assert [request(page, path)[0] for path in ("/", "/?token=wrong", f"/page.css?{address.query}")] == [403, 403, 404]
    for headers in (
        {"X_Token": ""},
        {"X_Token": "é"},
        {"Origin": "null"},
        {"Origin": "http://localhost:1"},
        {"Host": "x"},
    ):
        assert request(page, "/set", change, **headers)[0] == 403
    assert page.diagram.get("gain.gain") == 2
    assert request(page, "/set", change, Origin=f"http://{address.netloc}")[0] == 200
    assert page.diagram.get("gain.gain") == 5


@pytest.mark.parametrize(
    ("verb", "body"),
    [
        ("set", "{"),
        ("set", "[]"),
        ("set", {}),
        ("stop", {"stop": -1}),
        ("stop", {"stop": "1"}),
        ("block", {"path": "x"}),
    ],
)
def test_a_malformed_request_is_refused(page, verb, body):
    assert request(page, f"/{verb}", body)[0] == 400


@pytest.mark.parametrize(
    ("verb", "body"),
    [
        ("set", {"path": "source.file", "value": "other.csv"}),
        ("set", {"path": "source.gain", "value": "1 + 1"}),
        ("set", {"path": "source.__class__", "value": 1}),
        ("set", {"path": "source.gain", "value": {"a": 1}}),
        ("swap", {"name": "model.py"}),
    ],
)
def test_no_code_or_path_is_taken(page, verb, body):
    request(page, "/reset", {"path": None})
    request(page, f"/{verb}", body)
    state = json.loads(request(page, "/state", {"after": -1})[1])
    assert state["problem"] and not state["changes"] and not state["estimator"]


@pytest.mark.parametrize(
    "name", ["dead-time", "encoder-failure", "field-weakening", "volts-per-hertz", "alonge-reversal"]
)
def test_every_control_takes_back_the_value_that_it_shows(name):
    def leaves(controls):
        for control in controls:
            yield from leaves(control["controls"]) if control["kind"] == "group" else [control]

    edits = Edits(Loaded(studies.scenario(name).diagram, 1.0))
    for path, _ in parts_of(edits.diagram):
        for control in leaves(json.loads(json.dumps(describe_block(edits, path), allow_nan=False))["controls"]):
            if control["kind"] != "text":
                edits.with_values({control["path"]: accepted(edits, control["path"], control["value"])}).diagram.copy()


def test_every_estimator_can_be_swapped_in_and_described():
    edits = Edits(Loaded(studies.scenario("speed-load-step").diagram, 1.0))
    edits = edits.with_values({"estimator.motor.Rs": 4.0, "estimator.R": 1.0, "load.after": 2.0})
    for name in estimators.names():
        swapped = edits.with_estimator(name)
        assert swapped.values == {"estimator.motor.Rs": 4.0, "load.after": 2.0}
        assert describe_block(swapped, "estimator")["type"] == type(estimators.create(name, edits.belief)).__name__


def test_the_commands_changes_are_the_pages_and_come_out_as_python(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    text = (
        "import driveblocks as db\nclass Mine(db.estimators.EKF5):\n    pass\n"
        "drive = db.studies.sensorless_drive(db.Motor.load('motulator-2200w'))\n"
    )
    (tmp_path / "model.py").write_text(text)
    loaded = loaded_from(Model(str(tmp_path / "model.py"), changes={"plant.Lm.factor": 1.5}), Scripts())
    edits = Edits(loaded, values=loaded.changes).with_estimator("Mine")
    names = {}
    exec(text + edits.as_python(), names)
    assert set(edits.values) == {f"motor.motor.{name}" for name in ("Lm", "Ls", "Lr")}
    assert names["drive"].get("motor.motor") == edits.diagram.get("motor.motor") != loaded.diagram.get("motor.motor")
    assert type(names["drive"].get("estimator")).__name__ == "Mine"


def test_a_value_changed_in_the_script_wins_over_the_pages():
    def model(level):
        return Loaded(chain(level=blocks.Constant(level), gain=blocks.Gain(2.0)), 1.0)

    edits = Edits(model(1.0), values={"level.value": 5.0, "gain.gain": 7.0})
    assert edits.on(model(3.0)).values == {"gain.gain": 7.0}
    assert edits.on(Loaded(chain(other=blocks.Constant(1.0)), 1.0)).values == {}


def test_the_command_writes_a_page_even_of_a_run_that_failed(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "m.py").write_text(
        "import driveblocks as db\nd = db.Diagram()\nd.add('g', db.blocks.Gain(2))\nd.view(3)"
    )
    assert main(["view", "m.py", "--out", "m.txt"]) == 1 and ".html" in capsys.readouterr().err
    assert main(["view", "m.py", "--out", "m.html"]) == 1 and "g.u" in capsys.readouterr().err
    text = (tmp_path / "m.html").read_text("utf-8")
    assert '"stop": 3.0' in text and '"block": "g"' in text and str(tmp_path) not in text


def test_without_bokeh_the_error_gives_the_line_to_install_it(monkeypatch):
    monkeypatch.setattr(page_module.importlib.util, "find_spec", lambda name: None)
    page_module.scripts.cache_clear()
    with pytest.raises(db.DriveblocksError, match=r'pip install "driveblocks\[view\]"'):
        chain(level=blocks.Constant(np.pi)).view(wait=False)
