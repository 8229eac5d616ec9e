"""The everyday blocks, modes and solved loops in exported C, in bdsim and in pictures."""

import shutil
import subprocess

import bdsim
import numpy as np
import pytest
from wiring import add, fed

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import export_c, from_bdsim

PERIOD = 0.01
SIM = bdsim.BDSim(banner=False, sysargs=False, graphics=False, progress=False, quiet=True, rtol=1e-9, atol=1e-11)


def everyday(period):
    """Each of the blocks on one input, joined in one output."""
    d = db.Diagram("everyday", period=period)
    u = d.input("u")
    high = add(d, "high", blocks.Compare(">", 0.5), u=u).y
    signals = [
        add(d, "limiter", blocks.RateLimiter(4.0, 2.0, time_constant=0.01), u=u).y,
        add(d, "pid", blocks.PID(1.0, 5.0, 0.02, 5.0, limit=1.0), u=u).y,
        add(d, "table", blocks.Lookup2D([-1, 0, 1], [0, 1], [[1, 2], [0, 5], [3, 3]]), u1=u, u2="pid.y").y,
        add(d, "limited", blocks.Integrator(limits=(-0.02, 0.05)), u=u).y,
        add(d, "wrapped", blocks.Integrator(limits=(-0.013, 0.02), wrap=True), u=u).y,
        add(d, "quantiser", blocks.Quantizer(0.3), u=u).y,
        add(d, "logic", blocks.Logic("xor"), u1=high, u2=d.add("chirp", blocks.Chirp(1.1, 5.3, 0.5, time=-0.1)).y).y,
    ]
    if period:
        signals.append(add(d, "relay", blocks.Relay(), u=u).y)
        signals.append(add(d, "reset", blocks.Integrator(reset="rising"), u=u, reset=high).y)
        signals.append(add(d, "modes", modes(), u=u, enable=high, fire="chirp.y").y)
    ports = {f"u{n + 1}": signal for n, signal in enumerate(signals)}
    d.output("y", add(d, "all", blocks.Mux(len(signals)), **ports).y)
    return d


def modes():
    """A triggered subsystem, and a block at another rate, within an enabled one."""
    inner = db.Diagram()
    inner.output("y", add(inner, "delay", blocks.Delay(initial=0.3), u=inner.input("u")).y)
    inner.trigger("either")
    d = db.Diagram()
    slow = add(d, "slow", blocks.Integrator(0.2, period=2 * PERIOD), u=d.input("u"))
    add(d, "inner", inner, u=slow.y, trigger=d.input("fire"))
    d.output("y", add(d, "sum", blocks.Sum(), u1="inner.y", u2=slow.y).y)
    d.enable(states="reset", initial=-1.0)
    return d


def driven(part):
    d = db.Diagram()
    add(d, "part", part, u=d.add("wave", blocks.Sine(1.0, 2.1, 0.1)).y)
    return d


@pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("make")), reason="needs gcc and make")
@pytest.mark.filterwarnings("ignore:everyday reads the time")
@pytest.mark.parametrize("float32", [False, True])
def test_exported_code_passes_its_test_against_the_simulator(float32, tmp_path):
    part = everyday(PERIOD)
    loop = add(part, "error", blocks.Sum("+-"), u1="u")
    part.connect(add(part, "back", blocks.PI(2.0, 1.0), u=loop.y).y, loop.u2)
    part.insert("solver", blocks.LoopSolver(tolerance=1e-4), before=loop.u2)
    part.output("solved", loop.y)
    export_c(part, tmp_path, vectors={"u": np.sin(0.132 * np.arange(150) + 0.1)}, float32=float32)
    done = subprocess.run(["make", "-s", "test", "CC=gcc"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("period", [None, PERIOD])
def test_bdsim_runs_them_as_we_do(period):
    d = driven(everyday(period))
    ours, bd = d.run(0.7, step=PERIOD)["part.y"], d.to_bdsim()
    tight = {"rtol": 1e-9, "atol": 1e-11}  # bdsim locates no corner, so by default it errs by 5e-5 at some
    out = bd.runtime.run(bd, 0.7, dt=PERIOD, max_step=PERIOD, solver_args=tight, watch=[bd["part"].y])
    times = out.t[1:]
    rows = np.abs(times / PERIOD - np.round(times / PERIOD)) < 1e-9
    wanted = ours.at(times[rows] - 1e-10 * bool(period))  # at a tick bdsim logs the value before it
    assert rows.sum() > 60
    np.testing.assert_allclose(out.ywatch[0][1:][rows], wanted, atol=1e-5)


@pytest.mark.parametrize("test", [None, lambda u: u > 0.25])
def test_a_stop_comes_from_bdsim(test):
    bd = SIM.blockdiagram()
    bd.connect(bd.INTEGRATOR(x0=-0.5, inputs=[bd.CONSTANT(2.0)]), bd.STOP(test, name="halt"))
    result = from_bdsim(bd).run(1.0)
    assert "'halt'" in result.stop_reason and result.simulated_seconds == pytest.approx(0.375 if test else 0.25)


def test_a_stop_goes_to_bdsim():
    d = fed(blocks.Integrator([-0.5, -2.0]), u=2.0)
    add(d, "halt", blocks.Stop(), u="b.y")
    bd = d.to_bdsim()
    assert bd.runtime.run(bd, 1.0, dt=0.1).t[-1] == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize("block", [blocks.Relay(), blocks.TransportDelay(0.1), blocks.LoopSolver()])
def test_what_bdsim_has_no_place_for_is_refused(block):
    with pytest.raises(db.DiagramError, match="'b' cannot go to bdsim"):
        fed(block, u=1.0).to_bdsim()


def test_a_picture_says_what_governs_a_subsystem(tmp_path):
    driven(everyday(PERIOD)).draw(tmp_path / "closed.svg", depth=1)
    modes().draw(tmp_path / "alone.svg")
    assert "enabled; resets" in (tmp_path / "closed.svg").read_text()
    assert "on either edge" in (tmp_path / "alone.svg").read_text()
