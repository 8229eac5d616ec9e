"""Run the papers' experiments, and write their figures, numbers and a report."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path


def register(parser: ArgumentParser) -> None:
    parser.add_argument(
        "paper", nargs="?", metavar="PAPER", help="alonge, yin, verghese or rotor-resistance; by default all four"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write into; it is made if need be")


def run(arguments: Namespace) -> None:
    from ..studies import reproduce
    from ..studies._papers import count_verdicts

    for name, paper in reproduce(arguments.paper, arguments.out, progress=sys.stderr.isatty()).items():
        print(f"{name}: {', '.join(f'{count} {verdict}' for verdict, count in count_verdicts(paper).items())}")
    print(f"report: {Path(arguments.out) / 'report.html'}")
