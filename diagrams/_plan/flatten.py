"""Opening a diagram's subsystems."""

import contextlib
import warnings
import weakref
from collections.abc import Mapping

from ...blocks._base import DiagramError, Shape
from ...blocks._core import Block, Input, can_sample, interface
from ...blocks._generic import InnerOutlet, Outlet
from .._wiring.clocks import Clock
from .._wiring.conditions import Condition
from .._wiring.wiring import End, Subsystem, Wiring, unique, wiring_of
from .flat import Flat as Flat
from .gates import GATE, OUTLET_MARK
from .modes import Scope, hold_between_rates, outlet_for
from .rates import Rates, resolve_rates
from .typecheck import block_graph

_Hop = tuple[End, bool]
"""A port on the way from an input to a block's output, with whether it is an input."""


def flatten(diagram: Wiring) -> Flat:
    diagram.levels()
    if diagram.conditions:
        raise DiagramError(
            f"{diagram.name!r} has the input {diagram.conditions[0].port!r} that governs it, so it runs only as a "
            "subsystem. Add it to another diagram."
        )
    opening = _Opening(diagram, {})
    if opening.has_modes:
        # A trigger with no period takes its signal's clock, which may itself come from another trigger.
        for _ in range(len(opening.triggers) + 1):
            rates = _rates_of(opening.flat)
            clocks = {path: rates.get(source.block) for path, source in opening.triggers.items()}
            if clocks == opening.clocks:
                break
            opening = _Opening(diagram, clocks)
        hold_between_rates(opening.flat, rates)
    return opening.flat


def _rates_of(flat: Flat) -> Rates:
    with contextlib.suppress(DiagramError):  # the plan will report it
        return resolve_rates(flat, block_graph(flat), strict=False)
    return {}


class _Opening:
    """`clocks` has, for triggered subsystems without a period, the clock of the trigger; None if it is continuous."""

    def __init__(self, diagram: Wiring, clocks: Mapping[str, Clock | None]) -> None:
        self.clocks = clocks
        self.flat = flat = Flat()
        self.has_modes = False
        self._hops: dict[_Hop, _Hop | None] = {}
        self._wanted: list[End] = []
        self._entries: list[tuple[End, Input]] = []
        self._exits: list[End] = []
        self._outlets: list[tuple[str, Outlet, Scope]] = []
        self._unclocked: list[End] = []
        self._visit(diagram, "", Scope())
        flat.sources = {end: source for end in self._wanted if (source := self._follow(end, True))}
        flat.aliases = {end: source for end in self._exits if (source := self._follow(end, False))}
        flat.boundaries = [(source, end, port) for end, port in self._entries if (source := self._follow(end, True))]
        self.triggers = {end.block: source for end in self._unclocked if (source := self._follow(end, True))}
        """The signal that triggers each subsystem which has no period."""
        for path, outlet, scope in self._outlets:
            source = flat.sources.get(End(path, "u"))
            if source and source.block.startswith(path.rpartition(".")[0] + "."):
                flat.blocks[path] = scope.gated(path, InnerOutlet(outlet.initial, outlet.forgets))
                flat.periods.pop(path, None)

    def _visit(self, inner: Wiring, path: str, scope: Scope) -> None:
        prefix, wires = path + "." if path else "", inner.sources()
        _warn_of_broken_ties(inner, prefix)
        scope = scope.at_period(path, inner.period)
        around = []
        for condition in inner.conditions:
            within = self._govern(inner, path, condition, scope)
            around.append((condition, scope, within))
            scope = within

        def outside(start: End | None) -> _Hop | None:
            if start is None:
                return None
            return (End(prefix + start.block, start.port), False) if start.block else (End(path, start.port), True)

        for name, part in inner.parts.items():
            full = prefix + name
            if isinstance(part, Subsystem):
                ports = wiring_of(part).inputs
                self._entries.extend((End(full, port), declared) for port, declared in ports.items())
                self._visit(wiring_of(part), full, scope)
                self._hops |= {(End(full, port), True): outside(wires.get(End(name, port))) for port in ports}
            else:
                self._add(full, part, scope, {p: outside(wires.get(End(name, p))) for p in interface(part).inputs})
        for port, start in inner.outputs.items() if path else ():
            signal = outside(start)
            for condition, outer, within in reversed(around):
                assert within.mode is not None
                full = prefix + unique(f"{port} ({condition.port}{OUTLET_MARK}", inner.parts)
                outlet = outlet_for(path, inner, condition, port)
                outer = outer.on_clock_of(within)
                self._add(full, outlet, outer, {"u": signal, "mode": (within.mode, False)})
                self._outlets.append((full, outlet, outer))
                signal = (End(full, "y"), False)
            self._exits.append(End(path, port))
            self._hops[End(path, port), False] = signal

    def _govern(self, inner: Wiring, path: str, condition: Condition, outer: Scope) -> Scope:
        """Add the block that gives a subsystem's mode, and give the scope that it governs."""
        self.has_modes = True
        full, port = f"{path}.{unique(condition.port, inner.parts)}", End(path, condition.port)
        if condition.edge and not (outer.period or outer.at_events):
            self._unclocked.append(port)
        governor, within = outer.under(path, condition, End(full, "mode"), self.clocks)
        self._add(full, governor, outer.on_clock_of(within), {"u": (port, True)})
        return within

    def _add(self, path: str, block: Block, scope: Scope, feeds: dict[str, _Hop | None]) -> None:
        self.flat.blocks[path] = block
        if block.period:
            self.flat.periods[path] = (block.period, block.tick_offset)
        elif scope.period and can_sample(block):
            self.flat.periods[path] = (scope.period, block.tick_offset or scope.offset)
        if scope.mode:
            self.flat.blocks[path] = scope.gated(path, block)
            feeds[GATE] = (scope.mode, False)
        for port, hop in feeds.items():
            self._wanted.append(End(path, port))
            self._hops[End(path, port), True] = hop

    def _follow(self, end: End, is_input: bool) -> End | None:
        here = (end, is_input)
        for _ in range(len(self._hops) + 1):
            if not here[1] and here[0].block in self.flat.blocks:
                return here[0]
            onward = self._hops.get(here)
            if onward is None:
                if here[0] not in self.flat.open_inputs:
                    self.flat.open_inputs.append(here[0])
                return None
            here = onward
        raise DiagramError(f"{end} is wired in a circle through subsystem ports, with no block to give it a value.")


def _warn_of_broken_ties(diagram: Wiring, prefix: str) -> None:
    for tie in diagram.ties:
        period, own = diagram.number(tie.leader), diagram.number(tie.follower)
        if tie.needed and period and own and not tie.holds(period, own):
            warnings.warn(
                f"{prefix}{tie.follower} is {own:g} s, but {prefix}{tie.leader} is {period:g} s, so the two skip or "
                f"repeat each other's samples. To change a whole drive's period, use set({prefix + tie.leader!r}, "
                "...) alone, or build it with period=....",
                stacklevel=2,
            )


_LAST: weakref.WeakKeyDictionary[Wiring, tuple[object, Flat]] = weakref.WeakKeyDictionary()


def flatten_once(diagram: Wiring) -> Flat:
    """As `flatten`, but shared between runs for as long as the diagram is unchanged. Do not alter it."""
    diagram.levels()
    now, last = _contents(diagram), _LAST.get(diagram)
    if last is None or last[0] != now:
        last = _LAST[diagram] = (now, flatten(diagram))
    return last[1]


def _contents(d: Wiring) -> object:
    inner = [_contents(wiring_of(part)) for part in d.parts.values() if isinstance(part, Subsystem)]
    tables = (d.parts, d.firm, d.optional, d.preferred, d.inputs, d.outputs)
    return d.period, d.conditions, inner, [table.copy() for table in tables]


def require_wired(flat: Flat) -> None:
    if flat.open_inputs:
        names = ", ".join(map(str, flat.open_inputs[:10])) + (", ..." if len(flat.open_inputs) > 10 else "")
        raise DiagramError(f"Open input: {names}. Connect each to a signal; Constant(0) gives zero.")
    if not flat.blocks:
        raise DiagramError("The diagram is empty. Add a block.")


def shape_asked_of(flat: Flat, source: End) -> Shape:
    """What the ports on a wire ask for, looking on through generic blocks; a scalar if none says."""
    pending, seen = [source], {source}
    while pending:
        start = pending.pop(0)
        ports = [port for origin, _, port in flat.boundaries if origin == start]
        for end in (end for end, origin in flat.sources.items() if origin == start):
            found = interface(flat.blocks[end.block])
            ports.append(port := found.inputs[end.port])
            onward = {End(end.block, name) for name, out in found.outputs.items() if out.frame == port.frame == "same"}
            pending += sorted(onward - seen)
            seen |= onward
        for port in ports:
            if isinstance(port.shape, tuple):
                return port.shape
    return ()
