"""Pictures of where a run was unobservable."""

import numpy as np
from matplotlib.axes import Axes

from ...blocks._drive import circuit_of
from ...diagrams import Result
from ...diagrams._figures import literal
from ...estimators import analysis
from ...estimators._analysis import logged, motor_of
from .worksheet import draw, phasor

_MOST_POINTS = 40_000  # of a path; more only slow the drawing


def draw_plane(panel: Axes, result: Result, estimator: str = "estimator") -> None:
    """The line is drawn for the run's median flux. With no true signals, as in a replay, the path is the estimates'."""
    if "motor.flux" in result or f"{estimator}.filtered_current" not in result:
        speed, true, flux = logged(result, "motor.speed", "motor.torque", "motor.flux")
        motor = motor_of(result, "motor")
        torque = true.values
    else:
        speed, current, flux = logged(result, *(f"{estimator}.{n}" for n in ("speed", "filtered_current", "flux")))
        motor = motor_of(result, estimator)
        torque = circuit_of(motor).torque(current.values.T, flux.values.T)
    size = float(np.median(abs(phasor(flux))))
    every = max(len(speed) // _MOST_POINTS, 1)
    ends = 1.1 * abs(torque).max() * np.array([-1.0, 1.0])
    panel.plot(speed.values[::every], torque[::every], linewidth=1.0, label="path of the run")
    line = analysis.unobservable_line(motor, ends, size or None)
    panel.plot(line, ends, linestyle="--", linewidth=1.2, label=f"unobservable line\nat {size:.2g} Wb")
    panel.set(xlabel="speed (rad/s)", ylabel="torque (N m)")
    panel.margins(x=0.03)


def draw_unobservable(panel: Axes, result: Result, estimator: str) -> None:
    for name in ("motor.speed", f"{estimator}.speed"):
        if name in result:
            draw(panel, "speed (rad/s)", result[name].t, {literal(name): result[name].values})
    spans = analysis.unobservable_intervals(result, estimator)
    for start, end in spans:
        panel.axvspan(start, end, color="0.85", linewidth=0)
    if spans:
        panel.plot([], [], color="0.85", linewidth=8, label="unobservable")
    panel.set_xlabel("time (s)")
