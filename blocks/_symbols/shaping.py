"""The NumPy functions that make, move and join arrays of symbols.

Each entry of `FUNCTIONS`, here or elsewhere, needs a case in `test_numpy_on_symbols.py`.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.values import Value
from .recording import refusal
from .scalars import BOOL, FLOAT
from .symbols import (
    FUNCTIONS,
    as_kind,
    as_traced,
    by_numpy,
    holds_symbols,
    implements,
    is_traced,
    kind_in,
    objects,
    stand_in,
    wrap,
)

_MEASURING = "shape ndim size"
_MOVING = (
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims broadcast_to flip fliplr flipud rot90 roll "
    "tile repeat delete diagonal copy split array_split hsplit vsplit dsplit atleast_1d atleast_2d atleast_3d real "
    "resize rollaxis matrix_transpose meshgrid"
)
_JOINING = "stack concatenate hstack vstack dstack column_stack block append diag diagflat tril triu"
_COMPUTING = "outer kron cross tensordot einsum convolve correlate polyval"
"""NumPy's own code serves for all these, because it never looks at a value."""


def _mapped(change: Callable[[Value], Value], value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_mapped(change, item) for item in value)
    return change(value) if is_traced(value) else value


def _all_floats(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_all_floats, value))
    return not is_traced(value) or kind_in(value) is FLOAT


def _promoting(function: Any, computes: bool) -> Callable[..., Value]:
    """NumPy's own code, on arguments brought to the type of its result."""

    def form(*args: Any, **kwargs: Any) -> Value:
        if kwargs.get("out") is not None or any(map(holds_symbols, kwargs.values())):
            raise refusal(f"np.{function.__name__} is not compiled with 'out', or with a signal passed by keyword")
        if _all_floats(args) and kwargs.get("dtype") is None:
            return by_numpy(function, *args, **kwargs)
        kind = function(*stand_in(args), **kwargs).dtype
        if computes and kind == BOOL:
            raise refusal(f"np.{function.__name__} is not compiled for truth values; use .astype(int)")
        kwargs.pop("dtype", None)
        return as_kind(by_numpy(function, *_mapped(lambda x: as_kind(x, kind), args), **kwargs), kind)

    return form


def _named(names: str) -> list[Any]:
    return [getattr(np, name) for name in names.split()]


FUNCTIONS.update({function: functools.partial(by_numpy, function) for function in _named(f"{_MEASURING} {_MOVING}")})
FUNCTIONS.update({function: _promoting(function, computes=False) for function in _named(_JOINING)})
FUNCTIONS.update({function: _promoting(function, computes=True) for function in _named(_COMPUTING)})


def as_array(value: Value) -> Value:
    """A list as an array; anything else as it is."""
    if type(value) not in (list, tuple):
        return value
    return wrap(objects(value)) if holds_symbols(value) else np.asarray(value)


def as_floats(value: Value) -> Value:
    return as_array(value) if kind_in(value) is FLOAT else as_kind(value, FLOAT)


@implements(np.full_like)
def _full_like(a: Value, fill_value: Value, dtype: Any = None, *, shape: Any = None) -> Value:
    filling = np.broadcast_to(objects(fill_value), np.shape(a) if shape is None else shape)
    return as_kind(filling, kind_in(a) if dtype is None else dtype)


@implements(np.zeros_like, np.empty_like)
def _zeros_like(a: Value, dtype: Any = None, *, shape: Any = None) -> Value:
    return _full_like(a, 0.0, dtype, shape=shape)


@implements(np.ones_like)
def _ones_like(a: Value, dtype: Any = None, *, shape: Any = None) -> Value:
    return _full_like(a, 1.0, dtype, shape=shape)


@implements(np.broadcast_arrays)
def _broadcast_arrays(*arrays: Value, subok: bool = False) -> Value:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return tuple(np.broadcast_to(array, shape) for array in arrays)


@implements(np.astype)
def astype(x: Value, dtype: Any, *, copy: bool = True) -> Value:
    return x if not copy and kind_in(x) == dtype else as_kind(x, dtype)


@implements(np.imag)
def _imag(val: Value) -> Value:
    return _zeros_like(val)


@implements(np.copyto)
def _copyto(dst: Value, src: Value, casting: Any = "same_kind", where: Value = True) -> None:
    if not np.can_cast(kind_in(src), kind_in(dst), casting):
        raise refusal(f"np.copyto cannot put {kind_in(src)} into an array of {kind_in(dst)}")
    dst[...] = np.where(where, as_kind(src, kind_in(dst)), dst)


@implements(np.fill_diagonal)
def _fill_diagonal(a: Value, val: Value) -> None:
    a[np.diag_indices(min(a.shape), a.ndim)] = val


@implements(np.insert)
def _insert(arr: Value, obj: Any, values: Value, axis: int | None = None) -> Value:
    return wrap(np.insert(objects(as_traced(arr)), obj, objects(as_kind(values, kind_in(arr))), axis))


@implements(np.pad)
def _pad(array: Value, pad_width: Any, mode: str = "constant", *, constant_values: Value = 0) -> Value:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric") or np.ndim(constant_values):
        raise refusal("np.pad is compiled for one constant, or for copies of the array's own elements")
    places = np.arange(1, np.size(array) + 1).reshape(np.shape(array))
    items = np.append(as_kind(constant_values, kind_in(array)), array)
    return items[np.pad(places, pad_width, mode)]  # type: ignore[call-overload]


@implements(np.linspace)
def _linspace(start: Value, stop: Value, num: int = 50, endpoint: bool = True) -> Value:
    start, stop = np.broadcast_arrays(as_kind(start, FLOAT), as_kind(stop, FLOAT))
    step = (stop - start) / max(num - endpoint, 1)
    return np.stack([stop if endpoint and 0 < n == num - 1 else n * step + start for n in range(num)])


FUNCTIONS.update({np.iscomplexobj: lambda x: False, np.isrealobj: lambda x: True})
