"""Time and memory of `driveblocks replay` on a long CSV file, against one a tenth as long.

Usage: python benchmarks/replay.py [ROWS]. The default, ten million rows, needs 0.7 GB of temporary disk.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import driveblocks as db

MOTOR, SPEED, PERIOD, ROWS_A_SECOND = "motulator-2200w", 150.0, 125e-6, 8000
MOST_SECONDS, MOST_BYTES, MOST_GROWTH = 30.0, 2e9, 1.2


def write_recording(path: Path, rows: int) -> None:
    """A motor on the mains at constant speed, with noisy currents. One second of it is repeated."""
    motor, w = db.Motor.load(MOTOR), 100 * np.pi
    rotor = motor.Rr * w / (w - motor.pole_pairs * SPEED) + 1j * w * motor.Lr
    t = np.arange(ROWS_A_SECOND) * PERIOD
    u = 326.6 * np.exp(1j * (w * t[:, None] - 2 * np.pi / 3 * np.arange(3)))
    i = u / (motor.Rs + 1j * w * motor.Ls + (w * motor.Lm) ** 2 / rotor)
    table = np.column_stack([t, u.real, i.real + np.random.default_rng(0).normal(0, 0.01, i.shape)])
    form = "{:.6f},{:.2f},{:.2f},{:.2f},{:.4f},{:.4f},{:.4f}," + f"{SPEED:.4f}\n"
    endings = [form.format(*row)[1:] for row in table]
    with open(path, "w") as file:
        file.write("t,u_a,u_b,u_c,i_a,i_b,i_c,speed\n")
        for second, first in enumerate(range(0, rows, ROWS_A_SECOND)):
            file.write(str(second) + str(second).join(endings[: rows - first]))


def measure(path: Path, *options: str) -> tuple[float, float]:
    """The command's wall time in s and its peak memory in bytes."""
    command = [sys.executable, "-m", "driveblocks", "replay", str(path), "--motor", MOTOR, "--json", *options]
    began, peak, cpu = time.perf_counter(), 0, 0.0
    with psutil.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            try:
                peak, cpu = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            except psutil.Error:
                break
            time.sleep(0.01)
        output = process.stdout.read()
    seconds, report = time.perf_counter() - began, json.loads(output)
    print(
        f"{report['samples']:>11,} rows {' '.join(options):9}{seconds:6.1f} s ({cpu:.1f} s of CPU, "
        f"{report['run_seconds'] / seconds:.0%} estimating), {peak / 1e9:.2f} GB, "
        f"rms error {report['speed_error']['rms']:.3f} rad/s"
    )
    return seconds, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        write_recording(path, rows // 10)
        short = measure(path)
        write_recording(path, rows)
        seconds, peak = measure(path)
        measure(path, "--smooth")
    growth = seconds / short[0] / 10, peak / short[1] / 10
    print(f"per row, the long file takes {growth[0]:.2f} times the time and {growth[1]:.2f} times the memory")
    print(f"of the targets: {seconds / MOST_SECONDS:.2f} of {MOST_SECONDS:g} s, {peak / MOST_BYTES:.2f} of 2 GB")
    return int(seconds > MOST_SECONDS or peak > MOST_BYTES or max(growth) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
