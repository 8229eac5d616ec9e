"""Run a scenario over a grid or random draws of its parameters."""

import re
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from typing import TYPE_CHECKING, Any

from ._options import ESTIMATOR_HELP, assignment, check_outputs, estimator_choice, literal, print_json
from ._study import METRICS, SCENARIO_HELP, add_study_options, failures, study_options

if TYPE_CHECKING:
    from ..studies._batch import Sweep

_FORMS = "A,B,C or FIRST:LAST:COUNT, log:FIRST:LAST:COUNT, uniform:LOW:HIGH, loguniform:LOW:HIGH or normal:MEAN:STD"
_LONGEST = 10**6


def register(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default="speed-load-step",
        metavar="SCENARIO",
        help=f"{SCENARIO_HELP} (default: %(default)s)",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=VALUES",
        help=f"may be repeated. NAME is such as plant.Rs, belief.Rr.factor, load.after or period; VALUES are {_FORMS} "
        "(default: the torque-speed plane)",
    )
    parser.add_argument("--samples", type=int, metavar="N", help="draws at each grid point (default: 100 if any)")
    parser.add_argument("--estimator", metavar="NAME", help=ESTIMATOR_HELP)
    parser.add_argument("--tuning", metavar="FILE", help="a file from `driveblocks tune`")
    add_study_options(parser)
    parser.add_argument("--out", metavar="FILE", help="save the table as CSV, case by case; run again to resume")
    parser.add_argument("--plot", metavar="FILE", help="save a heat map, or the error against each value")
    parser.add_argument("--metric", choices=METRICS, default="settled_error", help="to plot (default: %(default)s)")


def run(arguments: Namespace) -> None:
    from ..blocks._base import ParameterError
    from ..studies._batch import sweep

    check_outputs(arguments.out, ".csv", arguments.plot, [arguments.scenario])
    vary = {name: _values(name, text) for name, text in arguments.vary}
    if len(vary) < len(arguments.vary):
        raise ParameterError("A name is given to --vary twice. Put all its values in one list.")
    options = study_options(arguments, scenario=[arguments.scenario])
    _add_estimator(options, arguments)
    if not vary and arguments.samples is None:
        vary = _torque_speed_plane(arguments.scenario, options)
    try:
        table = sweep(vary=vary, samples=arguments.samples, out=arguments.out, **options)
    except KeyboardInterrupt:
        if arguments.out:
            print(f"The finished cases are in {arguments.out}. Run the same command to resume.", file=sys.stderr)
        raise
    counts = dict(Counter(table["status"].tolist()))
    if arguments.json:
        print_json({"cases": len(table), "resumed": table.resumed, "statuses": counts, "rows": list(table)})
    else:
        resumed = f" ({table.resumed} from {arguments.out})" if table.resumed else ""
        print(table, "", f"{len(table)} cases{resumed}: {', '.join(f'{n} {s}' for s, n in counts.items())}", sep="\n")
        print(*_spread(table), *failures(list(table), "case {case}"), sep="\n")
    if arguments.plot:
        table.plot(arguments.metric, path=arguments.plot)


def _add_estimator(options: dict[str, Any], arguments: Namespace) -> None:
    from ..blocks._base import ParameterError
    from ..studies._settings import Tuning

    options["estimator"] = estimator_choice(arguments.estimator, arguments)
    if arguments.tuning is None:
        return
    tuning = Tuning.load(arguments.tuning)
    if tuning.estimator and arguments.estimator not in (None, tuning.estimator):
        raise ParameterError(f"{arguments.tuning} is for {tuning.estimator!r}. Leave out --estimator.")
    options["estimator"] = tuning.estimator or options["estimator"]
    options["options"]["tuning"] = tuning


def _values(name: str, text: str) -> Any:
    import numpy as np

    from ..blocks._base import ParameterError
    from ..studies._batch import LogUniform, Normal, Uniform

    kinds = {"uniform": Uniform, "loguniform": LogUniform, "normal": Normal}
    head, *rest = words = [literal(word) for word in re.split("[:(),]" if "(" in text else ":", text.rstrip(")"))]
    if head not in (*kinds, "log") and (isinstance(head, str) or not rest):
        return [literal(word) for word in text.split(",") if word.strip()]
    numbers = rest if isinstance(head, str) else words
    if all(type(number) in (int, float) and np.isfinite(float(number)) for number in numbers):
        if head in kinds and len(numbers) == 2:
            return kinds[head](*numbers)
        if head not in kinds and len(numbers) == 3 and type(numbers[2]) is int and 0 < numbers[2] <= _LONGEST:
            first, last, count = numbers
            if head != "log" or first * last > 0:
                spaced = (np.geomspace if head == "log" else np.linspace)(float(first), float(last), count)
                # Rounded, so that a finer grid meets the same values and 0.3 is not 0.30000000000000004.
                values = [float(f"{value:.12g}") for value in spaced]
                if head != "log":
                    values = [0.0 if abs(value) < 1e-14 * abs(last - first) else value for value in values]
                return [int(v) for v in values] if all(v.is_integer() for v in values) else values
    raise ParameterError(f"Cannot read --vary {name}={text}. Write {_FORMS}; a logarithmic range cannot hold zero.")


def _torque_speed_plane(name: str, options: dict[str, Any]) -> dict[str, Any]:
    from ..blocks import Step
    from ..blocks._base import ParameterError
    from ..studies._batch import Setting, subjects_of

    setting = Setting.checked(options["motor"], options["options"], None, None, None, options["estimator"])
    diagram = subjects_of(options["scenario"], setting)[0].trial({}).diagram
    if not all(isinstance(diagram.blocks.get(block), Step) for block in ("reference", "load")):
        raise ParameterError(f"{name} has no single speed and torque to map. Say what to sweep with --vary.")
    base = diagram.get("motor.motor").base
    return {
        "speed": [round(base.speed * n / 10, 6) for n in range(-10, 11)],
        "torque": [round(base.torque * n / 5, 6) for n in range(-5, 6)],
    }


def _spread(table: "Sweep") -> list[str]:
    import numpy as np

    good = table["status"] == "ok"
    shares = {name: np.percentile(table[name][good], [50, 95, 100]) for name in table.metrics if good.any()}
    layout = "{} of the ok cases: median {:.4g}, 95th percentile {:.4g}, highest {:.4g}"
    return [layout.format(name, *values) for name, values in shares.items()]
