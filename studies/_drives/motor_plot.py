"""A motor's torque and current against its speed."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...blocks import Motor
from ...blocks._base import ParameterError, PathLike
from ...blocks._drive import nameplate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_motor(
    motor: Motor | PathLike,
    path: PathLike | None = None,
    *,
    voltage: float | None = None,
    frequency: float | None = None,
) -> "Figure":
    """Plot the steady torque and rms current from rest to synchronous speed.

    On the rated supply the nameplate's figures are marked. A motor with a second cage also shows the single cage that
    its estimators use.

    Args:
        motor: the motor to show.
        path: a file to save the figure to; without one it is shown.
        voltage: rms from line to line; by default the rated one.
        frequency: in Hz; by default the rated one.
    """
    from ...diagrams._figures import add_legend, finish, new_figure

    motor = Motor.load(motor)
    is_rated = voltage is None and frequency is None
    voltage = nameplate(motor, "plot_motor").voltage if voltage is None else voltage
    frequency = nameplate(motor, "plot_motor").frequency if frequency is None else frequency
    if frequency == 0:
        raise ParameterError("plot_motor runs up to synchronous speed, which is zero at 0 Hz. Use motor.steady_state.")
    slips = np.append(np.geomspace(1, 1e-4, 600), 0.0)  # close together where a large motor's curve is steep
    speeds = 2 * math.pi * frequency / motor.pole_pairs * (1 - slips)
    curve = motor.steady_state(speeds, voltage, frequency)

    title = f"{motor.name or 'Motor'} on {voltage:g} V, {frequency:g} Hz"
    figure, (torque, current) = new_figure(2, title=title, height=2.4, shown=path is None)
    label = "one cage" if motor.second_cage is None else "two cages"
    torque.plot(speeds, curve.torque, label=label)
    current.plot(speeds, curve.current, label=label)
    if motor.second_cage is not None:
        single = motor.replace(second_cage=None).steady_state(speeds, voltage, frequency)
        torque.plot(speeds, single.torque, "--", label="equivalent single cage")
        current.plot(speeds, single.current, "--", label="equivalent single cage")
    if is_rated:
        for panel, points in zip((torque, current), _figures(motor, speeds[np.argmax(curve.torque)]), strict=True):
            if points:
                panel.plot(*zip(*points, strict=True), "o", color="0.2", clip_on=False, label="nameplate")
    for panel, name in ((torque, "torque (N m)"), (current, "current (A rms)")):
        panel.set_ylabel(name)
        panel.axhline(0, color="0.6", linewidth=0.6)
        add_legend(panel)
    current.set_xlabel("speed (rad/s)")
    return finish(figure, path)


def _figures(motor: Motor, breakdown_speed: float) -> list[list[tuple[float, float]]]:
    """The points that the nameplate gives, for the torque and for the current."""
    rated = nameplate(motor, "plot_motor")
    base = motor.base
    torque = base.torque if rated.torque or rated.power else None
    torques = (
        (rated.speed, torque, 1.0),
        (0.0, torque, rated.starting_torque),
        (breakdown_speed, torque, rated.breakdown_torque),
    )
    currents = (rated.speed, rated.current, 1.0), (0.0, rated.current, rated.starting_current)
    return [
        [(speed, size * ratio) for speed, size, ratio in points if speed is not None and size and ratio]
        for points in (torques, currents)
    ]
