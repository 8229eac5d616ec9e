"""The NumPy functions that are a line or two of others that compile."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.values import Value
from .recording import refusal
from .shaping import as_array, as_floats
from .symbols import FUNCTIONS, as_kind, implements, kind_in


def _vector(name: str, value: Value) -> Value:
    if np.ndim(value) != 1:
        raise refusal(f"np.{name} is compiled for vectors")
    return as_array(value)


def _cumulative(accumulate: Callable[..., Value]) -> Callable[..., Value]:
    def form(x: Value, *, axis: int | None = None) -> Value:
        if axis is None and np.ndim(x) > 1:
            raise ValueError("an array of several dimensions needs an axis")
        return accumulate(x, axis=axis)

    return form


def _unstack(x: Value, *, axis: int = 0) -> Value:
    return tuple(np.moveaxis(x, axis, 0))


_SINCE_2_1 = {"cumulative_sum": _cumulative(np.cumsum), "cumulative_prod": _cumulative(np.cumprod), "unstack": _unstack}
FUNCTIONS.update({getattr(np, name): form for name, form in _SINCE_2_1.items() if hasattr(np, name)})


@implements(np.ediff1d)
def _ediff1d(ary: Value, to_end: Value = (), to_begin: Value = ()) -> Value:
    flat = np.ravel(ary)
    begin, end = (np.ravel(as_array([] if part is None else part)) for part in (to_begin, to_end))
    if any(np.size(part) and not np.can_cast(kind_in(part), kind_in(flat), "same_kind") for part in (begin, end)):
        raise refusal("np.ediff1d needs ends of the array's own type")
    return as_kind(np.concatenate([begin, flat[1:] - flat[:-1], end]), kind_in(flat))


@implements(np.logspace)
def _logspace(start: Value, stop: Value, num: int = 50, endpoint: bool = True, base: Value = 10.0) -> Value:
    if np.ndim(base):
        raise refusal("np.logspace is compiled for one base")
    return np.power(base, FUNCTIONS[np.linspace](start, stop, num, endpoint))


@implements(np.real_if_close)
def _real_if_close(a: Value, tol: float = 100) -> Value:
    return a


@implements(np.apply_along_axis)
def _apply_along_axis(func1d: Callable[..., Value], axis: int, arr: Value, *args: Any, **kwargs: Any) -> Value:
    lines = np.moveaxis(arr, axis, -1)
    results = [func1d(line, *args, **kwargs) for line in np.reshape(lines, (-1, lines.shape[-1]))]
    each = np.shape(results[0])
    stacked = as_kind(FUNCTIONS[np.stack](results), kind_in(results[0]))  # NumPy takes the type of the first
    whole = np.reshape(stacked, (*lines.shape[:-1], *each))
    place = axis % np.ndim(arr)
    return np.moveaxis(whole, range(np.ndim(whole) - len(each), np.ndim(whole)), range(place, place + len(each)))


@implements(np.vander)
def _vander(x: Value, N: int | None = None, increasing: bool = False) -> Value:
    x = as_kind(_vector("vander", x), np.promote_types(kind_in(x), int))
    powers = [np.ones_like(x)]
    for _ in range((len(x) if N is None else N) - 1):
        powers.append(powers[-1] * x)
    return np.stack(powers if increasing else powers[::-1], axis=1)[:, :N]


@implements(np.poly)
def _poly(seq_of_zeros: Value) -> Value:
    factors = (np.append(1.0, -root) for root in as_floats(_vector("poly", seq_of_zeros)))
    return functools.reduce(np.convolve, factors, np.ones(1))


def _by_powers(name: str, combine: np.ufunc) -> Callable[[Value, Value], Value]:
    def form(a1: Value, a2: Value) -> Value:
        pair = [_vector(name, np.atleast_1d(as_array(each))) for each in (a1, a2)]
        longest = max(map(len, pair))
        return combine(*(np.pad(each, (longest - len(each), 0)) for each in pair))

    return form


@implements(np.polyder)
def _polyder(p: Value, m: int = 1) -> Value:
    p = _vector("polyder", p)
    for _ in range(m):
        p = p[:-1] * np.arange(len(p) - 1, 0, -1)
    return p


@implements(np.polyint)
def _polyint(p: Value, m: int = 1) -> Value:
    p = _vector("polyint", p)
    for _ in range(m):
        p = np.append(p / np.arange(len(p), 0, -1), 0.0)
    return p


@implements(np.lib.stride_tricks.sliding_window_view)
def _sliding_window_view(x: Value, window_shape: Any, axis: Any = None) -> Value:
    places = np.arange(np.size(x)).reshape(np.shape(x))
    return np.ravel(x)[np.lib.stride_tricks.sliding_window_view(places, window_shape, axis)]


@implements(np.linalg.vector_norm)
def _vector_norm(x: Value, *, axis: int | None = None, ord: Any = 2) -> Value:
    return np.linalg.norm(np.ravel(x) if axis is None else x, ord, axis)


@implements(np.linalg.matrix_norm)
def _matrix_norm(x: Value) -> Value:
    x = as_floats(x)
    return np.sqrt(np.sum(x * x, axis=(-2, -1)))


@implements(np.linalg.cross)
def _cross(x1: Value, x2: Value, *, axis: int = -1) -> Value:
    if np.shape(x1)[axis] != 3 or np.shape(x2)[axis] != 3:
        raise ValueError("np.linalg.cross takes vectors of three elements")
    return np.cross(x1, x2, axis=axis)


FUNCTIONS.update(
    {
        np.polyadd: _by_powers("polyadd", np.add),
        np.polysub: _by_powers("polysub", np.subtract),
        np.linalg.diagonal: lambda x, *, offset=0: np.diagonal(x, offset, -2, -1),
        np.linalg.trace: lambda x, *, offset=0: np.trace(x, offset, -2, -1),
        np.linalg.outer: lambda x1, x2: np.outer(_vector("linalg.outer", x1), _vector("linalg.outer", x2)),
        np.linalg.matmul: lambda x1, x2: np.matmul(x1, x2),
        np.linalg.tensordot: lambda x1, x2, *, axes=2: np.tensordot(x1, x2, axes),
        np.linalg.matrix_transpose: np.matrix_transpose,
    }
)
