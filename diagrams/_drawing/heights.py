"""The row of every block, lane and pin, such that the wires are as straight as their order allows."""

import itertools
from dataclasses import dataclass

from .grid import Grid, Joint, Order, Pin
from .sheet import Jack
from .spacing import Spacing
from .symbols import LEAD, Glyph


@dataclass
class Heights:
    """In rows, counted downwards."""

    bodies: list[int]
    jacks: dict[Jack, int]
    """For a sum's input from above or below, the row on which its wire comes in."""
    joints: list[Joint]
    """The grid's, less the sums' inputs that drop straight from a lane."""
    taps: dict[Jack, int]
    """Those inputs, with their nets."""
    total: int

    def of(self, pin: Pin) -> int:
        return self.jacks[pin.jack] if pin.jack else self.bodies[pin.body]


def find_heights(grid: Grid, order: Order, symbols: list[Glyph]) -> Heights:
    """The least total of vertical wire spreads small steps everywhere; a second pass makes those dear."""
    return _solve(grid, order, symbols, _solve(grid, order, symbols, None))


def _solve(grid: Grid, order: Order, symbols: list[Glyph], before: Heights | None) -> Heights:
    count, stacks = len(symbols), grid.stacks(order)
    program = Spacing(len(grid.spans))
    net_of = {jack: n for n, net in enumerate(grid.sheet.nets) for jack in net.targets}
    # Each of these is an unknown of the program, and rows to add to it.
    tops = [(n, -symbols[n].up if n < count else 0) for n in range(len(grid.spans))]
    bottoms = [(n, symbols[n].down if n < count else 0) for n in range(len(grid.spans))]
    jacks = {
        Jack(n, port, inward): (n, row)
        for n, symbol in enumerate(symbols)
        for (port, inward), (_, row) in symbol.ports.items()
    }
    taps: dict[Jack, int] = {}
    for jack in filter(net_of.__contains__, grid.leads):
        way, stack, lane = order.slots[jack], stacks[grid.columns[jack.item]], count + net_of[jack]
        if lane in stack and stack.index(lane) == stack.index(jack.item) + way:
            taps[jack], lead = net_of[jack], lane
        else:
            lead = program.add()
            (bottoms if way > 0 else tops)[jack.item] = (lead, 0)
        jacks[jack] = (lead, 0)
        upper, lower = (jack.item, lead)[::way]
        program.apart(upper, lower, LEAD)
        program.tie(upper, lower, LEAD, 0.04)

    ceiling, floor = program.add(at=0), program.add(0.1)
    for a, b in sorted({pair for stack in stacks for pair in itertools.pairwise(stack)}):
        (upper, down), (lower, up) = bottoms[a], tops[b]
        if (down or up) and max(a, b) >= count:  # a lane may pass a block closely, to stay straight
            program.apart(upper, lower, down - up + 1)
            program.apart(upper, lower, down - up + 2, 0.3)
        else:
            program.apart(upper, lower, down - up + 2)
        program.push(upper, -0.005)
        program.push(lower, 0.005)
    for stack in stacks:
        program.apart(ceiling, tops[stack[0]][0], -tops[stack[0]][1])
        program.apart(bottoms[stack[-1]][0], floor, bottoms[stack[-1]][1])
    _keep_rows(grid, symbols, program)

    joints = [joint._replace(pins=[pin for pin in joint.pins if pin.jack not in taps]) for joint in grid.joints]
    for joint in joints:
        root = joint.pins[0]
        for pin in joint.pins[1:]:
            (a, row_a), (b, row_b) = (jacks[p.jack] if p.jack else (p.body, 0) for p in (root, pin))
            fine = 0.05 if pin.wall == root.wall else grid.importance(joint, pin)
            if before and pin.wall != root.wall:
                fine *= 3 / (2 + abs(before.of(pin) - before.of(root)))
            if a != b:
                program.tie(a, b, row_a - row_b, fine)
    rows = [round(value) for value in program.solve()]
    found = {jack: rows[unknown] + row for jack, (unknown, row) in jacks.items()}
    return Heights(rows[: len(grid.spans)], found, joints, taps, rows[floor])


def _keep_rows(grid: Grid, symbols: list[Glyph], program: Spacing) -> None:
    """Blocks pinned to one row share a centre line, and each row lies wholly below the one before."""
    bands = grid.bands()
    above = None
    for row in sorted(set(bands.values())):
        line, below = program.add(), program.add()
        for n in (n for n in bands if bands[n] == row):
            program.tie(line, n, 0, 0.2 if grid.sheet.items[n].place.row is None else None)
            program.apart(n, below, symbols[n].down + 1)
            if above is not None:
                program.apart(above, n, symbols[n].up)
        above = below
