"""Stateless arithmetic. It works element by element, and a scalar combines with a vector."""

import functools

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output, Quantity
from .sources import brief


def numbered_inputs(count: int, port: Input) -> list[Declaration]:
    """The inputs u1, u2, ..., each typed as `port`."""
    return [Input(port.quantity, port.frame, name=f"u{n + 1}") for n in range(count)]


class Sum(Block):
    """Adds and subtracts the inputs u1, u2, ... They must be of one quantity and frame."""

    signs: str = parameter(default="++", doc='A + or - for each input, such as "+-".')
    y = Output()

    def prepare(self) -> None:
        if not self.signs or set(self.signs) - set("+-"):
            raise self.refuse(f"signs must be a + or - for each input, such as '+-', not {self.signs!r}.")

    def declare(self) -> list[Declaration]:
        return [*numbered_inputs(len(self.signs), Input()), *super().declare()]

    def output(self, **inputs: Value) -> Value:
        total: Value = 0.0
        for sign, u in zip(self.signs, inputs.values(), strict=True):
            total = total + u if sign == "+" else total - u
        return total


class Product(Block):
    """Multiplies by or divides by the inputs u1, u2, ..."""

    operations: str = parameter(default="**", doc='A * or / for each input, such as "*/".')
    y = Output("any", "same")

    def prepare(self) -> None:
        if not self.operations or set(self.operations) - set("*/"):
            raise self.refuse(f"operations must be a * or / for each input, such as '*/', not {self.operations!r}.")

    def declare(self) -> list[Declaration]:
        return [*numbered_inputs(len(self.operations), Input("any", "same")), *super().declare()]

    def output(self, **inputs: Value) -> Value:
        total: Value = 1.0
        for operation, u in zip(self.operations, inputs.values(), strict=True):
            total = total * u if operation == "*" else total / u
        return total

    def caption(self) -> str:
        return " ".join(self.operations).replace("*", "\N{MULTIPLICATION SIGN}").replace("/", "\N{DIVISION SIGN}")


class Gain(Block):
    """Multiplies by a number, by a vector element by element, or by a matrix."""

    gain: Value = parameter(doc="The factor: a number, a vector or a matrix.")
    quantity: Quantity | str = parameter(
        default="any",
        role="data",
        doc="What the output measures. A gain may change that, so by default its output fits any quantity.",
    )

    def declare(self) -> list[Declaration]:
        return [
            Input("any", "same", name="u"),
            Output(self.quantity, "any" if np.ndim(self.gain) == 2 else "same", name="y"),
        ]

    def output(self, u: Value) -> Value:
        return self.gain @ np.atleast_1d(u) if np.ndim(self.gain) == 2 else self.gain * u

    def caption(self) -> str:
        return brief(self.gain)


class Abs(Block):
    """The absolute value of each element."""

    u = Input()
    y = Output()

    def output(self, u: Value) -> Value:
        return abs(u)

    def caption(self) -> str:
        return "|u|"


class Magnitude(Block):
    """The length of a vector."""

    u = Input("same", "any")
    y = Output("same", shape=())

    def output(self, u: Value) -> Value:
        return functools.reduce(np.hypot, abs(np.ravel(u)))  # squares would overflow, or vanish

    def caption(self) -> str:
        return "\N{DOUBLE VERTICAL LINE}u\N{DOUBLE VERTICAL LINE}"


class _Band(Block):
    lower: Value = parameter(
        default=-1.0, infinite=True, doc="The band's lower edge: a number, or one for each element."
    )
    upper: Value = parameter(
        default=1.0, infinite=True, doc="The band's upper edge: a number, or one for each element."
    )
    u = Input()
    y = Output()

    def prepare(self) -> None:
        if np.any(self.lower > self.upper):
            raise self.refuse(f"lower ({self.lower}) is above upper ({self.upper}). Swap them.")


class Saturation(_Band):
    """Keeps each element between `lower` and `upper`."""

    def output(self, u: Value) -> Value:
        return np.clip(u, self.lower, self.upper)

    def caption(self) -> str:
        return f"{brief(self.lower)} to {brief(self.upper)}"


class DeadZone(_Band):
    """Zero between `lower` and `upper`, and the excess beyond them."""

    def output(self, u: Value) -> Value:
        return u - np.clip(u, self.lower, self.upper)


class Lookup(Block):
    """Interpolates in a table along straight lines, and is level outside it."""

    points: Value = parameter(doc="The inputs at which the table is known, strictly rising.")
    values: Value = parameter(doc="The output at each of the points.")
    u = Input("any")
    y = Output("any")

    def prepare(self) -> None:
        if np.ndim(self.points) != 1 or np.shape(self.values) != self.points.shape or len(self.points) < 2:
            raise self.refuse("points and values must be lists of the same length, with two entries or more.")
        if (np.diff(self.points) <= 0).any():
            raise self.refuse("points must rise strictly. Sort the table.")

    def output(self, u: Value) -> Value:
        return np.interp(u, self.points, self.values)
