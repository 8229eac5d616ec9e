"""The first result of large models: the CPU time of building and running each in a new process, at two sizes.

Give names to measure only those models.
"""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from timing import verdict

import driveblocks as db
from driveblocks import blocks

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from wiring import row

PERIOD = 1e-3


def waves(width, **timing):
    return blocks.Sine(frequency=np.linspace(1, 2, width), **timing)


def stable(size, fastest):
    """A full matrix whose modes decay at 1/s and faster."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    return turn * -np.geomspace(1, fastest, size) @ turn.T


def state_space(size, fastest=100, **timing):
    system = blocks.StateSpace(stable(size, fastest), np.ones(size), np.ones(size), **timing)
    return row(blocks.Step(), system)


def wide_chain(width):
    d = row(waves(width), blocks.Gain(np.linspace(1, 2, width)), blocks.Saturation(-3.0, 3.0), blocks.LowPass(5.0))
    noise = d.add("noise", blocks.WhiteNoise(np.full(width, 0.1), period=PERIOD))
    total = d.add("sum", blocks.Sum("++"))
    d.connect(d["b3"].y, total.u1)
    d.connect(noise.y, total.u2)
    d.connect(total.y, d.add("area", blocks.Integrator()).u)
    return d


class MovingAverage(db.Block):
    length: int
    u = db.Input()
    y = db.Output()

    def declare(self):
        return [*super().declare(), db.State(shape=self.length, name="past")]

    def output(self, past):
        return np.mean(past)

    def update(self, u, past):
        return np.concatenate([np.stack([u]), past[:-1]])


class Rod(db.Block):
    """A rod of unit length, held at `u` at one end and at zero at the other."""

    nodes: int
    diffusivity: float = 0.1
    u = db.Input()
    y = db.Output()

    def declare(self):
        return [*super().declare(), db.State(shape=self.nodes, name="heat")]

    def output(self, heat):
        return heat[self.nodes // 2]

    def derivative(self, u, heat):
        padded = np.concatenate([np.stack([u]), heat, [0.0]])
        return self.diffusivity * (self.nodes + 1) ** 2 * (padded[:-2] - 2 * heat + padded[2:])


def own_table(size):
    table = np.sqrt(np.arange(size))

    @db.block
    def root(u):
        return table[(abs(u) * (size - 1)).astype(int)]

    return row(blocks.Sine(period=PERIOD), root())


def lookup(size):
    points = np.linspace(-1, 1, size)
    return row(blocks.Sine(0.1), blocks.Lookup(points, points**3), blocks.Integrator())


def profile(size):
    times = np.linspace(0, 1, size)
    return row(blocks.Profile(times, np.sin(times)), blocks.Integrator())


def fir(taps):
    return blocks.TransferFunction(np.full(taps, 1 / taps), np.eye(1, taps)[0], domain="z")


MODELS = {
    "delay": (10_000, lambda n: row(blocks.Sine(period=PERIOD), blocks.Delay(n))),
    "delay of 100 signals": (10_000, lambda n: row(waves(100, period=PERIOD), blocks.Delay(n))),
    "FIR filter": (1000, lambda n: row(blocks.Sine(period=PERIOD), fir(n))),
    "FIR filter of 3 signals": (1000, lambda n: row(waves(3, period=PERIOD), fir(n))),
    "own moving average": (10_000, lambda n: row(blocks.Sine(period=PERIOD), MovingAverage(n))),
    "wide integrator": (1000, lambda n: row(waves(n), blocks.Integrator())),
    "wide chain": (1000, wide_chain),
    "state space": (500, state_space),
    "sampled state space": (500, lambda n: state_space(n, period=PERIOD)),
    "stiff state space": (500, lambda n: state_space(n, fastest=1e7)),
    "matrix gain": (1000, lambda n: row(waves(n), blocks.Gain(stable(n, 2)), blocks.Integrator())),
    "lookup": (100_000, lookup),
    "profile": (100_000, profile),
    "own table": (100_000, own_table),
    "own rod": (1000, lambda n: row(blocks.Step(), Rod(n))),
    "small blocks": (
        2000,
        lambda n: row(blocks.Step(), *(blocks.Gain(1.0) if k % 10 else blocks.LowPass(50.0) for k in range(n))),
    ),
    "small lags": (2000, lambda n: row(blocks.Step(), *(blocks.LowPass(50.0) for _ in range(n)))),
}
"""Each with its size, and what builds it at any size."""


def first_result(name, size):
    began = time.process_time()
    MODELS[name][1](size).run(1.0, step=PERIOD)
    return time.process_time() - began


def in_new_process(name, size):
    return float(
        subprocess.run([sys.executable, __file__, "--once", name, str(size)], check=True, stdout=subprocess.PIPE).stdout
    )


def answer_to_ctrl_c(name, size, after):
    """Seconds of the wall clock until the process reports it, and until it has ended."""
    command = [sys.executable, __file__, "--once", name, str(size)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        time.sleep(after)
        assert process.poll() is None
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        assert process.stderr.readline().startswith(b"Traceback")
        reported = time.perf_counter() - began
        process.stderr.read()
    return reported, time.perf_counter() - began


def interruptions():
    reported, ended = np.max([answer_to_ctrl_c("own rod", 10_000, after) for after in (1, 2, 4, 6)], axis=0)
    verdict("the slowest answer to Ctrl-C", reported, most=1, unit=" s")
    verdict("  until the process has ended", ended, most=1, unit=" s")


def main(names):
    for name in names or MODELS:
        size = MODELS[name][0]
        small, large = in_new_process(name, size // 10), in_new_process(name, size)
        verdict(f"{name}, {size}", large, most=4, unit=" s")
        verdict(f"  over size {size // 10}", large / small, most=12)
    if not names:
        interruptions()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--once"]:
        print(first_result(sys.argv[2], int(sys.argv[3])))
    else:
        main(sys.argv[1:])
