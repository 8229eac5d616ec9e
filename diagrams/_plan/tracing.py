"""Recording a block's methods as CasADi functions."""

import hashlib
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._base import DiagramError, Shape, Value
from ...blocks._core import Block, clone, interface, pack, with_numbers
from ...blocks._symbols import TraceError, from_casadi, to_casadi
from .cache import Cache
from .calling import Call, Target, calls_of, fit
from .probing import probe_values


@dataclass(frozen=True)
class Method:
    """One method of a block, traced if it can be."""

    call: Call
    shapes: tuple[Shape, ...]
    """Of the call's targets."""
    needs: tuple[frozenset[str], ...]
    """For each target, the inputs that it depends on."""
    function: ca.Function | None
    """(parameters, period, t, now, *reads) -> (*targets, next event), all as flat columns."""


@dataclass(frozen=True)
class Trace:
    methods: tuple[Method, ...]
    key: Hashable
    """Equal for traces that compute the same."""
    obstacle: str | None = None
    """Why the block cannot be compiled."""
    baked: bool = False
    """Whether the parameters' values had to be written into the code."""


_TRACES: Cache[Trace] = Cache(1000)


def trace(block: Block, reads: Mapping[str, Shape], outputs: Mapping[str, Shape], period: float | None) -> Trace:
    """Trace a block on symbolic parameters, or failing that on their values, or failing that not at all."""
    key = (interface(block).key, tuple(reads.items()), tuple(outputs.items()), period is None)
    foreign = pack(block).foreign
    if not foreign and (known := _TRACES.get(key)):
        return known
    calls = calls_of(block, period is not None)
    shapes = [tuple((reads if is_state else outputs)[name] for is_state, name in c.targets) for c in calls]
    obstacle = ""
    for baked in (False, True):
        try:
            with np.errstate(all="ignore"):
                methods = tuple(
                    _record(block, call, reads, results, period, baked)
                    for call, results in zip(calls, shapes, strict=True)
                )
                for method in methods if foreign else ():
                    _verify(block, method, reads, period)
        except DiagramError:
            raise
        except Exception as error:
            obstacle = _explain(error)
            continue
        if not (foreign or baked):
            return _TRACES.put(key, Trace(methods, key))
        code = "".join(method.function.serialize() for method in methods if method.function)
        return Trace(methods, (key[1:], calls, hashlib.sha256(code.encode()).digest()), baked=baked)
    inputs = frozenset(interface(block).inputs)
    methods = tuple(
        Method(call, results, (inputs & frozenset(call.reads),) * len(results), None)
        for call, results in zip(calls, shapes, strict=True)
    )
    return Trace(methods, (key[1:], calls), obstacle)


def _explain(error: Exception) -> str:
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, TraceError):
        cause = cause.__cause__
    return (
        str(cause)
        if cause
        else (
            f"it cannot take symbols ({type(error).__name__}: {error}); use NumPy's functions only, "
            "and build arrays with np.stack"
        )
    )


def _record(
    block: Block, call: Call, reads: Mapping[str, Shape], shapes: tuple[Shape, ...], period: float | None, baked: bool
) -> Method:
    numbers = ca.SX.sym("p", len(pack(block).numbers))
    times = [ca.SX.sym(name) for name in ("period", "t", "now")]
    columns = [ca.SX.sym(f"{n}:", math.prod(reads[name])) for n, name in enumerate(call.reads)]
    taken = 0

    def take(value: Value) -> Value:
        nonlocal taken
        taken += np.size(value)
        return from_casadi(numbers[taken - np.size(value) : taken], np.shape(value))

    own_period, t, now = (from_casadi(time, ()) for time in times)
    view = block if baked else with_numbers(block, take)
    view = clone(view, period=period if baked or period is None else own_period)
    values = {name: from_casadi(column, reads[name]) for name, column in zip(call.reads, columns, strict=True)}
    results, event = call(view, values, t, now)
    flat = [
        to_casadi(fit(block, target, value, shape, object))
        for target, value, shape in zip(call.targets, results, shapes, strict=True)
    ]
    function = ca.Function("method", [numbers, *times, *columns], [*flat, to_casadi(event)])
    inputs = frozenset(interface(block).inputs)
    return Method(call, shapes, tuple(_read_by(column, call) & inputs for column in flat), function)


def _read_by(column: ca.SX, call: Call) -> frozenset[str]:
    names = (symbol.name().partition(":") for symbol in ca.symvar(column))
    return frozenset(call.reads[int(number)] for number, colon, _ in names if colon)


def _verify(block: Block, method: Method, reads: Mapping[str, Shape], period: float | None) -> None:
    """Refuse a trace that differs from the block on floats, as it does if the block is random or impure."""
    assert method.function is not None
    call, view = method.call, clone(block, period=period)
    starts = {name: state.start(block) + np.zeros(reads[name]) for name, state in interface(block).states.items()}

    def on_floats(values: Mapping[str, Value], t: float) -> list[Value]:
        results = zip(call.targets, call(view, values, t, t)[0], method.shapes, strict=True)
        return [np.ravel(fit(block, *result)) for result in results]

    for attempt in range(4):
        values, t = probe_values(reads, attempt) | (starts if attempt == 3 else {}), 0.37 * attempt
        try:
            results, again = on_floats(values, t), on_floats(values, t)
            nearby = on_floats({name: value * (1 + 1e-13) for name, value in values.items()}, t)
        except DiagramError:
            raise
        except (ArithmeticError, ValueError):  # these values are outside the block's range
            continue
        if not all(np.isfinite(result).all() for result in results):
            continue
        arguments: list[Value] = [
            pack(block).numbers,
            period or 0.0,
            t,
            t,
            *(np.ravel(values[name]) for name in call.reads),
        ]
        traced = method.function.call([ca.DM(np.reshape(a, (-1, 1))) for a in arguments])
        for target, plain, repeated, moved, compiled in zip(call.targets, results, again, nearby, traced, strict=False):
            # Arbitrary values can make a sound block ill-conditioned; rounding then shows as `moved` does.
            allowed = 1e-7 * np.abs(plain).max(initial=0) + 1e-13 + 100 * np.abs(moved - plain).max(initial=0)
            _require_close(target, repeated, plain, 0.0)
            _require_close(target, np.array(compiled.nonzeros()), plain, allowed)


def _require_close(target: Target, found: Value, plain: Value, allowed: float) -> None:
    if np.isnan(found).any() or (np.abs(found - plain) > allowed).any():
        raise TraceError(
            f"its {target.name!r} differs between symbols and floats; keep memory in a State, draw random "
            "numbers from a Noise, and do not test the type of a signal"
        )
