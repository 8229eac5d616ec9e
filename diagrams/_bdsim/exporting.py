"""Our blocks and diagrams, wired up for bdsim to run."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import bdsim
import numpy as np
from bdsim.block import ContinuousBlock, SampledBlock, SubsystemBlock
from bdsim.blocks import InPort, Null, OutPort

from ...blocks import Stop
from ...blocks._base import DiagramError, ParameterError, Shape, Value, suggest
from ...blocks._core import Block, Declaration, Events, Output
from .._plan.flatten import Flat, flatten
from .._wiring.clocks import Clock
from .._wiring.wiring import End, Part, Wiring, ports_of, unique
from . import pieces
from .common import WINDOW, bdsim_name, new_diagram, silenced
from .hosting import Hosted, host
from .instant import ExactClock

_RESERVED = frozenset(
    [*dir(SampledBlock), *dir(ContinuousBlock), *dir(SubsystemBlock), "T", "fresh", "inport", "outport", "subsystem"]
)
"""A bdsim block's ports are its attributes, so they cannot have these names."""


class _Inlet(Block):
    """Stands for a signal from bdsim while a block is checked. It may change at any time."""

    shape: Any

    def declare(self) -> list[Declaration]:
        return [Output("any", shape=self.shape, name="y")]

    def output(self, events: Events) -> Value:
        return np.zeros(self.shape)


class Placed(SubsystemBlock):  # type: ignore[misc]
    """One of our blocks or subsystems in a user's bdsim diagram."""


def hand_over(diagram: Wiring) -> Any:
    flat = flatten(diagram)
    hosted, bd = host(flat), new_diagram(diagram.name)
    wiring = _Handover(bd, bd, flat, hosted, {})
    for path in dict.fromkeys(end.block for end in flat.aliases):
        wiring.gather(path, {end.port: wiring.plugs[s] for end, s in flat.aliases.items() if end.block == path})
    wiring.finish()
    try:
        with silenced():
            bd.compile()
    except RuntimeError as error:
        raise DiagramError(f"bdsim cannot evaluate {diagram.name!r} at t = 0: {error.__cause__ or error}") from error
    return bd


def place(bd: Any, name: str, part: Part, shapes: Mapping[str, Shape | int]) -> Any:
    if not isinstance(bd, bdsim.BlockDiagram):
        raise DiagramError(f"add_to_bdsim takes a bdsim diagram first, not a {type(bd).__name__}.")
    harness = Wiring()
    harness.add(name, part)
    if bdsim_name(name) in {*bd.blocknames, *bd.subsystems}:
        raise DiagramError(f"The bdsim diagram already has a block {name!r}. Pick another name.")
    inputs, outputs = ports_of(part)
    for port in shapes:
        if port not in inputs:
            raise ParameterError(f"shapes names {port!r}, which is no input of {name!r}. {suggest(port, inputs)}")
    inner = bdsim.BlockDiagram(name=name)
    inner.runtime = bd.runtime
    entry, exit_ = InPort(len(inputs), bd=inner), OutPort(len(outputs), bd=inner)
    inlets = {}
    for n, (port, declared) in enumerate(inputs.items()):
        shape = _shape(port, shapes.get(port, () if declared.shape == "any" else declared.shape))
        label = unique(f"input {port}", harness.parts)
        harness.add(label, _Inlet(shape))
        harness.connect(End(label, "y"), [End(name, port)])
        inlets[End(label, "y")] = entry[n]
    flat = flatten(harness)
    hosted = {path: block for path, block in host(flat).items() if End(path, "y") not in inlets}
    wiring = _Handover(inner, bd, flat, hosted, inlets)
    for n, port in enumerate(outputs):
        wiring.connect(wiring.plugs[flat.aliases.get(End(name, port), End(name, port))], exit_, n)
    wiring.finish()
    return Placed(inner, name=bdsim_name(name), bd=bd, **_ports(list(inputs), list(outputs)))


def _stops(u: Value) -> bool:
    return bool(np.any(np.greater(u, 0)))


def _shape(port: str, given: Any) -> Shape:
    sizes = given if isinstance(given, tuple | list) else (given,)
    if not all(isinstance(size, numbers.Integral) and int(size) > 0 for size in sizes):
        raise ParameterError(f"shapes gives {port!r} the shape {given!r}. Give a width, such as 3, or a tuple.")
    return tuple(map(int, sizes))


def _ports(inputs: Sequence[str], outputs: Sequence[str]) -> dict[str, Any]:
    """bdsim's arguments for these ports. It looks inputs and outputs up by one name, so each must have its own."""
    names: list[str] = []
    for name in (*outputs, *(f"{name}_in" if name in outputs else name for name in inputs)):
        names.append(unique(bdsim_name(name or "state"), {*_RESERVED, *names}))
    return {"nin": len(inputs), "nout": len(outputs), "inames": names[len(outputs) :], "onames": names[: len(outputs)]}


class _Handover:
    """Builds the blocks in `bd`. Their clocks go to `top`, since bdsim starts only those of the outermost diagram."""

    def __init__(self, bd: Any, top: Any, flat: Flat, hosted: Mapping[str, Hosted], inlets: Mapping[End, Any]) -> None:
        self._bd, self._top, self.plugs = bd, top, dict(inlets)
        self._inputs: list[tuple[Any, str, Sequence[str]]] = []
        self._used: set[tuple[Any, int]] = set()
        for path, block in hosted.items():
            if block.clock and block.clock.period <= 2 * WINDOW:
                raise DiagramError(
                    f"Block {path!r} has a period of {float(block.clock.period):g} s, but bdsim merges events "
                    f"within {WINDOW:g} s. Give it more than twice that."
                )
        for path, block in hosted.items():
            if block.outputs or block.states:
                self._add(path, block)
            elif type(flat.blocks[path]) is Stop:
                sink = bdsim.blocks.Stop(_stops, name=unique(bdsim_name(path), bd.blocknames), bd=bd)
                self._inputs.append((sink, path, ["u"]))
        for piece, path, reads in self._inputs:
            for n, name in enumerate(reads):
                end = End(path, name)
                self.connect(self.plugs[end if name == pieces.STATE else flat.sources[end]], piece, n)

    def connect(self, plug: Any, block: Any, port: int) -> None:
        # bdsim rewrites the plugs of a wire as it compiles, so no two wires may share one.
        self._bd.connect(plug.block[plug.port], block[port])
        if not isinstance(block, OutPort):
            self._used.add((plug.block, plug.port))

    def gather(self, name: str, plugs: Mapping[str, Any]) -> None:
        block = pieces.Ports(**self._options(name, [], list(plugs)) | {"nin": len(plugs), "inames": None})
        for n, plug in enumerate(plugs.values()):
            self.connect(plug, block, n)

    def finish(self) -> None:
        """End the spare outputs, of which bdsim would print a list."""
        blocks = [block for block in self._bd.blocklist if not isinstance(block, InPort)]
        spare = [block[n] for block in blocks for n in range(block.nout) if (block, n) not in self._used]
        if spare:
            sink = Null(len(spare), name=unique("spare outputs", self._bd.blocknames), bd=self._bd)
            for n, plug in enumerate(spare):
                self.connect(plug, sink, n)

    def _options(self, name: str, reads: Sequence[str], gives: Sequence[str]) -> dict[str, Any]:
        return {"name": unique(bdsim_name(name), self._bd.blocknames), "bd": self._bd, **_ports(reads, gives)}

    def _clock(self, clock: Clock) -> ExactClock:
        for known in self._top.clocklist:
            if isinstance(known, ExactClock) and known.exact == clock:
                return known
        made = ExactClock(clock, unique("ticks", [known.name for known in self._top.clocklist]))
        made.bd = self._top
        self._top.clocklist.append(made)
        return made

    def _add(self, path: str, block: Hosted) -> None:
        """bdsim has one feedthrough flag for a block, so outputs that need different inputs go in separate pieces."""
        state = [pieces.STATE] if block.states else []
        groups: dict[tuple[str, ...], list[str]] = {(): []} if state or block.clock else {}
        for name in block.outputs:
            needs = () if block.clock else tuple(port for port in block.inputs if port in block.needs[name])
            groups.setdefault(needs, []).append(name)
        several = len(groups) > 1
        for needs, gives in groups.items():
            title = f"{path} ({', '.join(gives) or 'state'})" if several else path
            reads = [*needs, *state] if needs else block.inputs if state or block.clock else []
            gives = [*gives, *state] if several and not needs else gives
            options = self._options(title, reads, gives)
            piece: Any
            if block.clock:
                piece = pieces.Sampled(block, self._top, self._clock(block.clock), **options)
            elif needs:
                piece = pieces.Function(block, reads, gives, self._top, **options)
            else:
                piece = (pieces.Continuous if state else pieces.Source)(block, gives, self._top, **options)
            self.plugs |= {End(path, name): piece[n] for n, name in enumerate(gives)}
            self._inputs.append((piece, path, reads))
        if several:
            self.gather(path, {name: self.plugs[End(path, name)] for name in block.outputs})
