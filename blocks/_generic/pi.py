"""The PI controller."""

from typing import Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State


class PI(Block):
    """y = kp u + ki (integral of u), kept within +-limit. It is sampled if its input is, by forward Euler.

    `limit="input"` and `feedforward=True` each add an input of that name; the feedforward joins before the
    limit. At the limit, the integral either tracks the limited output at the rate ki / kp
    ("back-calculation"), or stops while the error pushes outward ("freeze").
    """

    kp: Value
    ki: Value = parameter(unit="1/s")
    limit: Value | Literal["input"] | None = parameter(default=None, above=0)
    anti_windup: Literal["back-calculation", "freeze"] = "back-calculation"
    feedforward: bool = False
    initial: Value = 0.0

    u = Input("any", "same")
    _feedforward_port = Input("same", name="feedforward", when="feedforward")
    _limit_port = Input("same", "any", name="limit", when="_limit_is_input")
    y = Output()
    integral = State("initial")

    def prepare(self) -> None:
        self._limit_is_input = isinstance(self.limit, str)
        if self.limit is not None and self.anti_windup == "back-calculation" and np.any(self.kp == 0):
            raise self.refuse('back-calculation divides by kp, which is zero. Pass anti_windup="freeze".')

    def _outputs(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> tuple[Value, Value]:
        """The output before and after the limit."""
        wanted = self.kp * u + (integral if feedforward is None else integral + feedforward)
        bound: Value = limit if self._limit_is_input else self.limit
        return wanted, wanted if bound is None else np.clip(wanted, -bound, bound)

    def output(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        return self._outputs(u, feedforward, limit, integral)[1]

    def derivative(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        wanted, y = self._outputs(u, feedforward, limit, integral)
        if self.limit is None:
            return self.ki * u
        if self.anti_windup == "back-calculation":
            return self.ki * u + self.ki / self.kp * (y - wanted)
        outward = (wanted - y) * self.ki * u > 0
        if self.period is not None:
            return np.where(outward, 0.0, self.ki * u)
        # A sudden stop would chatter along the limit, so a continuous integral fades out just past it.
        return self.ki * u * np.where(outward, np.maximum(1 - abs(wanted - y) / (1e-3 * abs(y) + 1e-12), 0), 1)

    def update(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        return integral + self.period * self.derivative(u, feedforward, limit, integral)

    def caption(self) -> str:
        return "PI"
