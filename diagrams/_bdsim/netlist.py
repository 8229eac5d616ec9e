"""A bdsim block or diagram, compiled or not, read as leaves and the source of each of their inputs."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import bdsim
import networkx as nx
from bdsim.block import SubsystemBlock

from ...blocks._base import DiagramError
from .._wiring.wiring import unique
from .common import cannot_import, feeds_through

Path: TypeAlias = tuple[str, ...]

DISPLAYS = frozenset({"animation", "null", "print", "scope", "scopexy", "scopexy1", "watch"})
"""Sinks that only show their input. They are left out, since a run logs every signal."""


class Source(NamedTuple):
    """An output of the leaf at `path`, or with an empty path an input of the whole."""

    path: Path
    port: int


@dataclass
class Item:
    """A leaf or a subsystem."""

    block: Any
    label: str
    inputs: list[str]
    outputs: list[str]
    sources: list[Source] = field(default_factory=list)
    exits: list[Source] = field(default_factory=list)
    """What is behind each output of a subsystem."""

    def refuse(self, problem: str) -> DiagramError:
        return cannot_import(self.label, problem)


def _item(block: Any) -> Item:
    inputs, outputs = block._inport_names, block._outport_names
    if isinstance(block, SubsystemBlock):
        inputs, outputs = inputs or block.inport._outport_names, outputs or block.outport._inport_names
    label = f"{block.name!r} ({block.type.upper()})" if block.name else block.type.upper()
    return Item(block, label, *_port_names(inputs, block.nin, outputs, block.nout))


def _port_names(inputs: Any, nin: int, outputs: Any, nout: int) -> tuple[list[str], list[str]]:
    taken = ["t", "events", "x", "self"]
    for given, count, letter in ((inputs, nin, "u"), (outputs, nout, "y")):
        for name in given or ([letter] if count == 1 else [f"{letter}{n + 1}" for n in range(count)]):
            taken.append(unique(_plain(name) or letter, taken))
    return taken[4 : 4 + nin], taken[4 + nin :]


def _plain(name: str) -> str:
    return name.replace(".", "_").strip()


class Netlist:
    """`order` lists the leaves as they can be evaluated, and `whole` has the outermost ports."""

    def __init__(self, source: Any) -> None:
        self.leaves: dict[Path, Item] = {}
        self.subsystems: dict[Path, Item] = {}
        self._paths: dict[Any, Path] = {}
        self._feeders: dict[tuple[Any, int], tuple[Any, int]] = {}
        self._hops: set[Any] = set()
        self._entry: Any = source
        if isinstance(source, bdsim.BlockDiagram):
            ends = self._read_diagram(source)
        else:
            self._visit([source], (), "")
            if not self._paths:
                raise _item(source).refuse("it only shows a signal. A run logs every output, so leave it out.")
            self.whole = _item(source)
            self._entry = object()
            inlet = source.inport if isinstance(source, SubsystemBlock) else source
            self._feeders |= {(inlet, n): (self._entry, n) for n in range(source.nin)}
            ends = []
        for item in self.leaves.values():
            item.sources = [self._follow(item, item.block, n) for n in range(item.block.nin)]
        for item in self.subsystems.values():
            item.sources = [self._follow(item, item.block.inport, n) for n in range(item.block.nin)]
            item.exits = [self._follow(item, item.block.outport, n) for n in range(item.block.nout)]
        self.whole.exits = [self._follow(_item(block), block, n) for block, n in ends]
        self.order = self._sort()

    def _read_diagram(self, diagram: Any) -> list[tuple[Any, int]]:
        # Compiling moves the blocks of all subsystems into the outermost list.
        everything = list(dict.fromkeys([*diagram.blocklist, *diagram.subsystems.values()]))
        inner = {b for each in everything if isinstance(each, SubsystemBlock) for b in each.subsystem.blocklist}
        own = [block for block in everything if block not in inner]
        entries, exits = ([block for block in own if block.type == kind] for kind in ("inport", "outport"))
        if len(entries) > 1 or len(exits) > 1:
            raise DiagramError("Cannot import a bdsim diagram with several INPORT or OUTPORT blocks. Join them.")
        self._entry = entries[0] if entries else None
        names = _port_names(
            *((entries[0]._outport_names, entries[0].nout) if entries else (None, 0)),
            *((exits[0]._inport_names, exits[0].nin) if exits else (None, 0)),
        )
        self.whole = Item(diagram, repr(diagram.name), *names)
        self._read_wires(diagram)
        self._visit(own, (), "")
        return [(block, n) for block in exits for n in range(block.nin)]

    def _visit(self, blocks: list[Any], scope: Path, prefix: str) -> None:
        taken: set[str] = set()
        for block in blocks:
            if block.type in ("inport", "outport") and block is not self._entry:
                self._hops.add(block)
            elif block.type in ("inport", "outport") or _is_display(block):
                continue
            else:
                name = unique(_plain((block.name or "").removeprefix(prefix)) or block.type, taken)
                taken.add(name)
                path = self._paths[block] = (*scope, name)
                if isinstance(block, SubsystemBlock):
                    self.subsystems[path] = _item(block)
                    self._read_wires(block.subsystem)
                    for n, plug in enumerate(block.inports):  # compiling has removed these wires
                        if plug is not None:
                            self._feeders[block.inport, n] = (plug.block, plug.port)
                    self._visit(block.subsystem.blocklist, path, f"{block.name}/")
                else:
                    self.leaves[path] = _item(block)

    def _read_wires(self, diagram: Any) -> None:
        seen = set()
        for wire in diagram.wirelist:
            start, end = wire.start.block, wire.end.block
            if not (0 <= wire.start.port < start.nout and 0 <= wire.end.port < end.nin):
                raise DiagramError(f"Cannot import the bdsim wire {wire.fullname}: there is no such port.")
            key = (end.inport if isinstance(end, SubsystemBlock) else end, wire.end.port)
            if key in seen:
                raise _item(end).refuse(f"two wires go into its input {wire.end.port}. Remove one.")
            seen.add(key)
            self._feeders[key] = (start.outport if isinstance(start, SubsystemBlock) else start, wire.start.port)

    def _follow(self, item: Item, block: Any, port: int) -> Source:
        """The leaf behind an input, through any subsystem ports."""
        for _ in range(len(self._feeders) + 1):
            if (block, port) not in self._feeders:
                kind = "output" if block.type == "outport" else "input"
                where = "its" if block is item.block else "a subsystem's"
                raise item.refuse(f"{where} {kind} {port} is not connected. Wire it.")
            block, port = self._feeders[block, port]
            if block is self._entry:
                return Source((), port)
            if block not in self._hops:
                if block not in self._paths:
                    raise item.refuse(f"it is fed by {block.name!r}, which belongs to another diagram.")
                return Source(self._paths[block], port)
        raise item.refuse("it is wired in a circle through subsystem ports, with no block to give it a value.")

    def _sort(self) -> list[Path]:
        graph = nx.DiGraph()
        graph.add_nodes_from(self.leaves)
        for path, item in self.leaves.items():
            if feeds_through(item.block):
                graph.add_edges_from((source.path, path) for source in item.sources if source.path)
        try:
            return list(nx.topological_sort(graph))
        except nx.NetworkXUnfeasible:
            loop = " -> ".join("/".join(start) for start, _ in nx.find_cycle(graph))
            raise DiagramError(
                f"Cannot import a bdsim diagram with an algebraic loop: {loop}. Put a block with state in it."
            ) from None


def _is_display(block: Any) -> bool:
    return bool(not block.nout and (block.type in DISPLAYS or block.isgraphics))
