"""The observability matrix of any estimator's model, and a rank that means something."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from ...blocks._core import positive
from ...blocks._drive import Motor, circuit_of
from ...blocks._symbols import turn
from .._motor.models import TUNED_PERIOD
from .runs import Run, block_of, logged, ticks_of
from .systems import System, true_states

_MOST_TICKS = 10_000_000  # in one window; the matrix then takes gigabytes


@dataclass(frozen=True)
class Observability:
    """The matrix [C0; C1 F0; C2 F1 F0; ...], and its `singular_values` with each state in its typical size.

    `rank` counts those above the tolerance times the largest. `weakest` is the direction, in those sizes, that
    shows least in the measurements. Along a run, each has one entry for every window, which starts at `t`.
    """

    state_names: tuple[str, ...]
    t: Value
    matrix: Array
    singular_values: Array
    rank: Value
    weakest: Array

    @property
    def ratio(self) -> Value:
        """The smallest singular value over the largest."""
        return self.singular_values[..., -1] / np.maximum(self.singular_values[..., 0], np.finfo(float).tiny)


def observability(
    estimator: Any, states: Value, inputs: Value, *, period: float, scales: Value = None, tolerance: float = 1e-3
) -> Observability:
    """The observability matrix and its rank, over a trajectory.

    Args:
        estimator: an estimator, whose model is taken, or a `Model`.
        states: one row for each tick.
        inputs: one row for each tick. A motor's are the voltage, and with an encoder the electrical speed too; the
            delayed-state form has the current for the voltage.
        period: of the ticks, in s.
        scales: the states' typical sizes; by default the motor's rated values, or 1.
        tolerance: a singular value counts towards the rank if it is above this share of the largest.
    """
    system = System(estimator)
    x = np.asarray(states, dtype=float)
    u = np.asarray(inputs, dtype=float)
    size = len(system.names) or np.size(getattr(system.estimator, "x0", x.T[..., :1]))
    if x.ndim != 2 or x.shape[1] != size or not len(x) or u.shape[:1] != x.shape[:1]:
        raise ParameterError(
            f"states has shape {x.shape} and inputs {u.shape}, but both need one row for each tick, and states "
            f"{size} columns."
        )
    if system.motor and u.shape[1:] != (1 + len(system.drives),):
        raise ParameterError(f"Each row of inputs must hold the {' and the '.join(system.drives)}, but has {u[0]}.")
    found = _stack(system, x, u, positive("period", period), np.zeros(1), scales, tolerance)
    return Observability(
        system.names, 0.0, found.matrix[0], found.singular_values[0], int(found.rank[0]), found.weakest[0]
    )


def observability_at(
    estimator: Any,
    speed: float,
    torque: float,
    *,
    flux: float | None = None,
    period: float | None = None,
    window: float = 0.1,
    tolerance: float = 1e-3,
) -> Observability:
    """The observability of a motor's steady state.

    Args:
        estimator: one of the motor's estimators or models.
        speed: mechanical, in rad/s.
        torque: in N m.
        flux: the rotor flux in Wb; by default the rated one.
        period: of the ticks, in s; by default the estimator's own, or 250 us.
        window: how many seconds of measurements to take.
        tolerance: as for `observability`.
    """
    system = System(estimator)
    if system.motor is None:
        raise ParameterError("Only a motor has a speed and a torque. For another model, use observability.")
    period = positive("period", getattr(estimator, "period", None) or TUNED_PERIOD if period is None else period)
    if (ticks := positive("window", window) / period) > _MOST_TICKS:
        raise ParameterError(
            f"A window of {window:g} s has {ticks:.3g} ticks of {period:g} s, but the limit is {_MOST_TICKS:,}. Give "
            "a shorter window."
        )
    t: Value = period * np.arange(max(round(ticks), 1))
    size = system.motor.base.flux if flux is None else positive("flux", flux)
    known = field_oriented(system.motor, t, speed, torque, size + 0 * t, 0 * t)
    inputs = np.column_stack([known[name] for name in system.drives])
    return observability(estimator, system.assemble(known), inputs, period=period, tolerance=tolerance)


def field_oriented(motor: Motor, t: Array, speed: Value, torque: float, size: Array, rise: Value) -> dict[str, Array]:
    """The motor's signals at a speed and a constant torque, while its flux has this size and this slope."""
    c = circuit_of(motor)
    electrical = motor.pole_pairs * speed
    across = torque / (c.torque_constant * size)
    frequency = electrical + c.slip(across, size)
    angle = np.append(0.0, np.cumsum((frequency[1:] + frequency[:-1]) / 2 * np.diff(t)))
    axis = np.stack([np.cos(angle), np.sin(angle)])
    flux = size * axis
    current = (size + rise / c.rotor_rate) / c.Lm * axis + across * turn(axis)
    voltage = c.Rs * current + frequency * turn(c.leakage * current + c.coupling * flux) + c.coupling * rise * axis
    return {
        **dict(zip(("current_alpha", "current_beta", "flux_alpha", "flux_beta"), (*current, *flux), strict=True)),
        "electrical_speed": electrical + 0 * t,
        "load_torque": torque - motor.viscous_friction * speed + 0 * t,
        "current": current.T,
        "voltage": voltage.T,
    }


def observability_along(
    result: Run,
    estimator: str = "estimator",
    *,
    input: str | None = None,
    window: float = 0.1,
    scales: Value = None,
    tolerance: float = 1e-3,
) -> Observability:
    """The observability in each window of a run.

    Args:
        result: a run. The trajectory is the estimator's `state` if that was logged, and else the motor's.
        estimator: the estimator's name in the diagram.
        input: the signal that drives the model, where the diagram is not a ready-made drive.
        window: the length of each window, in s.
        scales, tolerance: as for `observability`.
    """
    system = System(block_of(result, estimator))
    own = f"{estimator}.state" in result or system.motor is None
    signal = logged(result, f"{estimator}.{'state' if own else 'flux'}")[0]
    t, period = ticks_of(result, signal)
    rows = max(round(positive("window", window) / period), 1)
    if rows > len(t):
        raise ParameterError(f"The run is shorter than one window of {window:g} s. Give a shorter window.")
    t = t[: len(t) // rows * rows]
    states = signal.values[: len(t)] if own else system.assemble(true_states(result, t))
    return _stack(system, states, system.inputs_in(result, t, input), period, t[::rows], scales, tolerance)


def _stack(
    system: System, states: Array, inputs: Array, period: float, starts: Array, scales: Value, tolerance: float
) -> Observability:
    size = states.shape[1]
    scales = system.scales(size) if scales is None else np.asarray(scales, dtype=float)
    if scales.shape != (size,) or not (scales > 0).all() or not 0 < tolerance < 1:
        raise ParameterError(f"scales must be {size} positive numbers, and tolerance between 0 and 1.")
    F, C = (each.reshape(len(starts), -1, *each.shape[1:]) for each in system.linearised(states, inputs, period))
    blocks = np.empty(C.shape)
    passage = np.eye(size)
    with np.errstate(all="ignore"):
        for k in range(C.shape[1]):
            blocks[:, k] = C[:, k] @ passage
            passage = F[:, k] @ passage
    matrix = blocks.reshape(len(starts), -1, size)
    if not math.isfinite(np.sum(matrix)):
        raise ParameterError("The observability matrix is not finite. Check the trajectory, or shorten the window.")
    padded = np.concatenate([matrix * scales, np.zeros((len(starts), size, size))], axis=1)  # so that none is missing
    _, values, directions = np.linalg.svd(padded, full_matrices=False)
    rank = np.sum(values > tolerance * values[:, :1], axis=1)
    return Observability(system.names, starts, matrix, values, rank, directions[:, -1])
