"""The observability conditions of Alonge et al., on a finished run and as a block."""

from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, Value
from ...blocks._core import Block, Input, Output, State, parameter
from ...blocks._drive import Motor, circuit_of, inertia_of
from ...blocks._symbols import jacobian, norm
from .._filters.gaussian import symmetric
from .._motor.kalman import EKF6
from .batches import for_each_row, norms
from .intervals import margin_angle
from .runs import Run, as_vectors, logged, motor_of, ticks_of

_SQUARINGS = 14  # the power method then finds the largest singular value to 1e-4, however close the next one is


def _rank_condition(motor: Motor, period: Value, flux: Value, speed: Value, after: Value, faster: Value) -> Value:
    """det O3, both sides of (17) and the margin, from one tick's flux and electrical speed and the next one's."""
    c = circuit_of(motor)
    inertia = motor.inertia
    angle, turned = (margin_angle(motor, flux, speed, after, each) for each in (faster, speed))
    poles = np.hypot(c.rotor_rate, speed) * np.hypot(c.rotor_rate, faster)
    sizes = np.hypot(flux[0], flux[1]) * np.hypot(after[0], after[1])
    factor = period**5 * (c.coupling / c.leakage) ** 4 * c.pole_pairs / inertia
    return {
        "determinant": factor * sizes * poles * np.sin(angle),
        "left": np.tan(turned),
        "right": np.tan(turned - angle),
        "margin": np.arctan(np.tan(angle)) / period,  # half a turn loses the rank too
    }


def euler_transition(euler: EKF6, period: Value, current: Value, flux: Value, speed: Value) -> Value:
    """The paper's A_k, which depends on neither the voltage nor the load."""
    return jacobian(
        euler._linearised_step, np.concatenate([current, flux, np.stack([speed, 0.0])]), np.zeros(2), period
    )


def euler_filter(motor: Motor) -> EKF6:
    inertia_of(motor, "Alonge's six-state model")
    return EKF6.published(motor)


@dataclass(frozen=True)
class AlongeConditions:
    """At each tick `t` but the last. The six-state model loses its rank where `determinant` is zero.

    There `left` meets `right`, the two sides of the paper's (17), and `margin`, in electrical rad/s, is zero.
    `transition_determinant` and `transition_norm` are det A_k and the largest singular value of A_k.
    """

    t: Array
    determinant: Array
    left: Array
    right: Array
    margin: Array
    transition_determinant: Array
    transition_norm: Array


def alonge_conditions(result: Run, block: str = "estimator") -> AlongeConditions:
    """Alonge's rank condition (17) and the transition matrix's size, along a run.

    Args:
        result: a run with that block's flux and speed in its log.
        block: any estimator, or "motor" for the true signals.
    """
    motor = motor_of(result, block)
    euler, flux, speed = euler_filter(motor), *logged(result, f"{block}.flux", f"{block}.speed")
    t, period = ticks_of(result, flux)
    names = (f"{block}.filtered_current", f"{block}.current", "motor.current")
    current = as_vectors(logged(result, next((name for name in names if name in result), names[0]))[0].at(t))
    psi = flux.values
    w = motor.pole_pairs * speed.values
    A = for_each_row(lambda *row: euler_transition(euler, period, *row), current[:-1], psi[:-1], w[:-1])
    found = _rank_condition(motor, period, psi[:-1].T, w[:-1], psi[1:].T, w[1:])
    return AlongeConditions(t[:-1], **found, transition_determinant=np.linalg.det(A), transition_norm=norms(A))


class ObservabilityMonitor(Block):
    """`alonge_conditions` online, from an estimator's outputs. The first four are of the period just ended."""

    motor: Motor = parameter(doc="The motor as the estimator believes it to be, with its inertia.")

    current = Input("current", "alpha-beta")
    flux = Input("flux", "alpha-beta")
    speed = Input("speed")
    determinant = Output("any", shape=())
    left = Output("any", shape=())
    right = Output("any", shape=())
    margin = Output("electrical speed")
    transition_determinant = Output("any", shape=())
    transition_norm = Output("any", shape=())
    last_flux = State(shape=2)
    last_speed = State(shape=())

    def prepare(self) -> None:
        self._euler = euler_filter(self.motor)

    def caption(self) -> str:
        return "det O₃"

    def step(self, current: Value, flux: Value, speed: Value, last_flux: Value, last_speed: Value) -> Value:
        speed = self.motor.pole_pairs * speed
        last_speed = np.where(norm(last_flux) > 0, last_speed, speed)
        A = euler_transition(self._euler, self.period, current, flux, speed)
        power = square = symmetric(A.T @ A)
        for _ in range(_SQUARINGS):
            power = symmetric(power @ power.T)
            power = symmetric(power * (1 / np.trace(power)))
        return _rank_condition(self.motor, self.period, last_flux, last_speed, flux, speed) | {
            "transition_determinant": np.linalg.det(A[:5, :5]),  # the load's row is that of the identity
            "transition_norm": np.sqrt(np.sum(square * power)),
            "last_flux": flux,
            "last_speed": speed,
        }
