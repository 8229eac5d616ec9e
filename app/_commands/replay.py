"""Run an estimator on a recording of voltages and currents."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ._options import ESTIMATOR_HELP, add_set_option, check_outputs, estimator_from, print_json
from ._reading import FILE_HELP, add_reading_options, recording_from, reported_warnings

if TYPE_CHECKING:
    from ..studies import Replay


def register(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help=FILE_HELP)
    add("--motor", metavar="NAME|FILE", required=True, help="a built-in motor or a TOML file")
    add("--estimator", metavar="NAME", help=f"{ESTIMATOR_HELP}; the default is robust-ekf")
    add("--tuning", metavar="FILE", help="parameters from `driveblocks tune`")
    add("--voltage", choices=("held", "sampled"), help="held over the following interval, or instantaneous")
    add("--smooth", action="store_true", help="use the later samples too")
    add("--settle", type=float, metavar="S", help="seconds at the start to leave out of the errors")
    add("--out", metavar="FILE", help="save the signals as .csv, .mat or .npz")
    add("--plot", metavar="FILE", help="save a plot as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the summary as JSON")
    add_set_option(parser, "estimator.motor.Rs=3.9")
    add_reading_options(parser)


def run(arguments: Namespace) -> None:
    from .. import DriveblocksError, Motor, studies
    from .._models import is_script

    check_outputs(arguments.out, None, arguments.plot, [arguments.file])
    motor = Motor.load(arguments.motor)
    tuning = None if arguments.tuning is None else studies.Tuning.load(arguments.tuning)
    if arguments.set:
        changes = dict(arguments.set)
        tuning = replace(tuning, parameters={**tuning.parameters, **changes}) if tuning else studies.Tuning(changes)
    estimator = arguments.estimator
    if estimator is not None:
        block = estimator_from(estimator, motor, arguments)  # a mistake should not wait for a long file
        estimator = block if is_script(estimator) else estimator  # one of ours is fitted to the recording by name

    with reported_warnings() as warned:
        result = studies.replay(
            recording_from(arguments.file, arguments),
            motor,
            estimator,
            voltage=arguments.voltage,
            smooth=arguments.smooth,
            tuning=tuning,
            settle=arguments.settle,
        )
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot:
        result.plot(path=arguments.plot)
    if arguments.json:
        print_json(_report(result) | {"warnings": warned})
    else:
        print(result.summary())
    if result.locked_at is None:
        raise DriveblocksError("The estimate never locked, so it is not to be trusted.")


def _report(result: "Replay") -> dict[str, Any]:
    recording = result.recording
    return {
        **{
            key: result.settings[key]
            for key in ("recording", "motor", "estimator", "voltage", "smooth", "current_noise")
        },
        "samples": len(recording),
        "period": recording.period,
        "channels": {
            key: {"column": each.column.name, "unit": each.unit, "factor": each.factor}
            for key, each in recording._choices.items()
        },
        "offsets": recording.offsets,
        "notes": recording._notes,
        "locked_at": result.locked_at,
        "final_speed": float(result["estimator.speed"].values[-1]),
        "speed_error": {"from": result.errors_from, **result.errors} if result.errors else None,
        **{key: getattr(result, key) for key in ("simulated_seconds", "compile_seconds", "run_seconds")},
    }
