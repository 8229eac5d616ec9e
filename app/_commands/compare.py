"""Run estimators against scenarios and tabulate their errors and costs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ._options import check_outputs, estimator_choice, print_json
from ._study import SCENARIO_HELP, add_study_options, failures, names, study_options


def register(parser: ArgumentParser) -> None:
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=f"{SCENARIO_HELP} (default: three usual ones)")
    parser.add_argument(
        "--estimators",
        "--estimator",
        action="extend",
        nargs="+",
        metavar="NAME|FILE",
        help="names, tuning files, `file.py` or `file.py:name` (default: six usual ones)",
    )
    parser.add_argument("--watch", action="store_true", help="the estimators watch the loop and do not close it")
    add_study_options(parser)
    parser.add_argument("--out", metavar="FILE", help="save the table as CSV")
    parser.add_argument("--plot", metavar="FILE", help="save the overlaid plots")


def run(arguments: Namespace) -> None:
    from ..studies._batch import compare

    check_outputs(arguments.out, ".csv", arguments.plot, names(arguments.scenarios))
    options = study_options(arguments, scenarios=arguments.scenarios)
    options |= {"estimators": _estimators(arguments)} if arguments.estimators else {}
    table = compare(watch=arguments.watch, **options)
    if arguments.json:
        print_json({"rows": list(table)})
    else:
        units = "Units are SI: mechanical rad/s for speed, Wb rms for flux_error. step_ns is one estimator step in ns."
        print(table, "", units, *failures(list(table), "{estimator} on {scenario}"), sep="\n")
    if arguments.out:
        table.save(arguments.out)
    if arguments.plot:
        table.plot(path=arguments.plot)


def _estimators(arguments: Namespace) -> dict[str, Any]:
    """By the label of their rows: a name as it is, the name within a script, or a file's name less its ending."""
    from .._models import is_script
    from ..studies._batch import distinct

    def label(word: str) -> str:
        if word.lower().endswith((".toml", ".py")):
            return Path(word).stem
        return word.rpartition(":")[2] if is_script(word) else word

    words = names(arguments.estimators)
    choices = [estimator_choice(word, arguments) for word in words]
    return dict(zip(distinct(map(label, words)), choices, strict=True))
