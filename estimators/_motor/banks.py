"""The banks of five-state filters in Yin et al."""

import math
from typing import Any, ClassVar, Self

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Declaration, Events, State, parameter
from ...blocks._drive import Motor, circuit_of, nameplate
from .._filters.bank import BankBase
from .._filters.kalman import KalmanFilter, Tuned
from .kalman import EKF5, YIN_START, default_tuning
from .models import TUNED_PERIOD, FiveStateModel

# The default members, as factors on the default EKF5: one for steady running, one that lets the speed move,
# and one that distrusts the current.
_NOISE = np.array([[1, 1, 1, 1, 0.5], [2, 2, 2, 2, 8], [4, 4, 4, 4, 1]])
_SENSOR = np.array([1, 1, 100])

_WILD_VOLTAGE = 10.0  # times rated
_WILD_CURRENT = 3.0  # times the current of a short circuit on the rated supply; a transient reaches twice that
_MOST_SKIPPED = 8  # ticks; readings that stay out of range are believed, so that wrong units cannot hide


class _MotorBank(BankBase, Tuned):
    """A bank of `EKF5` filters. A few readings in a row that the motor could not have are taken as missing."""

    motor: Motor = parameter(doc="The motor as the members believe it to be.")

    _kind: ClassVar[str]

    def _setup(self) -> tuple[tuple[KalmanFilter, ...], str]:
        if self.Q is None:
            self.Q = _NOISE * default_tuning(FiveStateModel(self.motor))["Q"]
            self.Q_period = self.Q_period or TUNED_PERIOD
        if self.R is None:
            self.R = _SENSOR * default_tuning(FiveStateModel(self.motor))["R"]
        if np.ndim(self.Q) < 2 or np.shape(self.R)[:1] != np.shape(self.Q)[:1]:
            raise self.refuse(
                f"Q has shape {np.shape(self.Q)} and R {np.shape(self.R)}, but each needs one entry for every "
                "member: five variances in Q, and one in R."
            )
        shared = {name: getattr(self, name) for name in ("x0", "P0", "Q_period", "method")}
        return tuple(EKF5(self.motor, Q=Q, R=R, **shared) for Q, R in zip(self.Q, self.R, strict=True)), self._kind

    def declare(self) -> list[Declaration]:
        return [*super().declare(), State(shape=(), name="wild_ticks")]

    def step(self, x: Value, P: Value, log_weights: Value, markov: Value, events: Events, **values: Value) -> Value:
        rated = nameplate(self.motor, "A bank")
        peak = math.sqrt(2 / 3) * rated.voltage
        short_circuit = peak / (2 * math.pi * rated.frequency * circuit_of(self.motor).leakage)
        limits = {"voltage": _WILD_VOLTAGE * peak, "current": _WILD_CURRENT * short_circuit}
        wild = {name: values[name] @ values[name] > limit**2 for name, limit in limits.items()}
        for name, is_wild in wild.items():
            values[name] = np.where(is_wild & (values["wild_ticks"] < _MOST_SKIPPED), np.nan, values[name])
        one_more = np.minimum(values["wild_ticks"] + 1, _MOST_SKIPPED)
        count = np.where(wild["voltage"] | wild["current"], one_more, 0.0)
        return super().step(x, P, log_weights, markov, events, **values) | {"wild_ticks": count}

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        """Forward Euler with the paper's three members, which are meant for its 1.1 kW motor at 250 us.

        The self-tuning bank keeps its repair; `forgetting=0` is the paper's own update, but for a floor.

        Args:
            motor: the motor as the members believe it to be.
            **changes: parameters to set otherwise than the paper does.
        """
        paper: dict[str, Any] = {
            "Q": [
                [5e-3, 5e-3, 5e-4, 5e-4, 0.1],
                [2e-2, 2e-2, 3e-3, 3e-3, 1],
                [0.5, 0.5, 2e-2, 2e-2, 10],
            ],
            "R": (0.01, 0.1, 10.0),
            "P0": YIN_START,
            "probabilities": (0.97, 0.015, 0.015),
            "method": "euler",
        }
        return cls(motor, **paper | changes)


class MMEKF(_MotorBank):
    """A static bank: its members never exchange estimates, so it settles on one for good.

    It is (13) to (19) of Yin et al.
    """

    _kind = "static"


class IMMEKF(_MotorBank):
    """An interacting bank, with a fixed Markov matrix: (29) to (37) of Yin et al."""

    _kind = "interacting"


class MCMMEKF(_MotorBank):
    """An interacting bank whose Markov matrix tunes itself: (20) to (27) of Yin et al., and then (29) to (37).

    It departs from the paper in `forgetting`, and in taking Q_j for the D_ij of (21), which the paper gives no values.
    """

    _kind = "self-tuning"
