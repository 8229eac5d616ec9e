"""Whether the compiled engine gives the same figures under other Pythons, such as those of Windows and of ARM.

    python benchmarks/platforms.py COMMAND [COMMAND ...]

Each COMMAND starts a Python that has this project installed and sees this folder: benchmarks/aarch64-python, say, or
one for Windows under wine. Each runs every scenario to its end, every estimator in a noisy drive, and a block that
calls the mathematical functions. Prints the table of docs/platforms.md, and fails if a signal differs from this
Python's by more than a millionth of its full scale.
"""

import os
import platform
import shlex
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator

import numpy as np

import driveblocks as db
from driveblocks import blocks, estimators, studies

ALLOWED = 1e-6  # of full scale; ten times the integrator's tolerance
KEPT = 7  # every seventh sample, which is out of step with all the clocks


@db.block
def Functions(u):
    plain = [np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh, np.exp, np.floor]
    return np.stack(
        [*(f(u) for f in plain), np.log(2 + u), (2 + u) ** 1.7, np.arctan2(u, 0.3), np.hypot(u, 2), u % 0.3]
    )


def cases() -> Iterator[tuple[str, db.Result]]:
    for name in studies.scenarios():
        yield name, studies.scenario(name).run(decimate=KEPT)
    motor = db.Motor.load("motulator-2200w")
    for name in estimators.names():
        sensor = blocks.Sensor(noise=0.01)
        drive = studies.sensorless_drive(motor, name, reference=blocks.Step(0.2, 100.0), current_sensor=sensor)
        yield name, drive.run(1.0, decimate=KEPT)
    d = db.Diagram(period=1e-3)
    d.connect(d.add("wave", blocks.Sine(0.99, 1.3)).y, d.add("functions", Functions()).u)
    yield "functions", d.run(1.0)


def record(path: str) -> None:
    warnings.simplefilter("ignore")
    signals = {f"{case}/{name}": signal.values for case, result in cases() for name, signal in result.items()}
    np.savez(path, about=f"{platform.system()}, {platform.machine()}", **signals)


def share(got: np.ndarray, expected: np.ndarray) -> float:
    """The largest difference over the full scale, which is at least 1 so that a signal of pure rounding is not one."""
    if got.shape != expected.shape or not np.array_equal(np.isfinite(got), np.isfinite(expected)):
        return np.inf
    finite = np.isfinite(expected)
    return float(abs(got[finite] - expected[finite]).max(initial=0) / abs(expected[finite]).max(initial=1))


def recorded_by(command: list[str], folder: str) -> dict[str, np.ndarray]:
    # Relative paths mean the same under an emulator.
    script, path = (os.path.relpath(each) for each in (__file__, os.path.join(folder, "signals.npz")))
    subprocess.run([*command, script, "--record", path], check=True)
    with np.load(path) as file:
        signals = dict(file)
    os.remove(path)
    return signals


def main(commands: list[str]) -> None:
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        here = recorded_by([sys.executable], folder)
        print(f"Against {here.pop('about')}: {len({name.split('/')[0] for name in here})} runs, {len(here)} signals")
        print("| Platform | Signals equal to the last bit | Largest difference | In |\n|---|--:|--:|---|", flush=True)
        for command in commands:
            there = recorded_by(shlex.split(command), folder)
            shares = {name: share(there[name], here[name]) if name in there else np.inf for name in here}
            worst = max(shares, key=shares.get)
            equal = sum(value == 0 for value in shares.values())
            print(f"| {there['about']} | {equal} | {shares[worst]:.0e} | `{worst}` |", flush=True)
            if over := {name.split("/")[0] for name, value in shares.items() if value > ALLOWED}:
                print(f"Too far apart: {', '.join(sorted(over))}")
                failed = True
    sys.exit(int(failed))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--record"]:
        record(sys.argv[2])
    elif len(sys.argv) < 2:
        sys.exit(__doc__)
    else:
        main(sys.argv[1:])
