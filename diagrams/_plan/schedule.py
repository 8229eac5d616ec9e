"""What an engine does at a tick, between ticks, and what it records."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...blocks._core import Key
from .._wiring.clocks import Clock, log_clock
from .._wiring.wiring import End
from .calling import Target
from .flatten import Flat
from .plan import Plan
from .selection import select
from .sorting import Evaluation


@dataclass(frozen=True, eq=False)
class Schedule:
    plan: Plan
    clocks: tuple[Clock, ...]
    clock_of: Mapping[str, int]
    """The clock number of each sampled block."""
    base: int | None
    """The clock that ticks whenever any does, if there is one."""
    tick: tuple[Evaluation, ...]
    """Outputs and next states at a tick. A sampled block's apply only when its own clock is due."""
    slopes: tuple[Evaluation, ...]
    """The continuous states' slopes, and the continuous outputs that they need."""
    names: Mapping[str, End]
    """The logged signals."""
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


def schedule_for(plan: Plan, flat: Flat, patterns: tuple[str, ...] | None, stop: float, step: float | None) -> Schedule:
    rates = plan.cache.get("clocks") or plan.cache.put("clocks", set(plan.rates.values()))
    continuous = log_clock(rates - {None}, stop, step) if None in rates else None
    known: Schedule | None = plan.cache.get((patterns, continuous))
    if known is None:
        known = _build(plan, select(flat, patterns), continuous)
        plan.cache.put((patterns, continuous), known)
    return known


def _build(plan: Plan, names: dict[str, End], continuous: Clock | None) -> Schedule:
    clocks = tuple(sorted({clock for clock in (*plan.rates.values(), continuous) if clock}))
    clock_of = {path: clocks.index(clock) for path, clock in plan.rates.items() if clock}
    base = next((n for n, clock in enumerate(clocks) if all(map(clock.covers, clocks))), None)
    logs: dict[int, tuple[End, ...]] = {}
    for end in dict.fromkeys(names.values()):
        number = clocks.index(plan.rates[end.block] or continuous)
        logs[number] = (*logs.get(number, ()), end)

    needs = plan.dependencies
    states = [item for item in needs.graph if item[1].is_state]
    smooth = needs.upstream((s for s in states if s[0] not in clock_of), lambda item: item[0] not in clock_of)
    held = [before for item in smooth for before in needs.graph.predecessors(item) if before[0] in clock_of]
    logged = [(end.block, Target(False, end.port)) for end in names.values()]
    ticking = needs.upstream([*(s for s in states if s[0] in clock_of), *held, *logged], lambda _: True)
    tick = needs.order(ticking, lambda path: -1 if clock_of.get(path, base) == base else clock_of[path])
    key = Key(plan.key, len(clocks), tuple(clock_of.items()), base, tuple(logs.items()))
    slopes = needs.order(smooth, lambda _: 0)
    return Schedule(plan, clocks, clock_of, base, tick, slopes, names, logs, float(clocks[0].period), key)
