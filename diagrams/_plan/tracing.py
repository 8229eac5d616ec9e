"""Recording a block's methods as CasADi functions."""

import dataclasses
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._base import DiagramError, Shape
from ...blocks._core import Block, clone, interface, pack
from ...blocks._symbols import CASADI_LOCK, TraceError
from .cache import Cache
from .calling import Call, fit
from .checking import Point, arguments_at, differing, evaluate
from .gating import gated_calls
from .isolation import SideEffectError, isolated
from .lookups import Lookups
from .probing import probe_values
from .recording import Recording, read_by, record


@dataclass(frozen=True)
class Method:
    """One method of a block, traced if it can be."""

    call: Call
    shapes: tuple[Shape, ...]
    """Of the call's targets."""
    needs: tuple[frozenset[str], ...]
    """For each target, the inputs that it depends on."""
    compact: ca.Function | None
    """As `function`, but with the arguments that the `lookups` call for, if it has any. None if it runs as Python."""
    alarms: ca.Function | None = None
    """The same arguments -> for each target, whether it has left what a trace can do, as an index out of range has."""
    lookups: Lookups | None = None
    line: Callable[[], ca.Function] | None = None
    """For a long delay, which the engine keeps in a ring: what traces it in full. Its `compact` does nothing."""

    @functools.cached_property
    def function(self) -> ca.Function | None:
        """(parameters, period, t, now, *reads) -> (*targets, next event), all as flat columns.

        Large arrays are spelled out in it, which may take long.
        """
        with CASADI_LOCK:
            if self.line:
                return self.line()
            return self.lookups.spelled_out(self.compact) if self.lookups else self.compact


@dataclass(frozen=True)
class Trace:
    methods: tuple[Method, ...]
    key: Hashable
    """Equal for traces that compute the same."""
    obstacle: str | None = None
    """Why the block cannot be compiled."""
    baked: bool = False
    """Whether the parameters' values had to be written into the code."""
    acts: bool = False
    """Whether the block is known to have side effects."""


_TRACES: Cache[Trace] = Cache(1000)
_VERIFIED: Cache[bool] = Cache(1000)
_DISTRUSTED: Cache[str] = Cache(1000)
_DIFFERS = (
    "differs between symbols and floats; keep memory in a State, draw random numbers from a Noise, and do not "
    "test the type of a signal. If it keeps memory outside, the calls that found this out have changed that; with "
    "compiled=False there are none"
)


def distrust(block: Block, found: Trace, reason: str) -> None:
    """From now on the block runs as Python, for as long as it gives this trace."""
    _DISTRUSTED.put((interface(block).key, found.key), reason)


def distrusted(block: Block, found: Trace) -> str | None:
    return _DISTRUSTED.get((interface(block).key, found.key))


def trace(block: Block, reads: Mapping[str, Shape], outputs: Mapping[str, Shape], period: float | None) -> Trace:
    """Trace a block on symbolic parameters, or failing that on their values, or failing that not at all."""
    key = (interface(block).key, tuple(reads.items()), tuple(outputs.items()), period is None)
    foreign = pack(block).foreign
    if not foreign and (known := _TRACES.get(key)):
        return known
    calls = gated_calls(block, period is not None)
    shapes = {c: tuple((reads if is_state else outputs)[name] for is_state, name in c.targets) for c in calls}

    def in_python(obstacle: str, acts: bool) -> Trace:
        inputs = frozenset(interface(block).inputs)
        methods = (Method(c, shapes[c], (inputs & frozenset(c.reads),) * len(c.targets), None) for c in calls)
        return Trace(tuple(methods), (key[1:], calls, acts), obstacle, acts=acts)

    def traced(baked: bool, disguised: bool = False) -> Trace:
        recordings = [record(block, call, reads, period, baked, disguised) for call in calls]
        methods = tuple(_method(block, c, shapes[c], r) for c, r in zip(calls, recordings, strict=True))
        if not (foreign or baked):
            return Trace(methods, key)
        given = tuple(recording.shapes for recording in recordings)
        return Trace(methods, (key[1:], calls, given, _digest(methods)), baked=baked)

    if not foreign and block._is_long_line:
        return _TRACES.put(key, Trace(tuple(_line(block, c, shapes[c], reads, period) for c in calls), key))
    if block.compiled is False:
        _require_ticks(block, calls, period)
        return in_python("it is declared compiled=False", acts=True)
    obstacle = ""
    for baked in (False, True):
        try:
            found = traced(baked)
            if foreign and not _VERIFIED.get((key, found.key)):
                if traced(baked, disguised=True).key != found.key:
                    raise TraceError(f"its result {_DIFFERS}")
                _verify(clone(block, period=period), found, reads)
                _VERIFIED.put((key, found.key), True)
        except DiagramError:
            raise
        except SideEffectError as error:
            return in_python(str(error), acts=True)
        except Exception as error:
            obstacle = _explain(error)
            continue
        if reason := distrusted(block, found):
            return in_python(reason, acts=False)
        return found if foreign or baked else _TRACES.put(key, found)
    return in_python(obstacle, acts=False)


def _digest(methods: tuple[Method, ...]) -> bytes:
    digest = hashlib.sha256()
    for method in methods:
        steps = method.lookups.steps if method.lookups else ()
        for function in (method.compact, method.alarms, *(feed for _, feed in steps)):
            digest.update(function.serialize().encode() if function else b"")
        digest.update(repr(method.lookups and method.lookups.numbers).encode())
        for lookup, _ in steps:
            table = lookup.table
            digest.update(repr((lookup.kind, table.start, table.shape, table.strides)).encode())
            digest.update(b"" if table.constants is None else table.constants.data)
    return digest.digest()


def _line(
    block: Block, call: Call, shapes: tuple[Shape, ...], reads: Mapping[str, Shape], period: float | None
) -> Method:
    """A method of a block whose states each take over from the next, the last from its input; it gives the first."""
    needs = [frozenset[str]()] * len(shapes)
    if call.method == "update":
        needs[-1] = frozenset(interface(block).inputs)

    def in_full() -> ca.Function:
        return _method(block, call, shapes, record(block, call, reads, period, baked=False)).compact

    return Method(call, shapes, tuple(needs), ca.Function("line", [], [ca.SX(ca.inf)]), line=in_full)


def _require_ticks(block: Block, calls: tuple[Call, ...], period: float | None) -> None:
    name = type(block).__name__
    if period is None:
        raise DiagramError(f"{name} has compiled=False, so it is called once a tick. Give it a period and `update`.")
    if not calls:
        raise DiagramError(f"{name} has no output or state, so it would never be called. Give it an output.")


def _explain(error: Exception) -> str:
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, TraceError):
        cause = cause.__cause__
    if cause:
        return str(cause)
    return (
        f"it cannot take symbols ({type(error).__name__}: {error}); use NumPy's functions only, "
        "and build arrays with np.stack"
    )


def _method(block: Block, call: Call, shapes: tuple[Shape, ...], recording: Recording) -> Method:
    columns = []
    for target, column, given, shape in zip(call.targets, recording.columns, recording.shapes, shapes, strict=True):
        if given != shape:
            fit(block, target, np.zeros(given), shape)  # for its refusal of a shape that does not fit
        columns.append(column if given == shape else ca.repmat(column, math.prod(shape), 1))
    function = ca.Function("method", recording.arguments, [*columns, recording.event])
    inputs = frozenset(interface(block).inputs)
    method = Method(call, shapes, _needs(call, inputs, recording), function, lookups=recording.lookups)
    if not recording.alarms:
        return method
    # A target may be computed before the block's other inputs are, and must not heed an alarm that reads those.
    alarms = [(alarm, read_by(alarm, call) & inputs) for alarm in recording.alarms]
    counts = [sum((alarm for alarm, read in alarms if read <= needs), ca.SX(0)) for needs in method.needs]
    return dataclasses.replace(method, alarms=ca.Function("alarms", recording.arguments, counts))


def _needs(call: Call, inputs: frozenset[str], recording: Recording) -> tuple[frozenset[str], ...]:
    """For each target, the inputs that it depends on."""
    columns = recording.columns
    read = {name: symbols for name, symbols in zip(call.reads, recording.arguments[4:], strict=False) if name in inputs}
    if recording.lookups or len(columns) <= len(read):
        return tuple(read_by(column, call) & inputs for column in columns)
    # With many targets, one pass over all of them for each input is quicker.
    whole = ca.vcat(columns)
    follows = {name: ca.which_depends(whole, symbols, 1, True) for name, symbols in read.items()}
    spans = itertools.pairwise(itertools.accumulate((column.numel() for column in columns), initial=0))
    return tuple(frozenset(name for name in read if any(follows[name][start:stop])) for start, stop in spans)


def _verify(block: Block, found: Trace, reads: Mapping[str, Shape]) -> None:
    """Refuse a trace that differs from the block at a few arbitrary points. The run checks it on real ones."""
    starts = {name: state.start(block) + np.zeros(reads[name]) for name, state in interface(block).states.items()}

    def compare(method: Method, point: Point) -> None:
        assert method.compact is not None
        arguments = arguments_at(block, method.call, point)
        if method.lookups:
            arguments = method.lookups.on_floats(arguments[0], arguments[1:])
        traced = dict(enumerate(evaluate(method.compact, arguments)[:-1]))
        if method.alarms is not None and np.concatenate(evaluate(method.alarms, arguments)).any():
            return
        try:
            difference = differing(block, method.call, method.shapes, point, traced)
        except Exception:  # these values may be outside the block's range
            return
        if difference and np.isfinite(difference[2]).all():
            raise TraceError(f"its {difference[0].name!r} {_DIFFERS}")

    def compare_all() -> None:
        for attempt in range(4):
            values = probe_values(reads, attempt) | (starts if attempt == 3 else {})
            for method in found.methods:
                compare(method, Point(values, 0.37 * attempt, 0.37 * attempt))

    with np.errstate(all="ignore"):
        isolated(block, compare_all, on_symbols=False)
