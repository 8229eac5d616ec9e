"""The single-precision self-test on an emulated Cortex-M4F, and the instructions that a step takes there.

    python benchmarks/cortex_m4.py [ESTIMATOR | controller | FOLDER ...]

With no argument it takes the default estimator and the whole controller; a folder holds exports of your own. Needs
Debian's qemu-system-arm, gcc-arm-none-eabi and libnewlib-arm-none-eabi. No hardware is used, and instructions are not
cycles. Prints the table of docs/c-export.md, and fails if a self-test does.
"""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from driveblocks._cli import build_parser

BOARD = Path(__file__).parent.resolve() / "mps2"
COMPILER = ["arm-none-eabi-gcc", "-std=c99", "-O2", "-Wall", "-Wextra", "-Werror"]
M4F = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
LINKING = ["--specs=rdimon.specs", "-nostartfiles", f"-T{BOARD / 'board.ld'}", "-Wl,--no-warn-rwx-segments"]
EMULATOR = ["qemu-system-arm", "-M", "mps2-an386", "-semihosting", "-icount", "shift=7"]
NO_DEVICES = ["-display", "none", "-serial", "none", "-monitor", "none"]
LONGEST_RUN = 600  # s


@dataclass(frozen=True)
class Outcome:
    """Instructions are those of one call of the step function, with all that it calls."""

    passed: bool
    error: float
    least: int
    mean: int
    most: int


def missing_tools() -> list[str]:
    return [tool for tool in (COMPILER[0], EMULATOR[0]) if not shutil.which(tool)]


def build(folder: Path, name: str, program: Path) -> None:
    sources = [folder / f"{name}-selftest.c", folder / f"{name}.c", BOARD / "board.c"]
    counting = [f"-DSTEP={name}_step", f"-Wl,--wrap={name}_step"]
    subprocess.run([*COMPILER, *M4F, *LINKING, *counting, *sources, "-lm", "-o", program], check=True)


def emulate(program: Path, *options: str) -> Outcome:
    command = [*EMULATOR, *NO_DEVICES, *options, "-kernel", program]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=LONGEST_RUN)
    report = done.stdout + done.stderr
    counts = re.search(r"instructions: least (\d+), mean (\d+), most (\d+)", report)
    if not counts:
        raise RuntimeError(f"The program did not finish:\n{report}")
    error = max(map(float, re.findall(r"worst error (\S+)", report)))
    return Outcome(done.returncode == 0 and "passed" in report, error, *map(int, counts.groups()))


def export(part: str, folder: Path) -> Path:
    words = ["export", part, "--motor", "motulator-2200w", "--period", "250e-6", "--float32", "--out", str(folder)]
    arguments = build_parser().parse_args(words)
    with contextlib.redirect_stdout(None):
        arguments.run(arguments)
    return folder


def main() -> None:
    if missing := missing_tools():
        sys.exit(f"{' and '.join(missing)} must be installed.")
    for tool in (COMPILER[0], EMULATOR[0]):
        print(subprocess.check_output([tool, "--version"], text=True).splitlines()[0])
    print("| Export | Self-test | Worst error | Instructions per step: least | Mean | Most |")
    print("|---|---|--:|--:|--:|--:|")
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch, "selftest.elf")
        for number, part in enumerate(sys.argv[1:] or ["robust-ekf", "controller"]):
            is_folder = Path(part).is_dir()
            folder = Path(part) if is_folder else export(part, Path(scratch, str(number)))
            names = sorted(path.name.removesuffix("-selftest.c") for path in folder.glob("*-selftest.c"))
            if not names:
                sys.exit(f"There is no export in {folder}.")
            for name in names:
                build(folder, name, program)
                outcome = emulate(program)
                failed |= not outcome.passed
                verdict = "passed" if outcome.passed else "FAILED"
                cells = [verdict, f"{outcome.error:.0e}", outcome.least, outcome.mean, outcome.most]
                print(f"| `{name if is_folder else part}` | {' | '.join(map(str, cells))} |", flush=True)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
