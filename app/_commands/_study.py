"""What compare, sweep and tune share."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from ._options import add_set_option, assignment, literal, scripts_of
from ._reading import add_reading_options, recording_from

METRICS = ("rms_error", "peak_error", "settled_error")
SCENARIO_HELP = (
    "a name from `driveblocks list`, `file.py` or `file.py:name`, `yin` or `yin:TEST` for Yin's tests, or a recording "
    "with an encoder"
)


def span(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not two numbers with a colon between, such as 0.5:2") from None
    return low, high


def add_study_options(parser: ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # --stop and --period serve scenarios too
    group = parser.add_argument_group("scenarios, scoring and workers")
    add_reading_options(parser)
    group.add_argument("--motor", metavar="NAME|FILE", help="a built-in motor or a TOML file")
    group.add_argument("--inverter", choices=("average", "pwm"))
    group.add_argument(
        "--option",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=VALUE",
        help="an option of the drive, such as dead_time=2e-6; may be repeated",
    )
    add_set_option(parser)
    group.add_argument("--stop", type=float, metavar="S", help="seconds to simulate, or a recording's last time")
    group.add_argument("--period", type=float, metavar="S", help="the sample period")
    group.add_argument("--voltage", choices=("held", "sampled"), help="a recording's timing, as for replay")
    group.add_argument("--signals", nargs=2, metavar=("ESTIMATE", "TRUTH"), help="what to score (default: the speeds)")
    group.add_argument("--window", type=span, metavar="START:END", help="the seconds over which errors are scored")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="picks the noise and the draws (default 0)")
    add_worker_options(group)
    group.add_argument("--json", action="store_true", help="print the results as JSON")


def add_worker_options(group: Any) -> None:
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="cores to use (default: all)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def drive_options(arguments: Namespace, **flags: Any) -> dict[str, Any]:
    """A study's `options`, from --option, --set, --inverter and those other `flags` that were given."""
    options = {name: literal(value) for name, value in arguments.option}
    flags = {"set": dict(arguments.set) or None, "inverter": arguments.inverter, **flags}
    return options | {name: value for name, value in flags.items() if value is not None}


def study_options(arguments: Namespace, **sources: list[str] | None) -> dict[str, Any]:
    """The keyword arguments that the three functions share, and those `sources` that are given, with files read."""
    from .._models import is_script, source_in
    from ..blocks._base import ParameterError
    from ..studies import scenarios

    given = {key: names(words) for key, words in sources.items() if words}
    words = [word for each in given.values() for word in each]
    models = {word: source_in(*scripts_of(arguments).open(word)) for word in words if is_script(word)}
    others = (*scenarios(), "yin", *models)
    files = {word: recording_from(word, arguments) for word in words if word not in others and os.path.isfile(word)}
    for flag in ("channel", "unit", "scale", "offset", "bus", "sheet", "start", "average", "voltage"):
        if getattr(arguments, flag) not in (None, []) and not files:
            raise ParameterError(f"--{flag} is for recordings, but none of the scenarios is a file that exists.")
    shared = {name: getattr(arguments, name) for name in ("motor", "window", "signals", "seed", "workers")}
    return shared | {
        "options": drive_options(arguments, voltage=arguments.voltage, period=None if files else arguments.period),
        "stop": None if files and files.keys() >= set(words) else arguments.stop,
        "client": arguments.scheduler,
        **{key: [(models | files).get(word, word) for word in each] for key, each in given.items()},
    }


def names(words: list[str]) -> list[str]:
    """Names given apart, or with commas between."""
    return [name for word in words for name in ([word] if os.path.exists(word) else word.split(",")) if name]


def failures(rows: list[dict[str, Any]], title: str) -> list[str]:
    """Why the first few cases that did not run to the end failed."""
    failed = [row for row in rows if row["status"] in ("diverged", "invalid")]
    return [f"{title.format_map(row)}: {row['message']}" for row in failed[:5]]
