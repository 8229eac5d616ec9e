"""Changes of frame. Each keeps the quantity of its input."""

import math
from typing import Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output
from .._symbols.algebra import conjugate, rotate, unit_vector

_POWER_INVARIANT = math.sqrt(3 / 2)


def clarke(abc: Value) -> Value:
    """The amplitude-invariant space vector of three phase values."""
    return np.stack([(2 * abc[0] - abc[1] - abc[2]) * (1 / 3), (abc[1] - abc[2]) * (1 / math.sqrt(3))])


def inverse_clarke(vector: Value) -> Value:
    shared = -0.5 * vector[0]
    opposed = math.sqrt(3) / 2 * vector[1]
    return np.stack([vector[0], shared + opposed, shared - opposed])


class Clarke(Block):
    """Phase values to a space vector; their common part is dropped."""

    invariant: Literal["amplitude", "power"] = parameter(
        default="amplitude",
        doc='With "amplitude", which machines and estimators use, the vector is as long as a phase\'s peak. With '
        '"power" it is sqrt(3/2) times that.',
    )
    u = Input("same", "abc")
    y = Output("same", "alpha-beta")

    def output(self, u: Value) -> Value:
        return clarke(u) * (_POWER_INVARIANT if self.invariant == "power" else 1)

    def caption(self) -> str:
        return "abc → αβ"


class InverseClarke(Block):
    """A space vector to phase values that sum to zero."""

    invariant: Literal["amplitude", "power"] = parameter(
        default="amplitude", doc="The scaling of the vector, as it was given to `Clarke`."
    )
    u = Input("same", "alpha-beta")
    y = Output("same", "abc")

    def output(self, u: Value) -> Value:
        return inverse_clarke(u) * (1 / _POWER_INVARIANT if self.invariant == "power" else 1)

    def caption(self) -> str:
        return "αβ → abc"


class _Rotation(Block):
    by: Literal["angle", "axis"] = parameter(
        default="angle",
        doc='The input that gives the d axis: its "angle", or a unit vector along that "axis", which needs no sine.',
    )

    def _direction_port(self) -> Input:
        return (
            Input("electrical angle", name="angle") if self.by == "angle" else Input("any", "alpha-beta", name="axis")
        )

    def _direction(self, given: dict[str, Value]) -> Value:
        return unit_vector(given["angle"]) if self.by == "angle" else given["axis"]

    def declare(self) -> list[Declaration]:
        return [*super().declare(), self._direction_port()]


class Park(_Rotation):
    """The stator frame to dq."""

    u = Input("same", "alpha-beta")
    y = Output("same", "dq")

    def output(self, u: Value, **direction: Value) -> Value:
        return rotate(u, conjugate(self._direction(direction)))

    def caption(self) -> str:
        return "αβ → dq"


class InversePark(_Rotation):
    """dq to the stator frame."""

    u = Input("same", "dq")
    y = Output("same", "alpha-beta")

    def output(self, u: Value, **direction: Value) -> Value:
        return rotate(u, self._direction(direction))

    def caption(self) -> str:
        return "dq → αβ"
