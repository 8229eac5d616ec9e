"""Operations, code size and memory of each export on a Cortex-M4F, and its self-test on this machine.

    python benchmarks/export_sizes.py [NAME ...]

Needs gcc and arm-none-eabi-gcc (Debian: gcc-arm-none-eabi, libnewlib-arm-none-eabi). The ARM code is only
compiled here; cortex_m4.py runs it. Prints the table of docs/c-export.md, and fails if a self-test does or a float
export calls a double routine.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from driveblocks import estimators
from driveblocks._cli import build_parser

STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror"]
M4F = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-Wdouble-promotion", "-fstack-usage"]
SIZES = '#include "estimator.h"\nchar state[sizeof(estimator_state)], params[sizeof(estimator_params)];\n'


def call(folder: Path, *command: str) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed for {folder.name}:\n{done.stdout}{done.stderr}")
    return done.stdout


def export_and_test(name: str, folder: Path, *flags: str) -> float:
    """The self-test's worst error, as a share of full scale."""
    words = ["export", name, "--motor", "motulator-2200w", "--period", "250e-6", "--out", str(folder), *flags]
    arguments = build_parser().parse_args(words)
    with contextlib.redirect_stdout(None):
        arguments.run(arguments)
    return max(map(float, re.findall(r"worst error (\S+)", call(folder, "make", "test", "CC=gcc"))))


def row(name: str, scratch: Path) -> str:
    folder = scratch / name
    double, single = export_and_test(name, scratch / f"{name}-double"), export_and_test(name, folder, "--float32")
    (folder / "sizes.c").write_text(SIZES)
    call(folder, "arm-none-eabi-gcc", *STRICT, *M4F, "-c", "estimator.c", "sizes.c")
    needed = call(folder, "arm-none-eabi-nm", "-uj", "estimator.o").split()
    if doubles := [
        symbol for symbol in needed if re.search(r"^__aeabi_(d|.*2d$)|^[a-z0-9]+[^f]$", symbol) and symbol[:3] != "mem"
    ]:
        sys.exit(f"{name} computes in double precision: it calls {', '.join(doubles)}")
    code = call(folder, "arm-none-eabi-size", "estimator.o").splitlines()[1].split()[0]
    listed = (line.split() for line in call(folder, "arm-none-eabi-nm", "-S", "sizes.o").splitlines())
    sizes = {words[-1]: int(words[1], 16) for words in listed}
    stack = re.findall(r"estimator_step\t(\d+)", (folder / "estimator.su").read_text())[0]
    operations = json.loads((folder / "estimator.json").read_text())["operations"]
    calls = ", ".join(symbol for symbol in needed if symbol.endswith("f")) or "none"
    cells = [
        f"`{name}`",
        operations,
        code,
        sizes["state"],
        sizes["params"],
        stack,
        calls,
        f"{double:.0e}",
        f"{single:.0e}",
    ]
    return "| " + " | ".join(map(str, cells)).replace("0e+00", "0") + " |"


def main() -> None:
    for tool in ("gcc", "make", "arm-none-eabi-gcc"):
        if not shutil.which(tool):
            sys.exit(f"{tool} is not installed.")
    print(call(Path(), "arm-none-eabi-gcc", "--version").splitlines()[0])
    print("| Export | Operations | Code | State | Parameters | Stack | libm | Error, double | Error, single |")
    print("|---|--:|--:|--:|--:|--:|---|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or [*estimators.names(), "controller"]:
            print(row(name, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
