"""A diagram with its subsystems opened: blocks by path, and each input's source."""

import functools
import warnings
import weakref
from dataclasses import dataclass, field

from ...blocks._base import DiagramError, Shape
from ...blocks._core import Block, Input, Key, can_sample, interface
from .._wiring.wiring import End, Subsystem, Wiring, wiring_of


@dataclass
class Flat:
    blocks: dict[str, Block] = field(default_factory=dict)
    periods: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Period and offset of the blocks that have their own or their subsystem's."""
    sources: dict[End, End] = field(default_factory=dict)
    aliases: dict[End, End] = field(default_factory=dict)
    """The block output behind each subsystem output."""
    boundaries: list[tuple[End, End, Input]] = field(default_factory=list)
    """Source, name and declared type of each subsystem input."""
    open_inputs: list[End] = field(default_factory=list)

    @functools.cached_property
    def wiring(self) -> Key:
        return Key(tuple(self.sources.items()), tuple(self.boundaries), tuple(self.aliases.items()))


def flatten(diagram: Wiring) -> Flat:
    diagram.levels()
    flat = Flat()
    # Ports of subsystems are hops on the way to a block's output. The flag tells an input from an output.
    hops: dict[tuple[End, bool], tuple[End, bool] | None] = {}
    wanted: list[End] = []
    entries: list[tuple[End, Input]] = []
    exits: list[End] = []

    def visit(inner: Wiring, path: str, period: float | None) -> None:
        prefix, period, wiring = path + "." if path else "", inner.period or period, inner.sources()
        _warn_of_broken_ties(inner, prefix)

        def outside(start: End | None) -> tuple[End, bool] | None:
            if start is None:
                return None
            return (End(prefix + start.block, start.port), False) if start.block else (End(path, start.port), True)

        for name, part in inner.parts.items():
            full = prefix + name
            if isinstance(part, Subsystem):
                ports = wiring_of(part).inputs
                entries.extend((End(full, port), declared) for port, declared in ports.items())
                visit(wiring_of(part), full, period)
            else:
                ports = dict(interface(part).inputs)
                flat.blocks[full] = part
                wanted.extend(End(full, port) for port in ports)
                if own := part.period or (period if can_sample(part) else None):
                    flat.periods[full] = (own, part.tick_offset)
            for port in ports:
                hops[End(full, port), True] = outside(wiring.get(End(name, port)))
        for port, start in inner.outputs.items() if path else ():
            exits.append(End(path, port))
            hops[End(path, port), False] = outside(start)

    def follow(end: End, is_input: bool) -> End | None:
        here = (end, is_input)
        for _ in range(len(hops) + 1):
            if not here[1] and here[0].block in flat.blocks:
                return here[0]
            onward = hops.get(here)
            if onward is None:
                if here[0] not in flat.open_inputs:
                    flat.open_inputs.append(here[0])
                return None
            here = onward
        raise DiagramError(f"{end} is wired in a circle through subsystem ports, with no block to give it a value.")

    visit(diagram, "", None)
    flat.sources = {end: source for end in wanted if (source := follow(end, True))}
    flat.aliases = {end: source for end in exits if (source := follow(end, False))}
    flat.boundaries = [(source, end, declared) for end, declared in entries if (source := follow(end, True))]
    return flat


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
    return d.period, inner, [table.copy() for table in tables]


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
