"""Single-precision C over ten minutes, against closed forms."""

import math

import numpy as np
import pytest
from test_export import assert_passes, chain, make_test, needs_gcc, run_program
from wiring import add

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import export_c
from driveblocks.diagrams._export import selftest

pytestmark = needs_gcc
PERIOD, STEPS, U = 1e-4, 6_000_000, 0.7
PROGRAM = f"""
#include <stdio.h>
#include "estimator.h"
int main(void) {{
    estimator_state state;
    estimator_inputs in = {{.u = {U}f}};
    estimator_outputs out;
    estimator_init(&state, &estimator_defaults);
    for (long n = 0; n <= {STEPS}; n++) estimator_step(&state, &estimator_defaults, &in, &out);
    printf("%.9g", (double)out.y);
    return 0;
}}
"""


class Meter(db.Block):
    """A user's: it counts down behind a condition and a limit, and wraps."""

    u = db.Input()
    y = db.Output()
    x = db.State()

    def output(self, x):
        return x

    def update(self, u, x):
        return np.where(u > 0, np.clip(x - self.period * u, -1e6, 1e6) % 1000.0, x)


def summed(steps):
    d = db.Diagram(period=PERIOD)
    add(d, "gain", blocks.Gain(PERIOD * steps), u=d.input("u"))
    add(d, "sum", blocks.Sum(), u1="gain.y")
    d.connect(add(d, "delay", blocks.Delay(steps), u="sum.y").y, "sum.u2")
    d.output("y", "delay.y")
    return d


@pytest.mark.parametrize(
    ("part", "wanted"),
    [
        (blocks.Integrator(), 600 * U),
        (blocks.PI(1.0, 1.0, 1e4), 601 * U),
        (blocks.PI(1.0, 1.0, 1e4, "freeze"), 601 * U),
        (blocks.LowPass(1 / (2 * math.pi * 300)), U * -math.expm1(-2)),
        (blocks.TransferFunction([1], [300, 1]), U * -math.expm1(-2)),
        (blocks.TransferFunction([1], [1, 0, 0]), U * 600**2 / 2),
        (blocks.TransferFunction([PERIOD], [1, -1], domain="z"), 600 * U),
        (Meter(), 1000 - 600 * U),
        (summed(1), 600 * U),
        (chain(blocks.Integrator(period=10 * PERIOD), period=PERIOD), 600 * U),
    ],
)
def test_small_increments_are_not_lost(part, wanted, tmp_path, monkeypatch):
    monkeypatch.setattr(selftest, "endure", lambda *_: None)  # the program here is the long run
    export_c(part, tmp_path, period=PERIOD, float32=True, vectors={"u": [U] * 100})
    assert run_program(tmp_path, PROGRAM, "-O1", "estimator.c") == [pytest.approx(wanted, rel=1e-6)]


def test_the_self_test_fails_on_a_drift(tmp_path):
    export_c(blocks.Integrator(), tmp_path, period=PERIOD, float32=True)
    assert_passes(tmp_path, "-O2")
    export_c(summed(2), tmp_path, float32=True)
    done = make_test(tmp_path, "-O2")
    assert done.returncode and f"at step {STEPS}: too large" in done.stdout


def test_reading_the_time_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="reads the time"):
        export_c(blocks.Sine(1.0, 50.0), tmp_path, period=PERIOD, float32=True)


def test_a_state_space_stays_tunable_whatever_its_poles(tmp_path):
    for pole in (3.1, 3100.0):  # each just short of needing more halvings
        export_c(chain(blocks.StateSpace([[-pole]], [1], [1]), period=PERIOD), tmp_path)
        assert "params->b0.A" in (tmp_path / "estimator.c").read_text()
