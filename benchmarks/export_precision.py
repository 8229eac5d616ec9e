"""Single against double precision, over ten simulated minutes of exported C.

    python benchmarks/export_precision.py [--motor NAME|FILE] [--period S] [NAME ...]

Both exports of an estimator get the same signals, from a drive with an encoder. Needs gcc. Prints the table of
docs/c-export.md, and fails if a settled speed differs by more than 0.1% of rated speed.
"""

import argparse
import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from driveblocks import Motor, blocks, diagrams, estimators, studies

STOP, SPAN = 600.0, 10.0  # s: the run, and the time at each operating point, of which the last half is settled
POINTS = [(0.5, 0), (0.5, 1), (0.9, 0.5), (0.1, 1), (-0.5, 0.5), (-0.9, -0.5), (0.05, 0), (0, 0), (0, 1), (0.3, -1)]
LOOP = """
#include "estimator.c"
void run(long steps, const double (*rows)[4], double *speed)
{
    estimator_state state;
    estimator_init(&state, &estimator_defaults);
    for (long k = 0; k < steps; k++) {
        estimator_inputs in = {.voltage = {rows[k][0], rows[k][1]}, .current = {rows[k][2], rows[k][3]}};
        estimator_outputs out;
        estimator_step(&state, &estimator_defaults, &in, &out);
        speed[k] = out.speed;
    }
}
"""


def signals(motor: Motor, period: float, points: list[tuple[float, float]], noise: float) -> np.ndarray:
    """Voltage and current of a drive that visits the points (speed, load), as shares of rated, in turn."""
    base, visits = motor.base, np.resize(points, (int(STOP / SPAN), 2))
    times = (SPAN * np.arange(len(visits))[:, None] + [1.5, SPAN]).ravel()
    speed, load = (blocks.Profile([0.5, *times], [0, *np.repeat(v, 2)]) for v in (visits * [base.speed, base.torque]).T)
    sensor = blocks.Sensor(noise=noise * base.current) if noise else None
    drive = studies.sensorless_drive(
        motor, "current-model", period=period, reference=speed, load=load, current_sensor=sensor
    )
    result = drive.run(STOP, log=["controller.voltage", "clarke.y"])
    return np.hstack([result["controller.voltage"].values, result["clarke.y"].values])[:-1]


def build(name: str, motor: Motor, period: float, float32: bool, folder: Path) -> ctypes.CDLL:
    diagrams.export_c(estimators.create(name, motor), folder, period=period, float32=float32)
    (folder / "loop.c").write_text(LOOP)
    subprocess.run(
        ["gcc", "-std=c99", "-O1", "-shared", "-fPIC", "-o", "loop.so", "loop.c", "-lm"], cwd=folder, check=True
    )
    return ctypes.CDLL(str(folder / "loop.so"))


def speeds(code: ctypes.CDLL, rows: np.ndarray) -> np.ndarray:
    found = np.empty(len(rows))
    code.run(ctypes.c_long(len(rows)), rows.ctypes, found.ctypes)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=["ekf6", "mc-mm-ekf", "robust-ekf"])
    parser.add_argument("--motor", default="motulator-2200w")
    parser.add_argument("--period", type=float, default=250e-6)
    options = parser.parse_args()
    motor, period = Motor.load(options.motor), options.period
    cases = {
        "steady, no noise": signals(motor, period, [(0.5, 1)], 0.0),
        "ten operating points, noise": signals(motor, period, POINTS, 2e-3),
    }
    print("| Estimator | Drive | Largest difference, settled | Largest difference, at any time |\n|---|---|--:|--:|")
    missed = False
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name in options.names:
            single, double = (build(name, motor, period, f, Path(scratch, f"{name}-{f}")) for f in (True, False))
            for case, rows in cases.items():
                gap = abs(speeds(single, rows) - speeds(double, rows)) / motor.base.speed
                settled = gap[np.arange(len(gap)) * period % SPAN > SPAN / 2].max()
                missed |= not settled <= 1e-3
                print(f"| `{name}` | {case} | {100 * settled:.5f}% | {100 * gap.max():.5f}% |", flush=True)
    sys.exit("A settled speed differs by more than 0.1% of rated speed." if missed else None)


if __name__ == "__main__":
    main()
