"""What the checks of users' blocks cost in a run: the time with them over the time without."""

from unittest import mock

import numpy as np
from timing import cpu_seconds

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.diagrams._engine import memory_map, program

MOTOR = db.Motor.load("motulator-2200w")


@db.block(speed=db.Input("speed"), torque=db.Output("torque"))
def Pump(speed, *, k=1e-3):
    return k * speed * abs(speed) + 0.2 * np.tanh(speed)


class Pendulum(estimators.Model):
    def derivative(self, x, u):
        return np.stack([x[1], u - 9.81 * np.sin(x[0])])

    def measure(self, x):
        return x[0]


def drive():
    return studies.sensorless_drive(MOTOR, load=Pump())


def own_filter():
    d = db.Diagram()
    d.add("wave", blocks.Sine(0.3, 0.5, period=1e-4))
    d.add("ekf", estimators.EKF(Pendulum(), x0=[0, 0], Q=1e-6, R=1e-3))
    d.connect("wave.y", "ekf.u")
    d.connect("wave.y", "ekf.measurement")
    return d


def in_steps(d):
    run = d.start(log=[])
    for n in range(1, 10001):
        run.advance(n * 5e-4)


CASES = {
    "a drive with a user's load, 60 s": (drive, lambda d: d.run(60.0, log=[])),
    "the same in 10,000 steps": (drive, in_steps),
    "the same in a sweep of 60 cases": (
        drive,
        lambda d: studies.sweep(d, {"load.k": np.linspace(1e-4, 1e-3, 60)}, stop=1.0, workers=1, progress=False),
    ),
    "a filter of a user's model, 200 s": (own_filter, lambda d: d.run(200.0, log=[])),
}

for name, (build, use) in CASES.items():
    diagram = build()
    best = {True: np.inf, False: np.inf}
    for checked in (True, False) * 4:
        program._PROGRAMS._items.clear()
        with mock.patch.object(memory_map, "samples_for", memory_map.samples_for if checked else lambda *_: {}):
            use(diagram)  # it compiles
            best[checked] = min(best[checked], cpu_seconds(lambda use=use, diagram=diagram: use(diagram), 1))
    print(f"{name}: {best[True]:.3f} s, {best[True] / best[False]:.3f} times the unchecked run")
