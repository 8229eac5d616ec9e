"""Find a motor's parameters from recordings of voltages and currents."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._options import check_outputs, print_json
from ._reading import FILE_HELP, add_reading_options, recording_from, reported_warnings

if TYPE_CHECKING:
    from ..studies import Identification

_NO_FIT = 0.15  # of the current; beyond it the intervals are too wide for any value to count as measured


def register(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help=f"{FILE_HELP}; several are fitted together")
    add("--pole-pairs", type=int, metavar="N", help="needed unless --motor is given")
    add("--motor", metavar="NAME|FILE", help="a starting motor, for the nameplate and what cannot be determined")
    add("--rated", type=float, nargs=2, metavar=("VOLTS", "HZ"), help="the nameplate's line voltage and frequency")
    add("--voltage", choices=("held", "sampled"), help="held over the following interval, or instantaneous")
    add("--standstill", nargs="*", metavar="FILE", help="the shaft stood still: in these files, or else in all")
    add("--out", metavar="MOTOR.toml", help="save the motor, and the picture beside it as MOTOR.png")
    add("--plot", metavar="FILE", help="save the picture here instead, as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the summary as JSON")
    add_reading_options(parser)


def run(arguments: Namespace) -> None:
    from .. import DriveblocksError, Motor, blocks, studies

    files = {Path(name).resolve(): name for name in [*arguments.files, *(arguments.standstill or ())]}
    still = {Path(name).resolve() for name in arguments.standstill or ()}
    check_outputs(arguments.out, ".toml", None, files.values())
    picture = arguments.plot or (arguments.out and str(Path(arguments.out).with_suffix(".png")))
    check_outputs(None, None, picture)
    start = None if arguments.motor is None else Motor.load(arguments.motor)
    rated = None
    if arguments.rated:
        volts, hertz = arguments.rated
        known = start and start.rated
        rated = known.replace(voltage=volts, frequency=hertz) if known else blocks.Rated(volts, hertz)

    with reported_warnings() as warned:
        found = studies.identify(
            [recording_from(name, arguments) for name in files.values()],
            arguments.pole_pairs,
            motor=start,
            rated=rated,
            voltage=arguments.voltage,
            standstill=[path in still or arguments.standstill == [] for path in files],
        )
    fits = bool(found.intervals) or found.misfit < _NO_FIT
    if arguments.out and fits:
        found.save(arguments.out)
    if picture:
        found.plot(picture)
    if arguments.json:
        print_json(_report(found) | {"warnings": warned})
    else:
        print(found.summary())
        if written := [name for name in (fits and arguments.out, picture) if name]:
            print(f"Wrote {' and '.join(written)}.")
    if not fits:
        raise DriveblocksError("No induction motor of this model fits the recording, so no motor is written.")


def _report(found: "Identification") -> dict[str, Any]:
    return {
        "recordings": [recording.name for recording in found.recordings],
        "pole_pairs": found.motor.pole_pairs,
        "values": found.values,
        "intervals": found.intervals,
        "undetermined": found.undetermined,
        "assumed": found.motor.assumed,
        "misfit": found.misfit,
        "notes": found.notes,
    }
