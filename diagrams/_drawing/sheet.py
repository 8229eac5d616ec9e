"""What a picture shows: one level of a diagram, with the rate and type of every signal."""

import numbers
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from ...blocks._base import DiagramError, ParameterError
from ...blocks._core import Block, Input, Output, has, interface
from .._plan.flatten import Flat, flatten
from .._plan.rates import Rates, resolve_rates
from .._plan.typecheck import block_graph, resolve_types
from .._wiring.clocks import Clock, exact
from .._wiring.places import Place
from .._wiring.signal_types import SignalType
from .._wiring.wiring import End, Part, Subsystem, Wiring, ports_of, wiring_of

Rate: TypeAlias = Clock | Literal["continuous", "several rates", "no period yet"]

_FEW_OUTPUTS = 3  # a block with more shows only those in use
_ROOT = "."  # no user's block has this name


class Jack(NamedTuple):
    """A port of one of a sheet's items."""

    item: int
    port: str
    is_input: bool


@dataclass
class Item:
    """A block or a subsystem; or, with no `part`, one of the sheet's own ports."""

    name: str
    path: str
    """Of the block, or of the subsystem that has this port."""
    part: "Part | None"
    inputs: list[str]
    outputs: dict[str, SignalType]
    rate: Rate
    place: Place
    loose: set[tuple[str, bool]]
    """The ports without a wire, each with whether it is an input."""
    inner: "Sheet | None" = None


@dataclass
class Net:
    """An output and all the inputs that it feeds."""

    source: Jack
    targets: list[Jack]
    type: SignalType
    rate: Rate


@dataclass
class Sheet:
    name: str
    items: list[Item]
    nets: list[Net]

    def levels(self) -> Iterator["Sheet"]:
        """This sheet and all that are opened within it."""
        yield self
        for item in self.items:
            if item.inner:
                yield from item.inner.levels()

    def end(self, jack: Jack) -> End:
        return End(self.items[jack.item].path, jack.port)


def sheet_of(diagram: Wiring, depth: int | None, unused: bool = False) -> Sheet:
    """Open subsystems `depth` levels down, or all of them for None."""
    if depth is not None and (isinstance(depth, bool) or not isinstance(depth, numbers.Integral) or depth < 0):
        raise ParameterError(f"depth must be a whole number of subsystem levels to open, 0 or more, not {depth!r}.")
    diagram.levels()
    return _sheet(diagram, _ROOT, _Facts(diagram), depth, unused)


class _Facts:
    """Rates and types, as far as they can be found: a picture is most needed while the diagram is still wrong."""

    def __init__(self, diagram: Wiring) -> None:
        self.flat = Flat()
        with suppress(DiagramError):
            self.flat = flatten(_fed(diagram))
        flat, graph = self.flat, block_graph(self.flat)
        self.rates: Rates = {path: Clock(exact(period), exact(at)) for path, (period, at) in flat.periods.items()}
        with suppress(DiagramError):
            self.rates = resolve_rates(flat, graph, strict=False)
        self.types: dict[End, SignalType] = {}
        with suppress(DiagramError):
            self.types = dict(
                resolve_types(flat, graph, lambda path: self.rate(path) != "continuous", strict=False).outputs
            )
        self.entries = {end: source for source, end, _ in flat.boundaries}

    def rate(self, path: str) -> Rate:
        """Of a block, or of all the blocks in a subsystem."""
        if block := self.flat.blocks.get(path):
            flows = has(block, "derivative") or block.prefers_continuous
            ticks = block.sampled or not flows and (has(block, "update") or has(block, "step"))
            return self.rates.get(path) or ("no period yet" if ticks or interface(block).streams else "continuous")
        found = {self.rate(inner) for inner in self.flat.blocks if inner.startswith(path + ".")}
        return "several rates" if len(found) > 1 else found.pop() if found else "continuous"

    def signal(self, end: End, port: Input | Output) -> tuple[SignalType, Rate]:
        """What leaves a block's output, a subsystem's output or, inwards, a subsystem's input."""
        source = (self.entries if isinstance(port, Input) else self.flat.aliases).get(end, end)
        if block := self.flat.blocks.get(source.block):
            port = interface(block).outputs[source.port]
        return self.types.get(source, SignalType.of(port)), self.rate(source.block)


def _fed(diagram: Wiring) -> Wiring:
    """The diagram as a subsystem, each of its inputs fed with the type that it declares."""
    parts: dict[str, Part] = {_ROOT: Subsystem(diagram)}
    for name, port in diagram.inputs.items():
        body = {"y": Output(port.quantity, port.frame, port.shape), "output": lambda self: 1.0}
        parts[name] = type("Feed", (Block,), body)()
    wires = {End(_ROOT, name): End(name, "y") for name in diagram.inputs}
    return Wiring(period=diagram.period, parts=parts, firm=wires)


def _sheet(diagram: Wiring, path: str, facts: _Facts, depth: int | None, unused: bool) -> Sheet:
    wires = [*diagram.sources().items(), *((End("", name), start) for name, start in diagram.outputs.items())]
    fed, used = {end for end, _ in wires}, {start for _, start in wires}
    used |= {End("", condition.port) for condition in diagram.conditions}
    items: list[Item] = []
    jacks: dict[tuple[End, bool], Jack] = {}
    signals: dict[End, tuple[SignalType, Rate]] = {}

    def add(name: str, owner: str, inputs: list[str], outputs: list[str], rate: Rate) -> Item:
        ports = [(port, True) for port in inputs] + [(port, False) for port in outputs]
        jacks.update({(End(owner, port), inward): Jack(len(items), port, inward) for port, inward in ports})
        loose = {(port, inward) for port, inward in ports if End(owner, port) not in (fed if inward else used)}
        types = {port: signals[End(owner, port)][0] for port in outputs}
        shown = (f"{path}.{owner}" if owner else path).lstrip(".")
        place = diagram.places.get(owner, Place())
        items.append(Item(name, shown, diagram.parts.get(owner), inputs, types, rate, place, loose))
        return items[-1]

    for name, declared in diagram.inputs.items():
        signals[End("", name)] = facts.signal(End(path, name), declared)
        add(name, "", [], [name], signals[End("", name)][1])
    for name, part in diagram.parts.items():
        full, (inputs, outputs) = f"{path}.{name}", ports_of(part)
        signals |= {End(name, port): facts.signal(End(full, port), kind) for port, kind in outputs.items()}
        shown = list(outputs)
        if not unused and isinstance(part, Block) and len(shown) > _FEW_OUTPUTS:
            shown = [port for port in shown if End(name, port) in used] or [p for p in shown if outputs[p].logged]
        item = add(name, name, list(inputs), shown, facts.rate(full))
        if isinstance(part, Subsystem) and depth != 0:
            item.inner = _sheet(wiring_of(part), full, facts, depth and depth - 1, unused)
    for name, start in diagram.outputs.items():
        add(name, "", [name], [], signals[start][1])

    targets: dict[End, list[Jack]] = {}
    for end, start in wires:
        targets.setdefault(start, []).append(jacks[end, True])
    nets = [Net(jacks[s, False], sorted(targets[s]), *signal) for s, signal in signals.items() if s in targets]
    return Sheet(diagram.name, items, nets)
