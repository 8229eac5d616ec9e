"""The analogue filter ahead of a converter, and its model in the controller."""

import math
from typing import Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output, State
from .._generic.exponential import halvings_for, held_change

_LONGEST_PERIOD = 0.5  # s; what a matched filter allows for when it inherits its controller's period


class AntialiasingFilter(Block):
    """An analogue low-pass filter on each element.

    Its lag biases an estimator unless the voltage lags alike: filter that too, or pass the commanded voltage through a
    `MatchedFilter`.
    """

    cutoff: float = parameter(unit="Hz", above=0, doc="The frequency at which it is 3 dB down.")
    order: int = parameter(default=2, at_least=1, at_most=40, doc="The number of poles.")
    kind: Literal["butterworth", "bessel"] = parameter(
        default="butterworth", doc='"butterworth" has the flattest gain, and "bessel" the most even delay.'
    )
    u = Input()
    y = Output()

    def prepare(self) -> None:
        if self.kind == "bessel":
            from scipy.signal import besselap

            poles = besselap(self.order, norm="mag")[1]
        else:
            poles = 1j * np.exp(1j * math.pi * (np.arange(self.order) + 0.5) / self.order)
        poles = 2 * math.pi * self.cutoff * poles[np.argsort(-poles.imag)]
        self._rates = np.abs(poles[: (self.order + 1) // 2])  # of each pair of poles, then of a real one
        self._damping = -2 * poles[: self.order // 2].real

    @property
    def delay(self) -> float:
        """The lag at low frequency, in s."""
        pairs = np.sum(self._damping / self._rates[: len(self._damping)] ** 2)
        return float(pairs + (1 / self._rates[-1] if self.order % 2 else 0.0))

    def declare(self) -> list[Declaration]:
        return [*super().declare(), *(State(name=f"x{n}") for n in range(self.order))]

    def output(self, **states: Value) -> Value:
        return states[f"x{self.order - 1}"]

    def derivative(self, u: Value, **states: Value) -> Value:
        return dict(zip(states, self._slopes(u, list(states.values())), strict=True))

    def _slopes(self, u: Value, x: Value) -> list[Value]:
        """A cascade of sections, each with its scaled slope and its output as states."""
        slopes = []
        for n, (rate, damping) in enumerate(zip(self._rates, self._damping, strict=False)):
            rise = x[2 * n]
            out = x[2 * n + 1]
            slopes += [rate * (u - out) - damping * rise, rate * rise + np.zeros(np.shape(u))]
            u = out + np.zeros(np.shape(u))
        return [*slopes, self._rates[-1] * (u - x[-1])] if self.order % 2 else slopes

    def caption(self) -> str:
        return f"low-pass {self.cutoff:g} Hz"


class MatchedFilter(Block):
    """For a held command: the mean, over the coming period, of what an analogue filter would make of it."""

    filter: AntialiasingFilter = parameter(
        doc="The analogue filter to match: the one ahead of the current's converter."
    )
    u = Input()
    y = Output()

    def prepare(self) -> None:
        basis = np.eye(self.filter.order + 1)
        rows = np.stack(self.filter._slopes(basis[-1], basis[:-1]))
        self._halvings = halvings_for(rows[:, :-1], self.period or _LONGEST_PERIOD)

    def declare(self) -> list[Declaration]:
        return [*super().declare(), *(State(name=f"x{n}") for n in range(self.filter.order))]

    def step(self, u: Value, **states: Value) -> Value:
        n = self.filter.order
        basis = np.eye(n + 2)  # the filter's states, the mean of its output, and the input
        rows = np.stack([*self.filter._slopes(basis[-1], basis[:n]), basis[n - 1] / self.period])
        response = basis[:-1] + held_change(rows[:, :-1], rows[:, -1:], self.period, self._halvings)
        values = [*states.values(), 0.0, u]
        following = [sum(weight * value for weight, value in zip(row, values, strict=True)) for row in response]
        return dict(zip([*states, "y"], following, strict=True))

    def caption(self) -> str:
        return self.filter.caption()
