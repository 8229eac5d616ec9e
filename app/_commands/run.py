"""Simulate a model and print a summary."""

import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ._options import MODEL_HELP, add_scenario_options, check_outputs, print_json, scenario_from

if TYPE_CHECKING:
    from ..diagrams import Result

_SETTLED_SHARE = 0.1  # the end of the run over which the error is averaged
_MOST_ROWS = 40  # about a screen


def register(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="MODEL", help=MODEL_HELP)
    add_scenario_options(parser)
    parser.add_argument("--stop", type=float, metavar="S", help="seconds to simulate")
    parser.add_argument("--decimate", type=int, default=1, metavar="N", help="keep every N-th sample")
    parser.add_argument("--out", metavar="FILE", help="save the signals as .csv, .mat or .npz")
    parser.add_argument("--plot", metavar="FILE", help="save a plot as .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: Namespace) -> None:
    from ..diagrams import Interrupted, SimulationError
    from ..diagrams._engine import one_run

    check_outputs(arguments.out, None, arguments.plot)
    scenario = scenario_from(arguments)
    try:
        with one_run():
            result = scenario.run(decimate=arguments.decimate)
    except (SimulationError, Interrupted) as ended:
        if written := _write(ended.result, arguments):
            print(f"The first {ended.result.simulated_seconds:.6g} s are in {' and '.join(written)}.", file=sys.stderr)
        raise
    _write(result, arguments)
    is_drive = _is_drive(result)
    summary = _summarise_drive(result) if is_drive else _summarise_signals(result)
    summary |= {"stop_reason": result.stop_reason} if result.stop_reason else {}
    if arguments.json:
        print_json(summary)
    else:
        print("\n".join(_drive_lines(summary) if is_drive else _signal_lines(summary)))
        if result.stop_reason:
            print(result.stop_reason)


def _write(result: "Result", arguments: Namespace) -> list[str]:
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot:
        result.plot(path=arguments.plot)
    return [path for path in (arguments.out, arguments.plot) if path]


def _is_drive(result: "Result") -> bool:
    """Whether the blocks with the usual names are what they are in a ready-made drive."""
    from ..blocks import InductionMachine

    scalars = [result[name] for name in ("estimator.speed", "reference.y") if name in result]
    return isinstance(result.blocks.get("motor"), InductionMachine) and all(s.values.ndim == 1 for s in scalars)


def _estimator_name(result: "Result") -> str | None:
    if "estimator" in result.blocks:
        return type(result.blocks["estimator"]).__name__
    return "subsystem" if "estimator.speed" in result else None


def _timings(result: "Result") -> dict[str, float]:
    return {name: getattr(result, name) for name in ("simulated_seconds", "compile_seconds", "run_seconds")}


def _took(s: dict[str, Any]) -> str:
    return f"{s['simulated_seconds']:g} s in {s['run_seconds']:.2g} s, after {s['compile_seconds']:.2g} s of compiling"


def _summarise_signals(result: "Result") -> dict[str, Any]:
    """Each signal's last, lowest and highest value; a vector's elements count as signals. NaN is passed over."""
    import numpy as np

    signals = {}
    for name, signal in result.items():
        for label, values in signal._columns().items() if len(signal) else ():
            lowest, highest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
            signals[label] = {"final": float(values[-1]), "min": lowest, "max": highest, "unit": result[name].unit}
    return {"scenario": result.name, **_timings(result), "signals": signals}


def _signal_lines(s: dict[str, Any]) -> list[str]:
    from ..blocks._base import aligned

    rows = [{"signal": name, **figures} for name, figures in s["signals"].items()]
    lines = [
        f"{s['scenario']}: simulated {_took(s)}",
        aligned(["signal", "final", "min", "max", "unit"], rows[:_MOST_ROWS]),
    ]
    return lines + [f"and {len(rows) - _MOST_ROWS} more; --json gives all"] * (len(rows) > _MOST_ROWS)


def _summarise_drive(result: "Result") -> dict[str, Any]:
    import numpy as np

    from ..estimators._analysis import unobservable_intervals

    speed, machine = result["motor.speed"], result.blocks["motor"]
    summary: dict[str, Any] = {
        "scenario": result.name,
        "motor": vars(machine)["motor"].name,
        "estimator": _estimator_name(result),
        **_timings(result),
        "final_speed": float(speed.values[-1]),
        "final_torque": float(result["motor.torque"].values[-1]),
        "final_reference": float(result["reference.y"].values[-1]) if "reference.y" in result else None,
        "peak_current": float(np.abs(result["motor.current"].values).max()),
    }
    if "reference.y" in result and result["reference.y"].unit == "N m":
        summary["final_reference"], summary["final_torque_reference"] = None, summary["final_reference"]
    if "bus.capacitor" in result.blocks and "bus.voltage" in result:
        summary["bus_voltage"] = [float(result["bus.voltage"].values.min()), float(result["bus.voltage"].values.max())]
    if "bus.chopper" in result.blocks and "bus.braking_energy" in result:
        summary["braking_energy"] = float(result["bus.braking_energy"].values[-1])
    is_gated = "controller.trip" in result.blocks and "controller.gates" in result and "controller.fault" in result
    if is_gated:
        summary["gates_open"] = _open_spells(result)
    if "estimator.speed" in result:
        estimate = result["estimator.speed"]
        error = estimate.values - speed.at(estimate.t)
        if is_gated and (closed := result["controller.gates"].at(estimate.t) > 0).any():
            error = error[closed]
            summary["speed_error_samples_left_out"] = int((~closed).sum())
        intervals = unobservable_intervals(result)
        summary |= {
            "speed_error_rms": float(np.sqrt(np.mean(error**2))),
            "speed_error_peak": float(np.abs(error).max()),
            "speed_error_settled": float(error[int((1 - _SETTLED_SHARE) * len(error)) :].mean()),
            "unobservable_seconds": sum(end - start for start, end in intervals),
            "unobservable_intervals": intervals,
        }
    return summary


def _open_spells(result: "Result") -> list[dict[str, Any]]:
    """When the gates were open, and why. A spell that lasts to the end of the run has no `until`."""
    import numpy as np

    from ..blocks._drive import FAULTS

    gates, faults = result["controller.gates"], result["controller.fault"].values
    changes = np.diff(gates.values, prepend=1.0)
    ends = [*map(float, gates.t[changes > 0]), None]
    return [
        {"from": float(gates.t[row]), "until": end, "cause": FAULTS.get(float(faults[row]), "disabled")}
        for row, end in zip(np.flatnonzero(changes < 0), ends, strict=False)
    ]


def _supply_rows(s: dict[str, Any]) -> dict[str, str]:
    rows = {}
    if "bus_voltage" in s:
        burnt = f"; the chopper took {s['braking_energy']:.3g} J" if "braking_energy" in s else ""
        rows["bus"] = f"{s['bus_voltage'][0]:.0f} to {s['bus_voltage'][1]:.0f} V{burnt}"
    if "gates_open" in s:
        ends = [f"{each['until']:.3f} s" if each["until"] else "the end" for each in s["gates_open"]]
        spells = [
            f"{each['from']:.3f} to {end} ({each['cause']})" for each, end in zip(s["gates_open"], ends, strict=True)
        ]
        rows["gates open"] = _first_few(spells) or "never"
    return rows


def _first_few(items: list[str]) -> str:
    return ", ".join(items[:4]) + (f" and {len(items) - 4} more" if len(items) > 4 else "")


def _drive_lines(s: dict[str, Any]) -> list[str]:
    wanted = "" if s["final_reference"] is None else f" (reference {s['final_reference']:.4g})"
    rows = {
        "simulated": _took(s),
        "at the end": f"{s['final_speed']:z.2f} rad/s{wanted}, {s['final_torque']:z.2f} N m",
        "peak current": f"{s['peak_current']:.3g} A",
        **_supply_rows(s),
    }
    if "final_torque_reference" in s:
        rows["at the end"] += f" (reference {s['final_torque_reference']:.4g})"
    if "speed_error_rms" in s:
        spans = [f"{start:.3f} to {end:.3f} s" for start, end in s["unobservable_intervals"]]
        when = _first_few(spans)
        rows["speed error"] = (
            f"{s['speed_error_rms']:.3g} rad/s rms, {s['speed_error_peak']:.3g} peak, "
            f"{s['speed_error_settled']:z.3f} mean over the last tenth"
        ) + (", with the gates closed" if s.get("speed_error_samples_left_out") else "")
        rows["unobservable"] = f"for {s['unobservable_seconds']:.3g} s: {when}" if spans else "never"
    title = f"{s['scenario']}: motor {s['motor']}" + (f", estimator {s['estimator']}" if s["estimator"] else "")
    return [title, *(f"  {label:14}{text}" for label, text in rows.items())]
