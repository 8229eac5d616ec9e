"""Linear systems. Each is continuous, unless it or its subsystem has a period: then it is sampled exactly."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output, State
from .exponential import halvings_for, held_change
from .sources import brief

_MOST_WITH_MATRIX = 16  # states of a filter in z; a longer one keeps its matrix's first row, as the rest only shift
_LONGEST_PERIOD = 1e4  # s; what a block allows for when it does not know the period that it will inherit


class LowPass(Block):
    """A first-order lag of unit gain. Fed by a sampled signal, it runs on that signal's clock."""

    cutoff: float = parameter(unit="Hz", above=0, doc="The frequency at which it is 3 dB down.")
    initial: Value = parameter(default=0.0, doc="The output at the start.")
    u = Input()
    y = Output()
    x = State("initial")

    def output(self, x: Value) -> Value:
        return x

    def derivative(self, u: Value, x: Value) -> Value:
        return 2 * np.pi * self.cutoff * (u - x)

    def update(self, u: Value, x: Value) -> Value:
        return x - np.expm1(-2 * np.pi * self.cutoff * self.period) * (u - x)

    def caption(self) -> str:
        return f"low-pass {brief(self.cutoff)} Hz"


class _Linear(Block):
    domain: Literal["s", "z"] = parameter(
        default="s",
        kw_only=True,
        doc='"s" for a system in continuous time, and "z" for one that goes from tick to tick.',
    )

    @property
    def prefers_continuous(self) -> bool:  # type: ignore[override]
        return self.domain == "s"

    @property
    def sampled(self) -> bool:  # type: ignore[override]
        return self.domain == "z"

    def _realise(self, a: Value, b: Value, c: Value, d: Value) -> None:
        self._a, self._b, self._c = a, b, c
        self._d = d if np.any(d) else None  # its absence is structure: nothing feeds through
        self._halvings = halvings_for(a, self.period or _LONGEST_PERIOD) if self.domain == "s" else 0

    def _slope(self, u: Value, x: Value) -> Value:
        return self._a @ x + self._b @ u

    def _next(self, u: Value, x: Value) -> Value:
        if self.domain == "z":
            return self._slope(u, x)
        return x + held_change(self._a, self._b, self.period, self._halvings) @ np.concatenate([x, u])

    def _output(self, u: Value, x: Value) -> Value:
        return self._c @ x if self._d is None else self._c @ x + self._d @ u


class StateSpace(_Linear):
    """x' = A x + B u and y = C x + D u. With domain="z", A and B give the state at the next tick instead."""

    A: Value = parameter(doc="The state matrix, states by states.")
    B: Value = parameter(doc="The input matrix, states by inputs.")
    C: Value = parameter(doc="The output matrix, outputs by states.")
    D: Value = parameter(default=0.0, doc="The feedthrough, outputs by inputs.")
    initial: Value = parameter(default=0.0, doc="The state at the start: a number, or one for each state.")
    u = Input("any")
    y = Output("any")
    x = State("_start")

    def prepare(self) -> None:
        a, c = np.atleast_2d(self.A), np.atleast_2d(self.C)
        b = np.reshape(self.B, (-1, 1)) if np.ndim(self.B) < 2 else self.B
        n, d = len(a), np.atleast_2d(self.D) if np.any(self.D) else np.zeros((len(c), b.shape[1]))
        wanted = {"A": (a, (n, n)), "B": (b, (n, b.shape[1])), "C": (c, (len(c), n)), "D": (d, (len(c), b.shape[1]))}
        for name, (matrix, shape) in wanted.items():
            if matrix.shape != shape:
                raise self.refuse(f"{name} has shape {matrix.shape}, but the other matrices call for {shape}.")
        if np.shape(self.initial) not in ((), (n,)):
            raise self.refuse(f"initial must be a number or {n} of them, one for each state.")
        self._start = self.initial + np.zeros(n)
        self._realise(a, b, c, d)

    def declare(self) -> list[Declaration]:
        """The output's width is stated, since in a loop the input's may follow from nothing else."""
        width = len(np.atleast_2d(self.C))
        y = Output("any", shape=width if width > 1 else (), name="y")
        return [y if item.name == "y" else item for item in super().declare()]

    def output(self, u: Value, x: Value) -> Value:
        y = self._output(np.ravel(u), x)
        return y[0] if len(y) == 1 else y

    def derivative(self, u: Value, x: Value) -> Value:
        return self._slope(np.ravel(u), x)

    def update(self, u: Value, x: Value) -> Value:
        return self._next(np.ravel(u), x)

    def caption(self) -> str:
        return "Ax + Bu"


class TransferFunction(_Linear):
    """A ratio of polynomials in s, or in z. It acts on each element.

    Example:
        >>> d = db.Diagram()
        >>> lag = d.add("lag", blocks.TransferFunction([1], [0.5, 1]))
        >>> d.connect(d.add("step", blocks.Step()).y, lag.u)
        >>> print(round(d.run(0.5)["lag.y"].at(0.5), 3))
        0.632
    """

    numerator: Value = parameter(doc="The coefficients above the line, in falling powers.")
    denominator: Value = parameter(
        doc="The coefficients below the line, in falling powers. Its order is at least 1, and at least the numerator's."
    )
    u = Input("any", "same")
    y = Output("any", "same")

    def prepare(self) -> None:
        top, bottom = (np.trim_zeros(np.atleast_1d(p), "f") for p in (self.numerator, self.denominator))
        if top.ndim != 1 or bottom.ndim != 1 or len(bottom) < max(len(top), 2):
            raise self.refuse(
                "the denominator must be of order 1 or more, and of no lower order than the numerator. "
                "Add a fast pole, or use a Gain."
            )
        n = len(bottom) - 1
        top, bottom = np.concatenate([np.zeros(n + 1 - len(top)), top]) / bottom[0], bottom / bottom[0]
        # Scaling s by the poles' size keeps all states near the input's size, which error control relies on.
        size = np.abs(bottom[1:]) ** (1 / np.arange(1, n + 1))
        scale = size[size > 0][-1] if self.domain == "s" and size.any() else 1.0
        top, bottom = (p / scale ** np.arange(n + 1) for p in (top, bottom))
        is_long = self.domain == "z" and n > _MOST_WITH_MATRIX
        a = np.concatenate([[-bottom[1:]], np.eye(0 if is_long else n - 1, n)])
        self._realise(scale * a, scale * np.eye(n, 1), np.array([top[1:] - top[0] * bottom[1:]]), np.array([top[:1]]))

    def declare(self) -> list[Declaration]:
        return [*super().declare(), *(State(name=f"x{n}") for n in range(self._a.shape[1]))]

    def _slope(self, u: Value, x: Value) -> Value:
        if len(self._a) == len(x):
            return super()._slope(u, x)
        return np.concatenate([self._a @ x + u, x[:-1]])

    def output(self, u: Value, **states: Value) -> Value:
        return self._each(self._output, u, states)[0]

    def derivative(self, u: Value, **states: Value) -> Value:
        return dict(zip(states, self._each(self._slope, u, states), strict=True))

    def update(self, u: Value, **states: Value) -> Value:
        return dict(zip(states, self._each(self._next, u, states), strict=True))

    def caption(self) -> str:
        return f"G({self.domain})"

    @staticmethod
    def _each(equation: Callable[[Value, Value], Value], u: Value, states: dict[str, Value]) -> Value:
        """An equation's rows, with a column for each element of the input."""
        zero = np.zeros(np.shape(u))
        x = np.stack([np.ravel(state + zero) for state in states.values()])
        return equation(np.reshape(u, (1, -1)), x).reshape(-1, *zero.shape)
