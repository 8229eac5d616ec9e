"""Compile time, start-up, and how time and memory grow with the diagram and the run."""

import gc
import resource
import subprocess
import sys
import time

import psutil
from timing import cpu_seconds, verdict

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.diagrams._plan.flatten import flatten
from driveblocks.diagrams._plan.plan import _build
from driveblocks.diagrams._wiring import wiring_of

HOUR = "import driveblocks as db; db.studies.scenario('speed-load-step', estimator='ekf6').run(3600, decimate=40)"


def build_and_sort(count):
    d = db.Diagram()
    last = d.add("source", blocks.Step()).y
    for n in range(count):
        node = d.add(f"b{n}", blocks.LowPass(1.0) if n % 10 == 0 else blocks.Gain(1.0))
        d.connect(last, node.u)
        last = node.y
    plan = _build(flatten(wiring_of(d)))
    plan.dependencies.order(set(plan.dependencies.graph), lambda path: 0)


def process_seconds(*commands):
    """The least CPU time of each, from start to exit. They take turns, so that all meet the same machine."""
    costs = [[] for _ in commands]
    for _ in range(9):
        for arguments, found in zip(commands, costs, strict=True):
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            found.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return map(min, costs)


def first_result():
    libraries, helping, running = process_seconds(
        ["-c", "import numpy, casadi, llvmlite.binding, networkx"],
        ["-m", "driveblocks", "--help"],
        ["-m", "driveblocks", "run", "speed-load-step"],
    )
    verdict("driveblocks --help", helping, most=0.3, unit=" s")
    verdict(
        f"driveblocks run speed-load-step ({running:.2f} s) over importing four libraries", running / libraries, most=2
    )


def peak_megabytes(code):
    process, peak = psutil.Popen([sys.executable, "-c", code]), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0
    return peak / 1e6


def main():
    drive = studies.scenario("speed-load-step", estimator="ekf6").diagram
    verdict("first compile of the drive", drive.run(1.5).compile_seconds, most=0.5, unit=" s")
    drive.replace("load", blocks.Ramp(1.0))
    verdict("compile after a change of structure", drive.run(1.5).compile_seconds, most=0.5, unit=" s")
    drive.set("motor.motor.Rs", 4.0)
    verdict("the same after a change of parameter", 1e3 * drive.run(1.5).compile_seconds, most=1, unit=" ms")
    drive.set("load.slope", 0.0)
    short, long = (cpu_seconds(lambda stop=stop: drive.run(stop), 7) for stop in (10, 100))
    verdict("100 s against 10 s, CPU", long / short, least=8, most=12)
    for collector, switch in (("off", gc.disable), ("on", gc.enable)):
        switch()
        few, many = (cpu_seconds(lambda count=count: build_and_sort(count)) for count in (200, 2000))
        verdict(f"2000 blocks built and sorted ({many:.2f} s) against 200, collector {collector}", many / few, most=13)
    verdict("an hour, every 40th sample, peak memory", peak_megabytes(HOUR), most=500, unit=" MB")
    first_result()


if __name__ == "__main__":
    main()
