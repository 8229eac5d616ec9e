"""What an engine does at a tick, between ticks and at an event, and what it records."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...blocks._core import Key, cache_of, interface, pack
from ...blocks._symbols import CASADI_LOCK
from .._wiring.clocks import Clock, log_clock
from .._wiring.wiring import End
from .decisions import Decisions, find_decisions, frequencies_of
from .flatten import Flat
from .gates import GATE
from .patience import compiling
from .plan import Plan
from .rates import delayed_inputs
from .selection import select
from .sorting import Evaluation, Item, item_of

_SAMPLES_TO_SEE_A_CYCLE = 2  # Nyquist's limit
_SAMPLES_TO_SEE_A_WIDTH = 16  # a modulator's message is in the widths of its pulses, which take more


@dataclass(frozen=True, eq=False)
class Schedule:
    plan: Plan
    clocks: tuple[Clock, ...]
    clock_of: Mapping[str, int]
    """The clock number of each sampled block."""
    base: int | None
    """The clock that ticks whenever any does, if there is one."""
    continuous: int | None
    """The clock on which continuous signals are recorded."""
    tick: tuple[Evaluation, ...]
    """Outputs and next states at a tick. A sampled block's apply only when its own clock is due."""
    slopes: tuple[Evaluation, ...]
    """The continuous states' slopes, and the continuous outputs that they, the events and the delays need."""
    crossings: tuple[Evaluation, ...]
    jumps: tuple[Evaluation, ...]
    decisions: tuple[Decisions, ...]
    delayed: tuple[End, ...]
    """The inputs whose past is kept."""
    averaged: tuple[End, ...]
    """Logged outputs that switch faster than the log ticks. Their mean since its last tick is recorded."""
    averaging: tuple[Evaluation, ...]
    """What the averaged outputs need beyond the slopes."""
    observing: tuple[Evaluation, ...]
    """The continuous outputs that are logged or readable, for an instant between ticks."""
    aliased: tuple[tuple[str, float], ...]
    """Each block, with its frequency, that repeats too fast for the log of a signal that follows it."""
    carrier: float
    """In Hz: the fastest switching that the log cannot follow, or 0."""
    names: Mapping[str, End]
    """The logged signals."""
    readable: Mapping[str, End]
    """The signals that a run in steps can be asked for; none for a run in one piece."""
    logs: Mapping[int, tuple[End, ...]]
    """The outputs recorded on each clock."""
    step: float
    """The longest time between two ticks."""
    key: Key
    """Equal for schedules that the same machine code can run."""

    def guard(self, path: str) -> int | None:
        """The clock that must be due for a block to run at a tick; None if it runs at every tick."""
        clock = self.clock_of.get(path)
        return None if clock == self.base else clock

    @property
    def smooth_logs(self) -> tuple[End, ...]:
        """The logged outputs of continuous blocks."""
        ends = () if self.continuous is None else self.logs.get(self.continuous, ())
        return tuple(end for end in ends if end.block not in self.clock_of)

    def logged_after(self, path: str) -> list[End]:
        """The logged continuous outputs that a block feeds through to."""
        return _logged_after(self.plan, path, self.smooth_logs)


def schedule_for(
    plan: Plan, flat: Flat, patterns: tuple[str, ...] | None, stop: float | None, step: float | None
) -> Schedule:
    """With no `stop`, it is for a run in steps."""
    rates = plan.cache.get("clocks") or plan.cache.put("clocks", set(plan.rates.values()))
    continuous = log_clock(rates - {None}, stop, step) if None in rates else None
    fast = _too_fast(plan, flat, float(continuous.period)) if continuous else ()
    # A frequency shapes nothing, but the warning of aliasing quotes it.
    key = (patterns, continuous, stop is None, fast)
    known: Schedule | None = plan.cache.get(key)
    if known is None:
        names = select(flat, patterns)
        with compiling(), CASADI_LOCK:
            known = _build(plan, flat, names, select(flat, None) | names if stop is None else {}, continuous, fast)
        plan.cache.put(key, known)
    return known


def _too_fast(plan: Plan, flat: Flat, step: float) -> tuple[tuple[str, float, bool], ...]:
    """The continuous blocks that repeat faster than a log can show, each with its frequency and whether it switches."""
    if (sources := plan.cache.get("periodic")) is None:
        with compiling(), CASADI_LOCK:
            methods = [(p, m) for p, trace in plan.traces.items() if not plan.rates[p] for m in trace.methods[:1]]
            sources = plan.cache.put("periodic", [(p, f) for p, m in methods if (f := frequencies_of(m)) is not None])
    found = []
    for path, function in sources:
        block = flat.blocks[path]
        cache = cache_of(block)
        if cache.get("frequencies", [None])[0] is not function:
            with CASADI_LOCK:
                lookups, numbers = plan.traces[path].methods[0].lookups, pack(block).numbers
                cache["frequencies"] = (function, *function(lookups.taken(numbers) if lookups else numbers).nonzeros())
        _, carrier, sine = cache["frequencies"]
        modulates = bool(interface(block).inputs.keys() - {GATE})
        if carrier * step * (_SAMPLES_TO_SEE_A_WIDTH if modulates else _SAMPLES_TO_SEE_A_CYCLE) > 1:
            found.append((path, carrier, True))
        elif sine * step * _SAMPLES_TO_SEE_A_CYCLE >= 1:
            found.append((path, sine, False))
    return tuple(found)


def _logged_after(plan: Plan, path: str, logged: tuple[End, ...]) -> list[End]:
    needs = plan.dependencies
    own = [item for item in needs.graph if item[0] == path]
    reached = needs.downstream(own, lambda item: not plan.rates[item[0]])
    return [end for end in logged if item_of(end) in reached]


def _event_methods(plan: Plan, name: str) -> tuple[Evaluation, ...]:
    methods = ((path, method) for path in sorted(plan.traces) for method in plan.traces[path].methods)
    return tuple(Evaluation(p, m, tuple(range(len(m.shapes)))) for p, m in methods if m.call.method == name)


def _build(
    plan: Plan,
    flat: Flat,
    names: dict[str, End],
    readable: dict[str, End],
    continuous: Clock | None,
    fast: tuple[tuple[str, float, bool], ...],
) -> Schedule:
    clocks = tuple(sorted({clock for clock in (*plan.rates.values(), continuous) if clock}))
    clock_of = {path: clocks.index(clock) for path, clock in plan.rates.items() if clock}
    base = next((n for n, clock in enumerate(clocks) if all(map(clock.covers, clocks))), None)
    logs: dict[int, tuple[End, ...]] = {}
    for end in dict.fromkeys(names.values()):
        number = clocks.index(plan.rates[end.block] or continuous)
        logs[number] = (*logs.get(number, ()), end)

    def is_smooth(item: Item) -> bool:
        return item[0] not in clock_of

    needs, delayed = plan.dependencies, tuple(delayed_inputs(flat.blocks))
    crossings, jumps = _event_methods(plan, "crossing"), _event_methods(plan, "jump")
    states = [item for item in needs.graph if item[1].is_state]
    asked = [item for evaluation in crossings + jumps for item in needs.feeding(evaluation)]
    asked += [item_of(plan.sources[end]) for end in delayed]
    # A solver hides the decisions of its loop, so those blocks are evaluated again on its solution.
    asked += [item_of(end) for path, ends in plan.loops.signals.items() if path not in clock_of for end in ends]
    smooth = needs.upstream(filter(is_smooth, states + asked), is_smooth)
    held = [before for item in smooth for before in needs.graph.predecessors(item)] + asked
    shown = [item_of(end) for end in (readable or names).values()]
    acting = [item for item in needs.graph if plan.traces[item[0]].acts and not item[1].is_state]
    sampled = [item for item in states + held if not is_smooth(item)]
    ticking = needs.upstream(sampled + shown + acting, lambda _: True)
    slopes = needs.order(smooth, lambda _: 0)

    smooth_logs = tuple(end for end in dict.fromkeys(names.values()) if end.block not in clock_of)
    integrated = {path for path, _ in smooth}
    averaged: dict[End, None] = {}
    aliased = []
    for path, frequency, switches in fast:
        after = _logged_after(plan, path, smooth_logs)
        if switches and path in integrated:  # the integrator lands on its edges, so a mean can be had
            averaged |= dict.fromkeys(after)
        elif after:
            aliased.append((path, frequency))
    averaging = needs.order(needs.upstream(map(item_of, averaged), is_smooth) - smooth, lambda _: 0)
    read = tuple(dict.fromkeys(readable.values()))
    return Schedule(
        plan=plan,
        clocks=clocks,
        clock_of=clock_of,
        base=base,
        continuous=clocks.index(continuous) if continuous else None,
        tick=needs.order(ticking, lambda path: -1 if clock_of.get(path, base) == base else clock_of[path]),
        slopes=slopes,
        crossings=crossings,
        jumps=jumps,
        decisions=find_decisions(slopes + crossings + averaging, flat.blocks, plan.sources, delayed),
        delayed=delayed,
        averaged=tuple(averaged),
        averaging=averaging,
        observing=needs.order(needs.upstream(filter(is_smooth, shown), is_smooth), lambda _: 0),
        aliased=tuple(aliased),
        carrier=max((frequency for _, frequency, switches in fast if switches), default=0.0),
        names=names,
        readable=readable,
        logs=logs,
        step=float(clocks[0].period),
        key=Key(
            plan.key,
            len(clocks),
            tuple(clock_of.items()),
            base,
            clocks.index(continuous) if continuous else None,
            tuple(logs.items()),
            tuple(averaged),
            read,
            delayed,
            tuple(interface(flat.blocks[each.path]).key for each in crossings),
        ),
    )
