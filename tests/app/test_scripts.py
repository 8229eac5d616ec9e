"""`file.py[:name]` and `--set` in the commands."""

import json
import math
import pickle
import sys
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from driveblocks import estimators, studies
from driveblocks._cli import main
from driveblocks._models import Scripts, explain
from driveblocks.studies._batch.pools import _work_remotely

HEAD = "import numpy as np\nimport driveblocks as db\nfrom driveblocks import blocks, estimators, studies\n"
LAG = """
def lag(gain=2.0):
    d = db.Diagram("lag")
    d.add("step", blocks.Constant(1.0))
    d.add("gain", blocks.Gain(gain))
    d.add("plant", blocks.TransferFunction([1], [1, 1]))
    d.connect("step.y", "gain.u")
    d.connect("gain.y", "plant.u")
    return d
"""
MINE = """
class Mine(estimators.EKF5):
    pass

def slow(motor):
    return estimators.EKF5(motor, R=50.0)
"""
DRIVE = "drive = studies.sensorless_drive(db.Motor.load('motulator-2200w'), 'ekf5')\nstop = 0.4\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def report(capsys):
    def report(*arguments):
        assert main([*arguments, "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return report


def script(text, name="model.py"):
    Path(name).write_text(HEAD + text, "utf-8")


@pytest.mark.parametrize(
    ("text", "words", "gain"),
    [
        ("", ["model.py"], 2),
        ("", ["model.py", "--set", "gain=3"], 3),
        ("", ["model.py:lag", "--set", "gain.gain=4"], 4),
        ("", ["model.py", "--set", "gain.gain.factor=4"], 8),
        ("d = lag(5.0)\nsame = d\nprint('chatter')", ["model.py"], 5),
        ("a = lag(5.0)\nb = lag(6.0)", ["model.py:b"], 6),
        ("a = lag(5.0)\nmodel = lag(6.0)", ["model.py"], 6),
        ("s = studies.Scenario('s', lag(7.0), 9.0)", ["model.py"], 7),
        ("if __name__ == '__main__':\n    raise SystemExit", ["model.py"], 2),
    ],
)
def test_a_script_gives_the_model(text, words, gain, report):
    script(LAG + text)
    found = report("run", *words, "--stop", "1")["signals"]["plant.y"]
    assert found["final"] == found["max"] == pytest.approx(gain * (1 - math.exp(-1)), rel=1e-6) and found["min"] == 0


@pytest.mark.parametrize("text", ["stop = 2", "d = lag()\nr = d.run(2.0)", "s = studies.Scenario('s', lag(), 2)"])
def test_a_script_says_how_long_it_runs(text, report):
    script(LAG + text)
    assert report("run", "model.py")["simulated_seconds"] == 2


def test_a_block_or_its_class_is_a_model(report):
    script("wave = blocks.Constant([1.0, 2.0])\n@db.block\ndef Ramp(t, *, slope=3.0):\n    return slope * t")
    signals = report("run", "model.py:wave", "--stop", "1", "--set", "wave.value=4,5")["signals"]
    assert [each["final"] for each in signals.values()] == [4, 5]
    assert report("run", "model.py:Ramp", "--stop", "2")["signals"]["Ramp.y"]["final"] == 6


def test_a_model_without_a_motor_is_summarised_plotted_and_drawn(capsys):
    script(LAG)
    assert main(["run", "model.py", "--stop", "1", "--plot", "run.svg"]) == main(["draw", "model.py", "d.svg"]) == 0
    assert "1.264" in capsys.readouterr().out
    assert "plant.y" in Path("run.svg").read_text("utf-8") and "plant" in Path("d.svg").read_text("utf-8")


BROKEN_BLOCK = "@db.block\ndef Bad(t):\n    return t * nothing\nbad = Bad()"


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("x = = 1", ["model.py"], "model.py, line 4: x = = 1\nSyntaxError"),
        ("x = 1\nblocks.Gian(2)", ["model.py"], "model.py, line 5: blocks.Gian(2)\nAttributeError"),
        ("blocks.Step(tiem=1)", ["model.py"], "line 4: blocks.Step(tiem=1)\nStep has no parameter 'tiem'"),
        ("def f():\n    return 1 / 0", ["model.py"], "model.py, line 5: return 1 / 0\nZeroDivisionError"),
        (BROKEN_BLOCK, ["model.py", "--stop", "1"], "line 6"),
        ("def f():\n    pass", ["model.py"], "must return a diagram"),
        ("raise SystemExit(0)", ["model.py"], "line 4"),
        ("x = 1", ["model.py"], "has no model"),
        ("x = 1", ["model.py:x"], "Name a diagram"),
        (LAG, ["model.py:lagg"], "Did you mean 'lag'"),
        (LAG, ["model.py"], "--stop"),
        (LAG, ["other.py"], "There is no script other.py"),
        (LAG + "a = lag()\nb = lag()", ["model.py"], "model.py:a or model.py:b"),
        (LAG, ["model.py", "--set", "gain.gian=1"], "Did you mean 'gain'"),
        (LAG, ["model.py", "--set", "gain.gain=open('x', 'w')"], "must be a number"),
    ],
)
def test_a_mistake_is_shown_with_its_place(text, words, message, capsys):
    script(text)
    assert main(["run", *words]) == 1
    out, err = capsys.readouterr()
    assert not out and message in err and "Traceback" not in err and not Path("x").exists()


def test_a_script_imports_its_neighbours_afresh(report, capsys):
    Path("sub").mkdir()
    script("from my_gains import K\n" + LAG + "d = lag(K)", "sub/model.py")
    for gain in (3, 4):
        Path("sub/my_gains.py").write_text(f"K = {gain}.0\n")
        assert report("run", "sub/model.py", "--stop", "1")["signals"]["gain.y"]["final"] == gain
    Path("sub/my_gains.py").write_text("\nK = k\n")
    assert main(["run", "sub/model.py"]) == 1 and "my_gains.py, line 2" in capsys.readouterr().err


def test_only_a_named_py_file_is_executed():
    for name in ("model.txt", "model", "speed-load-step.py"):
        Path(name).write_text("open('ran', 'w')\n")
    assert main(["run", "model.txt"]) == main(["sweep", "model"]) == 1
    assert main(["run", "speed-load-step", "--stop", "0.01"]) == 0 and not Path("ran").exists()


def peak_error(estimator, **changes):
    drive = studies.scenario("speed-load-step", estimator=estimator).diagram
    for path, value in changes.items():
        drive.set(path, value)
    result = drive.run(0.4)
    return np.abs(result["estimator.speed"].values - result["motor.speed"].values).max()


def test_scripts_and_changes_serve_run_compare_and_sweep(report, motor):
    script(MINE, "mine.py")
    script(DRIVE)
    usual, slow = (peak_error(estimators.EKF5(motor, **r), **{"reference.after": 30}) for r in ({}, {"R": 50.0}))
    change = ["--set", "reference.after=30"]
    assert report("run", "model.py", "--estimator", "mine.py:slow", *change)["speed_error_peak"] == slow
    rows = report("compare", "model.py", "--estimators", "mine.py", "mine.py:slow", "ekf5", "--workers=1", *change)
    assert [row["estimator"] for row in rows["rows"]] == ["mine", "slow", "ekf5"]
    assert [row["peak_error"] for row in rows["rows"]] == pytest.approx([usual, slow, usual], rel=1e-9)
    for model in (["model.py"], ["speed-load-step", "--stop", "0.4"]):
        words = ["--estimator", "mine.py:Mine", "--vary", "estimator.R=50", "--workers=1", *change]
        assert report("sweep", *model, *words)["rows"][0]["peak_error"] == pytest.approx(slow, rel=1e-9)


def test_a_sweep_of_a_script_runs_in_worker_processes_and_resumes(report):
    slow_block = "@db.block\ndef Half(u):\n    return u / 2 if u > 0 else 0.0\n"
    script(slow_block + LAG + "def build():\n    d = lag()\n    d.replace('plant', Half())\n    return d\nstop = 0.1")
    words = ["sweep", "model.py", "--vary", "gain.gain=2,4,6", "--signals", "plant.y", "gain.y", "--out", "s.csv"]
    with warnings.catch_warnings(action="ignore"):
        assert [row["peak_error"] for row in report(*words, "--workers=2")["rows"]] == [1, 2, 3]
        assert report(*words)["resumed"] == 3


def test_tune_and_export_take_a_script(report):
    script(MINE, "mine.py")
    script(DRIVE)
    words = ["--estimator", "mine.py:slow", "--parameter", "estimator.R", "--evaluations", "10", "--workers=1"]
    assert report("tune", "model.py", *words, "--method", "nelder-mead")["gain"] > 1

    words = ["export", "--motor", "motulator-2200w", "--period", "1e-4"]
    assert main([*words, "mine.py:slow", "--out", "a"]) == 0
    assert main([*words, "ekf5", "--set", "estimator.R=50", "--out", "b"]) == 0
    assert Path("a/estimator.c").read_text("utf-8") == Path("b/estimator.c").read_text("utf-8")


def test_replay_takes_a_script_and_changes(report):
    script(MINE, "mine.py")
    studies.scenario("speed-load-step", estimator="ekf5").run(0.6).save("run.npz")
    words = ["replay", "run.npz", "--motor", "motulator-2200w", "--estimator"]
    own, changed, usual = (
        report(*words, *more)["speed_error"]
        for more in (["mine.py:slow"], ["mine.py", "--set=estimator.R=50"], ["mine.py"])
    )
    assert own == pytest.approx(changed, rel=1e-9) and own["rms"] > 2 * usual["rms"]


def test_a_mistake_made_in_a_worker_is_shown_with_its_place():
    script("def build():\n    return 1 / 0")
    build = Scripts().open("model.py")[0].module.build
    job = cloudpickle.dumps(lambda case: case and build())
    error = pickle.loads(pickle.dumps(_work_remotely("a job", job, pickle.dumps([0, 1]))[2]))
    assert explain(error).startswith("model.py, line 5: return 1 / 0")


def test_the_scorecard_takes_a_script_and_changes(report):
    script(MINE, "mine.py")
    words = ["scorecard", "--drives=2", "--per-source=0", "--workers=1", "--estimator"]
    choices = (["mine.py:slow"], ["mine.py", "--set=estimator.R=50"], ["mine.py"])
    assert main([*words, "mine.py", "--set=plant.Rs=4"]) == 1  # each drive has its own
    own, changed, usual = ([row["rms_error"] or math.inf for row in report(*words, *more)["rows"]] for more in choices)
    assert own == pytest.approx(changed, rel=1e-6) and own != pytest.approx(usual, rel=1e-3)
