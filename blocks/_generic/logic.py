"""Comparison and logic, element by element. A signal is true while it is above zero, and a result is 1 or 0."""

import functools
import operator
from typing import Literal

import numpy as np

from .._base.values import OptionalValue, Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output
from .arithmetic import numbered_inputs
from .sources import brief

_RELATIONS = {
    ">": (operator.gt, ">"),
    ">=": (operator.ge, "\N{GREATER-THAN OR EQUAL TO}"),
    "<": (operator.lt, "<"),
    "<=": (operator.le, "\N{LESS-THAN OR EQUAL TO}"),
    "==": (operator.eq, "="),
    "!=": (operator.ne, "\N{NOT EQUAL TO}"),
}
_CONNECTIVES = {"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor}
_NEGATIONS = {"nand": "and", "nor": "or", "not": "or"}


class Compare(Block):
    """1 while `u1` stands in the `relation` to `u2`, or `u` to a `threshold`; otherwise 0.

    `Compare(">", 10.0)` has the one input `u`. Equality is for whole numbers, such as modes: a continuous signal
    passes through a value in no time.
    """

    relation: Literal[">", ">=", "<", "<=", "==", "!="] = parameter(default=">", doc="What is tested.")
    threshold: OptionalValue = parameter(default=None, doc="What `u` is compared with; None for two inputs.")

    _decides = True
    y = Output("any", "any")

    def declare(self) -> list[Declaration]:
        inputs = numbered_inputs(2, Input()) if self.threshold is None else [Input(name="u")]
        return [*inputs, *super().declare()]

    def output(self, **inputs: Value) -> Value:
        sides = inputs.values() if self.threshold is None else (inputs["u"], self.threshold)
        return np.where(_RELATIONS[self.relation][0](*sides), 1.0, 0.0)

    def caption(self) -> str:
        sign = _RELATIONS[self.relation][1]
        return f"u1 {sign} u2" if self.threshold is None else f"u {sign} {brief(self.threshold)}"


class Logic(Block):
    """A gate on the inputs u1, u2, ..., or for "not" on the one input `u`. "xor" is true for an odd number."""

    operation: Literal["and", "or", "xor", "nand", "nor", "not"] = parameter(default="and", doc="The kind of gate.")
    inputs: int = parameter(default=2, at_least=2, at_most=1000, doc='How many inputs it has, unless it is "not".')

    _decides = True
    y = Output("any", "any")

    def declare(self) -> list[Declaration]:
        if self.operation == "not":
            return [Input("any", name="u"), *super().declare()]
        return [*numbered_inputs(self.inputs, Input("any")), *super().declare()]

    def output(self, **inputs: Value) -> Value:
        connective = _CONNECTIVES[_NEGATIONS.get(self.operation, self.operation)]
        truth = functools.reduce(connective, [u > 0 for u in inputs.values()])
        return np.where(truth, 0.0, 1.0) if self.operation in _NEGATIONS else np.where(truth, 1.0, 0.0)

    def caption(self) -> str:
        return self.operation.upper()
