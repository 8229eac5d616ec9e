"""What an enabled or triggered subsystem means for the blocks in it."""

import types
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...blocks._base import DiagramError, UnknownNameError, suggest
from ...blocks._core import Block, Delayed, can_sample, has, interface
from ...blocks._generic import Enabler, EventTrigger, Governor, InnerOutlet, Outlet, TickTrigger
from .._wiring.clocks import Clock
from .._wiring.conditions import Condition
from .._wiring.wiring import End, Wiring, unique
from .flat import Flat
from .gates import GATE, OUTLET_MARK, Gate, gated
from .rates import Rates
from .surroundings import names_in


@dataclass(frozen=True)
class Scope:
    """What a block takes from the subsystems around it."""

    period: float | None = None
    offset: float = 0.0
    mode: End | None = None
    """The signal that says whether it runs."""
    resets: bool = False
    trigger: str | None = None
    """The triggered subsystem that it is in."""
    at_events: bool = False
    """Whether that one is triggered by a continuous signal."""

    def at_period(self, path: str, period: float | None) -> "Scope":
        self._require_period(f"Subsystem {path!r}", period)
        return replace(self, period=period) if period else self

    def on_clock_of(self, other: "Scope") -> "Scope":
        return replace(self, period=other.period, offset=other.offset)

    def under(
        self, path: str, condition: Condition, mode: End, clocks: Mapping[str, Clock | None]
    ) -> tuple[Governor, "Scope"]:
        """The block that gives a subsystem's mode, and the scope within it. `clocks` has those of the triggers."""
        if condition.edge is None:
            resets = self.resets or condition.resets_states
            return Enabler(condition.resets_states), replace(self, mode=mode, resets=resets)
        within = replace(self, mode=mode, trigger=path)
        if self.period or self.at_events or path not in clocks:
            return TickTrigger(condition.edge), within
        if clock := clocks[path]:
            return TickTrigger(condition.edge), replace(within, period=float(clock.period), offset=float(clock.offset))
        return EventTrigger(condition.edge), replace(within, at_events=True)

    def gated(self, path: str, block: Block) -> Block:
        """The block as it runs here."""
        if self.mode is None:
            return block
        if any(isinstance(port, Delayed) for port in interface(block).inputs.values()):
            raise DiagramError(
                f"Block {path!r} delays a continuous signal, whose past cannot be held or reset. Put it outside the "
                "enabled or triggered subsystem, or use a sampled Delay."
            )
        if self.trigger:
            self._require_triggerable(path, block)
        return gated(block, Gate(self.resets, self.at_events and can_sample(block)))

    def _require_period(self, label: str, period: float | None) -> None:
        if self.trigger and period and (self.at_events or self.period not in (None, period)):
            raise DiagramError(
                f"{label} has a period of its own, but it runs when {self.trigger!r} is triggered. Leave the period "
                "out, or put it outside."
            )

    def _require_triggerable(self, path: str, block: Block) -> None:
        self._require_period(f"Block {path!r}", block.period)
        if _needs_time(block):
            raise DiagramError(
                f"Block {path!r} needs a steady flow of time, which the triggered subsystem {self.trigger!r} does not "
                "have. Use an enabled subsystem, or count in ticks, as a Delay and a Sum do."
            )
        if self.at_events and (interface(block).streams or block.compiled is False):
            raise DiagramError(
                f"Block {path!r} needs a clock, but {self.trigger!r} is triggered by a continuous signal. Give that "
                "subsystem a period, at which it will look for edges."
            )


def _needs_time(block: Block) -> bool:
    """Whether it is continuous, or its equations read the sample period."""
    if has(block, "derivative"):
        return not block.sampled
    if not can_sample(block):
        return bool(interface(block).states)
    own = (item for cls in type(block).__mro__ if cls not in Block.__mro__ for item in vars(cls).items())
    methods = (item for name, item in own if isinstance(item, types.FunctionType) and name != "__init__")
    return any("period" in names_in(method.__code__) for method in methods)


def outlet_for(path: str, inner: Wiring, condition: Condition, output: str) -> Outlet:
    """The block that gives one of a subsystem's outputs."""
    initial = 0.0
    for each in (*inner.conditions, condition):  # what only one of the two states holds for both
        for name, value in each.initial:
            if name is not None and name not in inner.outputs:
                raise UnknownNameError(
                    f"The initial values of {path!r} name {name!r}, which is no output. {suggest(name, inner.outputs)}"
                )
            if name in (None, output):
                initial = value
    return Outlet(initial, "at once" if condition.resets_outputs else "never")


def hold_between_rates(flat: Flat, rates: Rates) -> None:
    """Hold each sampled signal in a subsystem for its readers at other rates, which may start before its next tick."""
    outlets: dict[End, End] = {}
    for end, start in list(flat.sources.items()):
        mode, clock = flat.sources.get(End(start.block, GATE)), rates.get(start.block)
        if mode and clock and clock != rates[end.block] and not isinstance(flat.blocks[start.block], Governor):
            if start not in outlets:
                path = unique(f"{start.block} ({start.port}{OUTLET_MARK}", flat.blocks)
                flat.blocks[path] = InnerOutlet(0.0, "on reset")
                flat.sources |= {End(path, "u"): start, End(path, "mode"): mode}
                outlets[start] = End(path, "y")
            flat.sources[end] = outlets[start]
