"""Run an estimator on a recording of voltages and currents."""

import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ._options import ESTIMATOR_HELP, add_set_option, check_outputs, estimator_from, print_json

if TYPE_CHECKING:
    from ..studies import Recording, Replay


def _pair(text: str) -> tuple[str, str]:
    channel, equals, value = text.partition("=")
    if not (channel.strip() and equals and value.strip()):
        raise ArgumentTypeError(f"{text!r} must have the form CHANNEL=VALUE, such as i_a=CH1 or t=ms")
    return channel.strip(), value.strip()


def _factor(text: str) -> tuple[str, float]:
    channel, value = _pair(text)
    try:
        return channel, float(value)
    except ValueError:
        raise ArgumentTypeError(f"{value!r} is not a number") from None


def register(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, MAT or NPZ file")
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


def add_reading_options(parser: ArgumentParser) -> None:
    channels = "t, u_a, u_b, u_c, u_ab, u_bc, u_ca, u_alpha, u_beta, i_a, i_b, i_c, i_alpha, i_beta, speed"
    add = parser.add_argument_group(
        "reading", f"The channels are {channels}; voltage and current stand for all of theirs."
    ).add_argument
    for flag, kind, value, text in (
        ("--channel", _pair, "COLUMN", "a column's name or number, or none: i_a=CH1"),
        ("--unit", _pair, "UNIT", "where the file has none: t=ms, speed=rpm"),
        ("--scale", _factor, "FACTOR", "a probe's factor: current=10"),
    ):
        add(flag, type=kind, action="append", default=[], metavar=f"CHANNEL={value}", help=f"{text}; may be repeated")
    add("--period", type=float, metavar="S", help="the sample period, where the file has no time")
    add("--start", type=float, metavar="S", help="the first time to use")
    add("--stop", type=float, metavar="S", help="the last time to use")
    add("--average", type=float, metavar="S", help="average down to this period; raw PWM is averaged unasked")


def recording_from(path: str, arguments: Namespace) -> "Recording":
    from ..studies import Recording

    recording = Recording.load(
        path,
        channels={key: None if value.lower() == "none" else value for key, value in arguments.channel},
        units=dict(arguments.unit),
        scale=dict(arguments.scale),
        period=arguments.period,
        start=arguments.start,
        stop=arguments.stop,
    )
    recording.columns.clear()  # they are most of its memory
    if arguments.average is None:
        return recording
    return recording.averaged(arguments.average, voltage=arguments.voltage)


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

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", studies.RecordingWarning)
        try:
            result = studies.replay(
                recording_from(arguments.file, arguments),
                motor,
                estimator,
                voltage=arguments.voltage,
                smooth=arguments.smooth,
                tuning=tuning,
                settle=arguments.settle,
            )
        finally:
            for warning in caught:
                print(f"warning: {warning.message}", file=sys.stderr)
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot:
        result.plot(path=arguments.plot)
    if arguments.json:
        print_json(_report(result) | {"warnings": [str(warning.message) for warning in caught]})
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
        "locked_at": result.locked_at,
        "final_speed": float(result["estimator.speed"].values[-1]),
        "speed_error": {"from": result.errors_from, **result.errors} if result.errors else None,
        **{key: getattr(result, key) for key in ("simulated_seconds", "compile_seconds", "run_seconds")},
    }
