"""A run in steps."""

import copy
import tracemalloc

import numpy as np
import pytest
from wiring import ENGINES, add, assert_same, chain

import driveblocks as db
from driveblocks import blocks, studies


@pytest.fixture(scope="module")
def drive(motor):
    return studies.sensorless_drive(
        motor, "ekf6", inverter="pwm", current_sensor=blocks.Sensor(0.02), reference=blocks.Step(0.1, 60.0)
    )


def hybrid():
    """Noise, two clocks, events, a delay and stiffness."""
    d = chain(room=blocks.LowPass(1.0), probe=blocks.LowPass(1e7), late=blocks.TransportDelay(0.013))
    d.add("noise", blocks.WhiteNoise(0.02, period=0.015))
    add(d, "sum", blocks.Sum(), u1="late.y", u2="noise.y")
    d.connect(add(d, "relay", blocks.Relay(0.6, 0.4, high=0.0, low=1.0), u="sum.y").y, "room.u")
    return d


def commanded(**options):
    d = db.Diagram()
    d.output("y", add(d, "area", blocks.Integrator(**options), u=d.input("command")).y)
    return d


def test_tick_by_tick_equals_one_run(drive):
    run, whole, t = drive.start(seed=3, decimate=3), drive.run(0.4, seed=3), 0.0
    for k in range(1, 1601):
        run.advance(t := t + 250e-6)
        assert run["motor.speed"] == whole["motor.speed"].values[k]
    assert run.t == 0.4
    assert_same(run.result(), drive.run(0.4, seed=3, decimate=3))


@pytest.mark.parametrize(("engine", "ticks"), [("compiled", 300), ("python", 20)])
def test_uneven_pieces_copies_and_new_beginnings_equal_one_run(engine, ticks):
    d, options = hybrid(), {"engine": engine, "step": 0.01, "seed": 5}
    whole, run = d.run(ticks / 100, **options), d.start(**options)
    assert len(whole.crossings["relay.rises"])
    for tick in np.unique(np.random.default_rng(0).integers(ticks // 2, size=20)):
        run.advance(tick / 100)
        run.set("room.cutoff", 1.0)
    twin, rest = copy.deepcopy(run), d.run(ticks / 100, begin=run, **options)
    for name in whole:
        np.testing.assert_array_equal(rest[name].values, whole[name].between(run.t, np.inf).values)
        np.testing.assert_array_equal(rest[name].t, whole[name].between(run.t, np.inf).t)
    run.copy().set("room.cutoff", 9.0)
    for each in (run, twin):
        each.advance(ticks / 100)
        assert_same(each.result(), whole)


def test_set_acts_as_a_step_at_that_time_and_leaves_the_diagram(drive):
    run = drive.start()
    run.set("reference.after", 0.0)
    run.advance(0.1)
    assert run["reference.y"] == 0
    run.set("reference.after", 60.0)
    assert run["reference.y"] == 60
    run.advance(0.2)
    assert_same(run.result(), drive.run(0.2))
    run.set("controller.speed_pi.kp", 0.0)
    assert drive.get("controller.speed_pi.kp") > 0


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("period", [None, 0.1])
def test_a_written_input_counts_at_once_and_holds(engine, period):
    run = commanded(period=period).start(engine=engine, step=0.1)
    assert run["y"] == run["command"] == 0
    for k in range(1, 5):
        run.write("command", k)
        run.advance(0.1 * k)
        assert run["area.y"] == pytest.approx(0.1 * k * (k + 1) / 2)
    run.advance(1.0)
    assert run["y"] == pytest.approx(1 + 0.6 * 4)
    assert run.result()["command.y"].values[:5].tolist() == [1, 2, 3, 4, 4]


@pytest.mark.parametrize("engine", ENGINES)
def test_between_ticks(engine):
    run = commanded().start(engine=engine, step=1.0)
    run.write("command", 2.0)
    run.advance(0.3)
    assert (run.t, run["y"], len(run.result()["area.y"])) == (0.3, pytest.approx(0.6), 1)
    run.write("command", -1.0)
    run.advance(1.0)
    assert run["y"] == pytest.approx(-0.1)


def test_an_input_takes_the_width_of_what_it_feeds():
    d = db.Diagram()
    add(d, "clarke", blocks.Clarke(), u=d.input("phases"))
    run = d.start()
    run.write("phases", [1, -0.5, -0.5])
    assert run["clarke.y"] == pytest.approx([1, 0])


def test_a_result_is_not_changed_by_what_follows():
    run = commanded().start(step=0.1)
    run.advance(0.2)
    early = run.result()
    run.write("command", 1.0)
    run.advance(0.3)
    assert early["command.y"].values.tolist() == [0, 0, 0]


def test_memory_is_flat_with_nothing_logged(drive):
    run = drive.start(log=[])
    run.advance(1.0)
    tracemalloc.start()
    for k in range(2000):
        run.advance(1.0 + 0.01 * k)
    grown = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert grown < 200_000
    assert run["motor.speed"] == pytest.approx(60, rel=0.02)


def test_settling_and_beginning_from_there(motor):
    drive = studies.sensorless_drive(motor, "ekf6", reference=100.0, load=5.0)
    run = drive.start(log=[])
    run.settle()
    assert run.t < 5
    assert run["motor.torque"] == pytest.approx(drive.run(20.0)["motor.torque"].values[-1], abs=1e-3)
    drive.replace("load", blocks.Step(run.t + 0.1, 10.0, 5.0))
    speed = drive.run(run.t + 1.0, begin=run)["motor.speed"]
    assert np.ptp(speed.between(run.t, run.t + 0.1).values) < 1e-3 < 100 - speed.values.min()
    drive.replace("estimator", db.estimators.MRAS(motor))
    with pytest.warns(UserWarning, match="no like of 'estimator'"):
        drive.start(begin=run)


def test_a_slow_drift_is_not_taken_for_rest():
    run = chain(one=blocks.Constant(1.0), slow=blocks.LowPass(0.05)).start(log=[])
    run.settle()
    assert run["slow.y"] == pytest.approx(1, abs=1e-4)
    with pytest.raises(db.SimulationError, match=r"not settled.*area\.y"):
        chain(one=blocks.Constant(1.0), area=blocks.Integrator()).start().settle(longest=2.0)


def test_a_stopped_run_goes_no_further():
    run = chain(ramp=blocks.Ramp(1.0, before=-0.5005), end=blocks.Stop()).start()
    run.advance(1.0)
    assert run.t == pytest.approx(0.5005) and "'end'" in run.stop_reason
    with pytest.raises(db.ParameterError, match="has ended"):
        run.advance(2.0)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda run: run.advance(0.5), "at 1 s already"),
        (lambda run: run.advance(float("nan")), "finite"),
        (lambda run: run["area.z"], "Did you mean 'area.y'"),
        (lambda run: run.write("comand", 1.0), "Did you mean 'command'"),
        (lambda run: run.write("command", [1.0, 2.0]), "give the input a shape"),
        (lambda run: run.write("command", float("nan")), "finite"),
        (lambda run: run.set("area.period", 0.1), "fixed when the run starts"),
        (lambda run: run.set("area.initial", [1.0, 2.0]), "not only its numbers"),
        (lambda run: run.set("are.initial", 1.0), "Did you mean 'area'"),
        (lambda run: commanded().run(0.5, begin=run), "Give a later time"),
        (lambda run: run.settle(["area.y"]), "named by one text"),
        (lambda run: commanded().start(log=False), "log takes names"),
        (lambda run: commanded().start(state_tolerance={"area.x": [1, [2]]}), "positive and finite"),
    ],
)
def test_mistakes_are_named(act, message):
    run = commanded().start()
    run.advance(1.0)
    with pytest.raises(db.DriveblocksError, match=message):
        act(run)
