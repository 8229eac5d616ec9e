"""The flags that say how to read a recording, for every command that takes one."""

import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ._options import assignment

if TYPE_CHECKING:
    from ..studies import Recording

FILE_HELP = "text, a workbook, or a MAT, NPZ, Parquet, TDMS, MDF or COMTRADE file"
_SEARCH = {"auto": True, "none": False}


def _pair(text: str) -> tuple[str, str]:
    return assignment(text, "CHANNEL=VALUE, such as i_a=CH1 or t=ms")


def _factor(text: str) -> tuple[str, float]:
    channel, value = _pair(text)
    try:
        return channel, float(value)
    except ValueError:
        raise ArgumentTypeError(f"{value!r} is not a number") from None


def _offset(text: str) -> tuple[str, float] | bool:
    return _SEARCH[text.lower()] if text.lower() in _SEARCH else _factor(text)


def add_reading_options(parser: ArgumentParser) -> None:
    channels = "t, u_a, u_b, u_c, u_ab, u_bc, u_ca, u_alpha, u_beta, i_a, i_b, i_c, i_alpha, i_beta, speed"
    channels += ", angle (an encoder's, or its count), d_a, d_b, d_c (duty ratios) and u_dc (their bus)"
    add = parser.add_argument_group(
        "reading", f"The channels are {channels}; voltage, current and duty stand for all of theirs."
    ).add_argument
    for flag, kind, value, text in (
        ("--channel", _pair, "COLUMN", "a column's name or number, or none: i_a=CH1"),
        ("--unit", _pair, "UNIT", "where the file has none: t=ms, speed=rpm, angle=4096/rev"),
        ("--scale", _factor, "FACTOR", "a probe's factor: current=10"),
    ):
        add(flag, type=kind, action="append", default=[], metavar=f"CHANNEL={value}", help=f"{text}; may be repeated")
    add(
        "--offset",
        type=_offset,
        action="append",
        default=[],
        metavar="CHANNEL=VALUE",
        help="a probe's offset in V or A, in place of the one found; or none, or auto; may be repeated",
    )
    add("--bus", type=float, metavar="VOLTS", help="a steady bus voltage, for duty ratios logged without one")
    add("--sheet", metavar="NAME", help="the one sheet, group or struct to read")
    add("--period", type=float, metavar="S", help="the sample period, where the file has no time")
    add("--start", type=float, metavar="S", help="the first time to use")
    add("--stop", type=float, metavar="S", help="the last time to use")
    add("--average", type=float, metavar="S", help="average down to this period; raw PWM is averaged unasked")


@contextmanager
def reported_warnings() -> Iterator[list[str]]:
    """Prints the warnings at its end, after an error too. Their messages are then in the list, for a report."""
    from ..studies import RecordingWarning

    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RecordingWarning)
        try:
            yield messages
        finally:
            messages += [str(warning.message) for warning in caught]
            for message in messages:
                print(f"warning: {message}", file=sys.stderr)


def recording_from(path: str, arguments: Namespace) -> "Recording":
    from ..blocks._base import ParameterError
    from ..studies import Recording

    search = [each for each in arguments.offset if isinstance(each, bool)]
    if search and len(arguments.offset) > 1:
        raise ParameterError("--offset none and --offset auto stand alone. To keep some, give --offset current=0.")
    recording = Recording.load(
        path,
        channels={key: None if value.lower() == "none" else value for key, value in arguments.channel},
        units=dict(arguments.unit),
        scale=dict(arguments.scale),
        period=arguments.period,
        start=arguments.start,
        stop=arguments.stop,
        offsets=search[0] if search else dict(arguments.offset) or None,
        bus=arguments.bus,
        sheet=arguments.sheet,
    )
    recording.columns.clear()  # they are most of its memory
    if arguments.average is None:
        return recording
    return recording.averaged(arguments.average, voltage=arguments.voltage)
