"""What takes the place of NumPy and of tables while a user's code is traced.

NumPy asks a symbol only if it is an argument itself. It does not ask one that is an index, or that sits in a
list or in `np.array([a, b])`. On plain numbers, each stand-in does just what the original does.
"""

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.values import Value
from . import indexing
from .recording import NOTES
from .symbols import Traced, apply_function, as_kind, as_traced, holds_symbols, kind_in, objects, wrap

_OF_SEQUENCES = "stack concatenate hstack vstack dstack column_stack select choose multi_dot"
"""These take a list of arrays, which must stay a list."""
_DISPATCHER = type(np.sum)


class Table(np.ndarray[Any, Any]):
    """A view of a plain array that can be indexed by a signal."""

    def __getitem__(self, key: Any) -> Value:
        return indexing.read(self.view(np.ndarray), key) if holds_symbols(key) else super().__getitem__(key)

    def take(self, indices: Value, *args: Any, **kwargs: Any) -> Value:
        if holds_symbols(indices):
            return indexing.take(self.view(np.ndarray), indices, *args, **kwargs)
        return super().take(indices, *args, **kwargs)

    def clip(self, *args: Any, **kwargs: Any) -> Value:
        return _indexable(np.clip(self.view(np.ndarray), *args, **kwargs))

    def searchsorted(self, *args: Any, **kwargs: Any) -> Value:
        return np.searchsorted(self.view(np.ndarray), *args, **kwargs)

    def dot(self, other: Value) -> Value:  # type: ignore[override]
        return np.dot(self, other)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Value:
        return _indexable(array.view(np.ndarray)) if array.ndim else array[()]


def _indexable(value: Any) -> Any:
    if type(value) is not np.ndarray:
        return value
    return wrap(value) if value.dtype == object else value.view(Table) if value.dtype.kind in "biuf" else value


def _row(self: Any, key: Any) -> Value:
    """`self[key]`, for a list or a tuple of numbers."""
    if not holds_symbols(key):
        return list.__getitem__(self, key) if isinstance(self, list) else tuple.__getitem__(self, key)
    found = indexing.read(np.array(self), key.astype(int) if kind_in(key).kind == "b" else key)
    return found if np.ndim(found) or any(isinstance(item, np.generic) for item in self) else found.item()


class _List(list[Any]):
    __getitem__ = _row


class _Tuple(tuple[Any, ...]):
    __getitem__ = _row


def _is_numbers(value: Any) -> bool:
    if type(value) in (list, tuple):
        return 0 < len(value) <= indexing.MOST_ENTRIES and all(map(_is_numbers, value))
    return isinstance(value, int | float | np.number)


def table_for(value: Any) -> Any:
    """An array, list or tuple of numbers in a form that a signal can index. Anything else is returned as it is."""
    if type(value) in (list, tuple) and _is_numbers(value):
        return (_List if type(value) is list else _Tuple)(map(table_for, value))
    return _indexable(value) if type(value) is np.ndarray and value.dtype != object else value


def _promoted(value: Any, keep_list: bool = False) -> Any:
    if type(value) is Traced or not holds_symbols(value):
        return value
    if keep_list and type(value) in (list, tuple):
        return type(value)(map(_promoted, value))
    return wrap(objects(value)) if type(value) in (list, tuple, np.ndarray) else value


def _array(function: Any, value: Value, dtype: Any = None, *, copy: Any = None, ndmin: int = 0) -> Value:
    is_same = dtype is None or dtype is object or kind_in(value) == dtype
    if is_same and type(value) is Traced and function is not np.array and not copy:
        return value
    result = as_traced(value) if is_same else as_kind(value, dtype)
    return np.reshape(result, (1,) * (ndmin - np.ndim(result)) + np.shape(result))


def _watched(function: Any) -> Callable[..., Value]:
    keep_list = function.__name__ in _OF_SEQUENCES.split()

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Value:
        if NOTES.get() is None:  # another thread, on floats
            return function(*args, **kwargs)
        if holds_symbols(args) or holds_symbols(list(kwargs.values())):
            if function in (np.array, np.asarray, np.asanyarray):
                return _array(function, *args, **kwargs)
            if function is not np.block:
                args = tuple(_promoted(value, keep_list) for value in args)
            if type(function) is _DISPATCHER:
                return apply_function(function, args, kwargs)
        return _indexable(function(*args, **kwargs))

    return call


class _Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *args: Any, **kwargs: Any) -> Value:
        return self._ufunc(*map(_promoted, args), **kwargs)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._ufunc, name)
        return _watched(found) if name in ("reduce", "accumulate", "outer") else found


class _Module(types.ModuleType):
    def __init__(self, module: types.ModuleType) -> None:
        super().__init__(module.__name__)
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return numpy_for(getattr(self._module, name))


def numpy_for(value: Any) -> Any:
    """NumPy, or a function of it, in a form that sees every symbol. Anything else is returned as it is."""
    if value is np or value is np.linalg:
        return _Module(value)
    if type(value) is np.ufunc:
        return _Ufunc(value)
    is_function = type(value) in (_DISPATCHER, types.FunctionType, types.BuiltinFunctionType)
    return _watched(value) if is_function and value.__module__ in ("numpy", "numpy.linalg") else value
