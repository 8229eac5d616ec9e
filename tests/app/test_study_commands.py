import json

import pytest

from driveblocks import studies
from driveblocks._cli import main
from driveblocks._commands.sweep import _values


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(capsys, command):
    assert main([*command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_bare_sweep_maps_the_torque_speed_plane_and_resumes(capsys, tmp_path):
    command = "sweep --estimator ekf5 --stop 0.8 --out map.csv"
    first = report(capsys, command + " --plot map.svg")
    assert (first["cases"], first["resumed"]) == (21 * 11, 0)
    assert (first["rows"][0]["speed"], first["rows"][0]["torque"]) == pytest.approx((-157.08, -14.6), rel=1e-4)
    assert "torque (N m)" in (tmp_path / "map.svg").read_text()
    assert report(capsys, command) == first | {"resumed": 231}


def test_a_tuning_goes_from_tune_to_the_other_commands(capsys):
    studies.scenario("speed-load-step", estimator="ekf5").run().save("log.csv")
    common = "log.csv --motor motulator-2200w"
    tuned = report(capsys, f"tune {common} --estimator ekf5 --evaluations 32")
    assert tuned["file"] == "tuning.toml" and tuned["gain"] > 1
    rows = report(capsys, f"compare {common} --estimators ekf5 tuning.toml --stop 0.9")["rows"]
    assert [row["rms_error"] for row in rows] == pytest.approx([tuned["cases"][0][k] for k in ("before", "after")])
    (row,) = report(capsys, f"sweep {common} --tuning tuning.toml --stop 0.9 --vary belief.Rs.factor=1")["rows"]
    assert row["rms_error"] == rows[1]["rms_error"]
    assert report(capsys, f"tune {common} --estimator tuning.toml --evaluations 10")["file"] == "tuning-2.toml"


def test_an_interrupted_search_keeps_its_best_and_spares_an_earlier_tuning(capsys, monkeypatch):
    from driveblocks.studies._batch import optimiser as tuner

    def stopped(*arguments, search=tuner.minimise):
        search(*arguments)
        raise KeyboardInterrupt

    command = "tune speed-load-step --estimator ekf5 --evaluations 20 --out best.toml"
    whole = report(capsys, command)
    monkeypatch.setattr(tuner, "minimise", stopped)
    assert main(command.split()) == 130
    assert "--estimator tuning.toml" in capsys.readouterr().err
    kept = studies.Tuning.load("tuning.toml")
    assert whole["gain"] > 1 and kept.parameters == whole["parameters"] and not kept.cases
    assert studies.Tuning.load("best.toml").cases


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5,-3", [1, 2.5, -3]),
        ("-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("log:1e-2:1:3", [0.01, 0.1, 1]),
        ("ekf5:published,mras", ["ekf5:published", "mras"]),
        ("true,false,none", [True, False, None]),
    ],
)
def test_lists_and_ranges(text, values):
    assert _values("x", text) == values


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep --vary plant.Rs=1:2", "FIRST:LAST:COUNT"),
        ("sweep --vary plant.Rs=log:0:2:3", "cannot hold zero"),
        ("sweep --vary plant.Rs=uniform:2:1", "Swap them"),
        ("sweep --vary speed=1 --vary speed=2", "twice"),
        ("sweep --vary speed=1 --plot map.jpg", ".png"),
        ("sweep alonge-reversal", "--vary"),
        ("compare --out missing/table.csv", "does not exist"),
        ("compare --scale current=10", "for recordings"),
        ("tune absent.csv", "no scenario or recording"),
        ("tune --out motor.toml", "not a tuning"),
    ],
)
def test_errors_are_one_line(capsys, motor, command, message):
    motor.save("motor.toml")
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
