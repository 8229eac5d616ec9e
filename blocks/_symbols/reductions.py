"""The NumPy functions that sum, sort and search arrays of symbols."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.values import Value
from . import scalars, tables
from .recording import is_literal, refusal
from .scalars import BOOL, INT
from .shaping import as_array, as_floats
from .symbols import (
    FUNCTIONS,
    each,
    implements,
    is_traced,
    kind_in,
)

_MOST_SORTED = 64  # the code of a sort grows with the square of its length


def _reduction(ufunc: np.ufunc) -> Callable[..., Value]:
    def form(a: Value, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, **options: Any) -> Value:
        return ufunc.reduce(as_array(a), axis=axis, dtype=dtype, keepdims=keepdims, **options)

    return form


def _accumulation(ufunc: np.ufunc) -> Callable[..., Value]:
    def form(a: Value, axis: int | None = None, dtype: Any = None) -> Value:
        return ufunc.accumulate(np.ravel(a) if axis is None else a, axis=axis or 0, dtype=dtype)

    return form


FUNCTIONS.update(
    {
        np.sum: _reduction(np.add),
        np.prod: _reduction(np.multiply),
        np.any: _reduction(np.logical_or),
        np.all: _reduction(np.logical_and),
        np.min: _reduction(np.minimum),
        np.amin: _reduction(np.minimum),
        np.max: _reduction(np.maximum),
        np.amax: _reduction(np.maximum),
        np.nanmin: _reduction(np.fmin),
        np.nanmax: _reduction(np.fmax),
        np.cumsum: _accumulation(np.add),
        np.cumprod: _accumulation(np.multiply),
    }
)


@implements(np.trace)
def _trace(a: Value, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Value:
    return np.sum(np.diagonal(a, offset, axis1, axis2), axis=-1)


@implements(np.count_nonzero)
def _count_nonzero(a: Value, axis: Any = None, *, keepdims: bool = False) -> Value:
    return np.sum(a != 0, axis, keepdims=keepdims)


@implements(np.ptp)
def _ptp(a: Value, axis: Any = None, *, keepdims: bool = False) -> Value:
    return np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)


@implements(np.mean)
def _mean(a: Value, axis: Any = None, *, keepdims: bool = False) -> Value:
    total = np.sum(as_floats(a), axis, keepdims=keepdims)
    return total / (np.size(a) / np.size(total))


@implements(np.average)
def _average(a: Value, axis: None = None, weights: Value = None) -> Value:
    if weights is None:
        return np.mean(a, axis)
    if np.shape(weights) != np.shape(a):
        raise refusal("np.average is compiled only with weights of the same shape as the values")
    return np.sum(as_floats(a) * as_floats(weights), axis) / np.sum(as_floats(weights), axis)


@implements(np.var)
def _var(a: Value, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Value:
    total = np.sum(np.square(as_floats(a) - _mean(a, axis, keepdims=True)), axis, keepdims=keepdims)
    return total / max(np.size(a) / np.size(total) - ddof, 0.0)


@implements(np.std)
def _std(a: Value, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Value:
    return np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


@implements(np.nansum)
def _nansum(a: Value, axis: Any = None, *, keepdims: bool = False) -> Value:
    return np.sum(np.where(np.isnan(a), 0, a), axis, keepdims=keepdims)


@implements(np.nanmean)
def _nanmean(a: Value, axis: Any = None, *, keepdims: bool = False) -> Value:
    return _nansum(as_floats(a), axis, keepdims=keepdims) / np.sum(~np.isnan(a), axis, keepdims=keepdims)


@implements(np.diff)
def _diff(a: Value, n: int = 1, axis: int = -1) -> Value:
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] != a[:-1] if kind_in(a) == BOOL else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@implements(np.trapezoid)
def _trapezoid(y: Value, x: Value = None, dx: Value = 1.0) -> Value:
    if kind_in(y) == BOOL or np.ndim(y) != 1:
        raise refusal("np.trapezoid is compiled for one vector of numbers")
    y = as_array(y)
    return np.sum((dx if x is None else np.diff(as_array(x))) * (y[1:] + y[:-1]) / 2.0)


@implements(np.gradient)
def _gradient(f: Value, spacing: Value = 1.0) -> Value:
    if kind_in(f) == BOOL or np.ndim(f) != 1 or np.ndim(spacing):
        raise refusal("np.gradient is compiled for one vector of numbers, evenly spaced")
    f = as_floats(f)
    return np.hstack([f[1] - f[0], (f[2:] - f[:-2]) / 2, f[-1] - f[-2]]) / spacing


def _rows(a: Value, axis: int | None) -> list[Value]:
    return list(np.ravel(a) if axis is None else np.moveaxis(a, axis, 0))


def _place_of_extreme(beats: np.ufunc) -> Callable[..., Value]:
    """The first of equals wins, and so does the first NaN."""

    def form(a: Value, axis: int | None = None) -> Value:
        best, *others = _rows(a, axis)
        place = np.zeros_like(best, dtype=INT)
        for number, row in enumerate(others, 1):
            better = beats(row, best) | (np.isnan(row) & ~np.isnan(best))
            best = np.where(better, row, best)
            place = np.where(better, number, place)
        return place

    return form


FUNCTIONS.update({np.argmax: _place_of_extreme(np.greater), np.argmin: _place_of_extreme(np.less)})


def _precedes(x: Value, y: Value) -> Value:
    """NumPy's order, in which NaN comes last."""
    return (x < y) | (np.isnan(y) & ~np.isnan(x))


@implements(np.sort)
def _sort(a: Value, axis: int | None = -1) -> Value:
    """Odd-even transposition: a fixed network of exchanges."""
    rows = _rows(a, axis)
    if len(rows) > _MOST_SORTED:
        raise refusal(f"it sorts more than {_MOST_SORTED} values")
    for stage in range(len(rows)):
        for n in range(stage % 2, len(rows) - 1, 2):
            first, second = rows[n : n + 2]
            swap = _precedes(second, first)
            rows[n : n + 2] = np.where(swap, second, first), np.where(swap, first, second)
    return np.stack(rows, axis=axis or 0)


@implements(np.median)
def _median(a: Value, axis: int | None = None) -> Value:
    rows = _rows(_sort(as_floats(a), axis), axis)
    half = len(rows) // 2
    middle = rows[half] if len(rows) % 2 else (rows[half - 1] + rows[half]) / 2
    return np.where(np.isnan(rows[-1]), np.nan, middle)


def if_rising(points: Value, result: Value, name: str) -> Value:
    """In points that are out of order, what NumPy finds depends on how it searches."""
    rising = tables.rises(points)
    if is_traced(rising):
        return each(lambda item: scalars.guarded(item, rising), result) if is_literal() else result
    if not rising:
        raise refusal(f"np.{name} is compiled only for points that rise; sort the table")
    return result


@implements(np.searchsorted)
def _searchsorted(a: Value, v: Value, side: str = "left") -> Value:
    a = as_array(a)
    if tables.is_large(a) and np.ndim(a) == 1:
        return if_rising(a, tables.search(a, as_array(v), side), "searchsorted")
    v = np.expand_dims(as_array(v), -1)
    passed = {"left": ~(v <= a), "right": ~(v < a)}[side]
    return if_rising(a, np.sum(passed, axis=-1), "searchsorted")


@implements(np.digitize)
def _digitize(x: Value, bins: Value, right: bool = False) -> Value:
    return _searchsorted(bins, x, "left" if right else "right")
