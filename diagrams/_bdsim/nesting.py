"""Nested diagrams in which any output can be wired to any input: the ports in between are made as needed."""

from typing import NamedTuple

from ...blocks._core import Block, Input, interface
from .._wiring.wiring import End, Subsystem, Wiring, unique
from .netlist import Path


class Outlet(NamedTuple):
    """An output of the block at `path`, or with an empty path an input of the outermost diagram."""

    path: Path
    port: str


class Nest:
    def __init__(self, name: str) -> None:
        self.root = Wiring(name)
        self._diagrams: dict[Path, Wiring] = {(): self.root}
        self._ports: dict[tuple[Path, Outlet], str] = {}

    def open(self, scope: Path) -> None:
        """Add an empty subsystem."""
        self._diagrams[scope] = Wiring(scope[-1])
        self._diagrams[scope[:-1]].add(scope[-1], Subsystem(self._diagrams[scope]))

    def add(self, path: Path, block: Block) -> list[Outlet]:
        """Add a block, under a changed name if its own is taken, and give its outputs."""
        diagram = self._diagrams[path[:-1]]
        name = unique(path[-1], diagram.parts)
        diagram.add(name, block)
        return [Outlet((*path[:-1], name), port) for port in interface(block).outputs]

    def feed(self, path: Path, signals: list[Outlet]) -> None:
        """Wire the inputs of a block, in their order."""
        diagram = self._diagrams[path[:-1]]
        block = diagram.parts[path[-1]]
        assert isinstance(block, Block)
        for port, signal in zip(interface(block).inputs, signals, strict=True):
            diagram.connect(self._reach(signal, path[:-1]), [End(path[-1], port)])

    def inlet(self, scope: Path, name: str, signal: Outlet) -> str:
        """Give a subsystem the input through which a signal enters. `join` wires it from outside."""
        name = self._free(scope, name)
        self._diagrams[scope].add_input(Input("any", name=name))
        if not scope or not _inside(signal, scope):
            self._ports.setdefault((scope, signal), name)
        return name

    def join(self, scope: Path, name: str, signal: Outlet) -> None:
        outer = self._diagrams[scope[:-1]]
        outer.connect(self._reach(signal, scope[:-1]), [End(scope[-1], name)])

    def outlet(self, scope: Path, name: str, signal: Outlet) -> None:
        """Give a subsystem the output through which a signal leaves."""
        source = self._reach(signal, scope)
        self._diagrams[scope].add_output(name := self._free(scope, name), source)
        if _inside(signal, scope):
            self._ports.setdefault((scope, signal), name)

    def _free(self, scope: Path, name: str) -> str:
        diagram = self._diagrams[scope]
        return unique(name, {*diagram.inputs, *diagram.outputs})

    def _reach(self, signal: Outlet, scope: Path) -> End:
        """The port in a subsystem that carries a signal."""
        if not _inside(signal, scope):
            if (scope, signal) not in self._ports:
                self.join(scope, self.inlet(scope, _title(signal), signal), signal)
            return End("", self._ports[scope, signal])
        child = signal.path[: len(scope) + 1]
        if child == signal.path:
            return End(child[-1], signal.port)
        if (child, signal) not in self._ports:
            self.outlet(child, _title(signal), signal)
        return End(child[-1], self._ports[child, signal])


def _inside(signal: Outlet, scope: Path) -> bool:
    return len(signal.path) > len(scope) and signal.path[: len(scope)] == scope


def _title(signal: Outlet) -> str:
    return signal.path[-1] if signal.path and signal.port == "y" else signal.port
