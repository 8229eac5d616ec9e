"""The bdsim blocks that run one of ours. bdsim reserves class names that end in "Block"."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from bdsim.block import ContinuousBlock, FunctionBlock, SampledBlock, SourceBlock

from ...blocks._base import Array, DiagramError, Value, split
from .._engine.buffers import Feed
from .._wiring.signal_types import describe_shape
from .hosting import Hosted, join
from .instant import AT_ONCE, Instant, is_due, ticks_served

STATE = ""
"""Stands for the whole state in a list of ports, where one piece passes it to another."""


class _Piece:
    """`_reads` and `_gives` name our block's ports in the order of the piece's. `_top` is the diagram that runs."""

    def _bind(self, hosted: Hosted, reads: Sequence[str], gives: Sequence[str], top: Any) -> None:
        self._hosted, self._reads, self._gives, self._top = hosted, list(reads), list(gives), top

    def _named(self, names: Iterable[str], values: Iterable[Value]) -> dict[str, Value]:
        known: dict[str, Value] = {}
        for name, value in zip(names, values, strict=True):
            if name == STATE:
                known |= split(np.ravel(value), self._hosted.states)
                continue
            shape, array = self._hosted.shapes[name], np.asarray(value)
            if array.dtype.kind not in "fiub":
                raise DiagramError(f"{self._hosted.path}.{name} takes real numbers, but bdsim feeds it {value!r}.")
            if array.shape != shape and not array.size == 1 == math.prod(shape):
                raise DiagramError(
                    f"{self._hosted.path}.{name} is {describe_shape(shape)}, but bdsim feeds it a signal that is "
                    f"{describe_shape(array.shape)}. Change the signal, or give the input's width in "
                    "add_to_bdsim(..., shapes={...})."
                )
            known[name] = array.astype(float, copy=False).reshape(shape)[()]
        return known


class Sampled(_Piece, SampledBlock):  # type: ignore[misc]
    """A sampled block. Its bdsim state is the held outputs, and then its own states."""

    def __init__(self, hosted: Hosted, top: Any, clock: Any, **options: Any) -> None:
        self._bind(hosted, hosted.inputs, list(hosted.outputs), top)
        self._held = sum(map(math.prod, hosted.outputs.values()))
        self._feeds: dict[str, Feed] | None = None
        super().__init__(clock, x0=join(np.zeros(self._held), hosted.initial), **options)

    def start(self, simstate: Any) -> None:
        self._feeds = self._hosted.feeds()
        self._drawn: tuple[int, dict[str, Value]] = (0, {})

    def output(self, t: float, u: Any, x: Array) -> list[Value]:
        return list(split(x, self._hosted.outputs).values())

    def fresh(self, instant: Instant, port: int) -> Value:
        if not is_due(self._clock, instant.t):
            return self.outport_value(port)
        name = self._gives[port]
        return self._call(instant, False, self._hosted.needs[name])[name]

    def next(self, t: float, u: Any, x: Array) -> Array:
        if self._feeds is None:
            raise DiagramError(f"{self.name!r} is sampled by driveblocks' rules, which hold only in a run.")
        if not is_due(self._clock, t):  # bdsim asks at the ticks of every clock
            return x
        instant = Instant.of(self._top, t)
        outputs, states = (self._call(instant, states, self._reads) for states in (False, True))
        return join(*outputs.values(), *states.values())

    def _call(self, instant: Instant, states: bool, needs: Iterable[str]) -> dict[str, Value]:
        count, names = ticks_served(self._clock, instant.t), [name for name in self._reads if name in needs]
        if self._feeds and self._drawn[0] != count:
            self._drawn = (count, {name: feed.draw(1)[0] for name, feed in self._feeds.items()})
        known = self._named(names, [instant.input(self, self._reads.index(name)) for name in names])
        known |= split(instant.states[self][self._held :], self._hosted.states) | self._drawn[1]
        t = self._clock.exact.time(count - 1)
        return self._hosted.call(states, known, t, t)[0]


class _Smooth(_Piece):
    """Part of a continuous block. It has bdsim's solver stop at each of the block's events.

    Up to and at that stop it answers as before the event, so that the solver sees no jump.
    """

    _pending = math.inf
    name: str
    nstates: int

    def start(self, simstate: Any) -> None:
        self._pending = math.inf
        if not self._hosted.has_events:
            return
        if not any(block.type == "inport" for block in self._top.blocklist):
            if self._top.nstates:
                simstate.declare_event(self._wake, AT_ONCE)
        elif self._reads:  # the diagram that it was placed in has become a subsystem of another
            raise DiagramError(f"{self.name!r} switches on its inputs, so it must be placed in the outermost diagram.")
        else:
            t = 0.0
            while (t := self._hosted.call(False, {}, t, t)[1]) < simstate.tf:
                simstate.declare_event(self, t)

    def done(self, **options: Any) -> None:
        self._pending = math.inf

    def _wake(self, t: float, simstate: Any) -> None:
        instant = Instant.of(self._top, t)
        known = self._known([instant.input(self, n) for n in range(len(self._reads))], instant.states.get(self))
        self._pending = min(self._hosted.call(states, known, t, t)[1] for states in {False, self.nstates > 0})
        ticks = [clock.time(ticks_served(clock, t) + 1) for clock in self._top.clocklist if self._reads]
        if (time := min([self._pending, *ticks])) < simstate.tf:
            simstate.declare_event(self._wake, time)

    def _known(self, inputs: Sequence[Value], x: Value) -> dict[str, Value]:
        return self._named(self._reads, inputs) | (split(x, self._hosted.states) if self.nstates else {})

    def _now(self, t: float) -> float:
        return min(t, self._pending * (1 - 1e-14))

    def _outputs(self, t: float, now: float, inputs: Sequence[Value], x: Value) -> list[Value]:
        known = split(x, self._hosted.states) if self.nstates else self._known(inputs, x)
        found = self._hosted.call(False, known, t, now)[0]
        return [np.array(x) if name == STATE else found[name] for name in self._gives]

    def output(self, t: float, u: Sequence[Value], x: Value) -> list[Value]:
        return self._outputs(t, self._now(t), u, x)

    def fresh(self, instant: Instant, port: int) -> Value:
        inputs = [] if self.nstates else [instant.input(self, n) for n in range(len(self._reads))]
        return self._outputs(instant.t, instant.t, inputs, instant.states.get(self))[port]


class Source(_Smooth, SourceBlock):  # type: ignore[misc]
    """Outputs that depend on time alone."""

    def __init__(self, hosted: Hosted, gives: Sequence[str], top: Any, nin: int, **options: Any) -> None:
        self._bind(hosted, (), gives, top)
        super().__init__(**options)


class Function(_Smooth, FunctionBlock):  # type: ignore[misc]
    """Outputs that need the same inputs."""

    def __init__(self, hosted: Hosted, reads: Sequence[str], gives: Sequence[str], top: Any, **options: Any) -> None:
        self._bind(hosted, reads, gives, top)
        super().__init__(**options)


class Continuous(_Smooth, ContinuousBlock):  # type: ignore[misc]
    """The states, and the outputs that need no input."""

    def __init__(self, hosted: Hosted, gives: Sequence[str], top: Any, **options: Any) -> None:
        self._bind(hosted, hosted.inputs, gives, top)
        super().__init__(x0=hosted.initial.copy(), **options)

    def deriv(self, t: float, u: Sequence[Value], x: Array) -> Array:
        return join(*self._hosted.call(True, self._known(u, x), t, self._now(t))[0].values())


class Ports(FunctionBlock):  # type: ignore[misc]
    """Gathers the outputs of a subsystem, or of a block in several pieces, under its name."""

    def output(self, t: float, u: Sequence[Value], x: None) -> list[Value]:
        return list(u)
