"""A stateless block from a plain function."""

import inspect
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
def block(function: _Function, /) -> Callable[..., Block]: ...
@overload
def block(**ports: Input | Output) -> Callable[[_Function], Callable[..., Block]]: ...
def block(function: _Function | None = None, /, **ports: Input | Output) -> Any:
    """Turn a function into a block class.

    Its arguments are the inputs (`t` is the time), its keyword-only arguments are the parameters, and its
    result is the output `y`. Name ports in the decorator to type them, or to have other outputs::

        @block(speed=Input("speed"), torque=Output("torque"))
        def Fan(speed, *, k=1e-3):
            return k * speed * abs(speed)
    """
    if function is None:
        return lambda function: _build(function, ports)
    return _build(function, ports)


def _build(function: _Function, ports: dict[str, Input | Output]) -> type[Block]:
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
        return function(*(values[name] for name in signals), **{a.name: getattr(self, a.name) for a in settings})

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
    return types.new_class(title, (Block,), exec_body=lambda namespace: namespace.update(body))


def _annotation(setting: inspect.Parameter) -> Any:
    if setting.annotation in (int, "int"):
        return int
    return (
        Any
        if setting.default is None or isinstance(setting.default, bool | str) or callable(setting.default)
        else Value
    )
