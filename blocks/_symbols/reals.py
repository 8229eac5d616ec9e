"""NumPy's functions of real numbers as CasADi expressions, in operations that both LLVM and C have."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import casadi as ca
from casadi import _casadi

from .recording import NOTES, is_literal

Term: TypeAlias = Any
"""A CasADi scalar, or a plain float."""


# CasADi's methods without their wrappers in Python, which take as long again.
_code = _casadi.SX_op
_identity = _casadi.SX_element_hash
_is_constant = _casadi.SX_is_constant
_constant = functools.lru_cache(maxsize=256)(lambda x: ca.SX(x))  # making one takes as long as an operation


def as_sx(x: Term) -> ca.SX:
    return x if type(x) is ca.SX else ca.SX(x)


def _operands(expression: ca.SX) -> list[ca.SX]:
    return [_casadi.SX_dep(expression, n) for n in range(_casadi.SX_n_dep(expression))]


def _merged(expression: ca.SX) -> ca.SX:
    """The one node for this expression. Twins would be merged later anyway, and cancel when it is too late to stop."""
    notes = NOTES.get()
    if notes is None or not is_literal() or expression.is_leaf():
        return expression
    names = [repr(float(x)) if _is_constant(x) else str(_identity(x)) for x in _operands(expression)]
    key = (_code(expression), *(sorted(names) if len(names) > 1 and expression.is_commutative() else names))
    return notes.built.setdefault(key, expression)


def _raw(code: int) -> Callable[[Term, Term], Term]:
    build = _casadi.SX_binary

    def apply(x: Term, y: Term) -> Term:
        result = build(code, x if type(x) is ca.SX else _constant(x), y if type(y) is ca.SX else _constant(y))
        return _merged(result) if (notes := NOTES.get()) and notes.literal else result

    return apply


def _raw_unary(code: int, x: Term) -> Term:
    result = ca.SX.unary(code, as_sx(x))
    return _merged(result) if (notes := NOTES.get()) and notes.literal else result


_sum = _raw(ca.OP_ADD)
_masked = _raw(ca.OP_IF_ELSE_ZERO)
both = _raw(ca.OP_AND)
either = _raw(ca.OP_OR)


def negation(x: Term) -> Term:
    return _raw_unary(ca.OP_NOT, x)


def _opaque(x: Term, beside: Term = None) -> Term:
    """The same value, in a form that CasADi's algebra cannot see into: a choice that always goes one way.

    LLVM does see it, so it costs nothing. A constant needs a symbol `beside` it to choose by.
    """
    always = either(x if beside is None else beside, 1.0)
    if type(x) is not ca.SX and x == 0:
        return negation(always)
    return _sum(_masked(always, x), _masked(negation(always), 1.0))


def _identities(terms: list[Term]) -> set[int]:
    """Which expressions these are, but for their signs. Constants are left out."""
    variable = [x for x in terms if type(x) is ca.SX and not _is_constant(x)]
    return {_identity(x.dep(0) if _code(x) == ca.OP_NEG else x) for x in variable}


def _is_as_written(result: ca.SX, operands: list[Term]) -> bool:
    """Whether CasADi has at most moved a sign. It also turns (a + b) - b into a, and x != x into false."""
    wanted = _identities(operands)
    inner = result.dep(0) if result.op() == ca.OP_NEG else result
    return _identities(_operands(inner)) == wanted


def unary(code: int) -> Callable[[Term], Term]:
    def apply(x: Term) -> Term:
        result = _raw_unary(code, x)
        if is_literal() and code != ca.OP_NEG and not _is_as_written(result, [x]):
            return _raw_unary(code, _opaque(x))
        return result

    return apply


def binary(code: int) -> Callable[[Term, Term], Term]:
    raw = _raw(code)

    def apply(x: Term, y: Term) -> Term:
        notes = NOTES.get()
        if type(x) is type(y) is ca.SX and not (notes and notes.literal):  # the common case, kept quick
            return _casadi.SX_binary(code, x.this, y.this)  # SWIG is slow to find these by itself
        result = raw(x, y)
        if is_literal() and not _is_as_written(result, [x, y]):
            hidden = _opaque(x, x if _identities([x]) else y)
            return raw(hidden, _opaque(y, hidden))
        return result

    return apply


def _equality(code: int) -> Callable[[Term, Term], Term]:
    """Two sides that are found to be one expression only later, once merged, must still differ at NaN."""
    plain = binary(code)

    def apply(x: Term, y: Term) -> Term:
        symbols = type(x) is ca.SX and type(y) is ca.SX
        return plain(_opaque(x) if symbols and (is_literal() or x is y) else x, y)

    return apply


less = binary(ca.OP_LT)
at_most = _equality(ca.OP_LE)
equal = _equality(ca.OP_EQ)
unequal = _equality(ca.OP_NE)
subtract = binary(ca.OP_SUB)
_quotient = binary(ca.OP_DIV)
fmod = binary(ca.OP_FMOD)
absolute = unary(ca.OP_FABS)
floor = unary(ca.OP_FLOOR)
_ceil = unary(ca.OP_CEIL)
_log = unary(ca.OP_LOG)
_exp = unary(ca.OP_EXP)
_addition = binary(ca.OP_ADD)
_product = binary(ca.OP_MUL)
_copysign = binary(ca.OP_COPYSIGN)


def divide(x: Term, y: Term) -> Term:
    """A reciprocal is written 0.5 / (0.5 y), or CasADi would turn each product with it back into a slow division."""
    if type(x) is not ca.SX and x == 1 and not is_literal():
        return _quotient(0.5, ca.SX.binary(ca.OP_MUL, ca.SX(0.5), as_sx(y)))
    return _quotient(x, y)


def add(x: Term, y: Term) -> Term:
    if type(x) is not ca.SX and x == 0:
        return y
    return x if type(y) is not ca.SX and y == 0 else _addition(x, y)


def multiply(x: Term, y: Term) -> Term:
    """A constant zero gives zero even beside NaN; that keeps sparse matrices cheap."""
    if type(x) is not ca.SX and x in (0, 1):
        return y if x else 0.0
    if type(y) is not ca.SX and y in (0, 1):
        return x if y else 0.0
    return _product(x, y)


def power(x: Term, y: Term) -> Term:
    """CasADi writes a small whole power as products, and one half as a root."""
    return _raw(ca.OP_POW)(_opaque(x) if is_literal() and not as_sx(x).is_leaf() else x, y)


def where(condition: Term, x: Term, y: Term) -> Term:
    if type(condition) is not ca.SX:
        return x if condition else y
    return x if x is y else _sum(_masked(condition, x), _masked(negation(condition), y))


def guarded(x: Term, valid: Term) -> Term:
    """The value while `valid`; otherwise NaN, and an alarm."""
    if notes := NOTES.get():
        notes.alarms.append(negation(valid))
    return where(valid, x, math.nan)


def without_negative_zero(x: Term) -> Term:
    return _masked(x, x)


def is_nan(x: Term) -> Term:
    return negation(at_most(x, math.inf))


def _extreme(beats: Callable[[Term, Term], Term]) -> Callable[[Term, Term], Term]:
    """NumPy's minimum and maximum pass NaN on, where CasADi's drop it."""

    def pick(x: Term, y: Term) -> Term:
        if type(x) is not ca.SX:
            x, y = y, x
        if type(y) is not ca.SX:
            return y if math.isnan(y) else where(beats(y, x), y, x)
        return where(either(beats(y, x), is_nan(y)), y, x)

    return pick


minimum = _extreme(less)
maximum = _extreme(lambda x, y: less(y, x))


def _has_other_sign(rest: Term, divisor: Term) -> Term:
    return both(unequal(rest, 0.0), unequal(less(rest, 0.0), less(divisor, 0.0)))


def remainder(x: Term, y: Term) -> Term:
    rest = fmod(x, y)
    return where(_has_other_sign(rest, y), add(rest, y), rest)


def floor_divide(x: Term, y: Term) -> Term:
    """Through the exact remainder, as NumPy does it: 1 // 0.1 is 9, although 1 / 0.1 rounds to 10."""
    rest = fmod(x, y)
    quotient = rint(subtract(divide(subtract(x, rest), y), _has_other_sign(rest, y)))
    return where(equal(y, 0.0), divide(x, y), quotient)


def rint(x: Term) -> Term:
    rounded = subtract(x, binary(ca.OP_REMAINDER)(x, 1.0))  # the IEEE remainder rounds half to even, as NumPy does
    return where(less(absolute(x), math.inf), rounded, x) if is_literal() else rounded


def trunc(x: Term) -> Term:
    return where(less(x, 0.0), _ceil(x), floor(x))


def _logarithm(base: float, largest: float) -> Callable[[Term], Term]:
    """The nearest whole power is taken out first, so that log10(1000) is 3 and not 2.9999999999999996."""

    def apply(x: Term) -> Term:
        rough = _log(x) / math.log(base)
        bounded = ca.fmin(ca.fmax(rough, -largest), largest)
        whole = where(less(absolute(rough), math.inf), bounded - ca.remainder(bounded, 1.0), 0.0)
        return whole + _log(x / base**whole) / math.log(base)

    return apply


def _cbrt(x: Term) -> Term:
    """A Newton step makes the root of a cube exact."""
    root = _copysign(power(absolute(x), 1 / 3), x)
    better = root - (root - divide(x, root * root)) / 3
    return where(is_nan(better), root, better)


def _logaddexp(x: Term, y: Term) -> Term:
    excess = ca.log1p(_exp(-absolute(subtract(x, y))))
    return where(equal(x, y), add(x, math.log(2)), add(maximum(x, y), excess))


def _heaviside(x: Term, at_zero: Term) -> Term:
    return where(equal(x, 0.0), at_zero, where(is_nan(x), x, less(0.0, x)))


_UNARY = {
    "negative": "NEG", "absolute": "FABS", "fabs": "FABS", "sqrt": "SQRT", "square": "SQ", "exp": "EXP",
    "expm1": "EXPM1", "log": "LOG", "log1p": "LOG1P", "sin": "SIN", "cos": "COS", "tan": "TAN",
    "arcsin": "ASIN", "arccos": "ACOS", "arctan": "ATAN", "sinh": "SINH", "cosh": "COSH", "tanh": "TANH",
    "arcsinh": "ASINH", "arccosh": "ACOSH", "arctanh": "ATANH", "floor": "FLOOR", "ceil": "CEIL",
    "sign": "SIGN", "reciprocal": "INV",
}  # fmt: skip
_BINARY = {"arctan2": "ATAN2", "hypot": "HYPOT", "copysign": "COPYSIGN", "fmin": "FMIN", "fmax": "FMAX"}

NUMBERS: dict[str, Callable[..., Term]] = {
    **{name: unary(getattr(ca, f"OP_{code}")) for name, code in _UNARY.items()},
    **{name: binary(getattr(ca, f"OP_{code}")) for name, code in _BINARY.items()},
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "power": power,
    "float_power": power,
    "minimum": minimum,
    "maximum": maximum,
    "fmod": fmod,
    "remainder": remainder,
    "floor_divide": floor_divide,
    "rint": rint,
    "trunc": trunc,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "log10": _logarithm(10.0, 307.0),
    "log2": _logarithm(2.0, 1022.0),
    "exp2": lambda x: power(2.0, x),
    "cbrt": _cbrt,
    "logaddexp": _logaddexp,
    "heaviside": _heaviside,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: multiply(x, math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: multiply(x, 180 / math.pi)),
}
"""The ufuncs that give floats from floats, by name."""

TRUTHS: dict[str, Callable[..., Term]] = {
    "less": less,
    "less_equal": at_most,
    "greater": lambda x, y: less(y, x),
    "greater_equal": lambda x, y: at_most(y, x),
    "equal": equal,
    "not_equal": unequal,
    "logical_not": negation,
    "logical_and": both,
    "logical_or": either,
    "logical_xor": lambda x, y: unequal(negation(x), negation(y)),
    "isnan": is_nan,
    "isfinite": lambda x: less(absolute(x), math.inf),
    "isinf": lambda x: equal(absolute(x), math.inf),
}
"""The ufuncs that give truth values, from numbers of any type."""
