"""A case's result is the same to the last bit alone and in any batch."""

import numpy as np
import pytest
from wiring import add, assert_same, chain

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.diagrams._engine import Options, Order, jit, lanes, simulate_together
from driveblocks.diagrams._engine.vector import Vectors
from driveblocks.diagrams._plan import flatten
from driveblocks.diagrams._wiring import wiring_of


@pytest.fixture
def in_lanes(monkeypatch):
    """The number of runs that each call of the vectors finished."""
    counts, finish = [], Vectors.finish
    monkeypatch.setattr(Vectors, "finish", lambda *given: (found := finish(*given), counts.append(len(found)))[0])
    return counts


def together(d, changes, stop, **options):
    """Each case in a lane, checked against the same case alone."""
    diagrams = [d.copy() for _ in changes]
    for each, change in zip(diagrams, changes, strict=True):
        for path, value in change.items():
            each.set(path, value)
    wirings = list(map(wiring_of, diagrams))
    found = simulate_together([Order(w, Options(stop, seed=n, **options), flatten(w)) for n, w in enumerate(wirings)])
    for seed, (each, result) in enumerate(zip(diagrams, found, strict=True)):
        try:
            alone = each.run(stop, seed=seed, **options)
        except db.SimulationError as error:
            assert str(result) == str(error)
            continue
        assert_same(result, alone)
        assert (result.stop_reason, result.simulated_seconds) == (alone.stop_reason, alone.simulated_seconds)
    return found


@pytest.mark.parametrize("width", [4, 8])
def test_switched_drives_with_their_own_noise_parameters_and_periods(motor, in_lanes, monkeypatch, width):
    monkeypatch.setattr(lanes, "host_lanes", lambda: width)
    options = {"inverter": "pwm", "dead_time": 2e-6, "current_sensor": blocks.Sensor(0.02, limit=30, bits=12)}
    drive = studies.sensorless_drive(motor, "ekf6", reference=50.0, **options)
    changes = [{"motor.motor.Rs": 3.0 + 0.1 * n, "motor.initial_speed": 5.0 * n} for n in range(7)]
    changes[3]["controller.period"] = 1e-4
    together(drive, changes, 0.05, decimate=3)
    assert sum(in_lanes) == 7


def test_events_stops_clocks_and_library_functions(in_lanes):
    d = chain(room=blocks.TransferFunction(1, [1, 1]), relay=blocks.Relay(0.6, 0.4, high=0.0, low=1.0))
    add(d, "hold", blocks.ZeroOrderHold(period=0.013), u=d.add("wave", blocks.Sine(0.1, 7.0)).y)
    d.connect(add(d, "sum", blocks.Sum(), u1="relay.y", u2="hold.y").y, "room.u")
    add(d, "end", blocks.Stop(), u=add(d, "meter", blocks.Integrator(-1.0), u="relay.y").y)
    found = together(
        d,
        [{"room.denominator": [1 / (6 + 250 * n), 1], "meter.initial": -0.6 * (n + 1)} for n in range(4)],
        3.0,
        step=0.01,
    )
    assert [bool(result.stop_reason) for result in found] == [True, True, False, False]
    assert len(found[1].crossings["relay.rises"]) > 500
    assert in_lanes == [4]


def test_a_lane_that_diverges_or_is_stiff_goes_alone(in_lanes):
    d = chain(x=blocks.Integrator(1.0), gain=blocks.Gain(-1.0))
    d.connect("gain.y", "x.u")
    found = together(d, [{"gain.gain": gain} for gain in (-1.0, 1e3, -1e9, 2.0)], 1.0)
    assert [type(result) for result in found] == [db.Result, db.SimulationError, db.Result, db.Result]
    assert in_lanes == [2]


def test_long_streams_are_drawn_in_batches(in_lanes):
    d = chain(noise=blocks.WhiteNoise(np.ones(64), period=1e-4), area=blocks.Integrator(period=1e-4))
    together(d, [{}] * 3, 2.0, log="area.y", decimate=1000)
    assert in_lanes == [3]


def test_python_blocks_and_delays_go_one_at_a_time(in_lanes):
    with pytest.warns(db.SlowBlockWarning):
        together(chain(t=db.block(lambda t: float(t))(period=0.1)), [{}] * 4, 1.0)
    together(chain(t=blocks.Time(), late=blocks.TransportDelay(0.1)), [{}] * 4, 1.0)
    assert not in_lanes


def test_a_user_block_is_still_checked_against_its_trace(in_lanes):
    table = np.arange(4.0)
    d = chain(u=blocks.Constant(1.0, period=0.1), pick=db.block(lambda u: table[u.astype(int)])())
    found = together(d, [{"u.value": float(value)} for value in (0, 1, 2, 9, 3)], 1.0)
    assert isinstance(found[3], db.SimulationError)
    assert in_lanes == [3]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_fills_the_lanes_and_gives_what_one_at_a_time_does(in_lanes, monkeypatch, workers):
    spread = studies.Uniform(0.8, 1.2)
    vary = {"plant.Rs.factor": spread, "belief.Lm.factor": spread, "estimator.Q[4].factor": spread}
    table = studies.sweep("speed-load-step", vary, samples=24, estimator="ekf6", workers=workers)
    assert sum(in_lanes) == 24
    assert not any(count % jit.host_lanes() for count in in_lanes)
    monkeypatch.setattr(lanes, "_FEWEST", 99)
    assert list(table) == list(studies.sweep("speed-load-step", vary, samples=24, estimator="ekf6", workers=1))
