"""What compare, sweep and tune share."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

SCENARIO_HELP = "a name from `driveblocks list`, `yin` or `yin:TEST` for Yin's tests, or a recording with an encoder"


def literal(text: str) -> Any:
    """A number, a flag or None where the text spells one; otherwise the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False, "none": None}.get(text.strip().lower(), text.strip())


def assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def span(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not two numbers with a colon between, such as 0.5:2") from None
    return low, high


def add_study_options(parser: ArgumentParser) -> None:
    parser.add_argument("--motor", metavar="NAME|FILE", help="a built-in motor or a TOML file")
    parser.add_argument("--inverter", choices=("average", "pwm"))
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=VALUE",
        help="an option of the drive or the recording, such as period=1e-4; may be repeated",
    )
    parser.add_argument("--stop", type=float, metavar="S", help="seconds to simulate")
    parser.add_argument("--window", type=span, metavar="START:END", help="the seconds over which errors are scored")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="picks the noise and the draws (default 0)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="cores to use (default: all)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def study_options(arguments: Namespace) -> dict[str, Any]:
    """The keyword arguments that the three functions share."""
    options = {name: literal(value) for name, value in arguments.option}
    options |= {"inverter": arguments.inverter} if arguments.inverter else {}
    shared = {name: getattr(arguments, name) for name in ("motor", "stop", "window", "seed", "workers")}
    return shared | {"options": options, "client": arguments.scheduler}


def check_outputs(out: str | None, suffix: str, plot: str | None = None) -> None:
    """Refuse now what would fail after the work."""
    from ..blocks._core.errors import FileError
    from ..diagrams._results.storage import check_writable

    if out is not None and not out.lower().endswith(suffix):
        raise FileError(f"Cannot write {out}: the name must end in {suffix}.")
    if plot is not None:
        from ..diagrams._results.figures import picture_format

        picture_format(plot)
    for path in filter(None, (out, plot)):
        check_writable(path)


def names(words: list[str]) -> list[str]:
    """Names given apart, or with commas between."""
    return [name for word in words for name in ([word] if os.path.exists(word) else word.split(",")) if name]


def failures(rows: list[dict[str, Any]], title: str) -> list[str]:
    """Why the first few cases that did not run to the end failed."""
    failed = [row for row in rows if row["status"] in ("diverged", "invalid")]
    return [f"{title.format_map(row)}: {row['message']}" for row in failed[:5]]
