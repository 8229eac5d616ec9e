"""Clocks, events, order and repeatability."""

import threading
from fractions import Fraction

import numpy as np
import pytest
from wiring import ENGINES, add, assert_same, chain, fed

import driveblocks as db
from driveblocks import blocks, studies


class Counter(db.Block):
    y = db.Output()
    n = db.State()

    def output(self, n):
        return n

    def update(self, n):
        return n + 1


def test_a_million_periods_give_a_million_and_one_samples():
    count = chain(c=Counter(period=1e-4)).run(100.0)["c.y"]
    k = np.arange(1_000_001)
    np.testing.assert_array_equal(count.values, k)
    np.testing.assert_array_equal(count.t, k / 10_000)


@pytest.mark.parametrize("engine", ENGINES)
def test_three_awkward_clocks_lose_and_double_no_tick(engine):
    periods = {"a": Fraction(1, 10_000), "b": Fraction(3, 20_000), "c": Fraction(1, 12_000)}
    d = db.Diagram()
    for name, period in periods.items():
        d.add(name, Counter(period=float(period)))
    add(d, "a_on_b", blocks.ZeroOrderHold(period=150e-6), u="a.y")
    add(d, "b_on_c", blocks.ZeroOrderHold(period=1 / 12000), u="b.y")
    stop = Fraction(3) if engine == "compiled" else Fraction(3, 100)
    result = d.run(float(stop), engine=engine)
    for name, period in periods.items():
        np.testing.assert_array_equal(result[f"{name}.y"].values, np.arange(stop // period + 1))
    for name, source, own in (("a_on_b", "a", "b"), ("b_on_c", "b", "c")):  # fresh at every shared tick
        ratio, values = periods[own] / periods[source], result[f"{name}.y"].values
        np.testing.assert_array_equal(values, np.arange(len(values)) * ratio.numerator // ratio.denominator)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_offset_clock_starts_late(engine):
    result = chain(t=blocks.Time(), h=blocks.ZeroOrderHold(period=0.1, tick_offset=0.25)).run(
        0.5, engine=engine, step=0.1
    )
    assert result["h.y"].t.tolist() == result["h.y"].values.tolist() == [0.25, 0.35, 0.45]


def test_a_clock_that_never_ticks_logs_nothing():
    assert len(chain(c=Counter(period=1.0, tick_offset=5.0)).run(1.0)["c.y"]) == 0


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("time", [0.3, 3 * 0.1, 0.123456789])
def test_a_step_lands_on_its_time(engine, time):
    result = chain(s=blocks.Step(time, 2.0), i=blocks.Integrator()).run(1.0, engine=engine, step=0.1)
    t = result["i.y"].t
    np.testing.assert_allclose(result["i.y"].values, 2 * np.maximum(t - time, 0), atol=1e-14)
    np.testing.assert_array_equal(result["s.y"].values, 2.0 * (t > time - 1e-12))


def test_periods_are_inherited_from_inputs_subsystem_and_predecessor():
    inner = db.Diagram(period=0.02)
    inner.output("y", add(inner, "delay", blocks.Delay(), u=inner.input("u")).y)
    d = chain(t=blocks.Time(), hold=blocks.ZeroOrderHold(period=0.01), pi=blocks.PI(0.0, 1.0), sub=inner)
    result = d.run(1.0)
    assert (len(result["pi.y"]), len(result["sub.y"])) == (101, 51)
    assert result["pi.y"].values[-1] == pytest.approx(0.01 * sum(0.01 * np.arange(100)))
    d.replace("hold", blocks.Delay())
    assert d.get("hold.period") == 0.01


def test_a_plant_fed_by_a_hold_stays_continuous():
    result = chain(t=blocks.Time(), h=blocks.ZeroOrderHold(period=0.5), i=blocks.Integrator()).run(1.0)
    assert result["i.y"].at(0.75) == pytest.approx(0.125)


def test_noise_is_drawn_once_a_tick_and_is_seeded():
    d = chain(n=blocks.WhiteNoise(2.0, period=1e-3), i=blocks.Integrator())
    result = d.run(300.0)  # several batches of draws
    noise = result["n.y"].values
    np.testing.assert_allclose(np.diff(result["i.y"].values), 1e-3 * noise[:-1], atol=1e-12)
    assert noise.std() == pytest.approx(2.0, rel=0.01)
    assert len(np.unique(noise)) == len(noise)
    np.testing.assert_array_equal(d.run(0.05, engine="python")["n.y"].values, noise[:51])
    assert not np.array_equal(d.run(0.05, seed=1)["n.y"].values, noise[:51])


def test_unseeded_noise_sources_are_independent_even_under_one_name():
    d = db.Diagram(period=1e-3)
    for name in "ab":
        inner = db.Diagram()
        inner.output("y", inner.add("noise", blocks.WhiteNoise()).y)
        d.add(name, inner)
    result = d.run(10.0)
    assert abs(np.corrcoef(result["a.y"].values, result["b.y"].values)[0, 1]) < 0.05


def test_order_nesting_logging_and_repetition_change_no_bit(motor):
    control = studies.FieldOrientation(speed_period=1e-3)
    drive = studies.sensorless_drive(motor, "ekf6", control=control, inverter="pwm", current_sensor=blocks.Sensor(0.02))
    first = drive.run(0.3)
    assert_same(first, drive.run(0.3))
    shuffled = db.Diagram()
    for name in np.random.default_rng(0).permutation(list(drive.blocks)):
        shuffled.add(str(name), drive.blocks[name])
    for source, target in reversed(drive.wires):
        shuffled.connect(str(source), str(target))
    outer = db.Diagram()
    outer.add("zzz", shuffled)
    nested = outer.run(0.3, log="*")
    for name in first:
        np.testing.assert_array_equal(nested[f"zzz.{name}"].values, first[name].values)


def test_threads_can_run_one_diagram(motor):
    drive = studies.sensorless_drive(motor, "mras", period=1 / 4001, current_sensor=blocks.Sensor(0.01))
    results = []
    threads = [threading.Thread(target=lambda: results.append(drive.run(1.0))) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == 4
    for result in results:
        assert_same(drive.run(1.0), result)


def test_a_change_of_parameter_or_period_compiles_nothing(motor, monkeypatch):
    drive = studies.sensorless_drive(motor, "ekf6")
    before = drive.run(1.0)["motor.speed"].values[-1]
    monkeypatch.setattr("driveblocks.diagrams._engine.program.MachineCode", None)
    for path, value in {"motor.motor.Rs": 4.0, "estimator.R": 0.1, "controller.speed_pi.kp": 0.2}.items():
        drive.set(path, value)
        after = drive.run(1.0)["motor.speed"].values[-1]
        assert after != before
        before = after
    assert (
        len(studies.sensorless_drive(motor.replace(pole_pairs=3), "ekf6", period=1e-4).run(1.0)["motor.speed"])
        == 10_001
    )


def test_a_change_inside_a_subsystem_is_seen_by_the_next_run():
    inner = db.Diagram()
    inner.output("y", inner.add("c", blocks.Constant(1.0)).y)
    d = chain(sub=inner)
    assert d.run(1.0)["sub.y"].values[-1] == 1
    inner.set("c.value", 2.0)
    assert d.run(1.0)["sub.y"].values[-1] == 2


def test_setting_one_use_of_a_subsystem_leaves_the_other():
    inner = db.Diagram()
    inner.output("y", inner.add("c", blocks.Constant(1.0)).y)
    d = db.Diagram()
    d.add("a", inner)
    d.add("b", inner)
    d.set("a.c.value", 5)
    assert [d.run(1.0)[name].values[0] for name in ("a.y", "b.y")] == [5, 1]


def test_a_tie_is_decided_alike_by_both_engines():
    d = fed(blocks.Switch(), u1=1.0, u2=0.0)
    d.add("t", blocks.Time(period=0.1))
    add(d, "ten", blocks.Gain(10.0), u="t.y")
    d.add("one", blocks.Constant(1.0))
    d.connect(add(d, "sum", blocks.Sum("+-"), u1="ten.y", u2="one.y").y, "b.control")
    assert d.run(0.2, step=0.1)["b.y"].values.tolist() == [0, 0, 1]  # fused, 10 * 0.1 - 1 would be above zero


def test_constants_pass_before_a_late_clock_starts():
    d = fed(blocks.Sum(), u1=5.0, u2=blocks.Constant(1.0, period=1.0, tick_offset=0.5))
    add(d, "area", blocks.Integrator(), u="b.y")
    assert d.run(1.0)["area.y"].at([0.4, 1.0]) == pytest.approx([2.0, 5.5])
