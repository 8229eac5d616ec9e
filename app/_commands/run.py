"""Simulate a scenario and print a summary."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ._options import add_scenario_options, print_json, scenario_from

if TYPE_CHECKING:
    from ..diagrams import Result


def register(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="see `driveblocks list`")
    add_scenario_options(parser)
    parser.add_argument("--stop", type=float, metavar="S", help="seconds to simulate")
    parser.add_argument("--out", metavar="FILE", help="save the signals")
    parser.add_argument("--plot", metavar="FILE", help="save a plot")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: Namespace) -> None:
    result = scenario_from(arguments).run(arguments.stop)
    _write(result, arguments)
    report: dict[str, Any] = {k: getattr(result, k) for k in ("simulated_seconds", "compile_seconds", "run_seconds")}
    print_json(report)


def _write(result: "Result", arguments: Namespace) -> None:
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot:
        result.plot(path=arguments.plot)
