"""Score an estimator on many imperfect drives, by test and by source of error."""

from argparse import ArgumentParser, Namespace

from ._options import add_set_option, assignment, check_outputs, estimator_choice, literal, print_json
from ._study import add_worker_options, drive_options


def register(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--estimator",
        default="robust-ekf",
        metavar="NAME|FILE",
        help="a name, a tuning file, `file.py` or `file.py:name` (default: robust-ekf)",
    )
    add(
        "--motor",
        action="extend",
        nargs="+",
        metavar="NAME|FILE",
        help="built-in motors or TOML files, taken in turn (default: motulator-2200w)",
    )
    add("--drives", type=int, default=200, metavar="N", help="how many to draw, with all errors (default 200)")
    add("--per-source", type=int, default=4, metavar="N", help="drives a test, for each error alone (default 4)")
    add("--corners", action="store_true", help="in place of the draws, the errors at the ends of their ranges")
    add("--avoid", action="store_true", help="the controller avoids zero stator frequency")
    add("--inverter", choices=("average", "pwm"))
    add("--period", type=float, metavar="S", help="the sample period (default 250e-6)")
    for flag, meaning in (
        ("--error", "the size of an error, such as Rr=0.2 or compensated=0.5"),
        ("--option", "an option of the drive, such as control.flux_perturbation=0.03"),
    ):
        add(
            flag, action="append", default=[], type=assignment, metavar="NAME=VALUE", help=f"{meaning}; may be repeated"
        )
    add_set_option(parser, "estimator.R=0.01")
    add("--seed", type=int, default=1, metavar="N", help="picks the draws (default 1)")
    add_worker_options(parser)
    add("--json", action="store_true", help="print the results as JSON")
    add("--out", metavar="FILE", help="save every run as CSV")
    add("--plot", metavar="FILE", help="save the picture")


def run(arguments: Namespace) -> None:
    from ..studies._batch import scorecard

    check_outputs(arguments.out, ".csv", arguments.plot)
    options = drive_options(arguments, period=arguments.period)
    if arguments.avoid:
        options["control.avoid_zero_frequency"] = True
    card = scorecard(
        estimator_choice(arguments.estimator, arguments),
        arguments.motor or "motulator-2200w",
        drives=arguments.drives,
        per_source=arguments.per_source,
        corners=arguments.corners,
        seed=arguments.seed,
        errors={name: literal(value) for name, value in arguments.error},
        options=options,
        workers=arguments.workers,
        client=arguments.scheduler,
    )
    if arguments.json:
        print_json({**card.grade()._asdict(), "rows": list(card)})
    else:
        print(card)
    if arguments.out:
        card.save(arguments.out)
    if arguments.plot:
        card.plot(arguments.plot)
