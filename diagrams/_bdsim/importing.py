"""A bdsim block or diagram as one of ours, with bdsim's timing.

At a tick, bdsim's sampled blocks read their inputs as they were just before it, while everything else sees the new
states at once. So each signal that depends on a sampled state, and leads to a sampled block, exists twice: as it
is now, and as a tick finds it. The blocks that it passes through on the way are doubled.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

import bdsim

from ... import blocks
from ...blocks import Block
from ...blocks._base import DiagramError
from .._wiring.clocks import Clock, common_step, exact
from .._wiring.wiring import Part, Subsystem
from . import catalogue
from .common import WINDOW, collapse, feeds_through
from .equations import Started
from .guest import Guest
from .nesting import Nest, Outlet
from .netlist import Netlist, Path, Source
from .probing import probe


def convert(source: Any) -> Part:
    if isinstance(source, bdsim.BlockDiagram):
        return Subsystem(_Builder(Netlist(source), source.name or "bdsim diagram").nest.root)
    if isinstance(source, bdsim.block.Block):
        (part,) = _Builder(Netlist(source), "block").nest.root.parts.values()
        return part
    cure = " Pick the block itself, not one of its ports." if isinstance(source, bdsim.connect.Plug) else ""
    raise DiagramError(f"A {type(source).__name__} is not a bdsim block, a bdsim diagram or a path.{cure}")


@contextmanager
def _naming(guest: Guest) -> Iterator[None]:
    try:
        yield
    except DiagramError:
        raise
    except (ValueError, TypeError) as error:
        raise guest.refuse(f"one of its parameters cannot be used. {error}") from None


def _clock_of(block: Any) -> Clock:
    """bdsim's first tick is one period after the offset. Without an offset we tick at t = 0 too, but do nothing."""
    period, offset = exact(block._clock.T), block._clock.offset
    return Clock(period, period + exact(abs(offset)) * (1 if offset > 0 else -1) if offset else Fraction(0))


def _common_period(guest: Guest, clocks: set[Clock]) -> float:
    """The period of the slowest clock that ticks whenever one of these does."""
    period = float(common_step([time for clock in clocks for time in (clock.period, clock.offset)]))
    if period < max(WINDOW, float(min(clocks).period) / 10_000):
        raise guest.refuse(
            f"its clock and those of the sampled blocks that it feeds have a common step of only {period:.3g} s. "
            "Round their periods and offsets to multiples of a longer one."
        )
    return period


class _Builder:
    def __init__(self, netlist: Netlist, name: str) -> None:
        self.nest, self._netlist, self._guests = Nest(name), netlist, probe(netlist)
        self._now = {Source((), n): Outlet((), port) for n, port in enumerate(netlist.whole.inputs)}
        self._before: dict[Source, Outlet] = {}
        self._readers = self._find_readers()
        self._scopes = dict(netlist.subsystems)
        # For each block: its first inputs, whether it reads those as they were before the tick, and the rest.
        self._wires: list[tuple[Path, list[Source], bool, list[Outlet]]] = []
        for path in netlist.subsystems:
            self.nest.open(path)
        for path, guest in self._guests.items():
            with _naming(guest):
                self._add_leaf(path, guest)
        self._add_ports()
        for path, sources, before, others in self._wires:
            self.nest.feed(path, [*(self._signal(source, before) for source in sources), *others])

    def _signal(self, source: Source, before: bool) -> Outlet:
        return self._before[source] if before and source in self._before else self._now[source]

    def _find_readers(self) -> dict[Path, set[Clock]]:
        """The leaves whose outputs jump at a tick and reach sampled blocks at once, with those blocks' clocks."""
        leaves, jumping = self._netlist.leaves, set()
        for path in self._netlist.order:
            block = leaves[path].block
            if block.isclocked or (feeds_through(block) and any(s.path in jumping for s in leaves[path].sources)):
                jumping.add(path)
        readers: dict[Path, set[Clock]] = defaultdict(set)
        for item in leaves.values():
            for source in item.sources if item.block.isclocked else ():
                readers[source.path].add(_clock_of(item.block))
        for path in reversed(self._netlist.order):
            for source in leaves[path].sources if feeds_through(leaves[path].block) else ():
                readers[source.path] |= readers[path]
        return {path: readers[path] for path in jumping if readers[path]}

    def _add(self, path: Path, block: Block, sources: list[Source], before: bool, *others: Outlet) -> list[Outlet]:
        outputs = self.nest.add(path, block)
        self._wires.append((outputs[0].path if outputs else path, sources, before, list(others)))
        return outputs

    def _add_leaf(self, path: Path, guest: Guest) -> None:
        item, doubled = self._netlist.leaves[path], path in self._readers
        ends = [Source(path, n) for n in range(guest.block.nout)]
        block = None if doubled and guest.block.hasstate else catalogue.whole(guest)
        if block:
            self._now.update(zip(ends, self._add(path, block, item.sources, False), strict=True))
            if doubled:
                twin = self._add((*path[:-1], f"{path[-1]} before tick"), block, item.sources, True)
                self._before.update(zip(ends, twin, strict=True))
            return
        # A subsystem, in which the state is a signal.
        self.nest.open(path)
        self._scopes[path] = replace(item, exits=ends)
        if guest.block.isclocked:
            now, before = self._add_sampled_state(path, guest, item.sources)
        else:
            now = before = self._add((*path, "state"), catalogue.state_part(guest), item.sources, False)[0]
        block, sources = catalogue.output_part(guest), item.sources if feeds_through(guest.block) else []
        outputs = self._add((*path, "output"), block, sources, False, now) if block else [now]
        self._now.update(zip(ends, outputs, strict=True))
        if doubled:
            outputs = self._add((*path, "output before tick"), block, sources, True, before) if block else [before]
            self._before.update(zip(ends, outputs, strict=True))

    def _add_sampled_state(self, path: Path, guest: Guest, sources: list[Source]) -> tuple[Outlet, Outlet]:
        """The state now, and as a tick finds it."""
        clock, initial = _clock_of(guest.block), collapse(guest.initial)
        timing: dict[str, Any] = {"period": float(clock.period), "tick_offset": float(clock.offset)}
        (before,) = self.nest.add((*path, "last state"), blocks.Delay(1, initial, **timing))
        (now,) = self._add((*path, "state"), catalogue.state_part(guest).replace(**timing), sources, True, before)
        self._wires.append((before.path, [], False, [now]))
        if clock.offset:
            (time,) = self.nest.add((*path, "last tick"), blocks.Time(**timing))
            (now,) = self._add((*path, "started"), Started(initial), [], False, now, time)
        if others := self._readers.get(path, set()) - {clock}:
            delay = blocks.Delay(1, initial, period=_common_period(guest, {clock, *others}))
            (before,) = self._add((*path, "state before tick"), delay, [], False, now)
        return now, before

    def _add_ports(self) -> None:
        """The ports that bdsim's blocks have, under their names and in their order."""
        nest, whole = self.nest, self._netlist.whole
        for name in whole.inputs:
            nest.inlet((), name, Outlet((), name))
        inlets = []
        for path, item in self._scopes.items():
            before = item.block.isclocked and not feeds_through(item.block)
            for name, source in zip(item.inputs, item.sources, strict=True):
                signal = self._signal(source, before)
                inlets.append((path, nest.inlet(path, name, signal), signal))
        for path in sorted(self._scopes, key=len, reverse=True):
            for name, source in zip(self._scopes[path].outputs, self._scopes[path].exits, strict=True):
                nest.outlet(path, name, self._now[source])
        for inlet in inlets:
            nest.join(*inlet)
        for name, source in zip(whole.outputs, whole.exits, strict=True) if whole.exits else self._all_outputs():
            nest.outlet((), name, self._now[source])

    def _all_outputs(self) -> Iterator[tuple[str, Source]]:
        """A diagram without an OUTPORT offers the outputs of all its own blocks."""
        for path, item in (self._netlist.leaves | self._netlist.subsystems).items():
            for n, port in enumerate(item.outputs if len(path) == 1 else ()):
                name = path[0] if len(item.outputs) == 1 else f"{path[0]}_{port}"
                yield name, item.exits[n] if item.exits else Source(path, n)
