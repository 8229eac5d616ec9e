"""Blocks and the wires between them."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from ..blocks._core.block import Block, interface
from ..blocks._core.errors import DiagramError, ParameterError, UnknownNameError, suggest
from ..blocks._core.files import PathLike
from ..blocks._core.ports import Frame, Input, Output, Quantity
from ..blocks._core.values import Shape
from . import _drawing
from ._plan.clocks import positive_time
from ._plan.signal_types import SignalType, require_fit

if TYPE_CHECKING:
    from ._results.result import Result


class End(NamedTuple):
    """One end of a wire. An empty block name means a port of the diagram itself."""

    block: str
    port: str

    def __str__(self) -> str:
        return f"{self.block}.{self.port}" if self.block else self.port


@dataclass(frozen=True)
class Port:
    """A port of a block in a diagram, as `Diagram.connect` takes it."""

    _diagram: "Diagram" = field(repr=False)
    _end: End

    def __repr__(self) -> str:
        return f"<port {self._end}>"


class _UnknownPortError(UnknownNameError, AttributeError):
    pass


class Node:
    """A block's place in a diagram. Its attributes are the block's ports, also after a `replace`."""

    def __init__(self, diagram: "Diagram", name: str) -> None:
        self._diagram, self._name = diagram, name

    def __dir__(self) -> list[str]:
        inputs, outputs = ports_of(self._diagram.blocks[self._name])
        return list({**inputs, **outputs})

    def __getattr__(self, port: str) -> Port:
        if port.startswith("_"):
            raise AttributeError(port)
        return self[port]

    def __getitem__(self, port: str) -> Port:
        if port not in (names := self.__dir__()):
            raise _UnknownPortError(f"Block {self._name!r} has no port {port!r}. {suggest(port, names)}")
        return Port(self._diagram, End(self._name, port))

    def __repr__(self) -> str:
        return f"<block {self._name!r} with ports {', '.join(self.__dir__())}>"


Part: TypeAlias = "Block | Diagram"


def ports_of(part: Part) -> tuple[Mapping[str, Input], Mapping[str, Output]]:
    """The inputs and outputs of a block or subsystem."""
    if isinstance(part, Diagram):
        return part._inputs, {name: Output("any", name=name) for name in part._outputs}
    found = interface(part)
    return found.inputs, found.outputs


class Diagram:
    """Named blocks and their wires. Added to another diagram, it is a subsystem.

    With a `period` in s, its blocks that have none of their own are sampled at it.
    """

    def __init__(self, name: str = "diagram", *, period: float | None = None) -> None:
        self.name = name
        self.period = None if period is None else positive_time(f"Diagram {name!r}: period", period)
        self._blocks: dict[str, Part] = {}
        self._sources: dict[End, End] = {}
        self._optional: dict[End, End] = {}
        self._preferred: dict[End, End] = {}  # each takes over a wired input while its block has that output
        self._inputs: dict[str, Input] = {}
        self._outputs: dict[str, End] = {}
        self._places: dict[str, _drawing.Place] = {}

    @property
    def blocks(self) -> Mapping[str, Part]:
        """The blocks and subsystems by name, in the order added."""
        return MappingProxyType(self._blocks)

    def __getitem__(self, name: str) -> Node:
        self._part(name)
        return Node(self, name)

    def __contains__(self, name: object) -> bool:
        return name in self._blocks

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {', '.join(self._blocks)}>"

    def add(self, name: str, block: "Block | Diagram") -> Node:
        """Add a block or a subsystem under a new name."""
        _check_name("block", name)
        if name in self._blocks:
            raise DiagramError(f"{self.name!r} already has a block {name!r}. Pick another name, or use replace.")
        self._blocks[name] = self._accept(name, block)
        return Node(self, name)

    def connect(self, source: Port | str, *targets: Port | str, optional: bool = False) -> None:
        """Wire an output to one or more inputs. A port is `node.port` or the text "block.port".

        An `optional` wire applies only while its target block has an input of that name, so a replacement
        that needs one more signal finds it waiting.
        """
        if not targets:
            raise DiagramError(f"connect({source!r}) has nowhere to go. Give an input as well.")
        start = self._find(source, "output")
        added: dict[End, End] = {}
        for target in targets:
            end = self._end(target) if optional else self._find(target, "input")
            if earlier := self._sources.get(end) or self._optional.get(end) or added.get(end):
                earlier = self._wiring().get(end, earlier)
                raise DiagramError(
                    f"Cannot connect {start} to {end}: that input is already fed by {earlier}. "
                    "Add the two with a Sum block, or disconnect the first."
                )
            self._check_wire(start, end)
            added[end] = start
        (self._optional if optional else self._sources).update(added)

    def disconnect(self, target: Port | str) -> None:
        """Remove the wire into an input."""
        end = self._end(target)
        if not (self._sources.pop(end, None) or self._optional.pop(end, None)):
            raise DiagramError(f"No wire goes into {self._find(target, 'input')}.")
        self._preferred.pop(end, None)

    def replace(self, name: str, block: Part) -> Node:
        """Put another block in the place of one, keeping its wires and, if the new one has none, its period.

        A dotted name reaches into subsystems.
        """
        head, _, rest = name.partition(".")
        if rest:
            inner = self._subsystem(head).copy()
            node = inner.replace(rest, block)
            self._blocks[head] = inner
            return node
        old, new = self._part(name), self._accept(name, block)
        if isinstance(new, Block):
            new = new.inherit(old if isinstance(old, Block) else Block(period=old.period))
        elif new.period is None and old.period is not None:
            new = new.copy()
            new.period = old.period
        self._swap(name, new)
        return Node(self, name)

    def set(self, path: str, value: Any) -> None:
        """Change one parameter, such as "load.after", "estimator.motor.Rs" or "controller.speed_pi.kp"."""
        head, _, rest = path.partition(".")
        part = self._part(head)
        if not rest:
            raise ParameterError(f"{path!r} is a block. Name one of its parameters, as in '{head}.period'.")
        if isinstance(part, Diagram):
            part = part.copy()
            if rest == "period":
                part.period = positive_time(path, value)
            else:
                part.set(rest, value)
            self._blocks[head] = part
            return
        try:
            changed = part.replace(**{rest: value})
        except ParameterError as error:
            raise ParameterError(f"Cannot set {path}. {error}") from None
        self._swap(head, changed)

    def get(self, path: str) -> Any:
        """The block, subsystem or parameter at a dotted path."""
        found: Any = self
        for word in path.split("."):
            if isinstance(found, Diagram) and (word != "period" or word in found):
                found = found._part(word)
            elif word.startswith("_") or not hasattr(found, word):
                names = [name for name in getattr(found, "__dict__", ()) if not name.startswith("_")]
                raise UnknownNameError(f"{path}: there is no parameter {word!r}. {suggest(word, names)}")
            else:
                found = getattr(found, word)
        return found

    def input(
        self, name: str, quantity: Quantity | str = "any", frame: Frame | None = None, shape: Shape | int | None = None
    ) -> Port:
        """Give this diagram, as a subsystem, an input. Connect the returned port to the blocks inside."""
        _check_name("port", name)
        if name in self._inputs:
            raise DiagramError(f"{self.name!r} already has an input {name!r}. Pick another name.")
        self._inputs[name] = Input(quantity, frame, shape, name=name)
        return Port(self, End("", name))

    def output(self, name: str, source: Port | str) -> None:
        """Give this diagram, as a subsystem, an output that carries a signal from inside."""
        _check_name("port", name)
        if name in self._outputs:
            raise DiagramError(f"{self.name!r} already has an output {name!r}. Pick another name.")
        self._outputs[name] = self._find(source, "output")

    def copy(self) -> "Diagram":
        """A diagram that can be rewired and changed without touching this one."""
        twin = object.__new__(type(self))
        vars(twin).update({k: dict(v) if isinstance(v, dict) else v for k, v in vars(self).items()})
        twin._blocks = {n: part.copy() if isinstance(part, Diagram) else part for n, part in self._blocks.items()}
        return twin

    def run(
        self,
        stop: float,
        *,
        engine: Literal["compiled", "python"] = "compiled",
        log: str | Iterable[str] | None = None,
        decimate: int = 1,
        step: float | None = None,
        tolerance: float = 1e-7,
        seed: int = 0,
        progress: bool | None = None,
    ) -> "Result":
        """Simulate from 0 to `stop` seconds.

        Args:
            engine: "python" calls the blocks on floats and integrates with scipy, for breakpoints and for
                stiff systems.
            log: signal names or patterns, such as "motor.*"; "*" is everything, inside subsystems too. The
                default is the outputs of this diagram's own blocks.
            decimate: keep every n-th sample.
            step: the spacing in s of the logged continuous signals, which is also the longest integration
                step. The default is the fastest sample period, or finer where that would be coarse.
            tolerance: the error allowed in each integration step, relative to each state's largest value.
            seed: picks the noise.
            progress: show a bar; the default is to show one on long runs in a terminal.

        Raises:
            SimulationError: the run diverged. Like `Interrupted`, after Ctrl-C, it has the part already run
                as `.result`.
        """
        from ._engine.simulate import Options, simulate

        return simulate(self, Options(stop, engine, log, decimate, step, tolerance, seed, progress))

    def draw(self, path: PathLike, *, depth: int | None = 0, types: bool = False, unused: bool = False) -> None:
        """Write the diagram's picture as .svg, .png or .pdf, or as DOT (.dot, .gv) or Mermaid (.mmd) text.

        Args:
            depth: how many levels of subsystems to open; None opens all.
            types: write each signal's quantity, frame and width on its wire.
            unused: show all the outputs of a block that has many, not only those that are wired.
        """
        _drawing.draw(self, path, depth=depth, types=types, unused=unused)

    def place(self, name: str, *, column: int | None = None, row: int | None = None, flip: bool | None = None) -> None:
        """Pin a block in the picture; what is not given is automatic. A dotted name reaches into subsystems.

        Columns count from 0 on the left. Row 0 is the main signal path, with 1 below it and -1 above. A block
        with `flip` faces left.
        """
        _drawing.pin(self, name, _drawing.Place(column, row, flip))

    def to_dot(self, *, depth: int | None = 0, types: bool = False) -> str:
        """The diagram in Graphviz's language, with options as for `draw`."""
        return _drawing.as_text(self, "dot", depth, types)

    def to_mermaid(self, *, depth: int | None = 0, types: bool = False) -> str:
        """The diagram as a Mermaid flowchart, with options as for `draw`."""
        return _drawing.as_text(self, "mermaid", depth, types)

    def to_networkx(self, *, depth: int | None = None) -> Any:
        """A `networkx.MultiDiGraph` with a node for each block and an edge for each wire; subsystems are opened."""
        return _drawing.as_graph(self, depth)

    def _repr_svg_(self) -> str:
        return _drawing.as_svg(self)

    def to_bdsim(self) -> Any:
        """The same diagram, for bdsim to run."""
        from ._bdsim import to_bdsim

        return to_bdsim(self)

    def _wiring(self) -> dict[End, End]:
        """The source of each wired input, with those optional and preferred wires that apply."""
        if not (self._optional or self._preferred):
            return self._sources
        live = {e: s for e, s in self._optional.items() if e.port in ports_of(self._blocks[e.block])[0]}
        live |= {e: s for e, s in self._preferred.items() if s.port in ports_of(self._blocks[s.block])[1]}
        return self._sources | live

    def _part(self, name: str) -> Part:
        if name not in self._blocks:
            raise UnknownNameError(f"{self.name!r} has no block {name!r}. {suggest(name, self._blocks)}")
        return self._blocks[name]

    def _subsystem(self, name: str) -> "Diagram":
        part = self._part(name)
        if not isinstance(part, Diagram):
            raise DiagramError(f"{name!r} is a block, not a subsystem. Use set to change its parameters.")
        return part

    def _holds(self, other: "Diagram") -> bool:
        return self is other or any(isinstance(p, Diagram) and p._holds(other) for p in self._blocks.values())

    def _accept(self, name: str, block: object) -> Part:
        if any(cls.__module__.partition(".")[0] == "bdsim" for cls in type(block).__mro__):
            from ._bdsim import from_bdsim

            block = from_bdsim(block)
        if isinstance(block, Diagram):
            if block._holds(self):
                raise DiagramError(f"Cannot add {name!r}: a diagram cannot contain itself.")
            return block
        if isinstance(block, Block):
            interface(block)
            return block
        if isinstance(block, type) and issubclass(block, Block):
            raise DiagramError(f"Cannot add {name!r}: {block.__name__} is a class. Write {block.__name__}(...).")
        cure = "Decorate the function with @driveblocks.block." if callable(block) else "Give a Block or a Diagram."
        raise DiagramError(f"Cannot add {name!r}: a {type(block).__name__} is not a block. {cure}")

    def _swap(self, name: str, new: Part) -> None:
        """Exchange a block if all its wires still fit; otherwise change nothing."""
        old = self._blocks[name]
        self._blocks[name] = new
        if isinstance(old, Block) and isinstance(new, Block) and interface(old).key == interface(new).key:
            return
        try:
            for end, start in self._wiring().items():
                if name in (start.block, end.block):
                    self._check_wire(self._find(Port(self, start), "output"), self._find(Port(self, end), "input"))
            for start in self._outputs.values():
                self._find(Port(self, start), "output")
        except DiagramError as error:
            self._blocks[name] = old
            raise DiagramError(f"Cannot replace {name!r}, because a wire would no longer fit. {error}") from None

    def _end(self, port: object) -> End:
        if isinstance(port, Port):
            if port._diagram is not self:
                raise DiagramError(
                    f"{port._end} belongs to the diagram {port._diagram.name!r}, not to {self.name!r}. Pass "
                    "signals through a subsystem's own ports; in a copy, name the port as 'block.port'."
                )
            return port._end
        if isinstance(port, Node):
            raise DiagramError(f"{port._name!r} is a block, not a port. {suggest('', port.__dir__())}")
        if not isinstance(port, str):
            raise DiagramError(f"{port!r} is not a port. Use a port of what `add` returned, or 'block.port'.")
        block, dot, name = port.partition(".")
        if not dot and port in self._inputs:
            return End("", port)
        self._part(block)
        return End(block, name)

    def _find(self, port: object, kind: Literal["input", "output"]) -> End:
        end = self._end(port)
        inputs, outputs = ports_of(self._blocks[end.block]) if end.block else ({}, self._inputs)
        wanted, others = (inputs, outputs) if kind == "input" else (outputs, inputs)
        if end.port in wanted:
            return end
        if end.port in others:
            raise DiagramError(f"{end} is not an {kind}. Wires run from an output to an input, in that order.")
        raise UnknownNameError(f"Block {end.block!r} has no {kind} {end.port!r}. {suggest(end.port, wanted)}")

    def _check_wire(self, start: End, end: End) -> None:
        sources = ports_of(self._blocks[start.block])[1] if start.block else self._inputs
        if wanted := ports_of(self._blocks[end.block])[0].get(end.port):
            require_fit(str(start), SignalType.of(sources[start.port]), str(end), SignalType.of(wanted))


def unique(name: str, taken: Container[str]) -> str:
    """The name, with as many underscores after it as it takes to be free."""
    while name in taken:
        name += "_"
    return name


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip() or "." in name:
        raise DiagramError(f"{name!r} cannot name a {kind}. Use text that is not empty and has no dot.")
