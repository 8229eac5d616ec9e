"""How long diagrams take to draw.

    python benchmarks/drawing.py

Prints the table of docs/pictures.md, and fails if 100 blocks take more than 5 s of CPU time.
"""

import random
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from timing import cpu_seconds, verdict

from driveblocks import Diagram, Motor, blocks, studies

BLOCKS, LIMIT = 100, 5.0


def wired(source: Callable[[int], int]) -> Diagram:
    """Sums, gains and integrators; `source` picks the block that feeds an input of block n."""
    d = Diagram()
    d.add("b0", blocks.Step())
    for n in range(1, BLOCKS):
        d.add(f"b{n}", (blocks.Sum("+-"), blocks.Gain(2), blocks.Integrator())[n % 3])
    for n in range(1, BLOCKS):
        for port in ("u",) if n % 3 else ("u1", "u2"):
            d.connect(f"b{min(max(source(n), 0), BLOCKS - 1)}.y", f"b{n}.{port}")
    return d


def seconds(diagram: Diagram, path: Path, depth: int) -> float:
    return cpu_seconds(lambda: diagram.draw(path, depth=depth), repeats=1)


def main() -> int:
    chance, drive = random.Random(0), studies.sensorless_drive(Motor.load("motulator-2200w"))
    cases = [
        ("Sensorless drive", drive, 0),
        ("Sensorless drive, controller opened", drive, 1),
        ("100 blocks in a chain", wired(lambda n: n - 1), 0),
        ("100 blocks, each fed from nearby", wired(lambda n: n + chance.randint(-6, 2)), 0),
        ("100 blocks, each fed from anywhere", wired(lambda n: chance.randrange(BLOCKS)), 0),
    ]
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        print(f"Imports, once: {seconds(Diagram(), Path(folder, 'first.svg'), 0):.1f} s\n")
        print("| Diagram | SVG | PDF | PNG |\n|---|--:|--:|--:|")
        for name, diagram, depth in cases:
            times = [seconds(diagram, Path(folder, f"picture.{kind}"), depth) for kind in ("svg", "pdf", "png")]
            print(f"| {name} | {' | '.join(f'{each:.1f} s' for each in times)} |")
            slowest = max([slowest, *times]) if len(diagram.blocks) == BLOCKS else slowest
    verdict(f"\nSlowest picture of {BLOCKS} blocks", slowest, most=LIMIT, unit=" s")
    return int(slowest > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
