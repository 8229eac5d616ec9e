"""Stiff systems against scipy's Radau, the overhead of a run in steps, and the Python engine at a comparator."""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import cpu_seconds

import driveblocks as db
from driveblocks import blocks, studies

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from stiff_systems import oregonator, robertson, system, van_der_pol

SAMPLES = 200  # of each solution, which both solvers give and on which both are judged


def stiff(slopes, start, stop):
    """Radau gets the loosest tolerance, in half decades, at which it errs no more than we do by default."""
    d = system(slopes, start)
    ours = d.run(stop, step=stop / SAMPLES)["b.y"]

    def radau(tolerance, scale):
        options = {"rtol": tolerance, "atol": 1e-3 * tolerance * scale}
        return solve_ivp(lambda t, x: slopes(*x), (0, stop), start, "Radau", ours.t, **options).y.T

    scale = abs(ours.values).max(axis=0)
    exact = radau(1e-10, 1e-3 * scale)

    def error(values):
        return (abs(values - exact) / scale).max()

    for tolerance in 10 ** -np.arange(3, 9.5, 0.5):
        if (theirs := error(radau(tolerance, scale))) <= error(ours.values):
            break
    cost = cpu_seconds(lambda: d.run(stop, step=stop / SAMPLES), 20)
    default = cpu_seconds(lambda: d.run(stop), 20)
    peer = cpu_seconds(lambda: radau(tolerance, scale), 2)
    print(
        f"{slopes.__name__:12} error {error(ours.values):.1e} in {1e3 * cost:.2f} ms; Radau {theirs:.1e} in "
        f"{1e3 * peer:.0f} ms: {peer / cost:.0f} times (target 20), or {peer / default:.0f} with the default log"
    )


def stepping():
    drive = studies.sensorless_drive(db.Motor.load("motulator-2200w"), "ekf6")
    drive.remove("reference")
    drive.connect(drive.input("command"), "controller.speed_reference")
    ticks, period = 4000, 250e-6

    def in_steps():
        run = drive.start(log=[])
        for k in range(1, ticks + 1):
            run.write("command", 50.0)
            run.advance(k * period)
            run["motor.speed"]

    def in_one():
        run = drive.start(log=[])
        run.write("command", 50.0)
        run.advance(ticks * period)

    overhead = (cpu_seconds(in_steps, 10) - cpu_seconds(in_one, 10)) / ticks
    print(f"a write, an advance and a read: {1e6 * overhead:.1f} us of overhead (target 15)")


def comparator():
    periods, d = 100, db.Diagram()
    edges = np.arange(2 * periods + 1)
    carrier = d.add("carrier", blocks.Profile(edges * 50e-6, 1.0 - edges % 2))
    switch = d.add("switch", blocks.Switch(0.1))
    d.connect(carrier.y, switch.control)
    d.connect(d.add("low", blocks.Constant(0.0)).y, switch.u1)
    d.connect(d.add("high", blocks.Constant(1.0)).y, switch.u2)
    d.connect(switch.y, d.add("area", blocks.Integrator()).u)
    cost = cpu_seconds(lambda: d.run(periods * 1e-4, engine="python", step=1e-4), 2) / periods
    print(f"the Python engine: {1e3 * cost:.1f} ms for each carrier period of a comparator")


if __name__ == "__main__":
    stiff(robertson, (1, 0, 0), 1e5)
    stiff(oregonator, (1, 2, 3), 360.0)
    stiff(van_der_pol, (2, 0), 3000.0)
    stepping()
    comparator()
