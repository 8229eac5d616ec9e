"""`list` and `run`, and the program as a whole."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import driveblocks as db
from driveblocks import studies
from driveblocks._cli import main


def test_list_shows_everything(capsys):
    assert main(["list"]) == 0
    words = capsys.readouterr().out.split()
    assert {*studies.scenarios(), *db.estimators.names(), *db.Motor.names()} <= set(words)


def test_run_prints_json_and_writes_its_files(tmp_path, capsys, motor):
    motor.replace(inertia=0.02).save(tmp_path / "mine.toml")
    out, plot = tmp_path / "run.csv", tmp_path / "run.svg"
    options = ["--estimator", "ekf6", "--motor", tmp_path / "mine.toml", "--inverter", "pwm", "--stop", "0.7"]
    assert main(["run", "speed-load-step", *map(str, [*options, "--out", out, "--plot", plot]), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["simulated_seconds"] == 0.7 and summary["run_seconds"] > 0 and summary["compile_seconds"] > 0
    header, *rows = csv.reader(out.read_text().splitlines())
    table = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    assert header[0] == "t" and len(rows) == 2801 and "motor.current_c" in table
    assert table["reference.y"][[799, 800]].tolist() == [0, motor.base.speed / 2]
    assert abs(table["estimator.speed"] - table["motor.speed"]).max() == summary["speed_error_peak"]
    assert "estimator.speed" in plot.read_text("utf-8")


def test_the_summary_says_when_the_speed_was_unobservable(capsys):
    assert main(["run", "alonge-reversal", "--inverter", "average", "--stop", "1"]) == 0
    start, end = re.search(r"unobservable +for .* s: (\S+) to (\S+) s", capsys.readouterr().out).groups()
    assert (float(start), float(end)) == pytest.approx((0, 0.5), abs=0.02)  # magnetised, but at rest


def test_a_tuning_file_is_applied(tmp_path, capsys):
    (tmp_path / "tuning.toml").write_text('estimator = "ekf5"\n[parameters]\n"estimator.R" = 50.0\n')
    peaks = []
    for options in (["--estimator", "ekf5"], ["--tuning", str(tmp_path / "tuning.toml")]):
        assert main(["run", "speed-load-step", "--json", *options]) == 0
        peaks.append(json.loads(capsys.readouterr().out)["speed_error_peak"])
    assert peaks[1] > 2 * peaks[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["speed-lod-step"], "Did you mean 'speed-load-step'"),
        (["speed-load-step", "--estimator", "ekf"], "Did you mean"),
        (["speed-load-step", "--motor", "missing.toml"], "missing.toml"),
        (["speed-load-step", "--stop", "-1"], "stop must be"),
        (["speed-load-step", "--stop", "1e9"], "decimate"),
        (["speed-load-step", "--out", "run.xlsx"], ".csv"),
        (["speed-load-step", "--plot", "no/such/folder/run.png"], "does not exist"),
    ],
)
def test_bad_input_is_one_message(arguments, message, capsys):
    assert main(["run", *arguments]) == 1
    out, err = capsys.readouterr()
    assert not out and err.startswith("driveblocks: error: ") and message in err


def test_a_diverged_run_still_writes_what_it_had(tmp_path, capsys):
    (tmp_path / "tuning.toml").write_text('estimator = "mras"\n[parameters]\n"estimator.drift_cutoff" = 1e5\n')
    assert (
        main(["run", "speed-load-step", "--tuning", str(tmp_path / "tuning.toml"), "--out", str(tmp_path / "r.csv")])
        == 1
    )
    assert "diverged at t =" in capsys.readouterr().err
    assert 2 < len((tmp_path / "r.csv").read_text().splitlines()) < 6000


def test_two_processes_start_at_once_from_a_read_only_install_and_write_nothing(tmp_path):
    install, home = tmp_path / "site" / "driveblocks", tmp_path / "home"
    skip = shutil.ignore_patterns("__pycache__")
    for module in (db, db.blocks, db.diagrams, db.estimators, db.studies):
        place = install.joinpath(*module.__name__.split(".")[1:])
        shutil.copytree(Path(module.__file__).parent, place, dirs_exist_ok=True, ignore=skip)
    home.mkdir()
    before = sorted(tmp_path.rglob("*"))
    # Permissions do not stop an administrator, so the test also looks for anything written.
    for path in before:
        path.chmod(0o555)
    env = os.environ | {"PYTHONPATH": str(install.parent), "PYTHONDONTWRITEBYTECODE": "1", "HOME": str(home)}
    command = [sys.executable, "-m", "driveblocks", "run", "speed-load-step", "--json"]
    try:
        both = [subprocess.Popen(command, env=env, cwd=home, stdout=subprocess.PIPE) for _ in range(2)]
        first, second = (json.loads(process.communicate()[0]) for process in both)
    finally:
        for path in before:
            path.chmod(0o755)
    assert first["final_speed"] == second["final_speed"] == pytest.approx(78.54, abs=0.1)
    assert sorted(tmp_path.rglob("*")) == before
