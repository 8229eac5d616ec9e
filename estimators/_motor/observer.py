"""What the deterministic observers share: one differential equation, run continuously or sampled."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Declaration, Output, State, parameter
from ...blocks._drive import Motor
from .._filters.model import integrate
from .._filters.sampled import Estimator, between
from .models import motor_inputs, motor_outputs

Inputs = Mapping[str, Value]


class Observer(Estimator):
    """Sampled if it has or inherits a period, and continuous otherwise."""

    motor: Motor = parameter(doc="The motor as the observer believes it to be.")

    _encoder: ClassVar[bool] = True
    _filters_current: ClassVar[bool] = False

    def _initial(self) -> Value:
        raise NotImplementedError

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        raise NotImplementedError

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        """The outputs. They must not use the voltage, which may be known only after them."""
        raise NotImplementedError

    def _advance(self, z: Value, start: Inputs, end: Inputs) -> Value:
        return integrate(lambda z, share: self._slope(z, between(start, end, share)), z, self.period, "rk4")

    def prepare(self) -> None:
        self._start = np.asarray(self._initial(), dtype=float)

    def declare(self) -> list[Declaration]:
        inputs = motor_inputs(self._encoder)
        current = [Output("current", "alpha-beta", name="filtered_current")] if self._filters_current else []
        return [*inputs, *motor_outputs(), *current, State("_start", name="z"), *self._memory(inputs)]

    def output(self, z: Value, **values: Value) -> Value:
        return self._estimate(z, values)

    def derivative(self, z: Value, **values: Value) -> Value:
        unused = {name: 0.0 for name in values if name == "started" or name.startswith("last_")}
        return unused | {"z": self._slope(z, values)}

    def step(self, z: Value, **values: Value) -> Value:
        start, end, kept = self._recall(values)
        z = np.where(values["started"] > 0, self._advance(z, start, end), z)
        return self._unless_gated(values, kept | self._estimate(z, end) | {"z": z})
