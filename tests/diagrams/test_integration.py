"""Accuracy of the continuous states, and runs that end early."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from wiring import ENGINES, add, chain, fed

import driveblocks as db
from driveblocks import blocks


class VanDerPol(db.Block):
    mu: float
    y = db.Output("any")
    x = db.State((2.0, 0.0))

    def output(self, x):
        return x

    def derivative(self, x):
        return np.array([x[1], self.mu * (1 - x[0] ** 2) * x[1] - x[0]])


def test_a_nonlinear_oscillator_follows_scipy_and_tolerance_matters():
    block = VanDerPol(5.0)
    exact = solve_ivp(lambda t, x: block.derivative(x), (0, 20), [2, 0], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    errors = [
        abs(chain(b=block).run(20, step=5, tolerance=tol)["b.y"].values[-1] - exact).max()
        for tol in (1e-4, 1e-7, 1e-11)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[1] < 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_a_20_khz_filter_behind_a_slow_clock_is_right_by_default(engine):
    rate = 2 * np.pi * 20e3
    d = chain(n=blocks.WhiteNoise(period=250e-6), f=blocks.AntialiasingFilter(20e3, order=1), i=blocks.Integrator())
    result = d.run(2e-3, engine=engine)
    u = result["n.y"].values[:-1]
    np.testing.assert_allclose(result["f.y"].values[1:], u, atol=1e-6)
    assert result["i.y"].values[-1] == pytest.approx(250e-6 * u.sum() - u[-1] / rate, rel=1e-5)


def test_a_fast_source_between_slow_ticks_is_not_aliased():
    result = chain(s=blocks.Sine(1.0, 1000.0, offset=0.0), sq=blocks.Abs(), i=blocks.Integrator()).run(0.1, step=0.01)
    assert result["i.y"].values[-1] == pytest.approx(0.1 * 2 / np.pi, rel=1e-3)


def test_a_jump_that_is_no_event_is_crossed():
    d = fed(blocks.Switch(0.5), u1=1e4, control=blocks.Time(), u2=0.0)
    add(d, "i", blocks.Integrator(), u="b.y")
    assert d.run(1.0, step=1 / 3)["i.y"].values[-1] == pytest.approx(5e3, rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sampled_loop_that_diverges_names_the_signal_and_keeps_the_rest(engine):
    d = db.Diagram(period=1.0)
    d.add("memory", blocks.Delay(initial=1.0))
    d.connect(add(d, "gain", blocks.Gain(1e100), u="memory.y").y, "memory.u")
    with pytest.raises(db.SimulationError, match=r"t = 3 s: the signal gain\.y became infinite") as caught:
        d.run(10.0, engine=engine)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.block, error.signal, error.time) == ("gain", "gain.y", 3.0)
    np.testing.assert_allclose(error.result["gain.y"].values, [1e100, 1e200, 1e300])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_state_that_escapes_in_finite_time_is_reported(engine):
    d = db.Diagram()
    d.add("x", blocks.Integrator(1.0))
    d.connect(add(d, "square", blocks.Product(), u1="x.y", u2="x.y").y, "x.u")
    with pytest.raises(db.SimulationError, match="block 'x'") as caught:
        d.run(2.0, engine=engine, step=0.15, tolerance=1e-7 if engine == "compiled" else 1e-4)
    assert caught.value.time == pytest.approx(1.0, abs=0.02)
    assert caught.value.result["x.y"].at(0.75) == pytest.approx(4.0, rel=1e-2)


def test_a_log_that_cannot_fit_is_refused_with_the_cure():
    with pytest.raises(db.ParameterError, match=r"GB.*decimate=\d+"):
        chain(t=blocks.Time(period=1e-6)).run(1e7)


def test_the_progress_bar_goes_to_stderr_only_when_wanted(capsys):
    d = chain(t=blocks.Time())
    d.run(1.0)
    assert capsys.readouterr() == ("", "")
    d.run(1.0, progress=True)
    assert "%|" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stop": -1}, "stop must be a positive"),
        ({"stop": float("nan")}, "stop must be a positive"),
        ({"engine": "pyton"}, "Did you mean 'python'"),
        ({"decimate": 0}, "decimate"),
        ({"step": 0}, "step must"),
        ({"tolerance": 5.0}, "tolerance"),
        ({"log": "t.z"}, "Did you mean 't.y'"),
    ],
)
def test_bad_run_options_are_refused(options, message):
    with pytest.raises(db.DriveblocksError, match=message):
        chain(t=blocks.Time()).run(**{"stop": 1.0} | options)
