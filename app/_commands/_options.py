"""Options that several commands share.

A command that takes a model calls `add_scenario_options`, then `scenario_from`. One that takes only an estimator
calls `add_set_option`, then `estimator_from`.
"""

import ast
import json
import math
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._models import Model, Scripts
    from ..blocks import Block, Motor
    from ..diagrams import Diagram
    from ..studies import Scenario

MODEL_HELP = "a scenario from `driveblocks list`, or your own `file.py` or `file.py:name`"
ESTIMATOR_HELP = "a name from `driveblocks list`, or your own `file.py` or `file.py:name`"


def literal(text: str) -> Any:
    """A number, a flag or None where the text spells one; otherwise the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False, "none": None}.get(text.strip().lower(), text.strip())


def assignment(text: str, form: str = "NAME=VALUE") -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise ArgumentTypeError(f"{text!r} is not of the form {form}")
    return name.strip(), value.strip()


def _change(text: str) -> tuple[str, Any]:
    """As `literal`, but that "1,2" and "[[1, 0], [0, 1]]" are arrays."""
    name, value = assignment(text)
    try:
        found = ast.literal_eval(value)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return name, literal(value)
    return name, found if isinstance(found, list | tuple | str) else literal(value)


def add_set_option(parser: ArgumentParser, example: str = "load.after=5") -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_change,
        metavar="PATH=VALUE",
        help=f"change a parameter, such as {example}; may be repeated",
    )


def add_scenario_options(parser: ArgumentParser) -> None:
    parser.add_argument("--estimator", metavar="NAME", help=f"{ESTIMATOR_HELP}; add :published for a paper's form")
    parser.add_argument("--motor", metavar="NAME|FILE", help="a built-in motor or a TOML file")
    parser.add_argument("--inverter", choices=("average", "pwm"))
    parser.add_argument("--tuning", metavar="FILE", help="apply a file from `driveblocks tune` or `driveblocks view`")
    add_set_option(parser)


def scripts_of(arguments: Namespace) -> "Scripts":
    """The scripts that this command has executed."""
    from .._models import Scripts

    scripts: Scripts = vars(arguments).setdefault("scripts", Scripts())
    return scripts


def model_from(arguments: Namespace) -> "Model":
    from .._models import Model
    from ..studies import Tuning

    return Model(
        arguments.scenario,
        arguments.estimator,
        arguments.motor,
        arguments.inverter,
        Tuning.load(arguments.tuning) if arguments.tuning else None,
        dict(arguments.set),
        getattr(arguments, "stop", None),
    )


def scenario_from(arguments: Namespace, fallback_stop: float = math.nan) -> "Scenario":
    return model_from(arguments).build(scripts_of(arguments), fallback_stop)


def estimator_choice(word: str | None, arguments: Namespace) -> Any:
    """What a script offers as an estimator, in a form that studies take; any other word as it is."""
    from .._models import estimator_in, is_script

    return estimator_in(*scripts_of(arguments).open(word)) if word and is_script(word) else word


def estimator_from(word: str, motor: "Motor", arguments: Namespace) -> "Block | Diagram":
    """The estimator that a name or a script gives for this motor."""
    from ..studies._drives import estimator_for

    return estimator_for(estimator_choice(word, arguments), motor)


def print_json(report: Any) -> None:
    from ..blocks._base import for_json

    print(json.dumps(for_json(report), indent=2))


def check_outputs(out: str | None, suffix: str | None, plot: str | None = None, inputs: Iterable[str] = ()) -> None:
    """Refuse a file name that would fail, before the work that it is to hold. With no suffix, `out` is a result."""
    from ..blocks._base import FileError, writable

    if out is not None:
        if suffix is None:
            from ..diagrams._results import check_result_path

            check_result_path(out)
        elif not out.lower().endswith(suffix):
            raise FileError(f"Cannot write {out}: the name must end in {suffix}.")
        if writable(out).exists() and any(os.path.exists(path) and os.path.samefile(out, path) for path in inputs):
            raise FileError(f"Cannot write {out}: it is the recording itself. Choose another name.")
    if plot is not None:
        from ..diagrams._figures import picture_format

        picture_format(plot)
        writable(plot)
