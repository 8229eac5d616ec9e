"""Stiff systems, against scipy's Radau and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from stiff_systems import oregonator, robertson, system, van_der_pol
from wiring import ENGINES, add, chain

import driveblocks as db
from driveblocks import blocks


@pytest.mark.parametrize(
    ("slopes", "start", "stop"),
    [(robertson, (1, 0, 0), 1e5), (oregonator, (1, 2, 3), 360), (van_der_pol, (2, 0), 2000)],
)
def test_the_classics(slopes, start, stop):
    y = system(slopes, start).run(stop, step=stop / 20)["b.y"]
    exact = solve_ivp(lambda t, x: slopes(*x), (0, stop), start, "Radau", y.t, rtol=1e-7, atol=1e-11).y.T
    assert (abs(y.values - exact) <= 1e-4 * abs(exact).max(axis=0)).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_state_that_spans_many_decades(engine):
    d = system(robertson, (1, 0, 0))
    y = d.run(1e11, engine=engine, step=1e11, tolerance=1e-6, state_tolerance={"b.x": [1e-16, 1e-20, 1e-8]})["b.y"]
    np.testing.assert_allclose(y.values[-1], [2.083340149701255e-8, 8.333360770334713e-14, 1], rtol=1e-4)  # Hairer's
    with pytest.raises(db.DriveblocksError, match="Did you mean 'b.x'"):
        d.run(1.0, state_tolerance={"b.z": 1e-9})


@pytest.mark.parametrize("engine", ENGINES)
def test_a_fast_lag_follows_a_source(engine):
    result = chain(s=blocks.Sine(1.0, 1.0), f=blocks.LowPass(1e10)).run(1.0, engine=engine, step=0.05)
    np.testing.assert_allclose(result["f.y"].values, result["s.y"].values, atol=1e-6)


def test_a_rod_of_many_states():
    size = 20
    a = 1e4 * (np.eye(size, k=1) + 0.9 * np.eye(size, k=-1) - 1.9 * np.eye(size))
    a[0, 0], a[-1, -1] = -0.9e4, -1.0001e4
    rod = system(lambda *x: list(a @ np.stack(x)), tuple(np.arange(size)))
    run = rod.start(step=1.0)
    run.advance(10.0)
    np.testing.assert_allclose(run["b.y"], expm(10 * a) @ np.arange(size), atol=1e-4)
    assert run._engine._implicit


@pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning")
def test_a_stiff_block_that_runs_as_python():
    y = system(lambda a, b: (-1e7 * (float(a) - b), -float(b)), (0, 1)).run(1.0, step=0.5)["b.y"]
    np.testing.assert_allclose(y.values[-1], np.exp(-1), rtol=1e-6)


def test_events_and_delays_in_a_stiff_system():
    d = chain(room=blocks.LowPass(1 / (2 * np.pi), initial=0.5), probe=blocks.LowPass(1e9, initial=0.5))
    add(d, "late", blocks.TransportDelay(0.1, 0.5), u="probe.y")
    d.connect(add(d, "relay", blocks.Relay(0.6, 0.4, high=0.0, low=1.0), u="late.y").y, "room.u")
    first = np.log(0.5 / 0.4) + 0.1
    second = first + np.log((1 - 0.4 * np.exp(-0.1)) / 0.4) + 0.1
    found = d.run(1.0, step=0.5).crossings
    assert (found["relay.rises"], found["relay.falls"]) == (pytest.approx([first]), pytest.approx([second]))
