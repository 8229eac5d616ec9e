"""Whether `identify` finds motors of 1 to 200 kW from a mains start, and whether its intervals hold.

python benchmarks/identify.py [TRIALS [FIRST_SEED]]. Fifty trials take about three minutes of CPU. It exits with 1 if
a target is missed. Each trial has its own motor, load, switching angle and noise, and no encoder or first guess.
"""

import sys
import time
from pathlib import Path

import numpy as np

import driveblocks as db
from driveblocks import studies

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from motor_tests import MOTORS, mains_start, truth

LIMITS = {"Rs": 0.03, "Rr": 0.03, "leakage": 0.03, "Lm": 0.03, "inertia": 0.07}
SECONDS = 20.0
COVERAGE = 0.85


def varied(motor: db.Motor, seed: int) -> db.Motor:
    """Each value of the circuit up to 25% off, and up to twice the inertia."""
    random = np.random.default_rng([seed, 2])
    *circuit, inertia = truth(motor).values()
    circuit = np.array(circuit) * random.uniform(0.75, 1.25, 4)
    inertia *= random.uniform(1, 2)
    return db.Motor.from_inverse_gamma(motor.pole_pairs, *circuit, inertia=inertia, rated=motor.rated)


def main(trials: int = 50, first: int = 0) -> bool:
    errors, widths, held, seconds = [], [], [], []
    for seed in range(first, first + trials):
        size = list(MOTORS)[seed % len(MOTORS)]
        motor = varied(MOTORS[size], seed)
        columns, right = mains_start(motor, seed), truth(motor)
        began = time.process_time()
        found = studies.identify(columns, motor.pole_pairs)
        seconds.append(time.process_time() - began)
        intervals = {name: found.intervals.get(name, (np.nan, np.nan)) for name in LIMITS}
        errors.append([found.values[n] / right[n] - 1 if n in found.intervals else np.inf for n in LIMITS])
        widths.append([(high - low) / 2 / right[name] for name, (low, high) in intervals.items()])
        held.append([low <= right[name] <= high for name, (low, high) in intervals.items()])
        cells = "  ".join(f"{100 * e:+5.2f}+-{100 * w:4.2f}" for e, w in zip(errors[-1], widths[-1], strict=True))
        print(f"{seed:3} {size:>7} {seconds[-1]:4.1f} s  {cells}", flush=True)

    worst, coverage = np.abs(errors).max(axis=0), np.mean(held, axis=0)
    print("\nvalue    worst error  rms error  median interval  held")
    for n, name in enumerate(LIMITS):
        rms = np.sqrt(np.mean(np.square(errors)[:, n]))
        print(f"{name:8} {worst[n]:11.2%} {rms:10.2%} {np.nanmedian(widths, axis=0)[n]:16.2%} {coverage[n]:5.0%}")
    print(f"CPU time: median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s")
    return bool((worst <= list(LIMITS.values())).all() and coverage.min() >= COVERAGE and max(seconds) < SECONDS)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
