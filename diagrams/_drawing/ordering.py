"""The order of blocks, lanes and ports from top to bottom that makes few wires cross.

All bodies share one order, and each in turn is tried in every position, which is known as global sifting.
"""

import itertools
import random

import numpy as np

from ... import blocks
from ...blocks._base import Array
from .grid import Grid, Order, is_round_sum
from .sheet import Item, Jack

_FORBIDDEN = 1e6
_ROUNDS = 5


def keeps_port_order(item: Item) -> bool:
    return item.inner is not None or isinstance(item.part, blocks.Mux | blocks.Sum | blocks.Switch | blocks.Product)


class Sifter:
    """Seen as a ring of pins, a channel has a crossing wherever the pins of two nets alternate."""

    def __init__(self, grid: Grid, fixed: dict[Jack, int]) -> None:
        """`fixed` has the slots of the ports of opened subsystems."""
        self.grid, self.fixed = grid, fixed
        self.pins = [pin for joint in grid.joints for pin in joint.pins]
        self.index = {pin.jack: n for n, pin in enumerate(self.pins) if pin.jack}
        self.bodies = np.array([pin.body for pin in self.pins], int)
        self.walls = np.array([1 - 2 * pin.wall for pin in self.pins], float)
        self.sides = [
            [Jack(n, port, inward) for port in ports]
            for n, item in enumerate(grid.sheet.items)
            for ports, inward in ((item.inputs, True), (list(item.outputs), False))
        ]
        self.fineness = 0.2 / max([1, *map(len, self.sides), *map(abs, fixed.values())])
        starts, stops = np.array([(span.start, span.stop) for span in grid.spans], int).reshape(-1, 2).T
        self.meets = np.maximum.outer(starts, starts) < np.minimum.outer(stops, stops)
        np.fill_diagonal(self.meets, False)
        sources = [n for n, item in enumerate(grid.sheet.items) if item.part and not item.inputs]
        aside = [n for n in sources if n not in grid.flow.spine and not grid.returning[n]]
        self.side_sources = aside if any(grid.flow.flipped) else []
        """Such as a load: they are best above the main path, out of the way of the feedback."""
        self.pinned = {n for n, item in enumerate(grid.sheet.items) if item.place.row is not None}
        """Those pinned to one row keep one rank, so that no lane can come between them."""
        self.above = self._preferences()
        self._pair_chords()

    def _preferences(self) -> Array:
        """The cost of having one body above another."""
        grid, count = self.grid, len(self.grid.columns)
        back, is_item = np.array(grid.returning), np.arange(len(grid.spans)) < count
        cost: Array = np.outer(back * np.where(is_item, 0.6, 0.15), ~back & is_item)
        cost[:count, :count] += 0.01 * np.tri(count, k=-1)
        cost[np.ix_(back & ~is_item, np.isin(np.arange(len(back)), grid.flow.spine[:1]))] += 0.4
        cost[np.ix_(grid.flow.spine, self.side_sources)] += 0.2
        ports = [n for n, item in enumerate(grid.sheet.items) if item.part is None]
        cost[np.ix_(ports, ports)] += 0.1 * np.tri(len(ports), k=-1)
        cost *= self.meets
        for (a, row_a), (b, row_b) in itertools.permutations(grid.bands().items(), 2):
            cost[a, b] += _FORBIDDEN * (row_a > row_b)
        return cost

    def _pair_chords(self) -> None:
        """For each body, the pairs of pin-to-pin links that it can make cross, grouped by their two nets."""
        channels: dict[int, list[tuple[bool, list[tuple[int, int]]]]] = {}
        first = 0
        for joint in self.grid.joints:
            chords = [(first, first + n) for n in range(1, len(joint.pins))]
            channels.setdefault(joint.channel, []).append((not any(pin.jack for pin in joint.pins), chords))
            first += len(joint.pins)
        couples = (
            (one, other)
            for joints in channels.values()
            for (passes, one), (also_passes, other) in itertools.combinations(joints, 2)
            if not (passes and also_passes)
        )
        rows = [(*a, *b, group) for group, (one, other) in enumerate(couples) for a in one for b in other]
        table = np.array(rows, int).reshape(-1, 5).T
        owners = self.bodies[table[:4]]
        self.pairs = []
        for body in range(len(self.grid.spans)):
            own = table[:, np.isin(table[4], table[4, (owners == body).any(axis=0)])]
            pins, ends = np.unique(own[:4].ravel(), return_inverse=True)
            self.pairs.append((pins, ends.reshape(4, -1), np.flatnonzero(np.diff(own[4], prepend=-1))))

    def _crossings(self, body: int, heights: Array) -> Array:
        """For each row of heights of the pins that matter to a body. Two nets mostly cross once, however branched."""
        pins, pairs, groups = self.pairs[body]
        if not len(groups):
            return np.zeros(len(heights))
        around = (heights + 2) * self.walls[pins]
        a, b, c, d = (around[:, ends] for ends in pairs)
        crossed = (a < c) ^ (b < c) ^ (a < d) ^ (b < d)
        cost: Array = 0.8 * np.logical_or.reduceat(crossed, groups, axis=1).sum(axis=1) + 0.2 * crossed.sum(axis=1)
        return cost

    def start(self, chance: random.Random | None, near: Order | None = None) -> Order:
        """An order to improve: that in which the blocks were added, a random one, or one a few moves from `near`."""
        grid, count = self.grid, len(self.grid.spans)
        owners = [*range(len(grid.columns)), *(net.source.item for net in grid.sheet.nets)]
        ranks = [float(owner + count * back) for owner, back in zip(owners, grid.returning, strict=True)]
        for n in self.side_sources:
            ranks[n] -= count
        if chance:
            ranks = list(near.ranks) if near else ranks
            for body in chance.sample(range(count), min(count, chance.randint(1, 4)) if near else count):
                ranks[body] = chance.uniform(-1, count)
                if chance.random() < 0.5:  # a block takes its own lanes along
                    ranks = [ranks[body] if owner == body else rank for owner, rank in zip(owners, ranks, strict=True)]
        ranks = _renumbered([rank + body / (count + 1) / 1e3 for body, rank in enumerate(ranks)])
        bands, shared = grid.bands(), dict[int, float]()
        by_row = sorted(bands, key=lambda n: (bands[n], ranks[n]))
        for n, rank in zip(by_row, sorted(ranks[n] for n in bands), strict=True):
            ranks[n] = shared.setdefault(bands[n], rank) if n in self.pinned else rank
        slots: dict[Jack, int] = {}
        for side in filter(None, self.sides):
            choices = self._choices(side, list(range(len(side))))
            kept = near and [near.slots[jack] for jack in side]
            usable = kept and (kept in choices or not is_round_sum(grid.sheet.items[side[0].item]))
            taken = kept if kept and usable else choices[0]
            if chance and chance.random() < (0.1 if near else 0.5):
                taken = chance.choice(choices)
            slots.update(zip(side, taken, strict=True))
        return Order(ranks, slots)

    def _choices(self, side: list[Jack], now: list[int]) -> list[list[int]]:
        """The slots that the ports on one side may take next."""
        item = self.grid.sheet.items[side[0].item]
        if is_round_sum(item) and side[0].is_input:
            leads = [jack for jack in side if jack in self.grid.leads]
            ways = ((1, -1), (-1, 1)) if len(leads) == 1 else ((-1, 1), (1, -1))
            return [[way[leads.index(jack)] if jack in leads else 0 for jack in side] for way in ways]
        if keeps_port_order(item):
            return [[self.fixed.get(jack, n) for n, jack in enumerate(side)]]
        if len(side) <= 4:
            return [list(slots) for slots in itertools.permutations(range(len(side)))]
        moves = [(a, b) for a, b in itertools.permutations(range(len(side)), 2) if abs(a - b) <= 60 // len(side) + 1]
        return [now, *([b if s == a else s - (a < s <= b) + (b <= s < a) for s in now] for a, b in moves)]

    def improve(self, order: Order, ports_first: bool) -> None:
        """Move bodies and ports in turn until neither helps."""
        if ports_first:
            self._move_ports(order)
        for _ in range(_ROUNDS):
            if not self._move_bodies(order) | self._move_ports(order):
                break

    def _within(self, order: Order) -> Array:
        """Each pin's height within its body, as a fraction of a rank."""
        return np.array([self.fineness * order.slots[pin.jack] if pin.jack else 0.0 for pin in self.pins])

    def _move_bodies(self, order: Order) -> bool:
        ranks, within, moved = np.array(order.ranks), self._within(order), False
        for body in sorted(set(np.flatnonzero(self.meets.any(axis=1)).tolist()) - self.pinned):
            others = np.sort(ranks[self.meets[body]])
            tried = np.concatenate([[ranks[body], others[0] - 0.5], others + 0.5])
            costs = np.where(tried[:, None] < ranks, self.above[body], self.above[:, body]).sum(axis=1)
            pins = self.pairs[body][0]
            heights = np.where(self.bodies[pins] == body, tried[:, None], ranks[self.bodies[pins]]) + within[pins]
            if best := _cheapest(costs + self._crossings(body, heights)):
                ranks[body], moved = tried[best], True
                ranks = np.array(_renumbered(ranks))
        order.ranks = ranks.tolist()
        return moved

    def _move_ports(self, order: Order) -> bool:
        ranks, within, moved = np.array(order.ranks)[self.bodies], self._within(order), False
        for side in self.sides:
            now = [order.slots[jack] for jack in side]
            if len(side) < 2 or len(choices := self._choices(side, now)) < 2:
                continue
            options, body = np.array([now, *choices]), side[0].item
            wired = [n for n, jack in enumerate(side) if jack in self.index]
            shifts = np.tile(within, (len(options), 1))
            shifts[:, [self.index[side[n]] for n in wired]] = self.fineness * options[:, wired]
            costs = self._crossings(body, (ranks + shifts)[:, self.pairs[body][0]])
            if best := _cheapest(costs + 0.005 * abs(options - np.arange(len(side))).sum(axis=1)):
                order.slots.update(zip(side, options[best].tolist(), strict=True))
                within, moved = shifts[best], True
        return moved

    def untidiness(self, order: Order) -> float:
        """How far an order goes against the preferences, in crossings."""
        return float(self.above[np.less.outer(order.ranks, order.ranks)].sum())


def _cheapest(costs: Array) -> int:
    """The first of the least, whatever the rounding."""
    return int(np.argmax(costs < costs.min() + 1e-6))


def _renumbered(ranks: list[float] | Array) -> list[float]:
    found: list[float] = np.unique(ranks, return_inverse=True)[1].astype(float).tolist()
    return found
