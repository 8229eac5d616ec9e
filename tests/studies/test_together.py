"""Cases that are set up and scored by the batch give the rows that they give one at a time."""

import pickle

import numpy as np
import pytest
from wiring import add, chain

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.diagrams._engine import Variants, lanes, variants, vector

RIG = {"stop": 0.2, "signals": ("meter.y", "sum.y")}
CHOICES = {
    "wave.amplitude": [1.0, 2, 0.0, np.nan],
    "step.after": [[1.0, 2.0], [0.5, -0.0], [3.0, 1e308]],
    "step.time.factor": studies.Uniform(-0.2, 2.0),
    "lag.denominator[0]": studies.LogUniform(0.01, 0.1),
    "clip.upper": studies.Uniform(-1.5, 3.0),
    "area.initial": studies.Normal(0.0, 1.0),
    "noise.std.factor": studies.Uniform(-0.1, 2.0),
    "noise.seed": [1, 2],
    "meter.period": [0.01, 0.02, -1.0],
    "end.reason": ["high", "full"],
}


@pytest.fixture
def batched(monkeypatch):
    """Even a small study takes lanes. Gives the number of cases that each `Variants` finished."""
    counts, start = [], Variants.__init__
    monkeypatch.setattr(lanes, "_WORK_TO_REPAY", 0)
    monkeypatch.setattr(Variants, "__init__", lambda own, *a: (start(own, *a), counts.append(len(own.finished)))[0])
    return counts


def assert_same_alone(study):
    found = study()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lanes, "_FEWEST", 99)
        assert repr(found) == repr(study())  # in which NaN equals NaN, and -0.0 is not 0.0
    return found


def rows_of(*arguments, **options):
    return assert_same_alone(lambda: list(studies.sweep(*arguments, **{"workers": 1} | options)))


def rig():
    d = chain(step=blocks.Step(0.05, after=[1.0, 2.0]), clip=blocks.Saturation(-1.0, 3.0))
    d.add("noise", blocks.WhiteNoise(0.1, period=0.01))
    d.add("wave", blocks.Sine(1.0, 3.0))
    add(d, "sum", blocks.Sum("+++"), u1="clip.y", u2="noise.y", u3="wave.y")
    add(d, "lag", blocks.TransferFunction(1.0, [0.05, 1.0]), u="sum.y")
    add(d, "meter", blocks.ZeroOrderHold(period=0.01), u="lag.y")
    add(d, "area", blocks.Integrator(-0.3), u=add(d, "size", blocks.Magnitude(), u="lag.y").y)
    add(d, "end", blocks.Stop(), u="area.y")
    return d


@pytest.mark.parametrize("seed", range(8))
def test_random_sweeps(batched, seed):
    random = np.random.default_rng(seed)
    names = [list(CHOICES)[n] for n in {seed + 1, *random.choice(range(1, len(CHOICES)), 2).tolist()}]
    vary = {name: CHOICES[name] for name in names}
    rows = rows_of(rig(), vary, samples=11, seed=seed, workers=1 + seed % 2, run_options={"step": 0.01}, **RIG)
    assert len({row["rms_error"] for row in rows if row["status"] == "ok"}) > 4
    assert batched


@pytest.fixture
def many_at_once(monkeypatch):
    """However slow the machine, every group after a family's first is stepped in one call."""
    monkeypatch.setattr(variants, "_SECONDS_AT_ONCE", 1e9)


@pytest.mark.parametrize("width", [4, 8])
@pytest.mark.parametrize("passes", [3, 10**5])
def test_vectors_that_are_stepped_in_one_call_keep_their_own_cases(batched, many_at_once, monkeypatch, width, passes):
    monkeypatch.setattr(lanes, "host_lanes", lambda: width)
    monkeypatch.setattr(vector, "passes_for", lambda operations: passes)
    vary = {"area.initial": studies.Uniform(-0.6, -0.01), "noise.std.factor": studies.Uniform(-0.2, 2.0)}
    metrics = {"end": lambda result: result.simulated_seconds}
    for own in (None, metrics):
        rows = rows_of(rig(), vary, samples=45, metrics=own, run_options={"step": 0.01}, **RIG)
    assert {row["status"] for row in rows} == {"ok", "invalid"}
    assert len({row["end"] for row in rows if row["status"] == "ok"}) > 10
    assert max(batched) > 3 * lanes.MOST_LANES


def test_a_later_vectors_failures_are_its_own(batched, many_at_once):
    d = chain(x=blocks.Integrator(1.0), gain=blocks.Gain(-1.0))
    d.connect("gain.y", "x.u")
    gains = np.linspace(-2.0, 0.5, 32)
    gains[[19, 30]] = 1e3, -1e9
    rows = rows_of(d, {"gain.gain": gains}, stop=1.0, signals=("x.y", "gain.y"))
    assert [row["case"] for row in rows if row["status"] != "ok"] == [19]
    assert batched == [8, 22]
    for row, gain in zip(rows[:19], gains, strict=False):
        assert row["peak_error"] == pytest.approx((1 - gain) * max(np.exp(gain), 1), rel=1e-5)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_metric_that_fails_leaves_the_earlier_groups_in_the_file(batched, many_at_once, tmp_path, workers):
    d = chain(u=blocks.Constant(1.0, period=0.1), gain=blocks.Gain(1.0))
    metrics = {"inverse": lambda result: 1 / (float(result["gain.y"].values[0]) - 30)}
    out = tmp_path / "sweep.csv"
    with pytest.raises(ZeroDivisionError):
        studies.sweep(d, {"gain.gain": np.arange(80.0)}, stop=1.0, metrics=metrics, out=out, workers=workers)
    kept = studies.Sweep.load(out)
    assert kept["inverse"].tolist() == [1 / (case - 30) for case in kept["case"].tolist()]
    assert len(kept) == 24 if workers == 1 else len(kept) >= 8


def test_a_value_that_changes_the_code_founds_another_family(batched):
    d = chain(u=blocks.Constant([1.0, 2.0], period=0.1), sum=blocks.Gain(1.0))
    add(d, "mix", blocks.Sum("++"), u1="u.y", u2="sum.y")
    vary = {"mix.signs": ["++", "+-", "-+"], "sum.gain": studies.Uniform(2.0, 3.0)}
    rows_of(d, vary, samples=20, stop=1.0, signals=("mix.y", "u.y"))
    assert sum(batched) == 60 - lanes.MOST_LANES  # one group has cases of two kinds


def test_a_source_whose_frequency_may_change_goes_one_by_one(batched):
    rows = rows_of(rig(), {"wave.amplitude": CHOICES["wave.amplitude"]}, samples=4, run_options={"step": 0.01}, **RIG)
    assert [row["status"] for row in rows] == ["ok"] * 12 + ["invalid"] * 4
    assert not batched


def test_a_drive_with_refused_lost_and_derived_values(batched):
    vary = {"belief.Lm.factor": [1.0, 0.3], "belief.Rr.factor": studies.Uniform(-1.0, 9.0)}
    vary |= {"plant.Rs.factor": studies.Uniform(0.8, 1.2), "estimator.P0[4].factor": studies.Uniform(0.5, 2.0)}
    rows = rows_of("speed-load-step", vary, samples=20, estimator="ekf6", window=(0.2, 1.4))
    assert {row["status"] for row in rows} >= {"ok", "lost", "invalid"}
    assert sum(batched) > 30


def test_a_lane_that_diverges_or_is_stiff_goes_alone(batched):
    d = chain(x=blocks.Integrator(1.0), gain=blocks.Gain(-1.0))
    d.connect("gain.y", "x.u")
    rows = rows_of(d, {"gain.gain": [-1.0, 1e3, -1e9, 2.0]}, stop=1.0, signals=("x.y", "gain.y"))
    assert [row["status"] for row in rows] == ["ok", "diverged", "ok", "ok"]
    assert batched == [2]


def test_a_metric_sees_each_cases_own_result_and_blocks(batched):
    kept = []
    metrics = {"start": lambda result: (kept.append(result), result.blocks["area"].initial)[1]}
    values = np.linspace(-0.5, -0.01, 8).tolist()
    rows = rows_of(rig(), {"area.initial": values}, metrics=metrics, run_options={"step": 0.01}, **RIG)
    assert [row["start"] for row in rows] == values == [result["area.y"].values[0] for result in kept[:8]]
    assert [(r.stop_reason, r.settings) for r in kept[:8]] == [(r.stop_reason, r.settings) for r in kept[8:]]
    assert pickle.loads(pickle.dumps(kept[3])).blocks["area"].initial == values[3]
    assert sum(batched) == 8


def test_a_users_block_is_built_and_checked_in_every_case(batched):
    class Pick(db.Block):
        level: float = 0.0
        y = db.Output()

        def prepare(self):
            if self.level == 2.5:
                raise self.refuse("not that level.")
            self._twice = 2 * self.level

        def output(self, t):
            return np.arange(8.0)[np.asarray(self._twice + 0 * t).astype(int)]

    d = chain(pick=Pick(period=0.1), gain=blocks.Gain(2.0))
    levels = [0.0, 0.5, 1.0, 1.5] * 3 + [2.5, 9.0, 3.0, 2.0]
    rows = rows_of(d, {"pick.level": levels}, stop=1.0, signals=("gain.y", "pick.y"))
    assert [row["status"] for row in rows[-4:]] == ["invalid", "diverged", "ok", "ok"]
    assert [row["peak_error"] for row in rows[-2:]] == [6.0, 4.0]
    assert batched


def test_a_case_that_is_scored_by_the_batch_still_warns_of_aliasing(batched):
    d = chain(wave=blocks.Sine(1.0, 900.0), gain=blocks.Gain(1.0), hold=blocks.ZeroOrderHold(period=0.01))
    with pytest.warns(UserWarning, match="'wave' repeats at 900 Hz") as caught:
        studies.sweep(d, {"gain.gain": range(8)}, stop=0.1, signals=("gain.y", "wave.y"), workers=1)
    assert len(caught) == sum(batched) == 8


def test_a_case_that_is_scored_by_the_batch_still_warns_of_wavering(batched):
    class Wavering(db.Block):
        y = db.Output()

        def output(self, t):
            noise = np.hypot(np.sin(t) ** 2 + np.cos(t) ** 2 - 1, np.sin(2 * t) - 2 * np.sin(t) * np.cos(t))
            return np.minimum(noise, 1)

    d = chain(source=Wavering(), area=blocks.Integrator())
    options = {"signals": ("area.y", "source.y"), "run_options": {"step": 100.0}, "workers": 1}
    with pytest.warns(UserWarning, match="kept wavering") as caught:
        studies.sweep(d, samples=16, stop=100.0, **options)
    assert (len(caught), sum(batched)) == (16, 8)


def test_cases_before_a_builder_that_fails_are_kept(batched, tmp_path):
    def build(size):
        return chain(u=blocks.Constant(1 / size, period=0.1), gain=blocks.Gain(2.0))

    path = tmp_path / "sweep.csv"
    with pytest.raises(ZeroDivisionError):
        studies.sweep(build, {"size": [1, 0]}, samples=16, stop=1.0, signals=("gain.y", "u.y"), workers=1, out=path)
    assert len(studies.Sweep.load(path)) == sum(batched) == 16


def test_tuning(batched):
    options = {"held_out": [], "evaluations": 30, "stop": 0.3, "workers": 1}
    assert_same_alone(lambda: studies.tune("speed-load-step", "ekf6", **options).parameters)
    assert sum(batched) >= 20
