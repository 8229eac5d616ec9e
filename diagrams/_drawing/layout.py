"""From a sheet to its picture: try some arrangements, keep the tidiest, and join up its wires."""

import itertools
import math
import random
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import networkx as nx

from .channels import Track, find_tracks
from .flow import find_columns, find_flow
from .folding import folded
from .grid import Grid, Order, is_round_sum
from .heights import Heights, find_heights
from .lettering import text_width
from .ordering import Sifter, keeps_port_order
from .picture import ROW, Label, Picture, Point, Wire
from .sheet import Jack, Rate, Sheet
from .style import Paint, legend, paints_for
from .symbols import Glyph, Opened, Stencil, Way
from .widths import find_widths

Arrangements: TypeAlias = dict[Any, tuple[list[int], Order]]
"""The columns and the order that were found best, for each structure of a sheet."""

_SCREEN_EFFORT = 320  # all attempts for a drive's top level, and a fraction of a second for its controller
_NARROWEST_LEGEND = 260.0
_SCALES = (1.0, 0.92, 0.85)  # a picture may shrink this much, where that saves a row


@dataclass(frozen=True)
class _Style:
    """What all levels of one picture share."""

    paints: dict[Rate, Paint]
    types: bool
    blocks: int
    """How many the whole picture has."""
    arrangements: Arrangements = field(default_factory=dict)
    effort: float = math.inf
    """The most attempts for a sheet, times its blocks."""
    strict: bool = False
    """Whether the columns are kept apart."""


def picture_of(sheet: Sheet, types: bool, width: float = math.inf) -> Picture:
    """The whole picture, with its legend, folded to a `width` in points."""
    style = _Style(paints_for(sheet), types, sum(len(level.items) for level in sheet.levels()))
    picture = _body(sheet, style)
    if picture.box.width > width:
        spread = _body(sheet, replace(style, strict=True))
        options = [folded(each, width / scale) for each in (picture, spread) for scale in _SCALES]
        picture = min(options, key=lambda each: _awkwardness(each, width))
    box = picture.box
    room = max(box.width, min(_NARROWEST_LEGEND, width))
    picture.paste(legend(sheet, style.paints, room), box.left, box.bottom + 18)
    return picture


def screen_picture(sheet: Sheet, arrangements: Arrangements) -> tuple[Picture, Picture]:
    """The picture, and apart from it a legend in one column, for someone who is waiting for them.

    A sheet whose structure is among the `arrangements` needs no search, and one that is not is added to them.
    """
    style = _Style(paints_for(sheet), False, len(sheet.items), arrangements, _SCREEN_EFFORT)
    return _body(sheet, style), legend(sheet, style.paints, 0.0)


def _body(sheet: Sheet, style: _Style) -> Picture:
    if not sheet.items:
        return Picture([], [Label(f"{sheet.name} (empty)", 0, 0, 8)])
    return _Layout(sheet, style, 1, False).draw().picture


def _awkwardness(picture: Picture, width: float) -> tuple[float, float]:
    """Small text is worst. After that comes height, with a fine for any scaling at all."""
    box = picture.box
    scale = min(1.0, width / box.width)
    return max(0.0, round(_SCALES[-1] - scale, 3)), (box.bottom - box.top) / scale


@dataclass
class _Attempt:
    grid: Grid
    order: Order
    heights: Heights
    channels: list[list[Track]]
    cost: float


class _Layout:
    def __init__(self, sheet: Sheet, style: _Style, way: Way, framed: bool) -> None:
        """With a `way` of -1 all runs from right to left."""
        self.sheet, self.style, self.way, self.flow = sheet, style, way, find_flow(sheet)
        count = max(len(sheet.items), 1)
        self.attempts = max(1, int(min(count**2 // 2, 80_000 // max(style.blocks, 36) ** 2, style.effort / count)))
        self.stencils: list[Stencil] = []
        self.fixed: dict[Jack, int] = {}
        self._symbols: dict[tuple[int, ...], Glyph] = {}
        for n, item in enumerate(sheet.items):
            faces: Way = -1 if self.flow.flipped[n] == (way == 1) else 1
            title = 2 * ROW + text_width(item.name, 9, True)
            opened = _Layout(item.inner, style, faces, True).draw(title) if item.inner else None
            if opened:
                self.fixed |= {Jack(n, *key): row for key, row in opened.rows.items()}
            paint = style.paints.get(item.rate, Paint("", ""))
            self.stencils.append(Stencil(item, faces, paint, style.types, framed, opened))

    def symbols(self, order: Order) -> list[Glyph]:
        found = []
        for n, item in enumerate(self.sheet.items):
            keys = [(port, True) for port in item.inputs] + [(port, False) for port in item.outputs]
            slots = {key: order.slots[Jack(n, *key)] for key in keys}
            if (known := (n, *slots.values())) not in self._symbols:
                self._symbols[known] = self.stencils[n].draw(slots)
            found.append(self._symbols[known])
        return found

    def arrange(self) -> _Attempt:
        """Captions and rates are no part of the structure."""
        items = [
            (i.path, *i.inputs, None, *i.outputs, i.place, keeps_port_order(i), is_round_sum(i))
            for i in self.sheet.items
        ]
        nets = [(net.source, *net.targets) for net in self.sheet.nets]
        structure = (tuple(items), tuple(nets), tuple(self.flow.flipped), tuple(self.fixed.items()))
        if known := self.style.arrangements.get(structure):
            return self._judge(Sifter(Grid(self.sheet, self.flow, known[0]), self.fixed), known[1])
        best = self.search()
        self.style.arrangements[structure] = (best.grid.columns, best.order)
        return best

    def search(self) -> _Attempt:
        """Fresh starts, then small changes to the best. Their number is fixed, so the result is too."""
        chance, sifters, seen = random.Random(0), {}, set()
        best: _Attempt | None = None
        for turn in range(self.attempts):
            near = best if turn > self.attempts / 2 else None
            columns = near.grid.columns if near and turn % 3 else None
            columns = columns or find_columns(self.sheet, self.flow, chance if turn else None)
            if tuple(columns) not in sifters:
                sifters[tuple(columns)] = Sifter(Grid(self.sheet, self.flow, columns), self.fixed)
            sifter = sifters[tuple(columns)]
            order = sifter.start(chance if turn else None, near.order if near else None)
            sifter.improve(order, ports_first=turn % 2 == 0)
            key = (tuple(columns), tuple(map(tuple, sifter.grid.stacks(order))), tuple(order.slots.values()))
            if key not in seen:
                seen.add(key)
                attempt = self._judge(sifter, order)
                if best is None or attempt.cost < best.cost - 1e-6:
                    best = attempt
        assert best is not None
        return best

    def _judge(self, sifter: Sifter, order: Order) -> _Attempt:
        grid = sifter.grid
        heights = find_heights(grid, order, self.symbols(order))
        channels, crossings = find_tracks(heights, max(grid.columns) + 1)
        bent = [track for tracks in channels for track in tracks if track.top < track.bottom]
        cost = crossings + sifter.untidiness(order) + 0.05 * heights.total + 0.1 * sum(map(len, grid.spans))
        cost += sum(0.3 + 0.02 * (track.bottom - track.top) + (track.bridge is not None) for track in bent)
        for joint in heights.joints:
            root, *others = joint.pins
            steps = [(abs(heights.of(pin) - heights.of(root)), pin) for pin in others if pin.wall != root.wall]
            cost += sum(0.15 * grid.importance(joint, pin) for step, pin in steps if step)
            cost += 0.4 * (0 < min((step for step, _ in steps), default=0) < 3)  # a small kink looks like a slip
        cost += 0.01 * sum(abs(order.slots[j] - n) for side in sifter.sides for n, j in enumerate(side))
        return _Attempt(grid, order, heights, channels, cost)

    def draw(self, least: float = 0.0) -> Opened:
        """At least this wide."""
        if not self.sheet.items:
            return Opened(Picture(), {}, 0, least)
        best = self.arrange()
        symbols, heights = self.symbols(best.order), best.heights
        xs, tracks = find_widths(best.grid, heights, best.channels, symbols, self.way, least, self.style.strict)
        picture, tips = Picture(), {}
        for n, symbol in enumerate(symbols):
            picture.paste(symbol.picture, xs[n], heights.bodies[n] * ROW)
            for key in symbol.ports:
                x, y = symbol.tip(key)
                tips[Jack(n, *key)] = (round(xs[n] + x, 3), heights.bodies[n] * ROW + y)
        own = [jack for jack in tips if self.sheet.items[jack.item].part is None]
        inputs, outputs = ([jack for jack in own if jack.is_input == inward] for inward in (False, True))
        stops = _stops(best, tips, tracks)
        for number, net in enumerate(self.sheet.nets):
            tree = _tree(stops[number])
            routes = nx.single_source_shortest_path(tree, tips[net.source])
            dots = sorted(point for point, degree in tree.degree if degree > 2)
            paths = [(self.sheet.end(jack), _corners(routes[tips[jack]], dots)) for jack in net.targets]
            colour = self.style.paints[net.rate].line
            picture.wires.append(Wire(self.sheet.end(net.source), paths, dots, colour, net.type.size > 1))
        box = picture.box.grown(9, 0)
        left, right = (inputs, outputs)[:: self.way]
        edges = [tips[left[0]][0] if left else box.left, tips[right[0]][0] if right else box.right]
        short = max(0.0, least - edges[1] + edges[0])
        edges = [edges[0] - short, edges[1]] if right else [edges[0], edges[1] + short]
        rows = {(jack.port, not jack.is_input): heights.jacks[jack] for jack in own}
        return Opened(picture, rows, *edges)


def _stops(best: _Attempt, tips: dict[Jack, Point], tracks: dict[Track, float]) -> list[list[list[Point]]]:
    """For each net, its straight runs, each as the points on it."""
    heights, count = best.heights, len(best.grid.columns)
    runs: list[list[list[Point]]] = [[] for _ in best.grid.sheet.nets]
    lanes: list[list[Point]] = [[] for _ in runs]
    for jack, net in heights.taps.items():
        lanes[net].append((tips[jack][0], heights.bodies[count + net] * ROW))
        runs[net].append([tips[jack], lanes[net][-1]])
    bridges: dict[tuple[int, int], list[Point]] = {}
    for channel, track in ((n, track) for n, own in enumerate(best.channels) for track in own):
        ends = []
        for pin in track.pins:
            y = heights.of(pin) * ROW
            run = [(tracks[track], y)] if track in tracks else []
            if pin.jack:
                run.append((tips[pin.jack][0], y))
                runs[track.net] += [run, [run[-1], tips[pin.jack]]]
            else:
                lanes[track.net] += run
            ends += run[:1]
        if track not in tracks and not all(pin.jack for pin in track.pins):
            lanes[track.net] += ends
            continue
        if track.bridge is not None:
            ends.append((tracks[track], track.bridge * ROW))
            bridges.setdefault((track.net, channel), []).append(ends[-1])
        runs[track.net].append(ends)
    for (net, _), ends in bridges.items():
        runs[net].append(ends)
    return [[*own, lane] for own, lane in zip(runs, lanes, strict=True)]


def _tree(runs: list[list[Point]]) -> nx.Graph:
    tree = nx.Graph()
    for run in runs:
        tree.add_edges_from(itertools.pairwise(sorted(set(run))))
    return tree


def _corners(path: list[Point], dots: list[Point]) -> list[Point]:
    """The ends of a path, and the points where it turns or branches."""
    triples = zip(path, path[1:], path[2:], strict=False)
    turns = [b for a, b, c in triples if b in dots or (a[0] != c[0] and a[1] != c[1])]
    return [path[0], *turns, path[-1]]
