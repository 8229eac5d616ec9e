"""The single Kalman filters of speed and flux."""

from typing import Any, Self

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Events, parameter
from ...blocks._drive import Motor
from ...blocks._symbols import jacobian
from .._filters.gaussian import pack_lower, symmetric, unpack_lower
from .._filters.kalman import Extended, Unscented
from .._filters.model import Method, Model
from .models import TUNED_PERIOD, FiveStateModel, MotorModel, SixStateModel

YIN_START = (1e-2, 1e-2, 1e-4, 1e-4, 1.0)
"""P0 for Yin's filters, which the paper leaves open."""


def default_tuning(model: MotorModel) -> dict[str, Any]:
    """Variances as shares of each state's rated value squared, so that one tuning serves every motor."""
    squares = model.scales**2
    with_load = isinstance(model, SixStateModel)
    noise = [5e-6, 5e-6, 1e-8, 1e-8, *([1e-8, 2e-4] if with_load else [4e-6])]
    start = [1e-3, 1e-3, 1e-4, 1e-4, 1e-4, 1e-2][: len(squares)]
    return {
        "x0": np.zeros(len(squares)),
        "Q": squares * noise,
        "R": 1e-4 * squares[0],
        "P0": squares * start,
        "Q_period": TUNED_PERIOD,
    }


class EKF5(Extended):
    """The five-state extended Kalman filter of current, flux and speed, as in Yin et al.

    The states are the stator current and the rotor flux, each as alpha and beta, and the electrical speed. It predicts
    by their (8) and (9), and corrects by (10) to (12).
    """

    motor: Motor = parameter(doc="The motor as the filter believes it to be. Its inertia is not used.")
    linearise: Method | None = parameter(default="euler", kw_only=True)

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        model = FiveStateModel(self.motor)
        return model, default_tuning(model)

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        """Forward Euler with the paper's tuning, which is meant for its 1.1 kW motor at 250 us.

        Args:
            motor: the motor as the filter believes it to be.
            **changes: parameters to set otherwise than the paper does.
        """
        paper: dict[str, Any] = {"Q": (2e-2, 2e-2, 2e-3, 2e-3, 1.0), "R": 0.1, "P0": YIN_START, "method": "euler"}
        return cls(motor, **paper | changes)


class EKF6(Extended):
    """The six-state extended Kalman filter of Alonge et al., which adds the load torque. It needs the inertia.

    The states are the stator current and the rotor flux, each as alpha and beta, the electrical speed and the load
    torque. The model is their (3), and with `predictor` the filter is their (18), (20) and (21).

    Example:
        >>> motor = db.Motor.load("motulator-2200w")
        >>> ekf = estimators.EKF6(motor, R=0.01)
        >>> drive = studies.sensorless_drive(motor, ekf, reference=100.0, load=5.0)
        >>> round(drive.run(1.5)["estimator.load_torque"].at(1.5))
        5
    """

    motor: Motor = parameter(doc="The motor as the filter believes it to be, with its inertia.")
    linearise: Method | None = parameter(default="euler", kw_only=True)
    predictor: bool = parameter(
        default=False,
        kw_only=True,
        doc="The output at a tick is the prediction from the tick before, as in the paper's (18).",
    )

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        model = SixStateModel(self.motor)
        return model, default_tuning(model)

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        """The forward-Euler predictor with the paper's tuning, which is meant for its 750 W motor at 12 kHz.

        Args:
            motor: the motor as the filter believes it to be.
            **changes: parameters to set otherwise than the paper does.
        """
        noise = (8.149e-2, 8.149e-2, 4.68e-5, 4.68e-5, 2.619e-2, 1.1363e-4)
        return cls(motor, Q=noise, R=1.0, P0=1.0, method="euler", predictor=True).replace(**changes)

    def step(self, x: Value, P: Value, events: Events, **values: Value) -> Value:
        if not self.predictor:
            return super().step(x, P, events, **values)
        kept = self._recall(values)[2]
        x = x + self._disturbance(events)
        P = unpack_lower(P)
        u = kept["last_voltage"]
        found = self._correct(x, P, values["current"])
        A = jacobian(self._linearised_step, x, u, self.period)
        outputs = self._publish(found._replace(x=x, P=P))
        next_x = self._advance(x, u, self.period) + A @ (found.x - x)  # (18); the gain (21) is A times the usual one
        next_P = symmetric(A @ found.P @ A.T) + self._process_noise(self.period)  # (20)
        return self._unless_gated(values, kept | outputs | {"x": next_x, "P": pack_lower(next_P)})


class UKF(Unscented):
    """An unscented Kalman filter of any `Model`, or of a `Motor`."""

    model: Model | Motor = parameter(
        doc="The system's equations, or a motor. A motor gets the model and default tuning of `EKF6`, or of `EKF5` "
        "if its inertia is not known."
    )

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        if isinstance(self.model, Model):
            return self.model, {"P0": 1.0}
        model = FiveStateModel(self.model) if self.model.inertia is None else SixStateModel(self.model)
        return model, default_tuning(model)

    @property
    def motor(self) -> Motor:
        """The motor that it was given, under the name that the other estimators use."""
        if isinstance(self.model, Model):
            raise AttributeError("This UKF was built on a model, not on a motor.")
        return self.model

    def replace(self, **changes: Any) -> Self:
        if isinstance(self.model, Motor):
            changes = {"model" + k[5:] if k.partition(".")[0] == "motor" else k: v for k, v in changes.items()}
        return super().replace(**changes)
