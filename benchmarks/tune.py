"""Whether `tune` halves the geometric-mean peak error of the published ekf5 on Yin's tests.

python benchmarks/tune.py [SEED]. It takes about a minute of CPU, and exits with 1 if the target is missed.
"""

import statistics
import sys
import time

import driveblocks as db
from driveblocks import estimators, studies
from driveblocks.studies._drives.yin_tests import SCORED, SEEDS, YIN_TESTS, peak_error

TARGET = 2.0


def main(seed: int) -> bool:
    began = time.perf_counter()
    tuning = studies.tune("yin", "ekf5:published", metric="peak_error", seed=seed)
    print(tuning, f"\nThe search took {time.perf_counter() - began:.0f} s.\n")

    # Scored again as in the paper's tables, by code that the search does not use and on noise that it has not seen.
    motor = db.Motor.load("yin-1100w")
    published = estimators.create("ekf5:published", motor)
    tuned = tuning.apply(studies.sensorless_drive(motor, published)).get("estimator")
    fresh = range(seed + 100, seed + 100 + SEEDS)
    peaks = {name: [peak_error(YIN_TESTS[name], block, fresh) for block in (published, tuned)] for name in SCORED}
    unseen = {case["scenario"].removeprefix("yin:") for case in tuning.cases if case["held_out"]}
    held_out = [name for name in SCORED if name.lower().replace(" ", "-") in unseen]
    print(f"Geometric mean of the peak error in electrical rad/s, worst of {SEEDS} fresh seeds and fault onsets:")
    gains = []
    for label, names in (("all", SCORED), ("held out", held_out)):
        before, after = (statistics.geometric_mean(peaks[name][n] for name in names) for n in (0, 1))
        gains.append(before / after)
        print(f"  {label}, {len(names)} tests: {before:.2f} to {after:.2f}, {gains[-1]:.2f} times lower")
    worse = [f"{name} ({old:.3g} to {new:.3g})" for name, (old, new) in peaks.items() if new > old]
    print(f"  worse: {', '.join(worse) or 'none'}\nThe target is {TARGET:g} times over all the tests.")
    return gains[0] >= TARGET


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 0))
