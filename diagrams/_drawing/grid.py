"""Blocks and lanes in their columns, and the pins that they show to the channels between.

A lane is the straight run that takes a signal across the columns between its ends. Items and lanes are both
"bodies": body n is item n, and the lanes follow, one for each net.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from ... import blocks
from .flow import Flow
from .sheet import Item, Jack, Sheet


class Pin(NamedTuple):
    """Where a signal meets a channel."""

    body: int
    wall: int
    """0 on the channel's left, 1 on its right."""
    jack: Jack | None
    """None on a lane."""


class Joint(NamedTuple):
    """The pins of one net in one channel; the signal arrives by the first."""

    net: int
    channel: int
    pins: list[Pin]


@dataclass
class Order:
    """Who is above whom."""

    ranks: list[float]
    """Of each body."""
    slots: dict[Jack, int]
    """Of each port along its side. A sum's inputs are -1 from above, 0 from the side and 1 from below."""


def is_round_sum(item: Item) -> bool:
    """Whether it takes its inputs from up to three directions."""
    return isinstance(item.part, blocks.Sum) and len(item.inputs) <= 3


class Grid:
    def __init__(self, sheet: Sheet, flow: Flow, columns: list[int]) -> None:
        self.sheet, self.flow, self.columns = sheet, flow, columns
        self.spans = [range(column, column + 1) for column in columns]
        """The columns that each body takes."""
        self.leads: list[Jack] = []
        """The inputs that reach a sum from above or below."""
        self.returning = list(flow.flipped)
        self.joints: list[Joint] = []
        self._main = set(itertools.pairwise(flow.spine))
        starts = {jack: self._channel(net.source) for net in sheet.nets for jack in net.targets}
        for n, item in enumerate(sheet.items):
            if is_round_sum(item):
                jacks = [Jack(n, port, True) for port in item.inputs]
                way, here = -1 if flow.flipped[n] else 1, self._channel(jacks[0])
                self.leads += sorted(jacks, key=lambda jack: way * (starts.get(jack, here) - here) > 0)[1:]
        for number, net in enumerate(sheet.nets):
            start, lane = self._channel(net.source), len(self.spans)
            pins: dict[int, list[Pin]] = {}
            for jack in (net.source, *net.targets):
                column = columns[jack.item]
                channel = column + (start > column) if jack in self.leads else self._channel(jack)
                pins.setdefault(channel, []).append(Pin(jack.item, int(channel == column), jack))
            span = range(min(pins), max(pins))
            self.spans.append(span)
            self.returning.append(span.start < start)
            for channel in range(span.start, span.stop + 1):
                ends = [Pin(lane, wall, None) for wall in (0, 1) if channel - 1 + wall in span]
                own = pins.get(channel, [])
                self.joints.append(Joint(number, channel, own + ends if channel == start else ends + own))

    def _channel(self, jack: Jack) -> int:
        return self.columns[jack.item] + self.flow.side(jack)

    def importance(self, joint: Joint, pin: Pin) -> float:
        """How much it matters that the wire to a pin is straight: most on the main path, least on a side branch."""
        net = self.sheet.nets[joint.net]
        reached = [pin.jack] if pin.jack else [] if any(p.jack for p in joint.pins[1:]) else net.targets
        if any((net.source.item, jack.item) in self._main for jack in reached):
            return 3.0
        return 1.3 if pin.jack and joint.pins[0].jack else 1.0

    def stacks(self, order: Order) -> list[list[int]]:
        """The bodies in each column, from the top."""
        stacks: list[list[int]] = [[] for _ in range(max(self.columns, default=-1) + 1)]
        for body in sorted(range(len(self.spans)), key=order.ranks.__getitem__):
            for column in self.spans[body]:
                stacks[column].append(body)
        return stacks

    def bands(self) -> dict[int, int]:
        """The pinned rows, with the main path as row 0."""
        rows = {n: item.place.row for n, item in enumerate(self.sheet.items) if item.place.row is not None}
        return dict.fromkeys(self.flow.spine, 0) | rows if rows else {}
