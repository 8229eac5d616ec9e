"""Simulate a scenario and print a summary."""

import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ._options import add_scenario_options, check_outputs, print_json, scenario_from

if TYPE_CHECKING:
    from ..diagrams import Result

_SETTLED_SHARE = 0.1  # the end of the run over which the error is averaged


def register(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="see `driveblocks list`")
    add_scenario_options(parser)
    parser.add_argument("--tuning", metavar="FILE", help="apply a file from `driveblocks tune`")
    parser.add_argument("--stop", type=float, metavar="S", help="seconds to simulate")
    parser.add_argument("--decimate", type=int, default=1, metavar="N", help="keep every N-th sample")
    parser.add_argument("--out", metavar="FILE", help="save the signals as .csv, .mat or .npz")
    parser.add_argument("--plot", metavar="FILE", help="save a plot as .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: Namespace) -> None:
    from ..diagrams import Interrupted, SimulationError
    from ..studies import Tuning

    check_outputs(arguments.out, None, arguments.plot)
    tuning = Tuning.load(arguments.tuning) if arguments.tuning else None
    if tuning and arguments.estimator is None:
        arguments.estimator = tuning.estimator
    scenario = scenario_from(arguments)
    if tuning:
        tuning.apply(scenario.diagram)
    try:
        result = scenario.run(arguments.stop, decimate=arguments.decimate)
    except (SimulationError, Interrupted) as ended:
        if written := _write(ended.result, arguments):
            print(f"The first {ended.result.simulated_seconds:.6g} s are in {' and '.join(written)}.", file=sys.stderr)
        raise
    _write(result, arguments)
    summary = _summarise(result)
    if arguments.json:
        print_json(summary)
    else:
        print("\n".join(_lines(summary)))


def _write(result: "Result", arguments: Namespace) -> list[str]:
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot:
        result.plot(path=arguments.plot)
    return [path for path in (arguments.out, arguments.plot) if path]


def _summarise(result: "Result") -> dict[str, Any]:
    import numpy as np

    from ..estimators.analysis import unobservable_intervals

    speed, machine = result["motor.speed"], result.blocks["motor"]
    summary: dict[str, Any] = {
        "scenario": result.name,
        "motor": vars(machine)["motor"].name,
        "estimator": type(result.blocks["estimator"]).__name__ if "estimator" in result.blocks else None,
        **{name: getattr(result, name) for name in ("simulated_seconds", "compile_seconds", "run_seconds")},
        "final_speed": float(speed.values[-1]),
        "final_torque": float(result["motor.torque"].values[-1]),
        "final_reference": float(result["reference.y"].values[-1]) if "reference.y" in result else None,
        "peak_current": float(np.abs(result["motor.current"].values).max()),
    }
    if "estimator.speed" in result:
        estimate = result["estimator.speed"]
        error = estimate.values - speed.at(estimate.t)
        intervals = unobservable_intervals(result)
        summary |= {
            "speed_error_rms": float(np.sqrt(np.mean(error**2))),
            "speed_error_peak": float(np.abs(error).max()),
            "speed_error_settled": float(error[int((1 - _SETTLED_SHARE) * len(error)) :].mean()),
            "unobservable_seconds": sum(end - start for start, end in intervals),
            "unobservable_intervals": intervals,
        }
    return summary


def _lines(s: dict[str, Any]) -> list[str]:
    wanted = "" if s["final_reference"] is None else f" (reference {s['final_reference']:.4g})"
    took = f"{s['run_seconds']:.2g} s, after {s['compile_seconds']:.2g} s of compiling"
    rows = {
        "simulated": f"{s['simulated_seconds']:g} s in {took}",
        "at the end": f"{s['final_speed']:z.2f} rad/s{wanted}, {s['final_torque']:z.2f} N m",
        "peak current": f"{s['peak_current']:.3g} A",
    }
    if s["estimator"]:
        spans = [f"{start:.3f} to {end:.3f} s" for start, end in s["unobservable_intervals"]]
        when = ", ".join(spans[:4]) + (f" and {len(spans) - 4} more" if len(spans) > 4 else "")
        rows["speed error"] = (
            f"{s['speed_error_rms']:.3g} rad/s rms, {s['speed_error_peak']:.3g} peak, "
            f"{s['speed_error_settled']:z.3f} mean over the last tenth"
        )
        rows["unobservable"] = f"for {s['unobservable_seconds']:.3g} s: {when}" if spans else "never"
    title = f"{s['scenario']}: motor {s['motor']}" + (f", estimator {s['estimator']}" if s["estimator"] else "")
    return [title, *(f"  {label:14}{text}" for label, text in rows.items())]
