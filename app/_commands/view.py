"""Explore a model on a live page, or save that page as one file to send."""

import functools
from argparse import ArgumentParser, Namespace

from ._options import MODEL_HELP, add_scenario_options, model_from


def register(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="MODEL", help=MODEL_HELP)
    add_scenario_options(parser)
    add("--stop", type=float, metavar="S", help="seconds to simulate (default: the model's own, or else 1)")
    add("--step", type=float, metavar="S", help="the spacing of the continuous signals (default: as for a run)")
    add("--out", metavar="PAGE.html", help="write the diagram, signals and parameters as one file, and serve nothing")
    add("--port", type=int, default=0, metavar="N", help="listen on this port (default: a free one)")
    add("--no-browser", action="store_true", help="only print the page's address")


def run(arguments: Namespace) -> None:
    from .._models import loaded_from
    from .._view import show
    from ..blocks._base import DriveblocksError

    load = functools.partial(loaded_from, model_from(arguments))
    problem = show(load, out=arguments.out, step=arguments.step, port=arguments.port, browser=not arguments.no_browser)
    if problem:
        raise DriveblocksError(f"{problem} {arguments.out} shows the run up to there.")
    if arguments.out:
        print(f"Saved {arguments.out}.")
