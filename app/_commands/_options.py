"""Options that several commands share."""

import json
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..studies import Scenario


def add_scenario_options(parser: ArgumentParser) -> None:
    parser.add_argument("--estimator", metavar="NAME", help="see `driveblocks list`; add :published for a paper's form")
    parser.add_argument("--motor", metavar="NAME|FILE", help="a built-in motor or a TOML file")
    parser.add_argument("--inverter", choices=("average", "pwm"))


def scenario_from(arguments: Namespace) -> "Scenario":
    from ..studies import scenario

    options = {name: value for name in ("estimator", "inverter") if (value := getattr(arguments, name)) is not None}
    return scenario(arguments.scenario, arguments.motor, **options)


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
