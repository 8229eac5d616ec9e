"""Options that several commands share."""

import json
from argparse import ArgumentParser, Namespace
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
    from ..blocks._core.files import for_json

    print(json.dumps(for_json(report), indent=2))


def check_outputs(signals: str | None, picture: str | None) -> None:
    """Refuse a file name that would fail, before the work that it is to hold."""
    from ..diagrams._results.storage import check_result_path, check_writable

    if signals:
        check_result_path(signals)
    if picture:
        from ..diagrams._results.figures import picture_format

        picture_format(picture)
        check_writable(picture)
