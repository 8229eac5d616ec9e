"""The integrator, with its reset, limits and wrapping."""

from typing import Any, Literal

import numpy as np

from .._base.values import OptionalValue, Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Crossing, Declaration, Input, Output, State
from .conditions import is_edge, side_of

_EDGES = ("rising", "falling", "either")


class Integrator(Block):
    """The integral of its input.

    Nothing feeds through, so its own output may reset it; a sampled one therefore shows a reset from the next tick on.
    """

    initial: Value = parameter(default=0.0, doc="The value at the start, and after a reset.")
    limits: OptionalValue = parameter(
        default=None,
        infinite=True,
        kw_only=True,
        doc="The lower and upper limit, each a number or each a vector. It stops at either one until its input "
        "turns back.",
    )
    wrap: bool = parameter(
        default=False,
        kw_only=True,
        doc="Come round from one limit to the other in place of stopping. The limits are then by default -pi and pi.",
    )
    reset: Literal["rising", "falling", "either", "level"] | None = parameter(
        default=None,
        kw_only=True,
        doc="Adds an input of this name, which is true above zero. The integral goes back to `initial` at these "
        'edges of it, or for "level" stays there while it is true.',
    )

    prefers_continuous = True
    u = Input("any", "same")
    _reset_port = Input("any", "any", name="reset", when="reset")
    y = Output("any", "same")
    x = State("initial")
    _reset_side = State(name="reset_side", when="_resets_at_edges")

    @property
    def _resets_at_edges(self) -> bool:
        return self.reset in _EDGES

    def prepare(self) -> None:
        if self.limits is None:
            return
        if np.shape(self.limits)[:1] != (2,) or np.any(self.limits[0] >= self.limits[1]):
            raise self.refuse(f"limits must be (lower, upper), with lower below upper, not {self.limits}.")
        if self.wrap and not np.isfinite(self.limits).all():
            raise self.refuse("it cannot wrap at an infinite limit. Give finite limits.")
        if not self.wrap and np.any(self._kept(self.initial) != self.initial):
            raise self.refuse(f"initial ({self.initial}) is outside the limits. Give one between them.")

    def declare(self) -> list[Declaration]:
        if self.reset is None:
            return super().declare()
        is_level = self.reset == "level"
        direction: Any = "rising" if is_level else self.reset
        return [*super().declare(), Crossing(direction, like="reset", at_start=is_level, name="resets")]

    def _kept(self, x: Value) -> Value:
        """A value brought within the limits."""
        if not self.wrap:
            return x if self.limits is None else np.clip(x, self.limits[0], self.limits[1])
        lower, upper = (-np.pi, np.pi) if self.limits is None else (self.limits[0], self.limits[1])
        return x - (upper - lower) * np.floor((x - lower) / (upper - lower))

    def output(self, x: Value) -> Value:
        return self._kept(x)

    def derivative(self, u: Value, x: Value, reset: Value = None) -> Value:
        slope = u + np.zeros(np.shape(x))
        if self.limits is not None and not self.wrap:
            pushes = ((x <= self.limits[0]) & (u < 0)) | ((x >= self.limits[1]) & (u > 0))
            slope = np.where(pushes, 0.0, slope)
        if reset is None:
            return slope
        if self.reset == "level":
            return np.where(reset > 0, 0.0, slope)
        return slope + np.zeros(np.shape(reset)), np.zeros(np.shape(reset))

    def update(self, u: Value, x: Value, reset: Value = None, reset_side: Value = None) -> Value:
        if reset is None:
            return self._kept(x + self.period * u)
        if self.reset == "level":
            return self._kept(np.where(reset > 0, self.initial, x + self.period * u))
        start = np.where(is_edge(str(self.reset), reset_side, side_of(reset)), self.initial, x)
        return self._kept(start + self.period * u), side_of(reset)

    def crossing(self, reset: Value) -> Value:
        return side_of(reset)

    def jump(self, x: Value, **fired: Value) -> Value:
        return {"x": np.where(fired["resets"], self.initial, x)}

    def caption(self) -> str:
        return "1/s"
