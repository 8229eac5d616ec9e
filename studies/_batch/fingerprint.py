"""Telling whether a file's rows came from the study at hand."""

import dataclasses
import dis
import functools
import hashlib
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...blocks._core import Parameters, given
from ...diagrams import Diagram
from ...diagrams._wiring import wiring_of

_PACKAGE = __name__.partition(".")[0]
_LOOKUPS, _FILLING = ("LOAD_ATTR", "LOAD_METHOD"), ("append", "extend", "add", "update", "setdefault")


def fingerprint(value: Any) -> str:
    """A digest that is the same in every process, and changes with parameters, wiring and users' code."""
    return hashlib.sha256(repr(_describe(value, ())).encode()).hexdigest()


def _describe(value: Any, within: tuple[int, ...], home: str | None = None) -> Any:
    """`home` is the module whose functions are followed; those of other modules count by their names."""
    if value is None or type(value) is str:  # most are, and every sweep waits for this
        return value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else value
    if isinstance(value, str | bytes | bool | complex):
        return value
    if id(value) in within:
        return "itself"
    deeper = (*within, id(value))

    def inner(item: Any) -> Any:
        return _describe(item, deeper, home)

    if isinstance(value, np.ndarray):
        return inner(value.tolist()) if value.size < 100 or value.dtype == object else _digest(value)
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(inner(item)) for item in value)
    if isinstance(value, Mapping):
        return sorted(repr((inner(key), inner(item))) for key, item in value.items())
    if isinstance(value, Diagram):
        wiring = wiring_of(value)
        parts = (wiring.period, wiring.parts, wiring.sources(), wiring.outputs, *wiring.conditions)
        return [inner(part) for part in parts]
    if isinstance(value, Parameters):  # defaults are left out, so that a release may add parameters
        usual = {f.name: f.default for f in dataclasses.fields(value) if f.default is not dataclasses.MISSING}
        own = {}
        for name, item in given(value).items():
            if name not in usual:
                own[name] = inner(item)
            elif (item is not usual[name] or item != item) and (found := inner(item)) != inner(usual[name]):
                own[name] = found
        return [inner(type(value)), sorted(own.items())]
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return inner([value.__func__, value.__self__])
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, inner(value.co_consts)]
    if isinstance(value, types.FunctionType):
        return _function(value, deeper, home)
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
        return [function.__name__, _describe([v for v in _captured(function).values() if callable(v)], within, home)]
    if home not in (None, module):
        return function.__name__
    steps = list(_instructions(function.__code__))
    outer = {s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"}
    # What the function itself writes to, such as a counter or a log, is no setting.
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    fills = any(s.opname == "STORE_SUBSCR" or (s.opname in _LOOKUPS and s.argval in _FILLING) for s in steps)
    read = {
        name: value
        for name, value in (outer | _captured(function)).items()
        if name not in written and not (fills and isinstance(value, list | dict | set))
    }
    return _describe([function.__code__, function.__defaults__, function.__kwdefaults__, read], within, module)


def _captured(function: types.FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if cell != types.CellType()}


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for item in code.co_consts:
        if isinstance(item, types.CodeType):
            yield from _instructions(item)
