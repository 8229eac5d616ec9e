"""Telling whether a file's rows came from the study at hand."""

import dataclasses
import functools
import hashlib
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._core.parameters import Parameters, given
from ...diagrams import Diagram

_PACKAGE = __name__.partition(".")[0]


def fingerprint(value: Any) -> str:
    """A digest that is the same in every process, and changes with parameters, wiring and users' code."""
    return hashlib.sha256(repr(_describe(value, ())).encode()).hexdigest()


def _describe(value: Any, within: tuple[int, ...], home: str | None = None) -> Any:
    """`home` is the module whose functions are followed; those of other modules count by their names."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else value
    if value is None or isinstance(value, str | bytes | bool | complex):
        return value
    if id(value) in within:
        return "itself"
    inner = functools.partial(_describe, within=(*within, id(value)), home=home)
    if isinstance(value, np.ndarray):
        return inner(value.tolist()) if value.size < 100 or value.dtype == object else _digest(value)
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(inner(item)) for item in value)
    if isinstance(value, Mapping):
        return sorted(repr((inner(key), inner(item))) for key, item in value.items())
    if isinstance(value, Diagram):
        return [inner(part) for part in (value.period, value.blocks, value._wiring(), value._outputs)]
    if isinstance(value, Parameters):  # defaults are left out, so that a release may add parameters
        usual = {field.name: inner(field.default) for field in dataclasses.fields(value)}
        own = {name: found for name, item in given(value).items() if (found := inner(item)) != usual[name]}
        return [inner(type(value)), sorted(own.items())]
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return inner([value.__func__, value.__self__])
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, inner(value.co_consts)]
    if isinstance(value, types.FunctionType):
        return _function(value, (*within, id(value)), home)
    if isinstance(value, type):
        if value.__module__.partition(".")[0] in (_PACKAGE, "builtins") or home not in (None, value.__module__):
            return value.__name__
        own = {k: v for k, v in vars(value).items() if k == "__call__" or not k.startswith("__")}
        return [value.__name__, inner(own), inner(value.__bases__)]
    if isinstance(value, property):
        return inner(value.fget)
    if isinstance(value, staticmethod | classmethod):
        return inner(value.__func__)
    if isinstance(value, types.ModuleType | np.ufunc | types.BuiltinFunctionType):
        return value.__name__
    if dataclasses.is_dataclass(value) or (home is None and len(within) < 6):
        return [inner(type(value)), inner(getattr(value, "__dict__", {}))]
    return type(value).__name__


def _digest(array: np.ndarray[Any, Any]) -> Any:
    return array.shape, hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()


def _function(function: types.FunctionType, within: tuple[int, ...], home: str | None) -> Any:
    module = function.__module__ or ""
    if module.partition(".")[0] == _PACKAGE:  # `block` wraps a user's function
        return [function.__name__, _describe([v for v in _captured(function) if callable(v)], within, home)]
    if home not in (None, module):
        return function.__name__
    read = [function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__]
    # A list or dict out there is as often a log that the function fills as a setting that it reads.
    outer = [value for value in (*_captured(function), *read) if not isinstance(value, list | dict | set)]
    return _describe([function.__code__, function.__defaults__, function.__kwdefaults__, outer], within, module)


def _captured(function: types.FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]


def _names(code: types.CodeType) -> list[str]:
    nested = (name for item in code.co_consts if isinstance(item, types.CodeType) for name in _names(item))
    return [*code.co_names, *nested]
