"""Write an estimator, or the whole controller, as C with a self-test or as an FMU."""

from argparse import ArgumentParser, Namespace

from ._options import ESTIMATOR_HELP, add_set_option, estimator_from


def register(parser: ArgumentParser) -> None:
    parser.add_argument(
        "part", metavar="ESTIMATOR", help=f"{ESTIMATOR_HELP}; or `controller`, from phase currents to duty ratios"
    )
    parser.add_argument("--motor", required=True, metavar="NAME|FILE", help="a built-in motor or a TOML file")
    parser.add_argument("--period", required=True, type=float, metavar="S", help="the sample period")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
    parser.add_argument("--name", default="estimator", help="starts every file and symbol (default: estimator)")
    parser.add_argument("--float32", action="store_true", help="compute in single precision")
    parser.add_argument(
        "--voltage", choices=("held", "sampled"), help="an estimator's voltage is a command (default) or a reading"
    )
    add_set_option(parser, "estimator.R=0.01")
    parser.add_argument("--fmu", action="store_true", help="write DIR/NAME.fmu, for FMI 2.0 co-simulation")
    parser.add_argument(
        "--platform",
        action="append",
        choices=("windows", "macos", "linux", "all"),
        help="with --fmu, a system to build for; may be repeated (default: this machine)",
    )
    group = parser.add_argument_group("for `controller`")
    group.add_argument("--control", choices=("foc", "dtc"), help="field orientation (default) or direct torque control")
    group.add_argument("--estimator", metavar="NAME", help="the estimator inside it (default: robust-ekf)")
    group.add_argument(
        "--speed-period", type=float, metavar="S", help="the speed loop's period, a multiple of --period"
    )
    group.add_argument("--delay", type=int, metavar="TICKS", help="from sampling to the new duty ratios (default: 0)")


def run(arguments: Namespace) -> None:
    from .._models import is_script
    from ..blocks import Motor
    from ..blocks._base import ParameterError
    from ..diagrams._export import check_destination, export_c
    from ..diagrams._fmi import export_fmu, fmu_destination
    from ._firmware import controller_with_vectors, estimator_with_vectors, with_full_nameplate

    if arguments.platform and not arguments.fmu:
        raise ParameterError("--platform applies to an FMU only. Add --fmu, or leave it out.")
    (fmu_destination if arguments.fmu else check_destination)(arguments.out, arguments.name)
    motor, whole = with_full_nameplate(Motor.load(arguments.motor)), arguments.part.lower() == "controller"
    for option in ("voltage",) if whole else ("control", "estimator", "speed_period", "delay"):
        if getattr(arguments, option) is not None:
            raise ParameterError(f"--{option.replace('_', '-')} does not apply to {arguments.part}. Leave it out.")
    word = arguments.estimator or "robust-ekf" if whole else arguments.part
    estimator = estimator_from(word, motor, arguments) if is_script(word) else word
    changes = dict(arguments.set)
    if whole:
        part, vectors = controller_with_vectors(
            motor,
            estimator,
            arguments.period,
            arguments.speed_period,
            arguments.delay or 0,
            changes,
            arguments.control == "dtc",
        )
    else:
        part, vectors = estimator_with_vectors(motor, estimator, arguments.period, arguments.voltage, changes)
    options = {name: getattr(arguments, name) for name in ("name", "period", "float32")}
    if arguments.fmu:
        print(export_fmu(part, arguments.out, vectors=vectors, platforms=arguments.platform, **options))
        return
    for path in export_c(part, arguments.out, vectors=vectors, **options):
        print(path)
    print(f"Run `make test` in {arguments.out} to check the code against the simulation.")
