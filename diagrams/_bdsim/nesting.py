"""Nested diagrams in which any output can be wired to any input: the ports in between are made as needed."""

from typing import NamedTuple

from ...blocks._core.block import Block, interface
from .._diagram import Diagram, Port, unique
from .netlist import Path


class Signal(NamedTuple):
    """An output of the block at `path`, or with an empty path an input of the outermost diagram."""

    path: Path
    port: str


class Nest:
    def __init__(self, name: str) -> None:
        self.root = Diagram(name)
        self._diagrams: dict[Path, Diagram] = {(): self.root}
        self._ports: dict[tuple[Path, Signal], str] = {}

    def open(self, scope: Path) -> None:
        """Add an empty subsystem."""
        self._diagrams[scope] = Diagram(scope[-1])
        self._diagrams[scope[:-1]].add(scope[-1], self._diagrams[scope])

    def add(self, path: Path, block: Block) -> list[Signal]:
        """Add a block, under a changed name if its own is taken, and give its outputs."""
        diagram = self._diagrams[path[:-1]]
        name = unique(path[-1], diagram)
        diagram.add(name, block)
        return [Signal((*path[:-1], name), port) for port in interface(block).outputs]

    def feed(self, path: Path, signals: list[Signal]) -> None:
        """Wire the inputs of a block, in their order."""
        diagram = self._diagrams[path[:-1]]
        block = diagram.blocks[path[-1]]
        assert isinstance(block, Block)
        for port, signal in zip(interface(block).inputs, signals, strict=True):
            diagram.connect(self._reach(signal, path[:-1]), diagram[path[-1]][port])

    def inlet(self, scope: Path, name: str, signal: Signal) -> str:
        """Give a subsystem the input through which a signal enters. `join` wires it from outside."""
        name = self._free(scope, name)
        self._diagrams[scope].input(name)
        if not scope or not _inside(signal, scope):
            self._ports.setdefault((scope, signal), name)
        return name

    def join(self, scope: Path, name: str, signal: Signal) -> None:
        outer = self._diagrams[scope[:-1]]
        outer.connect(self._reach(signal, scope[:-1]), outer[scope[-1]][name])

    def outlet(self, scope: Path, name: str, signal: Signal) -> None:
        """Give a subsystem the output through which a signal leaves."""
        source = self._reach(signal, scope)
        self._diagrams[scope].output(name := self._free(scope, name), source)
        if _inside(signal, scope):
            self._ports.setdefault((scope, signal), name)

    def _free(self, scope: Path, name: str) -> str:
        diagram = self._diagrams[scope]
        return unique(name, {*diagram._inputs, *diagram._outputs})

    def _reach(self, signal: Signal, scope: Path) -> Port | str:
        """The port in a subsystem that carries a signal."""
        diagram = self._diagrams[scope]
        if not _inside(signal, scope):
            if (scope, signal) not in self._ports:
                self.join(scope, self.inlet(scope, _title(signal), signal), signal)
            return self._ports[scope, signal]
        child = signal.path[: len(scope) + 1]
        if child == signal.path:
            return diagram[child[-1]][signal.port]
        if (child, signal) not in self._ports:
            self.outlet(child, _title(signal), signal)
        return diagram[child[-1]][self._ports[child, signal]]


def _inside(signal: Signal, scope: Path) -> bool:
    return len(signal.path) > len(scope) and signal.path[: len(scope)] == scope


def _title(signal: Signal) -> str:
    return signal.path[-1] if signal.path and signal.port == "y" else signal.port
