"""Our blocks and diagrams, run by bdsim's solver. The reference is our own engine."""

import math
import os
import subprocess
import sys
from pathlib import Path

import bdsim
import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.diagrams import add_to_bdsim, from_bdsim

SIM = bdsim.BDSim(banner=False, sysargs=False, graphics=False, progress=False, quiet=True, rtol=1e-9, atol=1e-11)


def largest_error(out, column, signal):
    """At a tick bdsim logs the value before it, so a held signal is compared with ours just before."""
    if signal.held:
        rows = out.t > max(signal.t[0], 1e-9)
        return np.abs(out.ywatch[column][rows] - signal.at(out.t[rows] - 1e-10)).max()
    rows = np.searchsorted(out.t, signal.t - 1e-12)
    np.testing.assert_allclose(out.t[rows], signal.t, atol=1e-12)
    return np.abs(out.ywatch[column][rows] - signal.values).max()


def errors_of(diagram, stop, *names, step=None):
    result, bd = diagram.run(stop, log=names, step=step, tolerance=1e-9), diagram.to_bdsim()
    watch = [getattr(bd[path], port) for path, _, port in (name.rpartition(".") for name in names)]
    out = bd.runtime.run(bd, stop, dt=step, max_step=stop, watch=watch)
    return result, [largest_error(out, n, result[name]) for n, name in enumerate(names)]


def test_the_sensorless_drive_agrees_with_our_engine(motor):
    drive = studies.sensorless_drive(motor, reference=blocks.Step(0.01, 40), load=blocks.Step(0.0401, 5))
    result, errors = errors_of(drive, 0.06, "motor.speed", "motor.current", "estimator.speed", "controller.duty")
    assert result["motor.speed"].values[-1] > 10
    assert max(errors) < 1e-5


def test_switching_dead_time_and_noise_agree_too(motor):
    drive = studies.sensorless_drive(
        motor, "ekf6", inverter="pwm", dead_time=3e-6, delay=1, current_sensor=blocks.Sensor(noise=0.02)
    )
    result, errors = errors_of(drive, 0.003, "motor.current", "sensor.y")
    assert np.abs(result["motor.current"].values).max() > 1
    assert max(errors) < 1e-5


class Lead(db.Block):
    """One output feeds through and one does not, which a single bdsim block cannot say."""

    u = blocks.Input()
    direct = blocks.Output()
    lagged = blocks.Output()
    x = blocks.State(1.0)

    def output(self, u, x):
        return u + x, x

    def derivative(self, u, x):
        return u - x


def test_clocks_offsets_callbacks_and_feedthrough_by_port():
    d = db.Diagram()
    lead, error = d.add("lead", Lead()), d.add("error", blocks.Sum("+--"))
    fast = d.add("fast", blocks.ZeroOrderHold(period=0.02))
    bent = d.add("bent", db.block(lambda u: math.sin(u))(period=0.06, tick_offset=0.02))
    delay = d.add("delay", blocks.Delay(2, 0.5))
    d.connect(d.add("pulse", blocks.Pulse(7, 0.001, high=500, time=0.013)).y, error.u1)
    d.connect(lead.lagged, error.u2)
    d.connect(delay.y, error.u3)
    d.connect(error.y, lead.u)
    d.connect(lead.direct, fast.u)
    d.connect(fast.y, bent.u)
    d.connect(bent.y, delay.u)
    with pytest.warns(db.SlowBlockWarning):
        _, errors = errors_of(d, 0.5, "lead.lagged", "fast.y", "bent.y", "delay.y", step=0.01)
    assert max(errors) < 1e-6


def test_a_diagram_without_continuous_states_runs_twice_alike():
    d = db.Diagram(period=0.1)
    d.connect(d.add("noise", blocks.WhiteNoise([1.0, 2.0])).y, d.add("sum", blocks.Integrator()).u)
    ours, bd = d.run(1.0)["sum.y"], d.to_bdsim()
    for _ in range(2):
        assert largest_error(bd.runtime.run(bd, 1.0, watch=[bd["sum"]]), 0, ours) < 1e-14


def test_an_estimator_in_a_bdsim_diagram_sees_fresh_values(motor):
    """The voltage comes from bdsim's own hold, which bdsim's own sampled blocks would read a tick late."""
    period, estimator = 5e-4, estimators.create("ekf6", motor).replace(period=5e-4)
    bd = SIM.blockdiagram()
    mains = add_to_bdsim(bd, "mains", blocks.ThreePhaseSource(400, 50))
    hold = bd.ZOH(bd.clock(period), x0=np.zeros(3), inputs=[mains.voltage])
    machine, placed = add_to_bdsim(bd, "motor", blocks.InductionMachine(motor)), add_to_bdsim(bd, "ekf", estimator)
    machine.voltage = hold
    machine.load_torque = bd.GAIN(0.05, inputs=[machine.speed])
    clarke = np.array([[2, -1, -1], [0, 3**0.5, -(3**0.5)]]) / 3
    placed.voltage = bd.GAIN(clarke, premul=True, inputs=[hold])
    placed.current = bd.GAIN(clarke, premul=True, inputs=[machine.current])
    bd.compile()
    out = SIM.run(bd, 0.04, watch=[machine.speed, placed.speed])

    d = db.Diagram()
    for name, block in {
        "mains": blocks.ThreePhaseSource(400, 50),
        "hold": hold,
        "motor": blocks.InductionMachine(motor),
        "load": blocks.Gain(0.05),
        "u": blocks.Clarke(),
        "i": blocks.Clarke(),
        "ekf": estimator,
    }.items():
        d.add(name, block)
    d.connect("mains.voltage", "hold.u")
    d.connect("hold.y", "motor.voltage", "u.u")
    d.connect("motor.speed", "load.u")
    d.connect("load.y", "motor.load_torque")
    d.connect("motor.current", "i.u")
    d.connect("u.y", "ekf.voltage")
    d.connect("i.y", "ekf.current")
    result = d.run(0.04, step=period, tolerance=1e-9)
    assert result["ekf.speed"].values[-1] > 20
    assert largest_error(out, 0, result["motor.speed"]) < 1e-5
    assert largest_error(out, 1, result["ekf.speed"]) < 1e-5


def test_a_subsystem_of_sampled_and_continuous_blocks_with_a_vector_input():
    inner = db.Diagram()
    inner.connect(inner.input("name"), inner.add("hold", blocks.ZeroOrderHold(period=0.25)).u)
    inner.connect("hold.y", inner.add("area", blocks.Integrator()).u)
    inner.output("area", "area.y")
    bd = SIM.blockdiagram()
    placed = add_to_bdsim(bd, "inner", inner, shapes={"name": 2})
    placed.name_ = bd.MUX(2, inputs=[bd.TIME(), bd.CONSTANT(2)])
    bd.compile()
    np.testing.assert_allclose(SIM.run(bd, 1.0, watch=[placed.area]).y[-1], [0.375, 2])


def test_a_placed_block_survives_bdsim_subsystems():
    inner = SIM.blockdiagram()
    lag = add_to_bdsim(inner, "lag", blocks.LowPass(1 / (2 * np.pi)))
    lag.u = inner.INPORT(1) + add_to_bdsim(inner, "step", blocks.Step(0.5))
    inner.OUTPORT(1, inputs=[lag])
    bd = SIM.blockdiagram()
    outer = bd.SUBSYSTEM(inner, inputs=[bd.CONSTANT(1)])
    bd.compile()
    assert SIM.run(bd, 1.0, watch=[outer]).y[-1, 0] == pytest.approx(2 - np.exp(-1) - np.exp(-0.5), abs=1e-7)


def test_an_input_named_like_an_output_gets_a_suffix():
    block = db.block(speed=blocks.Output("speed"))(lambda load, speed: load - speed)()
    bd = SIM.blockdiagram()
    placed = add_to_bdsim(bd, "block", block)
    assert (placed.speed.port, placed.speed_in.port) == (0, 1)


@pytest.mark.filterwarnings("error")
def test_names_that_bdsim_rewrites_stay_apart():
    d = db.Diagram()
    for value, name in enumerate(["$k^2$", "k\N{SUPERSCRIPT TWO}", "a\N{COMBINING DIAERESIS}"]):
        d.add(name, blocks.Constant(value))
    bd = d.to_bdsim()
    assert [bd[name].outport_value(0) for name in ("k2", "k2_", "ä")] == [0, 1, 2]


def test_mistakes_are_named():
    bd = SIM.blockdiagram()
    bd.CONSTANT(1, name="taken")
    for name, block, shapes, problem in (
        ("taken", blocks.Abs(), None, "already has a block 'taken'"),
        ("hold", blocks.ZeroOrderHold(), None, "'hold' is sampled, but has no period"),
        ("hold", blocks.ZeroOrderHold(period=1e-6), None, "merges events"),
        ("abs", blocks.Abs(), {"v": 2}, "'v', which is no input"),
        ("abs", blocks.Abs(), {"u": 0}, "Give a width"),
        ("abs", blocks.Abs, None, "is a class"),
    ):
        with pytest.raises(db.DriveblocksError, match=problem):
            add_to_bdsim(bd, name, block, shapes=shapes)
    assert len(bd.blocklist) == 1 and not bd.clocklist
    add_to_bdsim(bd, "abs", blocks.Abs()).u = bd.CONSTANT([1, 2])
    with pytest.raises(db.DiagramError, match="came from driveblocks"):
        from_bdsim(bd)
    with pytest.raises(RuntimeError) as caught:
        bd.compile()
    assert "abs.u is a scalar, but bdsim feeds it a signal that is 2 wide" in str(caught.value.__cause__)


def test_a_loop_of_fresh_values_is_refused():
    bd = SIM.blockdiagram()
    hold = add_to_bdsim(bd, "hold", blocks.ZeroOrderHold(period=0.1))
    hold.u = bd.GAIN(2, inputs=[hold], name="gain")
    bd.compile()
    with pytest.raises(RuntimeError) as caught:
        SIM.run(bd, 1.0)
    assert "Algebraic loop" in str(caught.value.__cause__)


def test_nothing_prints_or_touches_the_process():
    script = """
import sys
import driveblocks as db
assert "bdsim" not in sys.modules
import matplotlib
matplotlib.use("pdf")
arguments = list(sys.argv)
d = db.diagrams.from_bdsim(sys.argv[1])
d.run(0.1)
bd = d.to_bdsim()
bd.runtime.run(bd, 0.1)
db.diagrams.add_to_bdsim(bd, "more", db.blocks.Step())
assert sys.argv == arguments and matplotlib.get_backend() == "pdf"
"""
    command = [sys.executable, "-c", script, str(Path(__file__).parents[1] / "data" / "loop.bd"), "--help", "-g"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"MPLBACKEND": "Agg"})
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
