"""Everything about a diagram that does not depend on its parameters' values."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...blocks._base import DiagramError
from ...blocks._core import Block, Key, interface, pack
from ...blocks._symbols import CASADI_LOCK
from .._wiring.wiring import End
from .cache import Cache
from .flatten import Flat, require_wired
from .graph import reach
from .limits import require_room
from .loops import Loops, solve_loops
from .patience import compiling
from .rates import Rates, check_held, delayed_inputs, resolve_rates
from .recording import remembering
from .shapes import shapes_at_outset
from .sorting import Dependencies
from .tracing import Trace, distrusted, trace
from .typecheck import Types, block_graph, resolve_types
from .uncalled import require_called, require_states, warn_of_undeclared_events


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked diagram. It holds no block, so it serves every diagram of the same structure."""

    sources: Mapping[End, End]
    types: Types
    rates: Rates
    traces: Mapping[str, Trace]
    dependencies: Dependencies
    unchecked: frozenset[End]
    """Outputs that may be NaN, because they lead to an input that allows gaps."""
    exact: bool
    """Whether products must be rounded as on floats. Fusing them into sums saves a fifth of the time, but a block
    that decides on a signal, as any user's block may, could then decide otherwise at a tie."""
    unsure: tuple[str, ...]
    """The blocks whose code the key does not pin down: users', and any with its parameters written in."""
    foreign: frozenset[str]
    """The blocks with users' code in them."""
    key: Key
    """Equal for plans that differ at most in their clocks."""
    loops: Loops
    cache: Cache[Any] = field(default_factory=lambda: Cache(32))


_PLANS: Cache[Plan] = Cache(64)


def plan_for(flat: Flat, retrace: bool = True) -> Plan:
    """Check, trace and sort a diagram, unless that was done for the same structure.

    Users' blocks may read globals that have changed since, so they are traced again unless `retrace` is off.
    """
    require_wired(flat)
    key: Hashable = (
        tuple(flat.blocks),
        tuple([interface(block).key for block in flat.blocks.values()]),
        tuple([block.tick_offset for block in flat.blocks.values()]),
        tuple(flat.periods.items()),
        flat.wiring,
    )
    with CASADI_LOCK:
        known = _PLANS.get(key)
        if known and _still_holds(known, flat, retrace):
            return known
        with compiling(), remembering():
            return _PLANS.put(key, _build(flat))


def _still_holds(plan: Plan, flat: Flat, retrace: bool) -> bool:
    for path in plan.unsure:
        block, known = flat.blocks[path], plan.traces[path]
        if distrusted(block, known):
            return False
        if not (retrace or known.baked):
            continue
        try:
            if _trace(path, block, plan.types, plan.rates).key != known.key:
                return False
        except DiagramError:  # a full check will say what is wrong
            return False
        if known.obstacle and block.compiled is not False and not _shapes_hold(plan, flat, path):
            return False
    return True


def _shapes_hold(plan: Plan, flat: Flat, path: str) -> bool:
    """Whether a block that runs as Python still gives the shapes that were found for it."""
    try:
        readable, outputs = shapes_at_outset(flat, path, plan.types.locals, _periods(plan.rates).get)
    except Exception:  # a full check will say what is wrong
        return False
    same_outputs = all(plan.types.outputs[End(path, name)].shape == shape for name, shape in outputs.items())
    return same_outputs and readable == plan.types.locals[path]


def _periods(rates: Rates) -> dict[str, float]:
    return {path: float(clock.period) for path, clock in rates.items() if clock}


def _trace(path: str, block: Block, types: Types, rates: Rates) -> Trace:
    outputs = {name: types.outputs[End(path, name)].shape or () for name in interface(block).outputs}
    clock = rates[path]
    try:
        return trace(block, types.locals[path], outputs, float(clock.period) if clock else None)
    except DiagramError as error:
        raise DiagramError(f"Block {path!r}: {error}") from None


def _build(flat: Flat) -> Plan:
    graph = block_graph(flat)
    for path, block in flat.blocks.items():
        require_states(path, block)
        warn_of_undeclared_events(path, block)
    rates = resolve_rates(flat, graph)
    for path, block in flat.blocks.items():
        require_called(path, block, rates[path] is not None)
    types = resolve_types(flat, graph, lambda path: rates[path] is not None, periods=_periods(rates))
    given = dict.fromkeys(flat.blocks, 0)
    for end, known in types.outputs.items():
        given[end.block] += known.size
    require_room(flat.blocks, given, types.locals)
    check_held(flat, rates)
    traces = {path: _trace(path, block, types, rates) for path, block in flat.blocks.items()}
    unchecked = _leading_to_gaps(flat)
    sizes = tuple((path, len(pack(block).numbers), traces[path].key) for path, block in flat.blocks.items())
    foreign = frozenset(path for path, block in flat.blocks.items() if pack(block).foreign)
    exact = bool(foreign) or any(block._decides for block in flat.blocks.values())
    unsure = tuple(path for path in flat.blocks if path in foreign or traces[path].baked)
    key = Key(sizes, tuple(flat.sources.items()), unchecked, exact, foreign)
    dependencies = Dependencies(traces, flat.sources, delayed_inputs(flat.blocks))
    loops = solve_loops(flat, types, rates, traces, dependencies)
    if loops.signals:
        types = Types(types.outputs, {**types.locals, **loops.locals})
        traces |= loops.traces
        dependencies = Dependencies(traces, loops.sources, delayed_inputs(flat.blocks))
    return Plan(loops.sources, types, rates, traces, dependencies, unchecked, exact, unsure, foreign, key, loops)


def _leading_to_gaps(flat: Flat) -> frozenset[End]:
    def feeding(output: End) -> list[End]:
        declared = interface(flat.blocks[output.block])
        return [] if declared.states else [flat.sources[End(output.block, name)] for name in declared.inputs]

    starts = (start for end, start in flat.sources.items() if interface(flat.blocks[end.block]).inputs[end.port].gaps)
    return frozenset(reach(starts, feeding, lambda _: True))
