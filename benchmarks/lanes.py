"""Monte Carlo sweeps in vector lanes: against one case at a time, against other programs, and as they grow.

    python benchmarks/lanes.py [--release PYTHON] [--jax PYTHON] [--avx2] [--rounds N]

--release names an interpreter that has an earlier release installed.
--jax names one that has jax, for the batch written by hand in peers/in_jax.py. Its best batch size counts.
--avx2 compiles our code as for a processor without AVX-512, and times only the plain Monte Carlo.
--rounds is how often one core and two are timed. On a shared host few rounds find both cores undisturbed.
"""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from timing import cpu_seconds, verdict, wall_seconds

from driveblocks import studies

CASES = 512
SPREAD = studies.Uniform(0.9, 1.1)
VARY = {"plant.Rs.factor": SPREAD, "belief.Rr.factor": SPREAD}
SWITCHED = {"estimator": "robust-ekf", "inverter": "pwm"}


def monte_carlo(cases=CASES, workers=1, **options):
    scenario = studies.scenario("speed-load-step", **{"estimator": "ekf6"} | options)
    return lambda: studies.sweep(scenario, VARY, samples=cases, workers=workers, progress=False)


def gains(calls, rounds):
    """How many times faster than the first call each other is: by their least times, and by their median times.

    They take turns, so that a spell of other work on the host falls on all.
    """
    first, *others = zip(*([wall_seconds(call, 1) for call in calls] for _ in range(rounds)), strict=True)
    return [(min(first) / min(other), median(first) / median(other)) for other in others]


def serve(pipe):
    half = monte_carlo(CASES // 2)
    while pipe.recv():
        half()
        pipe.send(True)


@contextmanager
def two_processes():
    """What the host allows: each of two processes, which share nothing, runs half of the cases."""
    here, there = multiprocessing.Pipe()
    other = multiprocessing.get_context("spawn").Process(target=serve, args=(there,), daemon=True)
    other.start()
    half = monte_carlo(CASES // 2)

    def both():
        here.send(True)
        half()
        here.recv()

    try:
        yield both
    finally:
        here.send(False)
        other.join()


def two_cores(rounds):
    with two_processes() as separate:
        plain, allowed = gains([monte_carlo(), monte_carlo(workers=2), separate], rounds)
    (switched,) = gains([monte_carlo(workers=workers, **SWITCHED) for workers in (1, 2)], max(rounds // 10, 1))
    for what, (least, usual) in {"ekf6": plain, "PWM and robust-ekf": switched}.items():
        verdict(f"{what}, two cores over one", least, least=1.8)
        print(f"  by median times: {usual:.2f}")
    print(f"ekf6, two separate processes over one: {allowed[0]:.2f}, and by median times {allowed[1]:.2f}")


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
    parser.add_argument("--rounds", type=int, default=100, metavar="N")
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
    two_cores(arguments.rounds)
    growth()


if __name__ == "__main__":
    sys.exit(main())
