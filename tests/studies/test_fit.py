"""`fit`, against closed forms and scipy."""

import numpy as np
import pytest
from scipy import optimize, signal

import driveblocks as db
from driveblocks import blocks, studies

T = np.linspace(0, 2, 201)


class Lag(db.Block):
    time_constant: float = db.parameter(unit="s", above=0)
    unused: float = 3.0
    order: int = 1
    u = db.Input()
    y = db.Output()
    x = db.State()

    def output(self, x):
        return x

    def derivative(self, u, x):
        return (u - x) / self.time_constant


def lag():
    d = db.Diagram("lag")
    d.add("step", blocks.Constant(1.0))
    d.add("gain", blocks.Gain(1.0))
    d.add("lag", Lag(1.0))
    d.connect("step.y", "gain.u")
    d.connect("gain.y", "lag.u")
    return d


def response(t, size, time_constant):
    return size * (1 - np.exp(-t / time_constant))


def noisy(seed=0, noise=0.02):
    return response(T, 2.5, 0.3) + noise * np.random.default_rng(seed).standard_normal(len(T))


BOTH = ["step.value", "lag.time_constant"]


def test_values_and_intervals_are_those_of_curve_fit(tmp_path):
    d, y = lag(), noisy()
    found = studies.fit(d, BOTH, {"lag.y": (T, y)}, step=0.01)
    best, covariance = optimize.curve_fit(response, T, y, (1, 1))
    assert list(found.values.values()) == pytest.approx(best, rel=1e-5)
    for (low, high), std in zip(found.intervals.values(), np.sqrt(np.diag(covariance)), strict=True):
        assert 1.95 * std < (high - low) / 2 < 3.5 * std
    assert found.undetermined == found.notes == ()
    assert d.get("lag.time_constant") == 1.0
    assert found.diagram.get("lag.time_constant") == found.values["lag.time_constant"]
    assert found.residuals["lag.y"].values == pytest.approx(y - response(T, *best), abs=1e-4)
    assert "lag.time_constant" in found.summary()
    found.plot(tmp_path / "fit.png")
    assert (tmp_path / "fit.png").stat().st_size > 5000


def test_the_intervals_hold_under_coloured_noise():
    """The textbook formula would be three times too narrow here, and hold half of the time."""
    held = 0
    for seed in range(20):
        noise = signal.lfilter([0.01], [1, -0.8], np.random.default_rng(seed).standard_normal(len(T)))
        found = studies.fit(lag(), BOTH, {"lag.y": (T, response(T, 2.5, 0.3) + noise)}, step=0.01)
        low, high = found.intervals["step.value"]
        held += low < 2.5 < high
    assert held >= 16


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_what_the_signals_cannot_fix_is_named(noise):
    names = [*BOTH, "gain.gain", "lag.unused"]
    found = studies.fit(lag(), names, {"lag.y": (T, noisy(noise=noise))}, step=0.01)
    assert set(found.undetermined) == {"step.value", "gain.gain", "lag.unused"}
    assert found.values["lag.unused"] == 3.0
    assert found.values["step.value"] * found.values["gain.gain"] == pytest.approx(2.5, rel=0.01)
    assert found.intervals["lag.time_constant"] == pytest.approx((0.3, 0.3), rel=0.03)


def test_each_signal_is_weighed_by_its_own_noise():
    rough = 2.5 + np.random.default_rng(1).standard_normal(len(T))
    fine = noisy(noise=1e-4)
    fine[50:60] = np.nan
    found = studies.fit(lag(), BOTH, {"lag.y": (T, fine), "gain.y": (T, rough)}, step=0.01)
    assert found.values["step.value"] == pytest.approx(2.5, abs=1e-4)


def test_elements_factors_and_a_result_as_the_target():
    d = db.Diagram()
    d.add("source", blocks.Profile([0, 1, 2], [0.0, 1.0, 0.5]))
    d.add("plant", blocks.StateSpace([[0.0, 1.0], [-9.0, -1.5]], [[0.0], [1.0]], [[1.0, 0.0]], [[0.0]]))
    d.connect("source.y", "plant.u")
    target = d.run(2.0, log="plant.y", step=0.01, tolerance=1e-10)
    d.set("source.values", [0.0, 2.0, 1.0])
    wanted = {"plant.A[1, 0]": -5.0, "plant.A[1, 1]": -3.0, "source.values.factor": None}
    assert list(studies.fit(d, wanted, target, step=0.01).values.values()) == pytest.approx([-9, -1.5, 0.5], rel=1e-5)


def test_a_bound_and_a_poor_model_are_warned_of():
    with pytest.warns(studies.RecordingWarning) as caught:
        found = studies.fit(lag(), {"step.value": None, "lag.time_constant": (1.0, 2.0)}, {"lag.y": (T, noisy())})
    assert found.values["lag.time_constant"] == pytest.approx(1.0)
    assert ["on its bound" in str(caught[0].message), "more than noise" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    ("parameters", "signals", "options", "message"),
    [
        ("lag.time_constnt", {"lag.y": (T, T)}, {}, "time_constant"),
        ("lag.order", {"lag.y": (T, T)}, {}, "Only real numbers"),
        ("lag.period", {"lag.y": (T, T)}, {}, "sets a clock"),
        ([], {"lag.y": (T, T)}, {}, "must name what to fit"),
        ({"lag.time_constant": -1.0}, {"lag.y": (T, T)}, {}, "cannot start from -1"),
        ({"step.value": (2, 1)}, {"lag.y": (T, T)}, {}, "bounds as"),
        (BOTH, {"lag.z": (T, T)}, {}, "lag.y"),
        (BOTH, {"lag.y": T}, {}, "give stop"),
        (BOTH, {"lag.y": (T, T[1:])}, {}, "a row for each time"),
        (BOTH, {"lag.y": (T, T * np.nan)}, {}, "no recorded value"),
        (BOTH, {"lag.y": (T[1:3], T[1:3])}, {}, "too few"),
        (BOTH, {"lag.y": "text"}, {}, "must be recorded as"),
        (BOTH, {"lag.y": (T, T)}, {"noise": {"lag.y": 0}}, "positive"),
        (BOTH, {"lag.y": (T, T)}, {"steps": 3}, "no option 'steps'"),
    ],
)
def test_bad_arguments_are_explained(parameters, signals, options, message):
    with pytest.raises(db.DriveblocksError, match=message):
        studies.fit(lag(), parameters, signals, **options)
