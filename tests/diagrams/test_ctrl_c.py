"""Ctrl-C, pressed at a known point of a run rather than after a time."""

import _thread
import signal
import sys
import threading
import traceback
import weakref
from contextlib import suppress

import numpy as np
import pytest
from wiring import row

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams._engine import jit
from driveblocks.diagrams._engine.simulate import Simulation


def press():
    signal.raise_signal(signal.SIGINT)


def press_in_a_finaliser():
    weakref.finalize(set(), press)


def press_under_a_bare_except():
    with suppress(BaseException):
        press()


@db.block
def Slow(t):
    return float(t)


@pytest.fixture
def keyboard():
    """A test that is run in the background starts with Ctrl-C ignored."""
    was = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, was) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("ctrl_c", [press, press_in_a_finaliser, press_under_a_bare_except])
@pytest.mark.parametrize(("engine", "source"), [("compiled", blocks.Time), ("compiled", Slow), ("python", blocks.Time)])
def test_ctrl_c_keeps_the_part_already_run(engine, source, ctrl_c, keyboard, monkeypatch):
    every = 1 if engine == "python" or source is Slow else 10_000
    pause, pressed = Simulation._on_pause, []

    def pause_and_press_once(simulation):
        pause(simulation)
        if simulation.engine.time > 0.005 * every and not pressed:
            pressed.append(True)
            ctrl_c()

    monkeypatch.setattr(Simulation, "_on_pause", pause_and_press_once)
    with pytest.raises(db.Interrupted) as caught:
        row(source(), blocks.Integrator()).run(1.0 * every, engine=engine, step=1e-3, decimate=every)
    kept = caught.value.result["b1.y"]
    assert 5 <= len(kept) < 1000
    np.testing.assert_allclose(kept.values, kept.t**2 / 2, rtol=1e-6)


def test_ctrl_c_in_a_block_that_machine_code_calls_ends_the_run(keyboard):
    @db.block(compiled=False)
    def Keys(t):
        if t == 0.5:
            press()
        return t

    with pytest.raises(db.Interrupted) as caught:
        row(Keys(period=1e-3)).run(1.0)
    assert caught.value.result["b0.y"].t[-1] == pytest.approx(0.5, abs=2e-3)


def test_a_run_leaves_a_programs_own_handler_of_ctrl_c_in_charge(keyboard, monkeypatch):
    heard, pause = [], Simulation._on_pause
    monkeypatch.setattr(Simulation, "_on_pause", lambda simulation: (pause(simulation), press()))
    signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    result = row(blocks.Time(), blocks.Integrator()).run(1.0, engine="python", step=0.1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert heard and result["b1.y"].values[-1] == pytest.approx(0.5)


def test_ctrl_c_does_not_wait_for_the_compiler(keyboard):
    released = threading.Event()

    def is_waited_for():
        stack = traceback.extract_stack(sys._current_frames()[threading.main_thread().ident])
        return any(frame.name == "join" for frame in stack)

    def deaf():
        while not (is_waited_for() or released.wait(0.001)):
            pass
        _thread.interrupt_main()
        released.wait(30)

    with pytest.raises(KeyboardInterrupt):
        jit._interruptibly(deaf)
    assert any(thread.name == "driveblocks compiler" for thread in threading.enumerate())
    released.set()
