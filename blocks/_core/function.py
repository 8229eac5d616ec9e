"""A stateless block from a plain function."""

import copyreg
import functools
import importlib
import inspect
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any, overload

from .._base.errors import DiagramError, suggest
from .._base.values import Value
from .block import Block
from .parameters import parameter
from .ports import Input, Output

_Function = Callable[..., Value]


@overload
def block(function: _Function, /, *, compiled: bool = True, **ports: Input | Output) -> Callable[..., Block]: ...
@overload
def block(*, compiled: bool = True, **ports: Input | Output) -> Callable[[_Function], Callable[..., Block]]: ...
def block(function: _Function | None = None, /, *, compiled: Any = True, **ports: Input | Output) -> Any:
    """Turn a function into a block class.

    Args:
        function: its arguments are the inputs (`t` is the time), its keyword-only arguments are the parameters, and its
            result is the output `y`.
        compiled: with False the function is called in Python, once a tick, on the run's own values and on no others.
            That is for hardware, files and other side effects. If it then returns nothing, its output is 0.
        **ports: an `Input` to type the argument of that name, or an `Output` for each result in place of `y`.

    Example:
        >>> @db.block(speed=db.Input("speed"), torque=db.Output("torque"))
        ... def Fan(speed, *, k=1e-3):
        ...     return k * speed * abs(speed)
        >>> d = db.Diagram()
        >>> fan = d.add("fan", Fan(k=2e-3))
        >>> d.connect(d.add("speed", blocks.Constant(100.0)).y, fan.speed)
        >>> print(d.run(0.1)["fan.torque"].at(0.1))
        20.0
    """
    if isinstance(compiled, Input | Output):  # a port of that name
        ports, compiled = {"compiled": compiled, **ports}, True
    if not isinstance(compiled, bool):
        raise DiagramError(f"compiled must be True or False, not {compiled!r}.")
    if function is None:
        return lambda function: _build(function, ports, compiled)
    return _build(function, ports, compiled)


def _build(function: _Function, ports: dict[str, Input | Output], compiled: bool) -> type[Block]:
    title = getattr(function, "__name__", "function")
    arguments = inspect.signature(function).parameters.values()
    if any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise DiagramError(f"{title} takes *args or **kwargs. Name each input and parameter.")
    settings = [a for a in arguments if a.kind is a.KEYWORD_ONLY]
    signals = [a.name for a in arguments if a.kind is not a.KEYWORD_ONLY]
    inputs = [name for name in signals if name not in ("t", "events")]
    if taken := {"period", "tick_offset"} & {setting.name for setting in settings}:
        raise DiagramError(f"{title} has a parameter {min(taken)!r}, which every block uses for its clock. Rename it.")
    for name, port in ports.items():
        if isinstance(port, Input) and name not in inputs:
            raise DiagramError(f"{title} has no argument {name!r} to be an input. {suggest(name, inputs)}")

    def output(self: Block, **values: Value) -> Value:
        result = function(*(values[name] for name in signals), **{a.name: getattr(self, a.name) for a in settings})
        return 0.0 if result is None and not type(self).compiled else result

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    vars(output)["__signature__"] = inspect.Signature([inspect.Parameter(n, kind) for n in ("self", *signals)])

    # Ports go under private attribute names, so that they may share a name with a parameter or each other.
    declared: list[tuple[str, Input | Output]] = [
        (name, typed if isinstance(typed := ports.get(name), Input) else Input("any")) for name in inputs
    ]
    declared += [(n, port) for n, port in ports.items() if isinstance(port, Output)] or [("y", Output("any"))]
    body: dict[str, Any] = {"output": output, "__doc__": function.__doc__, "__annotations__": {}}
    for number, (name, port) in enumerate(declared):
        body[f"_port{number}"] = type(port)(**{**vars(port), "name": name})
    for setting in settings:
        default = {} if setting.default is setting.empty else {"default": setting.default}
        body[setting.name] = parameter(kw_only=True, infinite=True, **default)
        body["__annotations__"][setting.name] = _annotation(setting)
    body["__module__"] = "user"  # whatever module it came from, its code is checked as a user's
    body["__recipe__"] = (function, ports, compiled)
    if not compiled:
        body["compiled"] = False
    return types.new_class(title, (Block,), {"metaclass": _FromFunction}, lambda namespace: namespace.update(body))


class _FromFunction(type(Block)):  # type: ignore[misc]
    """The type of these classes, through which `pickle` learns how to store them."""

    __doc__ = vars(type(Block))["__doc__"]  # a docstring here would hide the one that lists the parameters


def _stored(cls: type) -> Any:
    """By name if the decorator left the class under one; otherwise as the function, to be built again."""
    if "__recipe__" not in vars(cls):  # a subclass, written in the usual way
        return cls.__qualname__
    function, ports, compiled = vars(cls)["__recipe__"]
    place = (getattr(function, "__module__", None) or "", getattr(function, "__qualname__", ""))
    try:
        found = _named(*place) if place[0] in sys.modules else None
    except AttributeError:
        found = None
    if found is cls:
        return _named, place
    if found is function:
        return _build, (function, ports, compiled)
    import cloudpickle  # it stores the code of a lambda or of a local function

    return _rebuilt, (cloudpickle.dumps(function), ports, compiled)


def _named(module: str, name: str) -> Any:
    return functools.reduce(getattr, name.split("."), importlib.import_module(module))


def _rebuilt(function: bytes, ports: dict[str, Input | Output], compiled: bool) -> type[Block]:
    return _build(pickle.loads(function), ports, compiled)


copyreg.pickle(_FromFunction, _stored)


def _annotation(setting: inspect.Parameter) -> Any:
    if setting.annotation in (int, "int"):
        return int
    return (
        Any
        if setting.default is None or isinstance(setting.default, bool | str) or callable(setting.default)
        else Value
    )
