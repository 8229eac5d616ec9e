"""Monte Carlo sweeps in vector lanes: against one case at a time, against other programs, and as they grow.

    python benchmarks/lanes.py [--release PYTHON] [--jax PYTHON] [--avx2]

--release names an interpreter that has an earlier release installed.
--jax names one that has jax, for the batch written by hand in peers/in_jax.py. Its best batch size counts.
--avx2 compiles our code as for a processor without AVX-512, and times only the plain Monte Carlo.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from timing import cpu_seconds, verdict, wall_seconds

from driveblocks import studies

CASES = 512
SPREAD = studies.Uniform(0.9, 1.1)
VARY = {"plant.Rs.factor": SPREAD, "belief.Rr.factor": SPREAD}
SWITCHED = {"estimator": "robust-ekf", "inverter": "pwm"}


def monte_carlo(cases=CASES, workers=1, **options):
    scenario = studies.scenario("speed-load-step", **{"estimator": "ekf6"} | options)
    return lambda: studies.sweep(scenario, VARY, samples=cases, workers=workers, progress=False)


def two_cores_over_one(study, rounds=5):
    """The two take turns, so that a spell of other work on the host falls on both. The least time of each counts."""
    calls = [study(workers=workers) for workers in (1, 2)]
    one, two = zip(*([wall_seconds(call, 1) for call in calls] for _ in range(rounds)), strict=True)
    return min(one) / min(two)


def pretend_avx2():
    """LLVM is told of a Skylake desktop processor. The release and NumPy keep all that this one has."""
    import llvmlite.binding as llvm

    from driveblocks.diagrams._engine import jit

    llvm.get_host_cpu_name = lambda: "skylake"
    jit._host_features = lambda: "+avx2,+fma"


def least_cost(*command):
    """The least of the numbers that end a command's lines."""
    with tempfile.TemporaryDirectory() as elsewhere:
        lines = subprocess.check_output(command, cwd=elsewhere, text=True).splitlines()
    return min(float(line.split()[-1]) for line in lines)


def one_at_a_time(call):
    from driveblocks.diagrams._engine import lanes

    fewest, lanes._FEWEST = lanes._FEWEST, lanes.MOST_LANES + 1
    try:
        return cpu_seconds(call, 3)
    finally:
        lanes._FEWEST = fewest


def growth():
    import psutil

    process, costs, memory = psutil.Process(), [], []
    for cases in (1000, 100_000):
        began = time.process_time()
        table = monte_carlo(cases)()
        costs.append(time.process_time() - began)
        memory.append(process.memory_info().rss)
    verdict("100,000 cases over 1,000", costs[1] / costs[0], most=110)
    print(f"memory: {memory[0] / 1e6:.0f} MB, and {(memory[1] - memory[0]) / len(table):.0f} bytes for each row kept")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", metavar="PYTHON")
    parser.add_argument("--jax", metavar="PYTHON")
    parser.add_argument("--only-cost", action="store_true", help="print the cost of the plain Monte Carlo, and no more")
    parser.add_argument("--avx2", action="store_true")
    arguments = parser.parse_args()
    if arguments.avx2:
        pretend_avx2()
    ours = cpu_seconds(monte_carlo(), 7)
    if arguments.only_cost:
        print(ours)
        return
    from driveblocks.diagrams._engine.jit import host_lanes

    print(f"{CASES} cases with ekf6 in {host_lanes()} lanes: {1e3 * ours / CASES:.3f} ms of CPU each")
    print(f"times one at a time: {one_at_a_time(monte_carlo()) / ours:.2f}")
    if arguments.release:
        release = least_cost(arguments.release, Path(__file__).resolve(), "--only-cost")
        verdict("times the release", release / ours, least=4 if host_lanes() == 8 else 3)
    if arguments.avx2:
        return
    if arguments.jax:
        stop = studies.scenario("speed-load-step").stop
        verdict(
            "times the JAX batch",
            least_cost(arguments.jax, Path(__file__).resolve().parent / "peers" / "in_jax.py") * stop * CASES / ours,
            least=2.5,
        )
    switched = monte_carlo(**SWITCHED)
    verdict("PWM and robust-ekf, times one at a time", one_at_a_time(switched) / cpu_seconds(switched, 3), least=3)
    verdict("ekf6, two cores over one", two_cores_over_one(monte_carlo, rounds=40), least=1.8)  # each is only 0.1 s
    verdict("PWM and robust-ekf, two cores over one", two_cores_over_one(partial(monte_carlo, **SWITCHED)), least=1.8)
    print(f"ekf6, two cores over one, with 4096 cases: {two_cores_over_one(partial(monte_carlo, 4096)):.2f}")
    growth()


if __name__ == "__main__":
    sys.exit(main())
