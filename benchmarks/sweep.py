"""How a sweep scales from one core to two, and what a case costs beyond its simulation.

python benchmarks/sweep.py [CASES]. It needs two idle cores, and exits with 1 if a target is missed.
"""

import functools
import math
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from driveblocks import studies

REPEATS = 7
LEAST_SPEED_UP, MOST_OVERHEAD = 1.8, 1e-3


def fastest(clock: Callable[[], float], *jobs: Callable[[], object]) -> list[float]:
    """The jobs take turns, so that a slow spell of the machine meets them all."""
    best = [math.inf] * len(jobs)
    for _ in range(REPEATS):
        for number, job in enumerate(jobs):
            began = clock()
            job()
            best[number] = min(best[number], clock() - began)
    return best


def main(side: int, folder: Path) -> bool:
    scenario, cases = studies.scenario("speed-load-step", estimator="ekf6"), side**2
    spread = studies.Uniform(0.9, 1.1)
    sweeps = {
        "torque-speed grid": ({"speed": np.linspace(20, 140, side), "torque": np.linspace(0, 14, side)}, None),
        "Monte Carlo of plant and belief": ({"plant.Rs.factor": spread, "belief.Rr.factor": spread}, cases),
    }

    def plain(stop: float) -> None:
        for _ in range(cases):
            scenario.run(stop, log=["estimator.speed", "motor.speed"], progress=False)

    print(f"{cases} cases of {scenario.stop} s with ekf6, each written to the sweep's file; best of {REPEATS}")

    def stepping_alone(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: scenario.run(200, log="motor.speed", decimate=100, progress=False), range(2)))

    one, two = fastest(time.perf_counter, lambda: stepping_alone(1), lambda: stepping_alone(2))
    print(f"this machine's limit, from two long runs side by side: {one / two:.2f} times as fast")
    met = True
    for name, (vary, samples) in sweeps.items():

        def sweep(workers: int, vary: dict = vary, samples: int | None = samples) -> None:
            (out := folder / "sweep.csv").unlink(missing_ok=True)
            studies.sweep(scenario, vary, samples=samples, out=out, workers=workers, progress=False)

        whole, long, short = fastest(
            time.process_time, lambda: sweep(1), lambda: plain(scenario.stop), lambda: plain(250e-6)
        )
        one, two = fastest(time.perf_counter, lambda: sweep(1), lambda: sweep(2))
        # The simulation is the stepping alone: what it takes to start a run counts against the sweep.
        stepping = (long - short) / cases
        overhead = whole / cases - stepping
        print(f"{name}:")
        print(f"  stepping {1e3 * stepping:.2f} ms a case, all else {1e3 * overhead:.2f} ms (target: under 1)")
        print(f"  one core {one:.2f} s, two {two:.2f} s: {one / two:.2f} times as fast (target: {LEAST_SPEED_UP})")
        met &= overhead < MOST_OVERHEAD and one / two >= LEAST_SPEED_UP
    long_cases = {"speed": np.linspace(20, 140, 2 * side)}
    jobs = (functools.partial(studies.sweep, scenario, long_cases, stop=15, workers=n, progress=False) for n in (1, 2))
    one, two = fastest(time.perf_counter, *jobs)
    print(f"{2 * side} cases of 15 s: {one / two:.2f} times as fast on two cores (target: {LEAST_SPEED_UP})")
    return met and one / two >= LEAST_SPEED_UP


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(math.isqrt(int(sys.argv[1]) if sys.argv[1:] else 400), Path(scratch)))
