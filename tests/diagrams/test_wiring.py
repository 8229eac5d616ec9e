"""What is refused before a run, and how types spread."""

import numpy as np
import pytest
from wiring import add, chain, fed

import driveblocks as db
from driveblocks import blocks, estimators, studies


@pytest.fixture
def d(motor):
    d = db.Diagram()
    d.add("grid", blocks.ThreePhaseSource(400, 50))
    d.add("motor", blocks.InductionMachine(motor))
    d.add("ekf", estimators.EKF5(motor, period=1e-4))
    d.add("frame", blocks.DirectOrientation(motor, 0.1, period=1e-4))
    d.add("fan", blocks.FanLoad(1, 1))
    return d


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("motor.current", "ekf.current", r"motor\.current to ekf\.current.*abc.*alpha-beta.*Clarke"),
        ("motor.current", "motor.voltage", r"motor\.current to motor\.voltage.*carries current, but voltage"),
        ("frame.electrical_speed", "fan.speed", r"frame\.electrical_speed to fan\.speed.*Gain\(1 / pole_pairs\)"),
        ("motor.sped", "fan.speed", "Did you mean 'speed'"),
        ("moter.speed", "fan.speed", "Did you mean 'motor'"),
        ("motor.voltage", "grid.voltage", "motor.voltage is not an output"),
    ],
)
def test_connect_refuses_at_once(d, source, target, message):
    with pytest.raises(db.DiagramError, match=message):
        d.connect(source, target)


def test_a_misspelt_port_attribute_gets_a_suggestion(d):
    with pytest.raises(AttributeError, match="Did you mean 'load_torque'"):
        _ = d["motor"].loadtorque


def test_two_wires_into_one_input(d):
    d.connect("motor.speed", "fan.speed")
    with pytest.raises(db.DiagramError, match=r"fan\.speed.*already fed by motor\.speed.*Sum"):
        d.connect("ekf.speed", "fan.speed")


def test_open_inputs_are_listed(d):
    with pytest.raises(db.DiagramError, match=r"Open input: motor\.voltage, motor\.load_torque"):
        d.run(1.0)


def test_an_open_subsystem_input_is_named_at_the_boundary():
    inner = db.Diagram()
    add(inner, "gain", blocks.Gain(2), u=inner.input("signal"))
    with pytest.raises(db.DiagramError, match=r"Open input: sub\.signal"):
        chain(sub=inner).run(1.0)


def test_types_are_checked_through_generic_blocks_and_subsystems(motor):
    inner = db.Diagram()
    inner.output("y", add(inner, "hold", blocks.ZeroOrderHold(period=1e-4), u=inner.input("u")).y)
    d = fed(blocks.InductionMachine(motor), load_torque=0.0)
    add(d, "sub", inner, u="b.current")
    d.connect("sub.y", "b.voltage")
    with pytest.raises(db.DiagramError, match=r"sub\.hold\.y to b\.voltage.*current"):
        d.run(1.0)


def test_a_sum_of_different_quantities(motor):
    d = fed(blocks.InductionMachine(motor), voltage=[0, 0, 0], load_torque=0.0)
    add(d, "sum", blocks.Sum(), u1="b.speed", u2="b.torque")
    with pytest.raises(db.DiagramError, match=r"b\.torque to sum\.u2 beside b\.speed"):
        d.run(1.0)


@pytest.mark.parametrize(
    ("diagram", "message"),
    [
        (lambda: fed(blocks.Clarke(), u=[1, 2]), r"u\.y to b\.u.*2 wide.*3 wide.*Select"),
        (lambda: fed(blocks.Clarke(), u=1.0), r"a scalar.*3 wide"),
        (lambda: fed(blocks.Sum(), u1=[1, 2], u2=[1, 2, 3]), r"'b'.*u1 2 wide, u2 3 wide"),
        (lambda: fed(blocks.Select(4), u=[1, 2]), r"'b'.*u 2 wide"),
        (lambda: fed(blocks.ZeroOrderHold(), u=1.0), r"'b' is sampled, but has no period"),
        (lambda: fed(blocks.AntialiasingFilter(10, period=1.0), u=1.0), r"'b' is continuous"),
        (lambda: fed(blocks.Inverter(1, "pwm", 10), duty=blocks.Sine([1, 1, 1])), "ZeroOrderHold"),
        (db.Diagram, "empty"),
    ],
)
def test_refused_before_running(diagram, message):
    with pytest.raises(db.DiagramError, match=message):
        diagram().run(1.0)


def test_an_algebraic_loop_is_walked_and_a_delay_cures_it():
    d = fed(blocks.Sum("+-"), u1=blocks.Constant(1.0, period=0.1))
    d.connect(add(d, "gain", blocks.Gain(0.5), u="b.y").y, "b.u2")
    with pytest.raises(db.DiagramError, match=r"(?s)Algebraic loop.*b\.y -> gain\.u.*gain\.y -> b\.u2.*Delay"):
        d.run(1.0)
    d.disconnect("b.u2")
    d.connect(add(d, "delay", blocks.Delay(), u="gain.y").y, "b.u2")
    assert d.run(10.0)["b.y"].values[-1] == pytest.approx(2 / 3)


def test_feedthrough_is_per_port():
    @db.block(first=db.Output("any"), second=db.Output("any"))
    def Pair(a, b):
        return a + 1, 2 * b

    d = fed(Pair(), a=3.0)
    d.connect("b.first", "b.b")
    for engine in ("compiled", "python"):
        assert d.run(1.0, step=1.0, engine=engine)["b.second"].values[0] == 8


def test_a_number_fits_any_quantity_and_takes_its_unit(motor):
    d = fed(blocks.InductionMachine(motor), voltage=[0, 0, 0], load_torque=blocks.Step())
    add(d, "hold", blocks.ZeroOrderHold(period=0.1), u="b.current")
    result = d.run(0.1)
    assert [result[name].unit for name in ("voltage.y", "load_torque.y", "hold.y")] == ["V", "N m", "A"]
    assert result["voltage.y"].components == result["hold.y"].components == ("a", "b", "c")


def test_widths_grow_round_a_loop():
    d = fed(blocks.Sum("+-"), u1=[1.0, 2.0, 3.0])
    d.connect(add(d, "i", blocks.Integrator(), u="b.y").y, "b.u2")
    np.testing.assert_allclose(d.run(1.0)["i.y"].values[-1], (1 - np.exp(-1)) * np.array([1, 2, 3]))


def test_a_replacement_that_does_not_fit_changes_nothing(motor):
    drive = studies.sensorless_drive(motor)
    with pytest.raises(db.DiagramError, match="Cannot replace 'estimator'"):
        drive.replace("estimator", blocks.Gain(1.0))
    assert isinstance(drive.blocks["estimator"], estimators.RobustEKF)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda d: d.add("grid", blocks.Time()), "already has a block 'grid'"),
        (lambda d: d.add("a.b", blocks.Time()), "no dot"),
        (lambda d: d.add("x", blocks.Time), r"Write Time\(\.\.\.\)"),
        (lambda d: d.add("x", lambda u: u), "@driveblocks.block"),
        (lambda d: d.add("x", d), "contain itself"),
        (lambda d: d.connect(d["grid"], "motor.voltage"), "is a block, not a port"),
        (lambda d: d.copy().connect(d["grid"].voltage, "motor.voltage"), "belongs to"),
        (lambda d: d.set("grid.frequncy", 1), "Did you mean 'frequency'"),
        (lambda d: d.set("motor.motor.Rs", -1), "motor.motor.Rs.*positive"),
        (lambda d: d.set("motor.Rs", 4), "Write 'motor.Rs' in place of 'Rs'"),
        (lambda d: d.get("motor.motor.Rz"), "no parameter 'Rz'"),
        (lambda d: blocks.Gain("two"), "gain must be a number"),
        (lambda d: blocks.Gain(), "missing 1 required"),
        (lambda d: blocks.Step(float("nan")), "finite"),
        (lambda d: blocks.Delay(1.5), "whole number"),
        (lambda d: blocks.Clarke("pwer"), "Did you mean 'power'"),
        (lambda d: blocks.InductionMachine("alonge-750w"), "must be a Motor"),
        (lambda d: blocks.ZeroOrderHold(period=0), "period must be positive"),
        (lambda d: db.Input("curent"), "Did you mean 'current'"),
    ],
)
def test_misuse_is_explained(d, act, message):
    with pytest.raises(db.DriveblocksError, match=message):
        act(d)


def test_blocks_are_immutable_and_copy_their_arrays():
    values = np.ones(2)
    block = blocks.Constant(values)
    values[0] = 5
    assert block.value.tolist() == [1, 1]
    with pytest.raises(AttributeError, match="replace"):
        block.value = 3


def test_choosing_and_decimating_signals(motor):
    drive = studies.sensorless_drive(motor, "ekf6")
    full, few = drive.run(0.3), drive.run(0.3, log=["motor", "controller.*_pi.y"], decimate=7)
    assert "controller.speed_pi.y" in few and "estimator.speed" not in few and "motor.losses" not in few
    np.testing.assert_array_equal(few["motor.speed"].values, full["motor.speed"].values[::7])
    np.testing.assert_array_equal(few["motor.speed"].t, full["motor.speed"].t[::7])
    with pytest.raises(KeyError, match=r"log=\[\.\.\.\]"):
        full["controller.speed_pi.y"]


def test_remove_takes_a_block_and_its_wires():
    d = db.Diagram()
    for name, block in {"a": blocks.Constant(2.0), "b": blocks.Gain(3.0), "c": blocks.Gain(5.0)}.items():
        d.add(name, block)
    d.connect("a.y", "b.u")
    d.connect("b.y", "c.u")
    assert d.wires == [("a.y", "b.u"), ("b.y", "c.u")]
    d.remove("b")
    assert (list(d.blocks), d.wires) == (["a", "c"], [])
    d.connect("a.y", "c.u")
    assert d.run(0.1)["c.y"].values[-1] == 10


def test_remove_leaves_a_shared_subsystem_and_its_outputs_whole():
    inner, outer = db.Diagram("inner"), db.Diagram()
    inner.add("spare", blocks.Constant(0.0))
    inner.output("y", inner.add("source", blocks.Constant(1.0)).y)
    outer.add("sub", inner)
    outer.remove("sub.spare")
    assert list(outer.get("sub").blocks) == ["source"]
    assert "spare" in inner
    with pytest.raises(db.DiagramError, match="gives the output 'y'"):
        outer.remove("sub.source")


def test_state_feedback_finds_its_width_in_a_loop():
    d = chain(plant=blocks.StateSpace(-np.eye(2), np.eye(2), np.eye(2), initial=[1, 2]), gain=blocks.Gain(-1.0))
    d.connect("gain.y", "plant.u")
    assert d.run(1.0)["plant.y"].values[-1] == pytest.approx(np.exp(-2) * np.array([1, 2]))
