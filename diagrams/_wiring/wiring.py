"""Blocks and the wires between them, as plain data with its editing operations."""

import contextlib
import copy
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from ...blocks._base import DiagramError, ParameterError, UnknownNameError, suggest
from ...blocks._core import Block, Input, Output, interface
from .clocks import positive_time
from .conditions import Condition
from .places import Place, check_place
from .signal_types import SignalType, require_fit
from .ties import Tie

DEEPEST = 100
"""The most levels of subsystems. Flattening, copying and drawing recurse, and this stays clear of Python's limit."""


def as_path(path: object) -> str:
    if not isinstance(path, str):
        raise ParameterError(f"A block or parameter is named by one text, such as 'speed_pi.kp', not by {path!r:.80}.")
    return path


class End(NamedTuple):
    """One end of a wire. An empty block name means a port of the diagram itself."""

    block: str
    port: str

    def __str__(self) -> str:
        return f"{self.block}.{self.port}" if self.block else self.port


class Subsystem:
    """A wiring as a part of another. The `Diagram` that users hold is one."""

    def __init__(self, wiring: "Wiring") -> None:
        self._wiring = wiring

    def copy(self) -> Self:
        """A diagram that can be rewired and changed without touching this one."""
        twin = object.__new__(type(self))
        vars(twin).update({k: dict(v) if isinstance(v, dict) else v for k, v in vars(self).items()})
        twin._wiring = self._wiring.copy()
        return twin

    def __getstate__(self) -> tuple[list["Subsystem"], dict[str, Any]]:
        """The innermost subsystems go first, so that pickle and deepcopy need not recurse through the levels."""
        return [part for level in reversed(self._wiring.levels()) for part in level], vars(self)

    def __setstate__(self, state: tuple[list["Subsystem"], dict[str, Any]]) -> None:
        vars(self).update(state[1])


Part: TypeAlias = Block | Subsystem


def wiring_of(subsystem: Subsystem) -> "Wiring":
    return subsystem._wiring


def ports_of(part: Part) -> tuple[Mapping[str, Input], Mapping[str, Output]]:
    """The inputs and outputs of a block or subsystem."""
    if isinstance(part, Subsystem):
        inner = wiring_of(part)
        return inner.inputs, {name: Output("any", name=name) for name in inner.outputs}
    found = interface(part)
    return found.inputs, found.outputs


@dataclass(eq=False)
class Wiring:
    """Anyone may read the tables; only the methods change them. Each table of wires maps an input to its source."""

    name: str = "diagram"
    period: float | None = None
    parts: dict[str, Part] = field(default_factory=dict)
    firm: dict[End, End] = field(default_factory=dict)
    optional: dict[End, End] = field(default_factory=dict)
    """Each applies while its target block has that input."""
    preferred: dict[End, End] = field(default_factory=dict)
    """Each takes over a wired input while its source block has that output."""
    inputs: dict[str, Input] = field(default_factory=dict)
    outputs: dict[str, End] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    ties: tuple[Tie, ...] = ()
    conditions: tuple[Condition, ...] = ()
    """What enables it and what triggers it, in that order."""

    def levels(self, most: int = DEEPEST) -> list[list[Subsystem]]:
        """The subsystems at each depth, outermost first. Whatever recurses through them calls this first.

        `add` cannot keep the limit alone, because a subsystem may still grow after it has been added.
        """
        found: list[list[Subsystem]] = []
        wirings = [self]
        while level := {id(p): p for each in wirings for p in each.parts.values() if isinstance(p, Subsystem)}:
            if len(found) == most:
                raise DiagramError(
                    f"Subsystems are nested more than {DEEPEST} levels deep, which is the limit. Put the blocks of "
                    "several levels into one diagram."
                )
            found.append(list(level.values()))
            wirings = [wiring_of(part) for part in found[-1]]
        return found

    def sources(self) -> Mapping[End, End]:
        """The source of each wired input, with those optional and preferred wires that apply."""
        if not (self.optional or self.preferred):
            return self.firm
        live = {e: s for e, s in self.optional.items() if e.port in ports_of(self.parts[e.block])[0]}
        live |= {e: s for e, s in self.preferred.items() if s.port in ports_of(self.parts[s.block])[1]}
        return self.firm | live

    def part(self, name: str) -> Part:
        if name not in self.parts:
            raise UnknownNameError(f"{self.name!r} has no block {name!r}. {suggest(name, self.parts)}")
        return self.parts[name]

    def subsystem(self, name: str) -> Subsystem:
        part = self.part(name)
        if not isinstance(part, Subsystem):
            raise DiagramError(f"{name!r} is a block, not a subsystem. Use set to change its parameters.")
        return part

    def end(self, text: str) -> End:
        """What "block.port", or the name of one of the diagram's own inputs, stands for."""
        block, dot, name = text.partition(".")
        if not dot and text in self.inputs:
            return End("", text)
        self.part(block)
        return End(block, name)

    def find(self, end: End, kind: Literal["input", "output"]) -> End:
        """The end, if it is a port of that kind."""
        inputs, outputs = ports_of(self.part(end.block)) if end.block else ({}, self.inputs)
        wanted, others = (inputs, outputs) if kind == "input" else (outputs, inputs)
        if end.port in wanted:
            return end
        if end.port in others:
            raise DiagramError(f"{end} is not an {kind}. Wires run from an output to an input, in that order.")
        raise UnknownNameError(f"Block {end.block!r} has no {kind} {end.port!r}. {suggest(end.port, wanted)}")

    def copy(self) -> "Wiring":
        self.levels()
        twin = Wiring(**{name: copy.copy(table) for name, table in vars(self).items()})
        twin.parts = {name: part.copy() if isinstance(part, Subsystem) else part for name, part in self.parts.items()}
        return twin

    def add(self, name: str, part: Part) -> None:
        _check_name("block", name)
        if name in self.parts:
            raise DiagramError(f"{self.name!r} already has a block {name!r}. Pick another name, or use replace.")
        self._check_part(name, part)
        self.parts[name] = part

    def remove(self, path: str) -> None:
        """Take out a block, with every wire to or from it."""
        head, _, rest = path.partition(".")
        if rest:
            self._edit_inside(head, lambda inner: inner.remove(rest))
            return
        self.part(path)
        for name, start in self.outputs.items():
            if start.block == path:
                raise DiagramError(
                    f"Cannot remove {path!r}: it gives the output {name!r} of {self.name!r}. Use replace to put "
                    "another block in its place."
                )
        del self.parts[path]
        self.places.pop(path, None)
        for wires in (self.firm, self.optional, self.preferred):
            for end in [end for end, start in wires.items() if path in (end.block, start.block)]:
                del wires[end]
                self.preferred.pop(end, None)

    def connect(self, start: End, ends: Iterable[End], optional: bool = False) -> None:
        """Wire an output to all of these inputs, or to none."""
        self.find(start, "output")
        added: dict[End, End] = {}
        for end in ends:
            if optional:
                self.part(end.block)
            else:
                self.find(end, "input")
            if earlier := self.firm.get(end) or self.optional.get(end) or added.get(end):
                earlier = self.sources().get(end, earlier)
                raise DiagramError(
                    f"Cannot connect {start} to {end}: that input is already fed by {earlier}. "
                    "Add the two with a Sum block, or disconnect the first."
                )
            self._check_wire(start, end)
            added[end] = start
        (self.optional if optional else self.firm).update(added)

    def prefer(self, start: End, end: End) -> None:
        """Let `start` take over a wired input, whenever its block has that output."""
        self.preferred[end] = start

    def disconnect(self, end: End) -> None:
        if not (self.firm.pop(end, None) or self.optional.pop(end, None)):
            raise DiagramError(f"No wire goes into {self.find(end, 'input')}.")
        self.preferred.pop(end, None)

    def insert(self, name: str, part: Part, before: str) -> None:
        """Put a part with one input and one output on the wire into an input, at that input's level."""
        head, _, rest = before.partition(".")
        if "." in rest:
            self._edit_inside(head, lambda inner: inner.insert(name, part, rest))
            return
        end = self.find(self.end(before), "input")
        inputs, outputs = ports_of(part)
        if len(inputs) != 1 or len(outputs) != 1:
            raise DiagramError(f"Cannot insert {name!r}: it must have one input and one output. Use add and connect.")
        start = self.sources().get(end)
        self.add(name, part)
        try:
            if start is None:
                raise DiagramError(f"Cannot insert {name!r}: no wire goes into {end}. Use add and connect.")
            self._check_wire(End(name, *outputs), end)
            self.connect(start, [End(name, *inputs)])
        except DiagramError:
            self.remove(name)
            raise
        self.disconnect(end)
        self.connect(End(name, *outputs), [end])

    def redirect(self, old: End, new: End) -> None:
        """Feed from `new` all that `old` fed."""
        tables: tuple[dict[Any, End], ...] = (self.firm, self.optional, self.preferred, self.outputs)
        for table in tables:
            table.update({target: new for target, start in table.items() if start == old})

    def add_input(self, port: Input) -> End:
        _check_name("port", port.name)
        if port.name in self.inputs:
            raise DiagramError(f"{self.name!r} already has an input {port.name!r}. Pick another name.")
        self.inputs[port.name] = port
        return End("", port.name)

    def govern(self, condition: Condition) -> End:
        """Add the input that enables or triggers it."""
        port = self.add_input(Input("any", shape=(), name=condition.port))
        self.conditions = tuple(sorted((*self.conditions, condition), key=lambda each: each.edge is not None))
        return port

    def close_input(self, name: str, source: Block) -> End:
        """Put a block with an output `y` in the place of one of the diagram's own inputs, and give that output."""
        start = End(unique(name, self.parts), "y")
        self.add(start.block, source)
        self.redirect(End("", name), start)
        del self.inputs[name]
        return start

    def add_output(self, name: str, start: End) -> None:
        _check_name("port", name)
        if name in self.outputs:
            raise DiagramError(f"{self.name!r} already has an output {name!r}. Pick another name.")
        self.outputs[name] = self.find(start, "output")

    def replace(self, path: str, new: Part) -> None:
        """Put another block in the place of one, keeping its wires and, if the new one has none, its period."""
        with self._keeping_ties(f"{path}.period"):
            self._replace(path, new)

    def _replace(self, path: str, new: Part) -> None:
        head, _, rest = path.partition(".")
        if rest:
            self._edit_inside(head, lambda inner: inner.replace(rest, new))
            return
        old = self.part(path)
        self._check_part(path, new)
        period = old.period if isinstance(old, Block) else wiring_of(old).period
        if isinstance(new, Block):
            new = new.inherit(old if isinstance(old, Block) else Block(period=period))
        elif wiring_of(new).period is None and period is not None:
            new = new.copy()
            wiring_of(new).period = period
        self._swap(path, new)

    def set(self, path: str, value: Any) -> None:
        """Change the parameter at a dotted path."""
        with self._keeping_ties(path):
            self._set(path, value)

    def _set(self, path: str, value: Any) -> None:
        head, _, rest = path.partition(".")
        part = self.part(head)
        if not rest:
            raise ParameterError(f"{path!r} is a block. Name one of its parameters, as in '{head}.period'.")
        if isinstance(part, Block):
            try:
                changed = part.replace(**{rest: value})
            except ParameterError as error:
                raise ParameterError(f"Cannot set {path}. {error}") from None
            self._swap(head, changed)
        elif rest == "period":
            self._edit_inside(head, lambda inner: setattr(inner, "period", positive_time(path, value)))
        else:
            self._edit_inside(head, lambda inner: inner.set(rest, value))

    def place(self, path: str, place: Place) -> None:
        """Pin a block in the picture."""
        head, _, rest = path.partition(".")
        if rest:
            self._edit_inside(head, lambda inner: inner.place(rest, place))
            return
        self.part(path)
        check_place(path, place, self.places)
        self.places[path] = place

    def wrap_subsystems(self, wrap: Callable[[Part], Part]) -> None:
        """Give each subsystem another face on the same wiring."""
        self.parts.update({name: wrap(part) for name, part in self.parts.items() if isinstance(part, Subsystem)})

    def tie(self, *ties: Tie) -> None:
        """Let parameters follow a period, each for as long as it has the value that its tie gives."""
        self.ties += ties

    def number(self, path: str) -> float | None:
        """The parameter at a dotted path, if there is such a number."""
        head, _, rest = path.partition(".")
        part = self.parts.get(head)
        if isinstance(part, Subsystem):
            return wiring_of(part).period if rest == "period" else wiring_of(part).number(rest)
        value = getattr(part, rest, None)
        return value if isinstance(value, float) else None

    @contextlib.contextmanager
    def _keeping_ties(self, leader: str) -> Iterator[None]:
        """Around an edit that may change a period: its followers change too, or nothing does."""
        ties = [t for t in self.ties if t.leader == leader and t.holds(self.number(leader), self.number(t.follower))]
        before = dict(self.parts) if ties else {}
        yield
        try:
            for tie in ties:
                if (period := self.number(leader)) and not tie.holds(period, self.number(tie.follower)):
                    self._set(tie.follower, tie.value(period))
        except ParameterError as error:
            self.parts.update(before)
            raise ParameterError(f"Cannot change {leader}, which other parameters follow. {error}") from None

    def _edit_inside(self, name: str, edit: Callable[["Wiring"], None]) -> None:
        """The edit is made on a copy, because the same subsystem may stand in other places too."""
        inner = self.subsystem(name).copy()
        edit(wiring_of(inner))
        self.parts[name] = inner

    def _check_part(self, name: str, part: Part) -> None:
        if isinstance(part, Block):
            interface(part)
            return
        inside = (each for level in wiring_of(part).levels(DEEPEST - 1) for each in level)
        if any(wiring_of(each) is self for each in (part, *inside)):
            raise DiagramError(f"Cannot add {name!r}: a diagram cannot contain itself.")

    def _swap(self, name: str, new: Part) -> None:
        """Exchange a block if all its wires still fit; otherwise change nothing."""
        old = self.parts[name]
        self.parts[name] = new
        if isinstance(old, Block) and isinstance(new, Block) and interface(old).key == interface(new).key:
            return
        try:
            for end, start in self.sources().items():
                if name in (start.block, end.block):
                    self._check_wire(self.find(start, "output"), self.find(end, "input"))
            for start in self.outputs.values():
                self.find(start, "output")
        except DiagramError as error:
            self.parts[name] = old
            raise DiagramError(f"Cannot replace {name!r}, because a wire would no longer fit. {error}") from None

    def _check_wire(self, start: End, end: End) -> None:
        sources = ports_of(self.parts[start.block])[1] if start.block else self.inputs
        if wanted := ports_of(self.parts[end.block])[0].get(end.port):
            require_fit(str(start), SignalType.of(sources[start.port]), str(end), SignalType.of(wanted))


def unique(name: str, taken: Container[str]) -> str:
    """The name, with as many underscores after it as it takes to be free."""
    while name in taken:
        name += "_"
    return name


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip() or "." in name:
        raise DiagramError(f"{name!r} cannot name a {kind}. Use text that is not empty and has no dot.")
