"""Calling a block's methods only while its subsystem runs."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._base import Value
from ...blocks._core import Block, interface
from ...blocks._generic import HOLDS, Governor
from ...blocks._symbols import NOTES, is_traced, to_casadi
from .calling import Call, Target, calls_of
from .gates import GATE, RESET, TICK, Gated

_HARMLESS = 1.0  # what a trace reads while it does not run, so that no NaN can get into a Jacobian


@dataclass(frozen=True)
class GatedCall(Call):
    """While the subsystem does not run, outputs are zero, and states stand still or go back to their start."""

    inner: Call | None = None
    """The block's own method, if it has one for these targets."""

    def __call__(self, block: Block, values: Mapping[str, Value], t: Value, now: Value) -> tuple[list[Value], Value]:
        runs = values[GATE] > HOLDS
        idle = {target: self._idle(block, target, values) for target in self.targets}
        if self.inner is None or not (is_traced(runs) or runs):
            return list(idle.values()), np.inf
        if not is_traced(runs):
            results, event = self.inner(block, values, t, now)
            found = idle | dict(zip(self.inner.targets, results, strict=True))
            return [found[target] for target in self.targets], event
        results, event = self._traced(block, values, t, now)
        chosen = zip(self.inner.targets, results, strict=True)
        found = idle | {target: np.where(runs, result, idle[target]) for target, result in chosen if target in idle}
        return list(found.values()), np.where(runs, event, np.inf) if self.takes_events else np.inf

    def _traced(self, block: Block, values: Mapping[str, Value], t: Value, now: Value) -> tuple[list[Value], Value]:
        """A trace computes the method in any mode, so it must raise no alarm unless it runs."""
        assert self.inner is not None
        runs, notes = values[GATE] > HOLDS, NOTES.get()
        if block.period is None and self.method != "jump":
            values = {name: np.where(runs, value, _HARMLESS)[()] for name, value in values.items()}
        alarms = notes.alarms if notes else []
        earlier = len(alarms)
        found = self.inner(block, values, t, now)
        if notes:
            notes.alarms[earlier:] = [ca.if_else(to_casadi(runs), alarm, 0) for alarm in notes.alarms[earlier:]]
        return found

    def _idle(self, block: Block, target: Target, values: Mapping[str, Value]) -> Value:
        mode, name = values[GATE], target.name
        if not target.is_state:
            return mode if isinstance(block, Governor) else 0.0
        if self.method == "derivative":
            return 0.0
        if self.method == "crossing":  # the engines do not look at a block's own
            return np.where(mode > HOLDS if name == TICK else mode >= HOLDS, 1.0, -1.0)
        assert isinstance(block, Gated)
        if not block._gate.resets:
            return values[name]
        start = interface(block).states[name].initial
        return np.where(mode < HOLDS, getattr(block, start) if isinstance(start, str) else start, values[name])


def gated_calls(block: Block, sampled: bool) -> tuple[Call, ...]:
    """The methods that run a block where it stands."""
    calls = calls_of(block, sampled)
    if not isinstance(block, Gated):
        return calls
    declared = interface(block)
    work: dict[str, tuple[Call | None, tuple[Target, ...]]] = {}
    for call in calls:
        if block._gate.at_events:
            for method, is_state in (("output", False), ("jump", True)):
                if targets := tuple(target for target in call.targets if target.is_state == is_state):
                    work[method] = (call, targets)
        else:
            work[call.method] = (call, call.targets)
    if not sampled and declared.crossings.keys() & {RESET, TICK}:
        own = work["crossing"][0] if "crossing" in work else None
        work["crossing"] = (own, tuple(Target(True, name) for name in declared.crossings))
        if declared.states:
            work.setdefault("jump", (None, tuple(Target(True, name) for name in declared.states)))
    return tuple(_gated(method, inner, targets) for method, (inner, targets) in work.items())


def _gated(method: str, inner: Call | None, targets: tuple[Target, ...]) -> GatedCall:
    kept = [name for is_state, name in targets if is_state and method in ("update", "step", "jump")]
    reads = tuple(dict.fromkeys([*(inner.reads if inner else ()), *kept, GATE]))
    if inner is None:
        return GatedCall(method, reads, (), False, False, targets)
    return GatedCall(method, reads, (), inner.takes_time, inner.takes_events, targets, trails=inner.trails, inner=inner)
