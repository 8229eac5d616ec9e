"""How far to the right each block and track lies: packed closely, in columns where that costs little."""

import itertools
import math
from dataclasses import replace

from .channels import Track
from .grid import Grid
from .heights import Heights
from .picture import ROW, Box
from .spacing import Spacing
from .symbols import Glyph

_TRACK = 4.0  # half the least distance between two tracks


def find_widths(
    grid: Grid,
    heights: Heights,
    channels: list[list[Track]],
    symbols: list[Glyph],
    way: int,
    least: float,
    strict: bool,
) -> tuple[list[float], dict[Track, float]]:
    """Whatever shares a row keeps the order of the columns and channels, so sliding adds no crossing.

    With `strict` no column reaches over or under the next, so that the picture can be cut between any two.
    """
    if way < 0:  # solve the mirror image
        symbols = [replace(s, room=[Box(-b.right, b.top, -b.left, b.bottom) for b in s.room]) for s in symbols]
    program = Spacing(len(symbols))
    start, end = program.add(at=0), program.add(10.0)
    unknowns = {track: program.add() for tracks in channels for track in tracks if track.top < track.bottom}
    skyline: dict[int, list[tuple[int, float]]] = {}
    gaps: dict[tuple[int, int], float] = {}

    def put(outlines: dict[int, dict[int, tuple[float, float]]]) -> None:
        """Things that are above each other, to the right of all so far."""
        risen: dict[int, list[tuple[int, float]]] = {}
        for unknown, outline in outlines.items():
            for row, (left, right) in outline.items():
                for before, reach in skyline.get(row, [(start, 0.0)]):
                    gaps[before, unknown] = max(gaps.get((before, unknown), 0.0), reach - left)
                risen.setdefault(row, []).append((unknown, right))
        skyline.update(risen)

    for column, tracks in enumerate(channels):
        for track in filter(unknowns.__contains__, tracks):
            rows = range(math.floor(track.top), math.ceil(track.bottom) + 2)
            put({unknowns[track]: dict.fromkeys(rows, (-_TRACK, _TRACK))})
        if strict and column:
            put({program.add(): dict.fromkeys(range(-2, heights.total + 4), (0.0, 0.0))})
        members = [n for n, place in enumerate(grid.columns) if place == column]
        put({n: _outline(grid, heights, symbols[n], n) for n in members})
        for a, b in itertools.pairwise(sorted(members, key=heights.bodies.__getitem__)):
            program.tie(a, b, 0, 0.3)
        for a, b in itertools.pairwise(n for n in members if grid.sheet.items[n].place.column is not None):
            program.tie(a, b)
    put({end: dict.fromkeys(skyline, (0.0, 0.0))})
    for (a, b), gap in gaps.items():
        program.apart(a, b, gap)
    program.apart(start, end, least)
    _keep_columns(grid, symbols, program, start, end)

    # A wire's length is the position of its right end less that of its left.
    for tracks in channels:
        for track in tracks:
            for pin in track.pins:
                sign = 1 if pin.wall else -1
                if pin.jack:
                    program.push(pin.body, 0.5 * sign)
                if track in unknowns:
                    program.push(unknowns[track], -0.5 * sign)
    found = [way * x for x in program.solve()]
    return found[: len(symbols)], {track: found[unknown] for track, unknown in unknowns.items()}


def _outline(grid: Grid, heights: Heights, symbol: Glyph, n: int) -> dict[int, tuple[float, float]]:
    """How far a block reaches to each side, in the strip above each row."""
    middle = heights.bodies[n]
    rows = [middle - symbol.up, middle + symbol.down, *(heights.jacks[jack] for jack in grid.leads if jack.item == n)]
    outline = dict.fromkeys(range(min(rows), max(rows) + 2), (-_TRACK, _TRACK))
    for left, top, right, bottom in symbol.room:
        for row in range(middle + math.floor(top / ROW), middle + math.ceil(bottom / ROW) + 2):
            before = outline.get(row, (0.0, 0.0))
            outline[row] = (min(before[0], left), max(before[1], right))
    return outline


def _keep_columns(grid: Grid, symbols: list[Glyph], program: Spacing, start: int, end: int) -> None:
    """The sheet's own ports line up on its edges, and a pinned block stays between the columns beside it."""
    items = grid.sheet.items
    for n, item in enumerate(items):
        if item.part is None:
            left, right = min(box[0] for box in symbols[n].room), max(box[2] for box in symbols[n].room)
            program.tie(*((n, end, right) if item.inputs else (start, n, -left)))
        elif item.place.column is not None:
            for other, column in enumerate(grid.columns):
                if column != grid.columns[n]:
                    program.apart(*((other, n) if column < grid.columns[n] else (n, other)), 4 * ROW)
