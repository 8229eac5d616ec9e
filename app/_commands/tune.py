"""Search for an estimator's best Q and R, or other parameters, and save them."""

import itertools
import os
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from ._options import check_outputs, estimator_choice, print_json
from ._study import METRICS, SCENARIO_HELP, add_study_options, span, study_options


def _parameter(text: str) -> tuple[str, tuple[float, float] | None]:
    name, equals, bounds = text.partition("=")
    return name.strip(), span(bounds) if equals else None


def register(parser: ArgumentParser) -> None:
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=f"{SCENARIO_HELP} (default: three usual ones)")
    parser.add_argument(
        "--estimator", metavar="NAME|FILE", help="a name, a script, or a tuning to go on from (default: robust-ekf)"
    )
    parser.add_argument(
        "--parameter",
        action="append",
        type=_parameter,
        metavar="NAME[=LOW:HIGH]",
        help="what to tune, such as belief.Rr or estimator.bandwidth=5:100; may be repeated (default: Q and R)",
    )
    parser.add_argument(
        "--metric",
        choices=METRICS,
        default="rms_error",
        help="its geometric mean is lowered (default: %(default)s)",
    )
    parser.add_argument(
        "--held-out", action="extend", nargs="+", metavar="SCENARIO", help="where to check the gain (default: chosen)"
    )
    parser.add_argument(
        "--method", choices=("differential-evolution", "nelder-mead", "powell"), default="differential-evolution"
    )
    parser.add_argument("--evaluations", type=int, metavar="N", help="candidates to try (default: 75 a number tuned)")
    add_study_options(parser)
    parser.add_argument("--out", metavar="FILE", help="the tuning file (default: the first free tuning*.toml)")


def run(arguments: Namespace) -> None:
    from ..studies._batch import SearchInterrupted, tune

    out = _free_name() if arguments.out is None else arguments.out
    check_outputs(out, ".toml")
    _protect(out)
    options: dict[str, Any] = {k: getattr(arguments, k) for k in ("metric", "method", "evaluations")}
    options["estimator"] = estimator_choice(arguments.estimator, arguments)
    options |= {"parameters": dict(arguments.parameter)} if arguments.parameter else {}
    try:
        tuning = tune(**options | study_options(arguments, scenarios=arguments.scenarios, held_out=arguments.held_out))
    except SearchInterrupted as stopped:
        # A tuning that was checked is not given up for one that was not.
        stopped.tuning.save(kept := _free_name() if os.path.exists(out) else out)
        print(f"The best values so far, unchecked, are in {kept}. Go on with --estimator {kept}.", file=sys.stderr)
        raise
    tuning.save(out)
    if arguments.json:
        keys = ("estimator", "motor", "metric", "gain", "held_out_gain", "parameters", "cases")
        print_json({"file": out} | {key: getattr(tuning, key) for key in keys})
    else:
        print(tuning, f"\nSaved {out}. Use it with --tuning {out}.", sep="\n")


def _free_name() -> str:
    return next(name for n in itertools.count(1) if not os.path.lexists(name := f"tuning{f'-{n}' * (n > 1)}.toml"))


def _protect(out: str) -> None:
    """A motor's file is TOML too."""
    from ..blocks._base import FileError
    from ..studies._settings import Tuning

    if os.path.isfile(out) and os.path.getsize(out):
        try:
            Tuning.load(out)
        except FileError:
            raise FileError(f"{out} exists and is not a tuning, so it was left as it is. Give another name.") from None
