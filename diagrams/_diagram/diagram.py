"""The calls by which users wire, run and draw a diagram."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal, cast

from ...blocks._base import DiagramError, PathLike, Shape, UnknownNameError, Value, suggest
from ...blocks._core import Block, Frame, Input, Quantity
from .. import _bdsim, _drawing
from .._engine import Options, simulate
from .._engine.stepping import Run
from .._results.result import Result
from .._wiring.clocks import positive_time
from .._wiring.conditions import enabling, triggering
from .._wiring.places import Place
from .._wiring.wiring import End, Part, Subsystem, Wiring, as_path, wiring_of
from .nodes import Node, Port
from .viewer import viewer


class Diagram(Subsystem):
    """Named blocks and their wires. Added to another diagram, it is a subsystem.

    Args:
        name: the title of its pictures and results.
        period: in s. Its blocks that have none of their own are sampled at it.

    Example:
        >>> d = db.Diagram("lag")
        >>> step = d.add("step", blocks.Step(time=0.1))
        >>> lag = d.add("lag", blocks.LowPass(cutoff=10))
        >>> d.connect(step.y, lag.u)
        >>> d.set("step.after", 2.0)
        >>> print(d.run(1.0)["lag.y"].at(1.0).round(3))
        2.0
    """

    def __init__(self, name: str = "diagram", *, period: float | None = None) -> None:
        super().__init__(Wiring(name))
        self.period = period

    @property
    def name(self) -> str:
        """The title of its pictures and results."""
        return self._wiring.name

    @name.setter
    def name(self, name: str) -> None:
        self._wiring.name = name

    @property
    def period(self) -> float | None:
        """The sample period in s of its blocks that have none of their own."""
        return self._wiring.period

    @period.setter
    def period(self, period: float | None) -> None:
        self._wiring.period = None if period is None else positive_time(f"Diagram {self.name!r}: period", period)

    @property
    def blocks(self) -> "Mapping[str, Block | Diagram]":
        """The blocks and subsystems by name, in the order added."""
        return cast("Mapping[str, Block | Diagram]", MappingProxyType(self._wiring.parts))

    @property
    def wires(self) -> list[tuple[str, str]]:
        """Each wire that applies as (source, target), such as ("motor.speed", "fan.speed"), as `connect` takes them."""
        return [(str(start), str(end)) for end, start in self._wiring.sources().items()]

    def __getitem__(self, name: str) -> Node:
        self._wiring.part(name)
        return Node(self, name)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._wiring.parts)

    def __contains__(self, name: object) -> bool:
        return name in self._wiring.parts

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {', '.join(self.blocks)}>"

    def add(self, name: str, block: "Block | Diagram") -> Node:
        """Add a block or a subsystem. Gives a node whose attributes are its ports.

        Args:
            name: a new name, which starts the names of its signals and parameters.
            block: a `Block`, a `Diagram`, or a block or diagram of bdsim's.
        """
        self._wiring.add(name, as_part(name, block))
        return Node(self, name)

    def remove(self, name: str) -> None:
        """Take out a block or subsystem, with every wire to or from it.

        Args:
            name: the block's. A dotted name reaches into subsystems.
        """
        self._wiring.remove(as_path(name))

    def connect(self, source: Port | str, *targets: Port | str, optional: bool = False) -> None:
        """Wire an output to one or more inputs. A port is `node.port` or the text "block.port".

        Args:
            source: the output.
            *targets: the inputs.
            optional: the wire applies only while its target block has an input of that name, so a replacement that
                needs one more signal finds it waiting.
        """
        if not targets:
            raise DiagramError(f"connect({source!r}) has nowhere to go. Give an input as well.")
        self._wiring.connect(self._end(source), map(self._end, targets), optional)

    def disconnect(self, target: Port | str) -> None:
        """Remove the wire into an input.

        Args:
            target: the input, as for `connect`.
        """
        self._wiring.disconnect(self._end(target))

    def insert(self, name: str, block: "Block | Diagram", *, before: Port | str) -> Node:
        """Put a block on the wire into an input.

        Args:
            name: a new name for it.
            block: one with one input and one output.
            before: the input. A dotted name, such as "controller.sum.u2", reaches into subsystems; the block is added
                there.
        """
        target = before if isinstance(before, str) else str(self._end(before))
        self._wiring.insert(name, as_part(name, block), target)
        parent = ".".join(target.split(".")[:-2])
        return Node(self.get(parent) if parent else self, name)

    def replace(self, name: str, block: "Block | Diagram") -> Node:
        """Put another block in the place of one, keeping its wires.

        Args:
            name: the block to take out. A dotted name reaches into subsystems.
            block: the new one. If it has no period, it keeps the old one's.
        """
        self._wiring.replace(as_path(name), as_part(name, block))
        parent, _, leaf = name.rpartition(".")
        return Node(self.get(parent) if parent else self, leaf)

    def set(self, path: str, value: Any) -> None:
        """Change one parameter.

        Args:
            path: such as "load.after", "estimator.motor.Rs" or "controller.speed_pi.kp".
            value: the new value, which is checked as the block's constructor would.
        """
        self._wiring.set(as_path(path), value)

    def get(self, path: str) -> Any:
        """A block, subsystem or parameter.

        Args:
            path: its dotted name, as for `set`.
        """
        found: Any = self
        for word in as_path(path).split("."):
            if isinstance(found, Diagram) and (word != "period" or word in found):
                found = found._wiring.part(word)
            elif word.startswith("_") or not hasattr(found, word):
                names = [name for name in getattr(found, "__dict__", ()) if not name.startswith("_")]
                raise UnknownNameError(f"{path}: there is no parameter {word!r}. {suggest(word, names)}")
            else:
                found = getattr(found, word)
        return found

    def input(
        self, name: str, quantity: Quantity | str = "any", frame: Frame | None = None, shape: Shape | int | None = None
    ) -> Port:
        """Give this diagram, as a subsystem, an input. Connect the returned port to the blocks inside.

        Args:
            name: of the new port.
            quantity, frame, shape: its type, as for `Input`.
        """
        return Port(self, self._wiring.add_input(Input(quantity, frame, shape, name=name)))

    def output(self, name: str, source: Port | str) -> None:
        """Give this diagram, as a subsystem, an output that carries a signal from inside.

        Args:
            name: of the new port.
            source: the output inside, as for `connect`.
        """
        self._wiring.add_output(name, self._end(source))

    def enable(
        self,
        *,
        states: Literal["hold", "reset"] = "hold",
        outputs: Literal["hold", "reset"] = "hold",
        initial: Value | Mapping[str, Value] | None = None,
    ) -> Port:
        """Give this diagram, as a subsystem, the input `enable`. It runs only while that is above zero.

        Args:
            states: whether its blocks go on from where they stood, or start afresh each time.
            outputs: whether its outputs keep their last values meanwhile, or go back to `initial`.
            initial: the outputs before it first runs: one value, or a dict by name. The default is 0.
        """
        return Port(self, self._wiring.govern(enabling(states, outputs, initial)))

    def trigger(
        self,
        edge: Literal["rising", "falling", "either"] = "rising",
        *,
        initial: Value | Mapping[str, Value] | None = None,
    ) -> Port:
        """Give this diagram, as a subsystem, the input `trigger`. Its blocks make one tick at each edge of that.

        Args:
            edge: "rising" is from zero or below to above zero.
            initial: the outputs before the first edge, as for `enable`. Between edges they hold.
        """
        return Port(self, self._wiring.govern(triggering(edge, initial)))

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
        state_tolerance: Mapping[str, Value] | None = None,
        begin: Run | None = None,
    ) -> Result:
        """Simulate, and give the logged signals.

        Args:
            stop: the time in s at which to end, unless a block stops the run before.
            engine: "python" calls the blocks on floats and integrates with scipy, for breakpoints.
            log: signal names or patterns, such as "motor.*"; "*" is everything, inside subsystems too. The
                default is the outputs of this diagram's own blocks.
            decimate: keep every n-th sample.
            step: the spacing in s of the logged continuous signals, which is also the longest integration
                step. The default is the fastest sample period, or finer where that would be coarse.
            tolerance: the error allowed in each integration step, relative to each state's largest value.
            seed: picks the noise.
            progress: show a bar; the default is to show one on long runs in a terminal.
            state_tolerance: for a state that spans many decades, as in {"tank.x": 1e-12}. Its error may then be
                `tolerance` times its present size, or this much in its own unit if that is more.
            begin: a run from `start`, whose time and states this one goes on from. The parameters are this diagram's.

        Raises:
            SimulationError: the run diverged. Like `Interrupted`, after Ctrl-C, it has the part already run
                as `.result`.
        """
        stop = positive_time("stop", stop)
        options = Options(stop, engine, log, decimate, step, tolerance, seed, progress, state_tolerance, begin)
        return simulate(self._wiring, options)

    def start(
        self,
        *,
        engine: Literal["compiled", "python"] = "compiled",
        log: str | Iterable[str] | None = None,
        decimate: int = 1,
        step: float | None = None,
        tolerance: float = 1e-7,
        seed: int = 0,
        progress: bool | None = None,
        state_tolerance: Mapping[str, Value] | None = None,
        begin: Run | None = None,
    ) -> Run:
        """A run to advance in steps.

        Args:
            engine, decimate, tolerance, seed, progress, state_tolerance, begin: as for `run`.
            log: as for `run`. With `[]`, the run's memory does not grow.
            step: as for `run`. The default is the fastest sample period, divided by ten until it is 1 ms or less.
        """
        options = Options(None, engine, log, decimate, step, tolerance, seed, progress, state_tolerance, begin)
        return Run(self._wiring, options)

    def draw(
        self,
        path: PathLike,
        *,
        depth: int | None = 0,
        types: bool = False,
        unused: bool = False,
        width: float | None = None,
    ) -> None:
        """Write the diagram's picture.

        Args:
            path: a file that ends in .svg, .png or .pdf, or for text in .dot or .gv (DOT) or .mmd (Mermaid).
            depth: how many levels of subsystems to open; None opens all.
            types: write each signal's quantity, frame and width on its wire.
            unused: show all the outputs of a block that has many, not only those that are wired.
            width: the most that the picture may take, in cm. A wider one is folded into rows.
        """
        _drawing.draw(self._wiring, path, depth=depth, types=types, unused=unused, width=width)

    def view(
        self,
        stop: float | None = None,
        *,
        out: PathLike | None = None,
        step: float | None = None,
        browser: bool = True,
        wait: bool | None = None,
    ) -> Any:
        """Open a local page on which to plot this diagram's signals and move its parameters. It needs the `view` extra.

        The page works on a copy. Unless the call waits, it returns the page, which has `url`, `close()`, and
        `diagram` with the changes made there; in a notebook it shows itself as the value of a cell.

        Args:
            stop: the seconds to simulate, which can be changed on the page; by default 1.
            out: write the page to this .html file instead, with the signals of one run in it.
            step: as for `run`.
            browser: open the page in the web browser, except from a notebook.
            wait: serve until Ctrl-C. The default is to wait in a script, but not at a prompt or in a notebook.
        """
        return viewer()(self, stop, out=out, step=step, browser=browser, wait=wait)

    def place(self, name: str, *, column: int | None = None, row: int | None = None, flip: bool | None = None) -> None:
        """Pin a block in the picture; what is not given is automatic.

        Args:
            name: the block's. A dotted name reaches into subsystems.
            column: counted from 0 on the left.
            row: 0 is the main signal path, with 1 below it and -1 above.
            flip: the block faces left.
        """
        self._wiring.place(name, Place(column, row, flip))

    def to_dot(self, *, depth: int | None = 0, types: bool = False) -> str:
        """The diagram in Graphviz's language.

        Args:
            depth, types: as for `draw`.
        """
        return _drawing.as_text(self._wiring, "dot", depth, types)

    def to_mermaid(self, *, depth: int | None = 0, types: bool = False) -> str:
        """The diagram as a Mermaid flowchart.

        Args:
            depth, types: as for `draw`.
        """
        return _drawing.as_text(self._wiring, "mermaid", depth, types)

    def to_networkx(self, *, depth: int | None = None) -> Any:
        """A `networkx.MultiDiGraph` with a node for each block and an edge for each wire.

        Args:
            depth: how many levels of subsystems to open; by default all.
        """
        return _drawing.as_graph(self._wiring, depth)

    def _repr_svg_(self) -> str:
        return _drawing.as_svg(self._wiring)

    def to_bdsim(self) -> Any:
        """The same diagram, for bdsim to run."""
        return _bdsim.to_bdsim(self._wiring)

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
        return self._wiring.end(port)


def as_part(name: str, block: object) -> "Block | Diagram":
    """What a user gave as a block, converted if it is bdsim's."""
    if any(cls.__module__.partition(".")[0] == "bdsim" for cls in type(block).__mro__):
        return faced(_bdsim.from_bdsim(block, None))
    if isinstance(block, Block | Diagram):
        return block
    if isinstance(block, type) and issubclass(block, Block):
        raise DiagramError(f"Cannot add {name!r}: {block.__name__} is a class. Write {block.__name__}(...).")
    cure = "Decorate the function with @driveblocks.block." if callable(block) else "Give a Block or a Diagram."
    raise DiagramError(f"Cannot add {name!r}: a {type(block).__name__} is not a block. {cure}")


def faced(part: Part) -> "Block | Diagram":
    """A part that a lower floor built, with each subsystem in it as a `Diagram`."""
    if isinstance(part, Block):
        return part
    diagram = Diagram()
    diagram._wiring = wiring_of(part)
    diagram._wiring.wrap_subsystems(faced)
    return diagram
