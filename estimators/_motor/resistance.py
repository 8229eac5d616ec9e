"""The complete- and reduced-order observers of rotor flux and rotor resistance. Both need an encoder."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ...blocks._base import Array, OptionalNumber, OptionalValue, Value
from ...blocks._core import Declaration, Output, State, parameter
from ...blocks._drive import Motor, circuit_of
from ...blocks._symbols import conjugate, jacobian, norm, rotate
from .._filters.gaussian import Correction, as_covariance, as_matrix, correct, pack_lower, symmetric, unpack_lower
from .._filters.model import Method, Model, integrate
from .._filters.sampled import Estimator, between
from .models import electrical_slopes, motor_inputs, motor_outputs

_PAPER_SCALES = {"current": 11.66, "flux": 1.13, "Rr": 0.706}  # of the motor that its tuning is for
_RR_RANGE = 10  # with limits, the factor by which Rr may differ from the motor's
_MOST_FLUX = 2  # with limits, times rated


class CompleteOrderModel(Model):
    """Current, flux and rotor resistance, driven by u = (voltage, electrical speed)."""

    motor: Motor
    state_names: ClassVar[tuple[str, ...]] = ("current_alpha", "current_beta", "flux_alpha", "flux_beta", "Rr")

    @property
    def scales(self) -> Array:
        """A typical size of each state; that of the current is the magnetising current."""
        flux = self.motor.base.flux
        return np.array([flux / self.motor.Lm, flux / self.motor.Lm, flux, flux, self.motor.Rr])

    def derivative(self, x: Value, u: Value) -> Value:
        return np.append(electrical_slopes(circuit_of(self.motor)._replace(Rr=x[4]), x, u[:2], u[2]), 0.0)

    def measure(self, x: Value) -> Value:
        return x[:2]


class ReducedOrderModel(Model):
    """Flux and rotor resistance, driven by u = (current, electrical speed). The flux's increment is measured."""

    motor: Motor
    state_names: ClassVar[tuple[str, ...]] = ("flux_alpha", "flux_beta", "Rr")

    @property
    def scales(self) -> Array:
        return CompleteOrderModel(self.motor).scales[2:]

    def derivative(self, x: Value, u: Value) -> Value:
        return np.append(circuit_of(self.motor)._replace(Rr=x[2]).flux_slope(u[:2], x[:2], u[2]), 0.0)

    def measure(self, x: Value) -> Value:
        return x[:2]


class _ResistanceObserver(Estimator):
    """What the two observers share. Rr cannot be found without rotor current."""

    motor: Motor = parameter(doc="The motor as the observer believes it to be. Its Rr is the first estimate.")
    zeta: float = parameter(
        default=1e4,
        at_least=0,
        kw_only=True,
        doc="How far a large error opens the filter up: Q = (zeta |innovation|^2 + delta) I.",
    )
    delta: OptionalNumber = parameter(
        default=None,
        above=0,
        kw_only=True,
        doc="The floor of that Q; by default 1e-3 for the complete order and 1e-2 for the reduced.",
    )
    x0: OptionalValue = parameter(
        default=None,
        kw_only=True,
        doc="The first estimate: current (in the complete order only), flux and Rr. By default zero, with the "
        "motor's Rr.",
    )
    P0: OptionalValue = parameter(
        default=None, kw_only=True, doc="The covariance of the error in `x0`: a number, a diagonal or a matrix."
    )
    second_order: bool = parameter(
        default=True, kw_only=True, doc="Integrate the model to second order; False is forward Euler."
    )
    limits: bool = parameter(
        default=True,
        kw_only=True,
        doc="Keep Rr within a factor of 10 of the motor's, and the flux below twice rated. Without them a bad start "
        "locks at Rr = 0.",
    )
    scaled: bool = parameter(
        default=True,
        kw_only=True,
        doc="Stretch the identity in Q, and the other tunings, from the paper's motor to this one.",
    )

    def _setup(self, model: CompleteOrderModel | ReducedOrderModel, delta: float, start: Value) -> None:
        self._model = model
        size = len(model.state_names)
        paper = np.array([_PAPER_SCALES[name.partition("_")[0]] for name in model.state_names])
        self._units = (model.scales / paper) ** 2 if self.scaled else np.ones(size)
        self._most_flux = _MOST_FLUX * self.motor.base.flux if self.limits else None
        self.delta = self.delta or delta
        self.x0 = np.append(np.zeros(size - 1), self.motor.Rr) if self.x0 is None else self.x0
        if np.shape(self.x0) != (size,):
            raise self.refuse(f"x0 must have {size} elements: {', '.join(model.state_names)}.")
        self.P0 = as_covariance(self, "P0", self._units * start if self.P0 is None else self.P0, size)
        self._packed_start = pack_lower(as_matrix(self.P0))

    def declare(self) -> list[Declaration]:
        size = np.size(self.x0)
        return [
            *motor_inputs(encoder=True),
            *motor_outputs(),
            Output("resistance", name="Rr"),
            *super().declare(),
            Output("any", shape=size, name="state", logged=False),
            Output("any", shape=size, name="std", logged=False),
            Output("any", shape=(size, size), name="covariance", logged=False),
            Output("any", shape=(2, 2), name="innovation_covariance", logged=False),
            State("x0", name="x"),
            State("_packed_start", name="P"),
            State(shape=(), name="surprise"),
            *self._memory(motor_inputs(encoder=True)),
        ]

    def _filter(
        self, x: Value, P: Value, Q: Value, start: Mapping[str, Value], end: Mapping[str, Value], y: Value
    ) -> Correction:
        raise NotImplementedError

    def _drive(self, inputs: Mapping[str, Value], name: str) -> Value:
        return np.append(inputs[name], self.motor.pole_pairs * inputs["speed"])

    def _euler(self, x: Value, u: Value, period: Value) -> Value:
        return x + period * self._model.derivative(x, u)

    def step(self, x: Value, P: Value, surprise: Value, **values: Value) -> Value:
        start, end, kept = self._recall(values)
        started = values["started"] > 0  # the first tick only reads the inputs
        Q = np.diag((self.zeta * surprise + self.delta) * self._units)  # (4) and (19)
        y = np.where(started, values["current"], np.nan)
        found = self._filter(x, unpack_lower(P), Q, start, end, y)
        x = np.where(started, self._limit(found.x), x)
        P = np.where(started, found.P, unpack_lower(P))
        results = (
            kept
            | self._model._report(x, P)
            | {
                "speed": end["speed"],
                "flux": x[-3:-1],
                "Rr": x[-1],
                "filtered_current": x[:2],
                "innovation": found.innovation,
                "innovation_covariance": found.S,
                "covariance": P,
                "x": x,
                "P": pack_lower(P),
                "surprise": found.innovation @ found.innovation / self._units[0],
            }
        )
        return self._unless_gated(values, results)

    def _limit(self, x: Value) -> Value:
        if self._most_flux is None:
            return x
        flux = x[-3:-1] * (self._most_flux / np.maximum(norm(x[-3:-1]), self._most_flux))
        Rr = np.clip(x[-1:], (1 / _RR_RANGE) * self.motor.Rr, _RR_RANGE * self.motor.Rr)
        return np.concatenate([x[:-3], flux, Rr])


class ResistanceEKF(_ResistanceObserver):
    """The complete-order observer: an extended Kalman filter of current, flux and Rr, with R = 2 H P H' + 1e-3 I.

    In the paper on rotor-resistance observers, its model is (1) and (2), its state (5), and its R and Q (3) and (4).
    """

    filtered_current = Output("current", "alpha-beta")
    innovation = Output("current", "alpha-beta")

    def prepare(self) -> None:
        self._setup(CompleteOrderModel(self.motor), 1e-3, 1.0)

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        """Forward Euler with no limits, and the tuning as listed for the paper's motor.

        Args:
            motor: the motor as the observer believes it to be.
            **changes: parameters to set otherwise than the paper does.
        """
        return cls(motor, second_order=False, limits=False, scaled=False).replace(**changes)

    def _filter(
        self, x: Value, P: Value, Q: Value, start: Mapping[str, Value], end: Mapping[str, Value], y: Value
    ) -> Correction:
        u = self._drive(between(start, end, 0.5 if self.second_order else 0.0), "voltage")
        F = jacobian(self._euler, x, u, self.period)
        method: Method = "midpoint" if self.second_order else "euler"
        x = integrate(lambda x, _: self._model.derivative(x, u), x, self.period, method)
        P = symmetric(F @ P @ F.T) + Q
        S = 3 * P[:2, :2] + 1e-3 * self._units[0] * np.eye(2)  # H P H' + R
        return correct(x, P, y - x[:2], P[:, :2], S)


class DelayedStateEKF(_ResistanceObserver):
    """The reduced-order observer of flux and Rr. It measures the flux's increment by the voltage model.

    In the paper on rotor-resistance observers, its model is (15) to (17), its state (20), its R (18) and its Q (19).
    """

    noise: Literal["derived", "listed"] = parameter(
        default="derived",
        kw_only=True,
        doc='Where R comes from. "derived" takes it from the paper\'s convergence condition (18). "listed" is the '
        "paper's 8 H P H' + 0.01 I, which is twenty times slower.",
    )
    resistance_weight: float = parameter(default=10.0, above=0, kw_only=True, doc="Multiplies the entry of Q for Rr.")
    innovation = Output("flux", "alpha-beta")

    def prepare(self) -> None:
        self._setup(ReducedOrderModel(self.motor), 1e-2, np.array([2e3, 2e3, 1.0]))

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        """Forward Euler with no limits, and the tuning as listed for the paper's motor.

        Args:
            motor: the motor as the observer believes it to be.
            **changes: parameters to set otherwise than the paper does.
        """
        paper: dict[str, Any] = {
            "second_order": False,
            "limits": False,
            "scaled": False,
            "noise": "listed",
            "resistance_weight": 1,
        }
        return cls(motor, **paper | changes)

    def _trapezoid(self, x: Value, u: Value, period: Value) -> Value:
        slope = self._model.derivative(x, u)
        divisor = np.stack([1 + period / 2 * x[2] / self.motor.Lr, -period / 2 * u[2]])  # 1 - A T / 2
        return x + period * np.append(rotate(slope[:2], conjugate(divisor)) * (1 / (divisor @ divisor)), 0.0)

    def _filter(
        self, x: Value, P: Value, Q: Value, start: Mapping[str, Value], end: Mapping[str, Value], y: Value
    ) -> Correction:
        c = circuit_of(self.motor)
        mean = between(start, end, 0.5 if self.second_order else 0.0)
        stator = self.period * (mean["voltage"] - c.Rs * mean["current"])
        increment = (stator - c.leakage * (y - start["current"])) * (1 / c.coupling)  # (16)

        advance = self._trapezoid if self.second_order else self._euler  # (15)
        u = self._drive(mean, "current")
        F = jacobian(advance, x, u, self.period)
        predicted = advance(x, u, self.period)
        Q = Q * np.array([1.0, 1.0, 0.0]) + Q * np.array([0.0, 0.0, 1.0]) * self.resistance_weight
        spread = symmetric(F @ P @ F.T) + Q

        C = (F - np.eye(3))[:2]  # H F + J of (17): the measurement depends on this state and the last
        R = self._measurement_noise(F, P, spread)
        innovation = increment - (predicted[:2] - x[:2])
        cross_covariance = F @ P @ C.T + Q[:, :2]
        S = C @ P @ C.T + Q[:2, :2] + R
        return correct(predicted, spread, innovation, cross_covariance, S)

    def _measurement_noise(self, F: Value, P: Value, spread: Value) -> Value:
        """As listed, or (18) in the form J (P - P F' spread^-1 F P) J', which inverts neither P nor Q."""
        if self.noise == "listed":
            return 8 * spread[:2, :2] + 1e-2 * self._units[0] * np.eye(2)
        factor = np.linalg.cholesky(spread)
        whitened = list(F @ P[:, :2])
        for k in range(3):  # forward substitution
            whitened[k] = (whitened[k] - sum(factor[k, j] * whitened[j] for j in range(k))) / factor[k, k]
        return P[:2, :2] - np.stack(whitened).T @ np.stack(whitened)
