"""The NumPy functions, other than ufuncs, that work on symbols element by element; and the products."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.values import Value
from . import scalars, tables
from .recording import is_literal, refusal
from .reductions import if_rising
from .scalars import BOOL, FLOAT
from .shaping import as_array, as_floats
from .symbols import (
    FUNCTIONS,
    as_kind,
    as_traced,
    each,
    implements,
    is_traced,
    kind_in,
    product,
    stand_in,
)


@implements(np.clip)
def _clip(a: Value, a_min: Value = None, a_max: Value = None, *, min: Value = None, max: Value = None) -> Value:
    low = min if a_min is None else a_min
    high = max if a_max is None else a_max
    a = as_traced(a)
    raised = a if low is None else np.maximum(a, low)
    return raised if high is None else np.minimum(raised, high)


@implements(np.select)
def _select(condlist: Value, choicelist: Value, default: Value = 0) -> Value:
    kind = np.select(stand_in(condlist), stand_in(choicelist), stand_in(default)).dtype
    result = as_kind(default, kind)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, as_kind(choice, kind), result)
    return result


def _segments(x: Value, xp: Value, fp: Value) -> Iterable[tuple[Value, Value, Value, Value]]:
    """The two ends of each segment that x may be in. In a large table that is the one which a search finds."""
    if not (tables.is_large(xp) and tables.is_large(fp) and np.ndim(xp) == 1 and np.shape(fp) == np.shape(xp)):
        return zip(xp[:-1], xp[1:], fp[:-1], fp[1:], strict=True)
    after = np.clip(tables.search(xp, x, "right"), 1, len(xp) - 1)
    ends = np.stack([after - 1, after])
    x0, x1 = tables.at(xp, ends)
    y0, y1 = tables.at(fp, ends)
    return [(x0, x1, y0, y1)]


@implements(np.interp)
def _interp(x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None, period: Value = None) -> Value:
    x, xp, fp = map(as_floats, (x, xp, fp))
    if period is not None:
        if is_traced(xp, period):
            raise refusal("np.interp is compiled with a period only if that and the points are constants")
        period = abs(period)
        order = np.argsort(xp % period)
        x, xp, fp = x % period, xp[order] % period, fp[order]
        xp = np.concatenate([xp[-1:] - period, xp, xp[:1] + period])
        return _interp(x, xp, np.concatenate([fp[-1:], fp, fp[:1]]))
    y = np.where(x <= xp[0], fp[0], x)  # a NaN stays one
    for x0, x1, y0, y1 in _segments(x, xp, fp):
        y = np.where(x >= x0, y0 + (x - x0) * ((y1 - y0) / (x1 - x0)), y)
    y = np.where(x >= xp[-1], fp[-1], y)
    y = y if left is None else np.where(x < xp[0], left, y)
    y = y if right is None else np.where(x > xp[-1], right, y)
    if not is_literal():  # our own blocks check their tables when they are built
        return y
    finite = tables.is_finite(xp) & tables.is_finite(fp)  # else NumPy tries each end of a segment in turn
    return if_rising(xp, y if finite is np.True_ else each(lambda item: scalars.guarded(item, finite), y), "interp")


@implements(np.round, np.around)
def _round(a: Value, decimals: int = 0) -> Value:
    if kind_in(a) is not FLOAT:
        if decimals < 0 or kind_in(a) == BOOL:
            raise refusal("np.round is compiled for floats; use .astype(float)")
        return as_traced(a)
    scale = 10.0 ** abs(range(decimals, decimals + 1)[0])
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@implements(np.nan_to_num)
def _nan_to_num(x: Value, copy: bool = True, nan: Value = 0.0, posinf: Value = None, neginf: Value = None) -> Value:
    if kind_in(x) is not FLOAT:
        return as_traced(x)
    largest = np.finfo(float).max
    result: Value = np.where(np.isnan(x), nan, x)
    result = np.where(x == np.inf, largest if posinf is None else posinf, result)
    result = np.where(x == -np.inf, -largest if neginf is None else neginf, result)
    if copy or not np.ndim(x):
        return result
    x[...] = result
    return x


@implements(np.isclose)
def _isclose(a: Value, b: Value, rtol: Value = 1e-5, atol: Value = 1e-8, equal_nan: bool = False) -> Value:
    a, b = as_floats(a), as_floats(b)
    close = ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


@implements(np.allclose)
def _allclose(a: Value, b: Value, rtol: Value = 1e-5, atol: Value = 1e-8, equal_nan: bool = False) -> Value:
    return scalars.as_python(np.all(_isclose(a, b, rtol, atol, equal_nan)))


@implements(np.array_equal)
def _array_equal(a1: Value, a2: Value) -> Value:
    return np.shape(a1) == np.shape(a2) and scalars.as_python(np.all(np.equal(a1, a2)))


@implements(np.isin)
def _isin(element: Value, test_elements: Value) -> Value:
    return np.any(np.expand_dims(as_array(element), -1) == np.ravel(as_array(test_elements)), axis=-1)


@implements(np.sinc)
def _sinc(x: Value) -> Value:
    angle = np.pi * as_floats(x)
    return np.where(angle == 0, 1.0, np.sin(angle) / angle)


def _matrix_product(multiply: Any, a: Value, b: Value) -> Value:
    found = tables.product(a, b)
    return product(multiply, a, b) if found is None else found


FUNCTIONS.update(
    {
        np.fix: lambda x: np.trunc(x),
        np.isposinf: lambda x: x == np.inf,
        np.isneginf: lambda x: x == -np.inf,
        np.divmod: lambda x, y: (np.floor_divide(x, y), np.remainder(x, y)),
        np.matmul: lambda a, b: _matrix_product(np.matmul, a, b),
        np.dot: lambda a, b: _matrix_product(np.dot, a, b),
        np.inner: lambda a, b: product(np.inner, a, b),
        np.angle: lambda z: np.arctan2(0.0, as_floats(z)),
        np.vdot: lambda a, b: product(np.dot, np.ravel(a), np.ravel(b)),
    }
)
