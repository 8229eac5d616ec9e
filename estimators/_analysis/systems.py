"""The sampled model behind any estimator, and its true states and inputs in a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from ...blocks._drive import Motor
from ...blocks._symbols import jacobian
from .._filters.bank import BankBase
from .._filters.kalman import Extended, KalmanFilter
from .._filters.model import Model
from .._motor.models import FiveStateModel, MotorModel
from .._motor.observer import Observer
from .._motor.resistance import DelayedStateEKF, ResistanceEKF
from .batches import for_each_row
from .runs import Run, as_vectors, block_of, logged, motor_of

_VOLTAGES = ("voltage_clarke.y", "controller.voltage")  # where the ready-made drives have the estimator's


class _EncoderModel(FiveStateModel):
    """Current and flux alone, driven by u = (voltage, electrical speed)."""

    state_names = MotorModel.state_names[:4]

    @property
    def scales(self) -> Array:
        return super().scales[:4]

    def derivative(self, x: Value, u: Value) -> Value:
        return super().derivative(np.append(x, u[2]), u[:2])[:4]


class System:
    """An estimator's model, stepped as the estimator linearises it."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator._members[0] if isinstance(estimator, BankBase) else estimator
        self._delayed = isinstance(estimator, DelayedStateEKF)
        self.drives: tuple[str, ...] = ("voltage",)
        """For a motor, the signals that make up u."""
        self.model: Any
        if isinstance(self.estimator, KalmanFilter):
            self.model = self.estimator._model
        elif isinstance(estimator, ResistanceEKF | DelayedStateEKF):
            self.model = estimator._model
            self.drives = ("current" if self._delayed else "voltage", "electrical_speed")
        elif isinstance(estimator, Observer) and estimator._encoder:
            self.model = _EncoderModel(estimator.motor)
            self.drives = ("voltage", "electrical_speed")
        elif isinstance(estimator, Observer):
            self.model = FiveStateModel(estimator.motor)
        elif isinstance(estimator, Model):
            self.model = estimator
        else:
            raise ParameterError(f"An estimator or a Model is needed, not {estimator!r}.")
        self.motor: Motor | None = self.model.motor if self.names[:1] in (("current_alpha",), ("flux_alpha",)) else None

    @property
    def names(self) -> tuple[str, ...]:
        names = tuple(getattr(self.model, "state_names", ()))
        if isinstance(self.model, MotorModel) and self.model.motor.inertia is None:
            return tuple("acceleration" if name == "load_torque" else name for name in names)
        return names

    def scales(self, size: int) -> Array:
        return np.asarray(getattr(self.model, "scales", np.ones(size)), dtype=float)

    def step(self, x: Value, u: Value, period: Value) -> Value:
        if isinstance(self.estimator, Extended):
            return self.estimator._linearised_step(x, u, period)
        if isinstance(self.estimator, KalmanFilter):
            return self.estimator._advance(x, u, period)
        if isinstance(self.estimator, ResistanceEKF | DelayedStateEKF):
            return self.estimator._euler(x, u, period)
        return np.ravel(self.model.transition(x, u, period))

    def output(self, x: Value, u: Value, period: Value) -> Value:
        """The delayed-state form measures the change over the coming period."""
        now = np.ravel(self.model.measure(x))
        return np.ravel(self.model.measure(self.step(x, u, period))) - now if self._delayed else now

    def linearised(self, states: Array, inputs: Array, period: float) -> tuple[Array, Array]:
        """The Jacobians of the step and of the output at each sample."""
        both = for_each_row(
            lambda x, u: np.concatenate([jacobian(method, x, u, period) for method in (self.step, self.output)]),
            states,
            inputs,
        )
        return both[:, : states.shape[1]], both[:, states.shape[1] :]

    def assemble(self, known: Mapping[str, Array]) -> Array:
        """States from columns by name. A parameter that has none stands where the estimator starts it."""
        rows = len(known["flux_alpha"])
        columns = [known[name] if name in known else self.estimator.x0[n] for n, name in enumerate(self.names)]
        return np.column_stack([np.broadcast_to(column, rows) for column in columns])

    def inputs_in(self, result: Run, t: Array, name: str | None) -> Array:
        """What drove the model at these times. `name` is the signal at the port `voltage`, or `u`."""
        if self.motor is None:
            if name is None and self.model.has_input:
                raise ParameterError("Name the signal that drives this filter's model, as in input='source.y'.")
            return np.zeros(len(t)) if name is None else np.asarray(logged(result, name)[0].at(t))
        if self.drives[0] == "current":
            name = name or "motor.current"
        elif name is None and (name := next((each for each in _VOLTAGES if each in result), None)) is None:
            raise ParameterError(
                "The run did not log the estimator's voltage. In a ready-made drive, log 'controller.voltage'; "
                "in another diagram, name the logged signal as input=."
            )
        first = as_vectors(logged(result, name)[0].at(t))
        if len(self.drives) == 1:
            return first
        return np.column_stack([first, self.motor.pole_pairs * logged(result, "motor.speed")[0].at(t)])


def true_states(result: Run, t: Array) -> dict[str, Array]:
    """The plant's states under the names that the models use."""
    motor = motor_of(result, "motor")
    current, flux, speed = logged(result, "motor.current", "motor.flux", "motor.speed")
    columns = np.column_stack([as_vectors(current.at(t)), flux.at(t), motor.pole_pairs * speed.at(t)])
    found = dict(zip(MotorModel.state_names, columns.T, strict=True))
    if "motor.torque" in result and motor.inertia and len(speed.t) > 1:  # all that the shaft's equation leaves over
        spent = motor.viscous_friction * speed.values + motor.inertia * np.gradient(speed.values, speed.t)
        found["load_torque"] = np.interp(t, speed.t, result["motor.torque"].values - spent)
    if motor.saturation_flux is None:
        found["Lm"] = np.full(len(t), motor.Lm)
    for name in ("Rs", "Rr"):
        if not block_of(result, "motor").variable_resistance:
            found[name] = np.full(len(t), getattr(motor, name))
        elif f"{name}.y" in result:
            found[name] = result[f"{name}.y"].at(t)
    return found
