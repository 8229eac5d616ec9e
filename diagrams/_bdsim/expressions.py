"""The parameters of a `.bd` file, worked out without running any of its text as code."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from bdsim.literals import NOT_A_LITERAL, parse_literal

from ...blocks._base import suggest

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.MatMult: operator.matmul,
    ast.Pow: lambda x, y: np.float_power(x, y),
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_FUNCTIONS = ("array", "diag", "sqrt", "exp", "log", "sin", "cos", "tan", "radians", "deg2rad")


class ExpressionError(ValueError):
    """The text is more than arithmetic on numbers and variables."""


def resolve(value: Any, variables: Mapping[str, Any]) -> Any:
    """Text that starts with = is an expression. Other text is one if it reads as one, as in bdsim."""
    if not isinstance(value, str):
        return value
    if (literal := parse_literal(value)) is not NOT_A_LITERAL:
        return literal
    try:
        with np.errstate(all="raise"):
            return _value(ast.parse(value.removeprefix("=").strip(), mode="eval").body, variables)
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError) as error:
        if not value.startswith("="):
            return value
        raise ExpressionError(str(error) if isinstance(error, ExpressionError) else f"{error}.") from None


def _value(node: ast.expr, variables: Mapping[str, Any]) -> Any:
    def numbers(*operands: ast.expr) -> list[Any]:
        found = [_value(operand, variables) for operand in operands]
        if not all(isinstance(item, int | float | np.number | np.ndarray) for item in found):
            raise ExpressionError("Arithmetic needs numbers. Write a list as np.array([...]).")
        return found

    match node:
        case ast.Constant(constant):
            return constant
        case ast.List(items):
            return [_value(item, variables) for item in items]
        case ast.Tuple(items):
            return tuple(_value(item, variables) for item in items)
        case ast.Name(name) if name in variables:
            return variables[name]
        case ast.Name("pi" as name) | ast.Attribute(ast.Name("np" | "math"), name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Name(name):
            hint = f" {suggest(name, variables)}" if variables else ""
            raise ExpressionError(f"Give its value, as in from_bdsim(path, variables={{{name!r}: ...}}).{hint}")
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](*numbers(operand))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](*numbers(left, right))
        case ast.Call(ast.Attribute(ast.Name("np" | "math"), name), [argument], []) if name in _FUNCTIONS:
            return getattr(np, name)(_value(argument, variables))
        case ast.Subscript(ast.Attribute(ast.Name("np"), "r_"), items):
            return np.hstack(_value(items if isinstance(items, ast.Tuple) else ast.Tuple([items]), variables))
    raise ExpressionError(
        "Code in a file is never run. Put a name there, and give its value in from_bdsim(path, variables={...})."
    )
