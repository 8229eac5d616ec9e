"""The blocks that stand at the boundary of an enabled or triggered subsystem once it is opened.

The *mode* of such a subsystem is a signal: `RUNS`, `HOLDS` or `RESETS`.
"""

from typing import ClassVar, Literal, TypeAlias

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.ports import Crossing, Declaration, Input, Output, State

RUNS, HOLDS, RESETS = 1.0, 0.0, -1.0
Edge: TypeAlias = Literal["rising", "falling", "either"]


def side_of(signal: Value) -> Value:
    """1 while a signal is true, and -1 while it is false. NaN stays, so that the run reports it."""
    return np.where(signal > 0, 1.0, np.where(signal <= 0, -1.0, np.nan))


def is_edge(edge: str, before: Value, now: Value) -> Value:
    """From the sides at two ticks in a row. Before the first tick the side is 0, so that makes no edge."""
    changed = before * now < 0
    if edge == "either":
        return changed
    return changed & (now > 0 if edge == "rising" else now < 0)


class Governor(Block):
    """Gives a subsystem's mode. While the subsystem around it does not run, the mode is that one's."""

    _decides = True
    u = Input("any", shape=())
    mode = Output("any", shape=(), logged=False)


class Enabler(Governor):
    resets: bool

    def output(self, u: Value) -> Value:
        return np.where(u > 0, RUNS, np.where(u <= 0, RESETS if self.resets else HOLDS, np.nan))


class TickTrigger(Governor):
    """Runs its subsystem on the tick that finds an edge."""

    edge: Edge
    side = State(shape=())

    def output(self, u: Value, side: Value) -> Value:
        return np.where(is_edge(self.edge, side, side_of(u)), RUNS, HOLDS)

    def update(self, u: Value) -> Value:
        return side_of(u)


class EventTrigger(Governor):
    """Runs its subsystem for no time at all: its own rise to `RUNS` is the event that ends the run."""

    edge: Edge
    firing = State(shape=())

    def declare(self) -> list[Declaration]:
        return [*super().declare(), Crossing(self.edge, name="fires"), Crossing("rising", name="(ends)")]

    def output(self, firing: Value) -> Value:
        return firing

    def crossing(self, u: Value, firing: Value) -> Value:
        return side_of(u), side_of(firing)

    def jump(self, **fired: Value) -> Value:
        return np.where(fired["fires"], RUNS, HOLDS)


class Follower(Block):
    """A block whose state does not keep it from taking the clock of its inputs, as a stateless block does.

    If it is continuous, its `jump` is also applied on the way to every instant, before anything happens there.
    """

    prefers_continuous = True
    keeps_to_source: ClassVar[bool] = False
    """Whether it has the clock of its input `u`, if that has one, whatever else feeds it."""


class Outlet(Follower):
    """Passes a signal while the mode is `RUNS`. Otherwise it gives the last value that passed, or `initial`."""

    initial: Value
    forgets: Literal["never", "on reset", "at once"]

    u = Input()
    mode = Input("any", shape=())
    y = Output()
    last = State("initial", when="_remembers")
    switches = Crossing(name="(switches)")

    @property
    def _remembers(self) -> bool:
        return self.forgets != "at once"

    def output(self, u: Value, mode: Value, last: Value) -> Value:
        if self.forgets == "on reset":
            last = np.where(mode < HOLDS, self.initial, last)
        idle = self.initial if last is None else last
        return np.where(mode > HOLDS, u, np.where(mode <= HOLDS, idle, np.nan))

    def crossing(self, mode: Value) -> Value:
        return side_of(mode)

    update = jump = output


class InnerOutlet(Outlet):
    """For a signal that is made inside the subsystem, and so is fresh only at its own block's ticks."""

    keeps_to_source = True
