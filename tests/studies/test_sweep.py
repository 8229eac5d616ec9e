import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.diagrams._engine import jit

DATA = Path(__file__).parents[1] / "data"
FINAL = {"final": lambda result: result["lag.y"].values[-1]}
BOOST = 1.0


class Lag(db.Block):
    rate: float = 1.0
    gain: float = db.parameter(default=1.0, above=0)
    u, y, x = db.Input(), db.Output(), db.State()

    def output(self, x):
        return BOOST * x

    def derivative(self, u, x):
        return self.rate * (self.gain * u - x)


def lag(level=1.0):
    d = db.Diagram("lag")
    d.connect(d.add("source", blocks.Constant(level)).y, d.add("lag", Lag()).u)
    return d


def sweep(vary, scenario=None, **options):
    return studies.sweep(scenario or lag(), vary, **{"stop": 1.0, "metrics": FINAL} | options)


@pytest.fixture(scope="module")
def drive():
    return studies.scenario("speed-load-step", estimator="ekf5")


def test_a_grid_matches_the_closed_form_and_compiles_once(monkeypatch):
    builds, build = [], jit.MachineCode.__init__
    monkeypatch.setattr(jit.MachineCode, "__init__", lambda *a, **k: (builds.append(1), build(*a, **k))[1])
    d = lag()
    d.add("unlike any other", blocks.Constant(0.0))
    table = sweep({"lag.rate": [1, 2, 5], "lag.gain": np.linspace(1, 2, 4)}, d, workers=3)
    assert table.columns == ("case", "lag.rate", "lag.gain", "seed", "status", "final", "message", "key")
    assert table["lag.rate"].tolist() == [1] * 4 + [2] * 4 + [5] * 4
    assert table["final"] == pytest.approx(table["lag.gain"] * (1 - np.exp(-table["lag.rate"])), rel=1e-6)
    assert len(builds) == 1
    assert d.get("lag.rate") == 1


def test_the_errors_match_their_closed_forms():
    (row,) = sweep({"lag.rate": [3.0]}, metrics=None, signals=("lag.y", "source.y"), window=(0.2, 1))

    def rms(a, b):
        return math.sqrt((math.exp(-6 * a) - math.exp(-6 * b)) / (6 * (b - a)))

    found = [row[name] for name in ("rms_error", "peak_error", "settled_error")]
    assert found == pytest.approx([rms(0.2, 1), math.exp(-0.6), rms(0.92, 1)], rel=3e-3)


def test_failed_cases_are_rows():
    table = sweep({"lag.rate": [1.0, -2000.0], "lag.gain": [1.0, -1.0]})
    assert table["status"].tolist() == ["ok", "invalid", "diverged", "invalid"]
    assert np.isnan(table["final"][1:]).all()
    assert "positive" in table["message"][1] and "'lag'" in table["message"][2]


def test_draws_are_seeded_and_keep_their_values_as_the_sweep_grows():
    few = sweep({"lag.gain": studies.Uniform(1, 2)}, samples=5, seed=3, workers=1)
    many = sweep({"lag.rate": stats.gamma(3), "lag.gain": studies.Uniform(1, 2)}, samples=9, seed=3)
    assert few["lag.gain"].tolist() == many["lag.gain"][:5].tolist()
    assert not set(few["lag.gain"]) & set(sweep({"lag.gain": studies.Uniform(1, 2)}, samples=5)["lag.gain"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (studies.Uniform(2, 5), stats.uniform(2, 3)),
        (studies.Normal(2, 0.5), stats.norm(2, 0.5)),
        (studies.LogUniform(1e-3, 10), stats.loguniform(1e-3, 10)),
    ],
)
def test_distributions_agree_with_scipy(ours, theirs):
    shares = np.random.default_rng(0).random(50)
    assert ours.ppf(shares) == pytest.approx(theirs.ppf(shares), rel=1e-12)


def test_plant_and_belief_are_varied_apart(drive, motor):
    table = studies.sweep(drive, {"plant.Rr.factor": [1, 1.3], "belief.Rr.factor": [1, 1.3]})
    # A wrong Rr misjudges the slip in proportion.
    flux = np.hypot(*drive.run()["motor.flux"].values[-1])
    slip = motor.Rr * 14.6 / (1.5 * motor.pole_pairs**2 * flux**2)
    assert table["settled_error"] == pytest.approx([0, 0.3 * slip, 0.3 * slip, 0], rel=0.02, abs=0.01)


def test_a_case_equals_the_run_set_by_hand(drive, motor):
    vary = {"speed": [30], "belief.Lm.factor": [1.1], "estimator.Q[4].factor": [2], "estimator.Q[0:2]": [1e-3]}
    (row,) = studies.sweep(drive, vary)
    d, more = drive.diagram.copy(), 0.1 * motor.Lm
    d.set("reference.after", 30)
    d.set("estimator.motor", motor.replace(Lm=motor.Lm + more, Ls=motor.Ls + more, Lr=motor.Lr + more))
    d.set("estimator.Q", [1e-3, 1e-3, *drive.diagram.get("estimator.Q")[2:] * [1, 1, 2]])
    result = d.run(drive.stop)
    assert row["peak_error"] == pytest.approx(
        abs(result["estimator.speed"].values - result["motor.speed"].values).max()
    )


def test_a_runaway_is_lost(drive):
    assert studies.sweep(drive, {"speed": [3], "plant.Rs.factor": [1, 1.5]})["status"].tolist() == ["ok", "lost"]


def test_options_rebuild_a_scenario():
    peak = {"speed": lambda result: result["motor.speed"].values.max()}
    table = studies.sweep("speed-load-step", {"control.speed_bandwidth": [2, 4]}, estimator="ekf5", metrics=peak)
    for row in table:
        control = studies.FieldOrientation(speed_bandwidth=row["control.speed_bandwidth"])
        by_hand = studies.scenario("speed-load-step", estimator="ekf5", control=control).run()
        assert row["speed"] == pytest.approx(peak["speed"](by_hand))
    assert table["speed"][0] != table["speed"][1]


def test_a_parameter_that_an_input_overrides_is_refused():
    with pytest.raises(db.ParameterError, match="would change nothing"):
        studies.sweep("hot-motor", {"plant.Rs": [3, 4]})


def test_a_function_is_built_with_its_arguments():
    table = sweep({"level": {"low": 1.0, "high": 3.0}, "lag.rate": [50.0]}, lag)
    assert table["level"].tolist() == ["low", "high"]
    assert table["final"] == pytest.approx([1, 3])


def test_a_new_sweep_sees_changed_globals(monkeypatch):
    before = sweep({"lag.rate": [1.0, 2.0]})["final"]
    monkeypatch.setitem(globals(), "BOOST", 2.0)
    assert sweep({"lag.rate": [1.0, 2.0]})["final"] == pytest.approx(2 * before)


def test_what_a_block_derives_from_a_parameter_is_not_stale():
    class Derived(Lag):
        def prepare(self):
            self._table = [self.gain]

        def output(self, x):
            return self._table[0] + 0 * x

    d = lag()
    d.replace("lag", Derived())
    assert sweep({"lag.gain": [1.0, 2.0, 3.0]}, d)["final"].tolist() == [1, 2, 3]


def counting(calls, stop_after=math.inf):
    calls[:] = [stop_after]

    def final(result):
        if len(calls) > calls[0]:
            raise KeyboardInterrupt
        calls.append(1)
        return result["lag.y"].values[-1]

    return {"final": final}


@pytest.mark.parametrize("damage", [b"", b"7,8.0,0,ok,0.99", b"7,8.0,0,ok,0.9,,v1-0123", b"\0" * 40])
def test_an_interrupted_sweep_resumes(tmp_path, damage):
    vary, out, calls = {"lag.rate": np.arange(1.0, 13.0)}, tmp_path / "sweep.csv", []
    with pytest.raises(KeyboardInterrupt):
        sweep(vary, metrics=counting(calls, 7), out=out, workers=1)
    out.write_bytes(out.read_bytes() + damage)
    assert len(studies.Sweep.load(out)) == 7
    table = sweep(vary, metrics=counting(calls), out=out, workers=2)
    assert (table.resumed, len(calls) - 1) == (7, 5)
    sweep(vary, metrics=counting(calls), out=tmp_path / "whole.csv", workers=1)
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert list(studies.Sweep.load(out)) == list(table)
    assert pd.read_csv(out)["final"].tolist() == pytest.approx(table["final"], rel=1e-14)


def test_rows_that_other_code_made_are_pointed_out(tmp_path, recwarn):
    def resume(*speeds):
        vary = {"estimator": ["ekf5", "mras", "ekf6"], "speed": speeds}
        return studies.sweep("speed-load-step", vary, stop=0.4, out=tmp_path / "s.csv", workers=1)

    first = resume(80)
    assert resume(80, 70).resumed == 3
    assert not recwarn
    error = float(first["rms_error"][1])
    (tmp_path / "s.csv").write_text(
        "".join(
            line.replace(",ok,", ",ok,1") if "mras" in line else line
            for line in (tmp_path / "s.csv").read_text().splitlines(keepends=True)
        )
    )
    with pytest.warns(UserWarning, match="has rms_error .* in the file, but now gives"):
        table = resume(80, 70, 60)
    assert table.resumed == 6
    assert table["rms_error"][3] == float(f"1{error}")


def test_a_finer_grid_reuses_its_cases(tmp_path):
    sweep({"lag.rate": [1, 3]}, out=tmp_path / "s.csv")
    table = sweep({"lag.rate": [1.0, 2.0, 3.0]}, out=tmp_path / "s.csv")
    assert table.resumed == 2
    assert table["final"] == pytest.approx(1 - np.exp([-1, -2, -3]), rel=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"scenario": lag(2.0)},
        {"stop": 2.0},
        {"seed": 1},
        {"vary": {"lag.rate": [1]}},
        {"metrics": {"final": lambda result: result["lag.y"].values[-2]}},
        {"run_options": {"tolerance": 1e-3}},
    ],
)
def test_another_sweeps_file_is_left_alone(tmp_path, change):
    arguments = {"vary": {"lag.rate": [1, 3]}, "out": tmp_path / "s.csv"}
    sweep(**arguments)
    before = arguments["out"].read_bytes()
    with pytest.raises(db.FileError, match="not of this sweep"):
        sweep(**arguments | change)
    assert arguments["out"].read_bytes() == before


def test_changed_code_is_another_sweep(tmp_path, monkeypatch):
    sweep({"lag.rate": [1]}, out=tmp_path / "s.csv")
    monkeypatch.setitem(globals(), "BOOST", 2.0)
    with pytest.raises(db.FileError, match="not of this sweep"):
        sweep({"lag.rate": [1]}, out=tmp_path / "s.csv")


def test_a_metrics_settings_are_part_of_the_sweep(tmp_path):
    settings = {"at": 0.5}
    arguments = {"metrics": {"then": lambda result: result["lag.y"].at(settings["at"])}, "out": tmp_path / "s.csv"}
    assert [sweep({"lag.rate": [1]}, **arguments).resumed for _ in range(2)] == [0, 1]
    settings["at"] = 0.7
    with pytest.raises(db.FileError, match="not of this sweep"):
        sweep({"lag.rate": [1]}, **arguments)


def test_other_files_are_left_alone(tmp_path):
    (out := tmp_path / "s.csv").write_text("t,x\n0,1\n")
    with pytest.raises(db.FileError, match="not a sweep's file"):
        sweep({"lag.rate": [1]}, out=out)
    assert out.read_text() == "t,x\n0,1\n"


def test_format_1_opens_also_after_a_spreadsheet(tmp_path):
    table = studies.Sweep.load(DATA / "sweep-1.csv")
    assert table.varied == ("speed", "plant.Rs.factor")
    assert table["status"].tolist() == ["invalid", "ok", "lost", "invalid", "ok", "ok"]
    rows = list(csv.reader((DATA / "sweep-1.csv").read_text().splitlines()))
    local = [rows[0], *([*(cell.replace(".", ",") for cell in row[:-2]), *row[-2:]] for row in rows[1:])]
    (tmp_path / "s.csv").write_bytes("".join(";".join(row) + "\r\n" for row in local).encode("utf-16"))
    assert studies.Sweep.load(tmp_path / "s.csv").to_pandas().equals(table.to_pandas())
    (tmp_path / "s.csv").write_text((DATA / "sweep-1.csv").read_text().replace("v1-", "v2-"))
    with pytest.raises(db.FileError, match="Upgrade"):
        studies.Sweep.load(tmp_path / "s.csv")


def test_labels_stay_text(tmp_path):
    sweep({"lag.rate": {"=1+1": 1.0, 'a,"b"': 2.0}}, out=tmp_path / "s.csv")
    assert "'=1+1" in (tmp_path / "s.csv").read_text()
    assert studies.Sweep.load(tmp_path / "s.csv")["lag.rate"].tolist() == ["=1+1", 'a,"b"']


def test_the_heat_map_shows_each_case_in_its_place(tmp_path):
    table = sweep({"lag.rate": [2.0, 1.0, -2000.0], "lag.gain": [1.0, 3.0]})
    figure = table.plot(path=tmp_path / "map.svg")
    cells = figure.axes[0].collections[0].get_array()
    assert cells.mask[:, 0].all()
    assert cells[:, 1:].data == pytest.approx(np.outer([1, 3], 1 - np.exp([-1, -2])), rel=1e-6)
    assert "diverged" in (tmp_path / "map.svg").read_text()
    drawn = sweep({"lag.rate": studies.Uniform(1, 2), "lag.gain": studies.Uniform(1, 2)}, samples=6)
    assert [panel.get_xlabel() for panel in drawn.plot(path=tmp_path / "dots.svg").axes] == ["lag.rate", "lag.gain"]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"plant.Rz": [1]}, {}, "no parameter 'Rz'"),
        ({"motor.Rs": [1]}, {}, "Did you mean 'motor.motor.Rs'"),
        ({"beleif.Rs": [1]}, {}, "Did you mean 'belief'"),
        ({"load": [1]}, {}, "Name one of its parameters"),
        ({"estimator.Q[7]": [1]}, {}, "picks no element"),
        ({"plant.Rc.factor": [1]}, {}, "nothing to multiply"),
        ({"plant.Rs": 3.0}, {}, "needs a list"),
        ({"plant.Rs": []}, {}, "no values"),
        ({"plant.Rs": [-1, -2]}, {}, "No case .* must be positive"),
        ({"plant.Rs": [3], "motor.motor.Rs": [4]}, {}, "same parameter"),
        ({}, {}, "nothing to sweep"),
        ({"speed": [1]}, {"workers": 0}, "workers must be"),
        ({"speed": [1]}, {"window": (2, 3)}, "stops at 1.5"),
        ({"speed": [1]}, {"metrics": {"all": lambda result: result["motor.speed"].values}}, "one number"),
        ({"speed": [1]}, {"metrics": {"status": len}}, "two columns"),
        ({"speed": [1]}, {"signals": ("estimator.sped", "motor.speed")}, "Did you mean 'estimator.speed'"),
        ({"speed": [1]}, {"out": "missing/s.csv"}, "does not exist"),
        ({"speed": [1]}, {"motor": "yin-1100w"}, "already has its motor"),
    ],
)
def test_bad_input_is_explained(drive, vary, options, message):
    with pytest.raises(db.DriveblocksError, match=message):
        studies.sweep(drive, vary, **options)
