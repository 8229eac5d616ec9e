"""Algebraic loops that a `LoopSolver` solves."""

import re

import numpy as np
import pytest
from scipy import special
from wiring import ENGINES, add, assert_engines_agree, fed

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import linearize


@db.block
def Diode(u, *, resistance=100.0):
    """The drop across a resistor that carries the current of a diode at the voltage u."""
    return resistance * 1e-12 * np.expm1(u / 0.025)


def loop(source, block, solver=None):
    """b.y = source - block(b.y)"""
    d = fed(blocks.Sum("+-"), u1=source)
    d.connect(add(d, "back", block, u="b.y").y, "b.u2")
    if solver:
        d.insert("solver", solver, before=d["back"].u)
    return d


def diode_voltage(supply):
    return supply + 1e-10 - 0.025 * special.wrightomega(np.log(4e-9) + (supply + 1e-10) / 0.025)


@pytest.mark.parametrize("period", [None, 0.01])
def test_a_diode_follows_its_closed_form(period):
    d = loop(blocks.Sine([5.0, 50.0], 2.0, 1.0, period=period), Diode(), blocks.LoopSolver())
    result = assert_engines_agree(d, 0.5, step=0.01)
    np.testing.assert_allclose(result["solver.y"].values, diode_voltage(result["u1.y"].values), atol=1e-9)


def test_the_message_says_what_to_write_even_inside_a_subsystem():
    d = db.Diagram()
    d.add("plant", loop(3.0, blocks.Gain(2.0)))
    with pytest.raises(db.DiagramError, match=r"insert\('solver', blocks.LoopSolver\(\)") as caught:
        d.run(1.0)
    d.insert("solver", blocks.LoopSolver(), before=re.search("before='(.*)'", str(caught.value))[1])
    run = d.start(log="plant.b.y")
    assert run["plant.b.y"] == pytest.approx(1.0)
    run.set("plant.back.gain", 5.0)
    assert run["plant.b.y"] == pytest.approx(0.5)


def test_a_loop_through_a_block_with_states_and_its_linear_form():
    d = loop(1.0, blocks.PI(2.0, 6.0), blocks.LoopSolver())
    add(d, "area", blocks.Integrator(), u=add(d, "above", blocks.Compare(">", 0.1), u="solver.y").y)
    result = assert_engines_agree(d, 1.0, step=0.25)
    np.testing.assert_allclose(result["b.y"].values, np.exp(-2 * result["b.y"].t) / 3, atol=1e-7)
    assert result["area.y"].values[-1] == pytest.approx(np.log(10 / 3) / 2, abs=1e-6)
    system = linearize(d, "u1.y", "b.y", at=0.1)
    assert system.A.shape == (2, 2) and (system.A[0, 0], system.D.item()) == pytest.approx((-2, 1 / 3))
    with pytest.raises(db.DiagramError, match="part of the algebraic loop"):
        linearize(d, "b.y", "back.y")


def test_two_solvers_work_together():
    d = fed(blocks.Sum("+--"), u1=12.0)
    for name, gain, port in (("first", 2.0, "b.u2"), ("second", 3.0, "b.u3")):
        d.connect(add(d, name, blocks.Gain(gain), u="b.y").y, port)
    d.insert("one", blocks.LoopSolver(), before="b.u2")
    with pytest.raises(db.DiagramError, match="second"):
        d.run(1.0)
    d.insert("other", blocks.LoopSolver(), before="b.u3")
    assert d.run(0.1)["b.y"].values == pytest.approx(2.0)


@pytest.mark.parametrize(("guess", "root"), [(-5.0, -2.0), (5.0, 1.0)])
def test_the_first_guess_picks_the_solution(guess, root):
    d = loop(2.0, db.block(lambda u: u * u)(), blocks.LoopSolver(guess))
    assert d.run(0.1)["b.y"].values == pytest.approx(root)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("period", [None, 0.1])
@pytest.mark.parametrize("integrated", [False, True])
def test_a_failure_names_the_loop_and_the_time(engine, period, integrated):
    d = loop(blocks.Step(0.5, -1.0, 2.0), db.block(lambda u: u * u)(), blocks.LoopSolver(period=period))
    if integrated:
        add(d, "area", blocks.Integrator(), u="b.y")
    with pytest.raises(db.SimulationError, match=r"'solver' found no solution at t = 0\.5 s .* back\.y, b\.y"):
        d.run(1.0, step=0.1, log=[], engine=engine)


def test_a_disabled_loop_needs_no_solution():
    inner = loop(blocks.Step(0.5, -1.0, 2.0), db.block(lambda u: u * u)(), blocks.LoopSolver())
    inner.output("y", "b.y")
    inner.enable()
    d = db.Diagram()
    add(d, "inner", inner, enable=d.add("on", blocks.Step(0.5, 0.0, 1.0)).y)
    assert assert_engines_agree(d, 1.0, step=0.1)["inner.y"].values == pytest.approx(1.0)


def test_what_cannot_be_solved_or_inserted():
    with pytest.raises(db.DiagramError, match=r"LoopSolver\(period=0.1\)"):
        loop(blocks.Sine(), blocks.PI(1, 1, period=0.1), blocks.LoopSolver()).run(1.0)
    with pytest.raises(db.DiagramError, match="Jacobian of 'back'"):
        loop(1.0, db.block(lambda u: max(u, 0.0))(), blocks.LoopSolver()).run(1.0)
    d = loop(1.0, blocks.Gain(1.0))
    wires = d.wires
    for block, before, words in [(blocks.Sum(), "b.u1", "one input"), (blocks.Abs(), "b.y", "not an input")]:
        with pytest.raises(db.DiagramError, match=words):
            d.insert("new", block, before=before)
    assert d.wires == wires and "new" not in d
