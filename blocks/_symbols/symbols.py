"""CasADi scalars that live in NumPy object arrays.

NumPy does all indexing, stacking and broadcasting itself, so shapes behave exactly as they do on floats.
Whatever would need a symbol's value (`if`, `float`, `math.sin`) raises `TraceError`, where `casadi.array`
gives NaN. Minimum and maximum pass NaN on, as NumPy's do.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from .._base.values import Shape, Value

CASADI_LOCK = threading.RLock()
"""Held while expressions are built: CasADi's graphs are not safe across threads."""


class TraceError(TypeError):
    """The code needs a symbol's value, or a function that has no symbolic form."""


class Symbol:
    """One symbolic number."""

    __slots__ = ("sx",)
    shape: Shape = ()
    ndim, size = 0, 1

    def __init__(self, sx: ca.SX) -> None:
        self.sx = sx

    def __bool__(self) -> NoReturn:
        raise TraceError("it decides on a signal in Python (if, and, or, min, max); use np.where or np.clip")

    def __float__(self) -> NoReturn:
        raise TraceError(
            "it turns a signal into a Python number (float, int, math.*, or filling np.zeros); "
            "use NumPy's functions and build arrays with np.stack"
        )

    __int__ = __index__ = __complex__ = __float__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Value:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        return _apply_function(function, args, kwargs)

    def __repr__(self) -> str:
        return "<traced number>"


class Traced(np.ndarray[Any, Any]):
    """An object array of symbols and plain numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Value:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        return _apply_function(function, args, kwargs)


def is_traced(*values: Value) -> bool:
    """Whether any of the values holds symbols."""
    return any(isinstance(v, Symbol) or (isinstance(v, np.ndarray) and v.dtype == object) for v in values)


def from_casadi(column: ca.SX, shape: Shape) -> Value:
    """A dense CasADi column, in row-major order, as a traced value."""
    items = np.empty(column.numel(), dtype=object)
    items[:] = [float(sx) if sx.is_constant() else Symbol(sx) for sx in ca.vertsplit(column)[: len(items)]]
    return _wrap(items.reshape(shape))


def to_casadi(value: Value) -> ca.SX:
    """A traced or plain value as a dense CasADi column, in row-major order."""
    if isinstance(value, Symbol):
        return value.sx
    return ca.densify(ca.SX(ca.vcat([_sx(item) for item in np.asarray(value, dtype=object).flat])))


def _sx(x: Any) -> ca.SX:
    if isinstance(x, Symbol):
        return x.sx
    if isinstance(x, complex | np.complexfloating):
        raise TraceError("it uses complex numbers; write a space vector as two real components")
    return ca.SX(float(x))


def _plain(value: Any) -> Any:
    """The value with symbols in ordinary object arrays, which NumPy handles without asking us."""
    if isinstance(value, Symbol | Traced):
        return np.asarray(value, dtype=object)
    if type(value) in (list, tuple):
        return type(value)(_plain(item) for item in value)
    return value


def _wrap(value: Any) -> Value:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Traced) if value.ndim else _wrap(value.item())
    if type(value) in (list, tuple):
        return type(value)(_wrap(item) for item in value)
    return np.float64(value) if type(value) is float else value


def _unary(code: int) -> Callable[[Any], Any]:
    return lambda x: Symbol(ca.SX.unary(code, _sx(x)))


def _binary(code: int) -> Callable[[Any, Any], Any]:
    return lambda x, y: Symbol(ca.SX.binary(code, _sx(x), _sx(y)))


_sum, _product, _masked = _binary(ca.OP_ADD), _binary(ca.OP_MUL), _binary(ca.OP_IF_ELSE_ZERO)
_less, _at_most, _not = _binary(ca.OP_LT), _binary(ca.OP_LE), _unary(ca.OP_NOT)


def _add(x: Any, y: Any) -> Any:
    if type(x) is not Symbol and x == 0:
        return y
    return x if type(y) is not Symbol and y == 0 else _sum(x, y)


def _multiply(x: Any, y: Any) -> Any:
    for constant, other in ((x, y), (y, x)):
        if type(constant) is not Symbol and constant in (0, 1):
            return other if constant else 0.0
    return _product(x, y)


def _where(condition: Any, x: Any, y: Any) -> Any:
    if type(condition) is not Symbol:
        return x if condition else y
    return x if x is y else _sum(_masked(condition, x), _masked(_not(condition), y))


def _is_nan(x: Any) -> Any:
    return _not(_at_most(x, math.inf))  # CasADi would simplify x != x to false


def _extreme(beats: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def pick(x: Any, y: Any) -> Any:
        if type(x) is not Symbol:
            x, y = y, x
        return _where(beats(y, x) | _is_nan(y) if type(y) is Symbol else beats(y, x), y, x)

    return pick


def _remainder(x: Any, y: Any) -> Any:
    rest = _binary(ca.OP_FMOD)(x, y)
    return _where((rest != 0) & ((rest < 0) != (y < 0)), rest + y, rest)


def _rint(x: Any) -> Any:
    return x - _binary(ca.OP_REMAINDER)(x, 1.0)  # the IEEE remainder rounds half to even, as NumPy does


_UNARY = {
    "negative": "NEG", "absolute": "FABS", "fabs": "FABS", "sqrt": "SQRT", "square": "SQ", "exp": "EXP",
    "expm1": "EXPM1", "log": "LOG", "log1p": "LOG1P", "sin": "SIN", "cos": "COS", "tan": "TAN",
    "arcsin": "ASIN", "arccos": "ACOS", "arctan": "ATAN", "sinh": "SINH", "cosh": "COSH", "tanh": "TANH",
    "arcsinh": "ASINH", "arccosh": "ACOSH", "arctanh": "ATANH", "floor": "FLOOR", "ceil": "CEIL",
    "sign": "SIGN", "reciprocal": "INV", "logical_not": "NOT", "invert": "NOT",
}  # fmt: skip
_BINARY = {
    "subtract": "SUB", "divide": "DIV", "power": "POW", "arctan2": "ATAN2", "hypot": "HYPOT", "fmod": "FMOD",
    "copysign": "COPYSIGN", "less": "LT", "less_equal": "LE", "equal": "EQ", "not_equal": "NE",
    "logical_and": "AND", "bitwise_and": "AND", "logical_or": "OR", "bitwise_or": "OR",
    "fmin": "FMIN", "fmax": "FMAX",
}  # fmt: skip
_SCALAR: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(ca, f"OP_{code}")) for name, code in _UNARY.items()},
    **{name: _binary(getattr(ca, f"OP_{code}")) for name, code in _BINARY.items()},
    "add": _add,
    "multiply": _multiply,
    "greater": lambda x, y: _less(y, x),
    "greater_equal": lambda x, y: _at_most(y, x),
    "minimum": _extreme(_less),
    "maximum": _extreme(lambda x, y: _less(y, x)),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "remainder": _remainder,
    "floor_divide": lambda x, y: _rint((x - _remainder(x, y)) / y),
    "rint": _rint,
    "trunc": lambda x: _where(x < 0, np.ceil(x), np.floor(x)),
    "isnan": _is_nan,
    "isfinite": lambda x: abs(x) < math.inf,
    "isinf": lambda x: abs(x) == math.inf,
    "logical_xor": lambda x, y: np.logical_not(x) != np.logical_not(y),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "log10": lambda x: np.log(x) / math.log(10),
    "log2": lambda x: np.log(x) / math.log(2),
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
}


@functools.cache
def _elementwise(ufunc: np.ufunc) -> Any:
    if ufunc.__name__ not in _SCALAR:
        raise TraceError(f"{ufunc.__name__} has no symbolic form; write it with simpler NumPy functions")
    symbolic = _SCALAR[ufunc.__name__]

    def apply(*items: Any) -> Any:
        return symbolic(*items) if Symbol in map(type, items) else ufunc(*items)

    return np.frompyfunc(apply, ufunc.nin, 1, identity=None)


def _apply_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Value:
    out = options.pop("out", None)
    options.pop("dtype", None)
    chosen = ufunc if ufunc is np.matmul else _elementwise(ufunc)
    result = _wrap(getattr(chosen, method)(*_plain(inputs), **options))
    if out is None:
        return result
    out[0][...] = result
    return out[0]


FUNCTIONS: dict[Any, Callable[..., Value]] = {}
"""Symbolic forms of the NumPy functions whose own code would look at values."""


def _apply_function(function: Any, args: Any, kwargs: dict[str, Any]) -> Value:
    if function in FUNCTIONS:
        return FUNCTIONS[function](*args, **kwargs)
    args = [np.asarray(a, dtype=object).view(Traced) if isinstance(a, Symbol) else a for a in args]
    return _wrap(function._implementation(*args, **kwargs))


def _where_array(condition: Value, x: Value, y: Value) -> Value:
    return _wrap(np.frompyfunc(_where, 3, 1)(*_plain((condition, x, y))))


def as_traced(value: Value) -> Value:
    """A copy of any array that can hold symbols."""
    return _wrap(np.array(value, dtype=object))


FUNCTIONS[np.where] = _where_array


def _operator(name: str, swapped: bool) -> Callable[[Any, Any], Any]:
    scalar, ufunc = _SCALAR[name], getattr(np, name)

    def apply(self: Symbol, other: Any) -> Any:
        chosen = ufunc if isinstance(other, np.ndarray | list | tuple) else scalar
        return chosen(other, self) if swapped else chosen(self, other)

    return apply


def _define_operators() -> None:
    arithmetic = {
        "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power",
        "mod": "remainder", "floordiv": "floor_divide", "and": "logical_and", "or": "logical_or",
        "xor": "logical_xor",
    }  # fmt: skip
    order = {
        "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal",
        "ne": "not_equal",
    }  # fmt: skip
    for short, name in (arithmetic | order).items():
        setattr(Symbol, f"__{short}__", _operator(name, swapped=False))
    for short, name in arithmetic.items():
        setattr(Symbol, f"__r{short}__", _operator(name, swapped=True))
    for short, name in {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}.items():
        setattr(Symbol, f"__{short}__", _SCALAR[name])
    for name in (*_UNARY, "conjugate", "arctan2", "hypot"):  # what NumPy calls on a plain object array
        setattr(Symbol, name, _SCALAR[name])


_define_operators()
