"""Integer arithmetic and bit operations, carried in floats.

A float holds every whole number below 2^53. Each value has bounds, so that a result is wrapped or guarded only
where it can overflow, and a bit operation looks only at the bits that can be set.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from . import reals
from .reals import Term

EXACT = 2**53
_WIDEST_SHIFT = 63


class Whole(NamedTuple):
    term: Term
    low: int
    high: int

    @property
    def size(self) -> int:
        return max(-self.low, self.high)


def within(x: Whole, low: int, high: int) -> Whole:
    """The number, with an alarm for when it leaves these bounds."""
    if low <= x.low and x.high <= high:
        return x
    valid = reals.both(reals.at_most(float(low), x.term), reals.at_most(x.term, float(high)))
    return Whole(reals.guarded(x.term, valid), min(max(x.low, low), high), max(min(x.high, high), low))


def fitted(x: Whole, dtype: np.dtype[Any]) -> Whole:
    """The number as this type stores it: a short type wraps around."""
    limits = np.iinfo(dtype)
    if limits.bits == 64:
        return within(x, max(limits.min, 1 - EXACT), EXACT - 1)
    if limits.min <= x.low and x.high <= limits.max:
        return x
    term = _low_bits(within(x, 1 - EXACT, EXACT - 1).term, limits.bits)
    if limits.min:
        term = reals.where(reals.less(float(limits.max), term), term - 2.0**limits.bits, term)
    return Whole(term, limits.min, limits.max)


def truncated(x: Term, dtype: np.dtype[Any]) -> Whole:
    """A float cut to a whole number. Out of the type's range, and at NaN, NumPy's result depends on the processor."""
    limits = np.iinfo(dtype)
    unbounded = Whole(reals.trunc(x), -2 * EXACT, 2 * EXACT)
    return within(unbounded, max(limits.min, 1 - EXACT), min(limits.max, EXACT - 1))


def _shifted_down(x: Term, places: int) -> Term:
    return reals.floor(x * 0.5**places) if places else x


def _low_bits(x: Term, count: int) -> Term:
    return x - _shifted_down(x, count) * 2.0**count


def _bit_length(x: Whole) -> int:
    """How many bits lie below those that only repeat the sign."""
    return max(x.high, ~x.low, 0).bit_length()


def _masked(x: Whole, mask: int) -> Term:
    """x & mask for a constant mask that is not negative, one run of ones at a time."""
    total: Term = 0.0
    place = 0
    for digit, run in itertools.groupby(reversed(f"{mask:b}")):
        count = len(list(run))
        if digit == "1":
            total = reals.add(total, _low_bits(_shifted_down(x.term, place), count) * 2.0**place)
        place += count
    return total


def _common_bits(x: Whole, y: Whole) -> Term:
    if type(x.term) is not ca.SX:
        x, y = y, x
    if type(y.term) is not ca.SX:
        return _masked(x, y.low) if y.low >= 0 else reals.subtract(x.term, _masked(x, ~y.low))
    unsigned = [_bit_length(each) for each in (x, y) if each.low >= 0]
    count = min(unsigned) if unsigned else max(_bit_length(x), _bit_length(y))
    total: Term = 0.0 if unsigned else -(2.0**count) * reals.both(reals.less(x.term, 0.0), reals.less(y.term, 0.0))
    for place in range(count):
        ours, theirs = (_low_bits(_shifted_down(each.term, place), 1) for each in (x, y))
        total = reals.add(total, ours * theirs * 2.0**place)
    return total


def _as_wide(term: Term, x: Whole, y: Whole) -> Whole:
    """A result that has no more bits than its operands."""
    span = 2 ** max(_bit_length(x), _bit_length(y))
    return Whole(term, 0 if min(x.low, y.low) >= 0 else -span, span - 1)


def _and(x: Whole, y: Whole) -> Whole:
    term = _common_bits(x, y)
    ceilings = [each.high for each in (x, y) if each.low >= 0]
    return Whole(term, 0, min(ceilings)) if ceilings else _as_wide(term, x, y)


def _or(x: Whole, y: Whole) -> Whole:
    return _as_wide(reals.add(x.term, reals.subtract(y.term, _common_bits(x, y))), x, y)


def _xor(x: Whole, y: Whole) -> Whole:
    common = _common_bits(x, y)
    return _as_wide(reals.add(reals.subtract(x.term, common), reals.subtract(y.term, common)), x, y)


def _monotonic(real: Callable[..., Term], on_bounds: Callable[..., int]) -> Callable[..., Whole]:
    """An operation whose extremes lie at its operands' extremes."""

    def apply(*operands: Whole) -> Whole:
        corners = [on_bounds(*corner) for corner in itertools.product(*((x.low, x.high) for x in operands))]
        return Whole(real(*(x.term for x in operands)), min(corners), max(corners))

    return apply


_multiply = _monotonic(reals.multiply, lambda x, y: x * y)
_minimum = _monotonic(reals.minimum, min)
_maximum = _monotonic(reals.maximum, max)


def _shift(real: Callable[[Term, Term], Term], on_bounds: Callable[[int, int], int]) -> Callable[..., Whole]:
    apply = _monotonic(lambda x, places: real(x, 2.0**places), on_bounds)
    return lambda x, places: apply(x, within(places, 0, _WIDEST_SHIFT))


def _dividing(real: Callable[[Term, Term], Term], x: Whole, y: Whole) -> Term:
    """NumPy gives 0 for a whole number over 0."""
    result = real(x.term, y.term)
    return reals.where(reals.equal(y.term, 0.0), 0.0, result) if y.low <= 0 <= y.high else result


def _floor_divide(x: Whole, y: Whole) -> Whole:
    return Whole(_dividing(reals.floor_divide, x, y), 0 if min(x.low, y.low) >= 0 else -x.size, x.size)


def _remainder(x: Whole, y: Whole) -> Whole:
    return Whole(_dividing(reals.remainder, x, y), min(y.low + 1, 0), max(y.high - 1, 0))


def _power(x: Whole, y: Whole) -> Whole:
    y = within(y, 0, EXACT - 1)  # NumPy refuses a negative exponent
    size = max(x.size, 1) ** min(y.high, 54)  # anything above 1 is past EXACT by then
    return Whole(reals.power(x.term, y.term), 0 if x.low >= 0 else -size, size)


def _named(names: str, operation: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    return dict.fromkeys(names.split(), operation)


WHOLES: dict[str, Callable[..., Whole]] = {
    "add": _monotonic(reals.add, lambda x, y: x + y),
    "subtract": _monotonic(reals.subtract, lambda x, y: x - y),
    "multiply": _multiply,
    "square": lambda x: _multiply(x, x),
    "negative": _monotonic(lambda x: -x, lambda x: -x),
    "absolute": lambda x: Whole(reals.absolute(x.term), 0, x.size),
    "sign": lambda x: Whole(ca.sign(x.term), -1, 1),
    **_named("minimum fmin", _minimum),
    **_named("maximum fmax", _maximum),
    "floor_divide": _floor_divide,
    "remainder": _remainder,
    "fmod": lambda x, y: Whole(_dividing(reals.fmod, x, y), -y.size, y.size),
    "power": _power,
    "bitwise_and": _and,
    "bitwise_or": _or,
    "bitwise_xor": _xor,
    "invert": _monotonic(lambda x: -1 - x, lambda x: ~x),
    "left_shift": _shift(reals.multiply, lambda x, places: x << places),
    "right_shift": _shift(lambda x, factor: reals.floor(x / factor), lambda x, places: x >> places),
    **_named("positive conjugate floor ceil trunc", lambda x: x),
}
"""The ufuncs that give whole numbers from whole numbers, by name."""

LOGIC: dict[str, Callable[..., Term]] = {
    **_named("add maximum fmax bitwise_or", reals.either),
    **_named("multiply minimum fmin bitwise_and", reals.both),
    "bitwise_xor": reals.TRUTHS["logical_xor"],
    "invert": reals.negation,
    **_named("absolute floor ceil trunc", lambda x: x),
}
"""What the same ufuncs do to truth values."""
