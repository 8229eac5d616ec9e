"""Folding a wide picture into rows, like lines of text.

The picture is cut where only straight wires pass. Those go on round the end of their row, back beneath it and into
the next, side by side, so that folding adds no crossing.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from .picture import Box, Picture, Point, Shape

_PITCH = 5.0  # between two wires that go round together
_ARROW = 8.0  # of wire that an arrowhead needs
_CLEARANCE = 8.0  # between a row and the wires beneath it
_WIDEST_GAP = 8.0  # of empty height within a row
_ROW_COST = 8.0  # in wires cut

Span = tuple[float, float]


@dataclass(frozen=True)
class _Cut:
    x: float
    heights: tuple[float, ...]
    """Of the wires that it cuts, from the top."""

    @property
    def margin(self) -> float:
        """The width that those wires need for turning."""
        return _PITCH * len(self.heights)


def folded(picture: Picture, width: float) -> Picture:
    """No wider than `width` if it can be cut finely enough, and otherwise as narrow as it can be."""
    box = picture.box
    if box.right - box.left <= width:
        return picture
    cuts = _choose([_Cut(box.left, ()), *_possible_cuts(picture), _Cut(box.right, ())], width)
    rows: list[_Row] = []
    for start, end in itertools.pairwise(cuts):
        rows.append(_Row(picture, start, end, rows[-1].bottom + start.margin + 2 * _CLEARANCE if rows else 0.0))

    def row_at(x: float) -> int:
        return sum(x > cut.x for cut in cuts[1:-1])

    def moved(point: Point) -> Point:
        return rows[row_at(point[0])].moved(point)

    def rerouted(path: list[Point]) -> list[Point]:
        points = [moved(path[0])]
        for (x0, y), (x1, y1) in itertools.pairwise(path):
            first, last = sorted((row_at(x0), row_at(x1)))
            detour = [point for n in range(first, last) for point in _way_round(rows[n], rows[n + 1], y)]
            points += [*(detour if x0 < x1 else detour[::-1]), moved((x1, y1))]
        return points

    result = Picture()
    for shape in picture.shapes:
        if shape.frame:
            result.shapes += [piece for row in rows for piece in row.pieces_of(shape)]
        else:
            result.shapes.append(replace(shape, points=[moved(point) for point in shape.points]))
    for label in picture.labels:
        x, y = moved((label.x, label.y))
        result.labels.append(replace(label, x=x, y=y))
    for wire in picture.wires:
        paths = [(end, rerouted(path)) for end, path in wire.paths]
        result.wires.append(replace(wire, paths=paths, dots=[moved(dot) for dot in wire.dots]))
    return result


def _solids(picture: Picture) -> list[Box]:
    """What must be neither cut nor squeezed."""
    boxes = [Box.around(shape.points).grown(1, 1) for shape in picture.shapes if not shape.frame]
    boxes += [label.box.grown(1, 1) for label in picture.labels]
    for _, path in (each for wire in picture.wires for each in wire.paths):
        (x0, y0), (x, y) = path[-2:]
        across, down = (x > x0) - (x < x0), (y > y0) - (y < y0)
        boxes.append(Box.around([(x, y), (x - _ARROW * across, y - _ARROW * down)]))
    return boxes


def _runs(picture: Picture) -> list[Box]:
    paths = (path for wire in picture.wires for _, path in wire.paths)
    return [Box.around([a, b]) for path in paths for a, b in itertools.pairwise(path)]


def _gaps(taken: list[Span]) -> list[Span]:
    """The stretches between those taken."""
    gaps, reach = [], math.inf
    for number, (start, end) in enumerate(sorted(taken)):
        if start > reach:
            gaps.append((reach, start))
        reach = max(reach, end) if number else end
    return gaps


def _possible_cuts(picture: Picture) -> list[_Cut]:
    runs = _runs(picture)
    taken = [(box.left, box.right) for box in _solids(picture)]
    taken += [(x - 1.5, x + 1.5) for run in runs for x in (run.left, run.right)]
    taken += [(x - 1.5, x + 1.5) for shape in picture.shapes if shape.frame for x, _ in shape.points]
    places = {round(x, 3) for start, end in _gaps(taken) for x in (start + 0.01, end - 0.01) if end - start > 0.02}
    return [_Cut(x, tuple(sorted({run.top for run in runs if run.left < x < run.right}))) for x in sorted(places)]


def _choose(cuts: list[_Cut], width: float) -> list[_Cut]:
    """Few rows and few wires cut, and then rows of like length. The first and the last are the picture's edges."""

    def needed(start: _Cut, end: _Cut) -> float:
        return start.margin + end.x - start.x + end.margin

    narrowest = [0.0]
    for n, end in enumerate(cuts[1:], 1):
        narrowest.append(
            min(max(before, needed(start, end)) for before, start in zip(narrowest, cuts[:n], strict=True))
        )
    width = max(width, narrowest[-1])
    best: list[tuple[float, list[_Cut]]] = [(0.0, cuts[:1])]
    for end in cuts[1:]:
        options = [
            (cost + _ROW_COST + len(end.heights) + (needed(route[-1], end) / width) ** 2, route)
            for cost, route in best
            if needed(route[-1], end) <= width
        ]
        cost, route = min(options, key=lambda option: option[0], default=(math.inf, []))
        best.append((cost, [*route, end]))
    return best[-1][1]


class _Row:
    """The part between two cuts, moved to the left margin with its top at `top`, and rid of its empty heights."""

    def __init__(self, picture: Picture, start: _Cut, end: _Cut, top: float) -> None:
        self.start, self.end = start, end
        boxes = [*_solids(picture)]
        boxes += [Box(run.left, y, run.right, y).grown(0, 2) for run in _runs(picture) for y in (run.top, run.bottom)]
        for frame in (Box.around(shape.points) for shape in picture.shapes if shape.frame):
            boxes += [frame._replace(bottom=frame.top), frame._replace(top=frame.bottom)]
        taken = [(box.top, box.bottom) for box in boxes if box.left < end.x and box.right > start.x]
        self._height = _squeezer(taken, top)
        self.bottom = self._height(max(bottom for _, bottom in taken))

    def moved(self, point: Point) -> Point:
        return round(point[0] - self.start.x + self.start.margin, 3), round(self._height(point[1]), 3)

    def pieces_of(self, frame: Shape) -> list[Shape]:
        """This row's part of an opened subsystem's frame, which is open where it is cut."""
        whole = Box.around(frame.points)
        part = whole._replace(left=max(whole.left, self.start.x), right=min(whole.right, self.end.x))
        if part.left >= part.right:
            return []
        corners = [self.moved(corner) for corner in part.corners]
        sides = [(0, 1), (2, 3), *[(1, 2)] * (part.right == whole.right), *[(3, 0)] * (part.left == whole.left)]
        edges = [Shape([corners[a], corners[b]], frame.line, width=frame.width) for a, b in sides]
        return [replace(frame, points=corners, width=0), *edges]


def _squeezer(taken: list[Span], top: float) -> Callable[[float], float]:
    """The new height for each old one."""
    first = min(start for start, _ in taken)
    lost = [(start, end - start - _WIDEST_GAP) for start, end in _gaps(taken) if end - start > _WIDEST_GAP]
    return lambda y: top + y - first - sum(amount for start, amount in lost if start < y)


def _way_round(upper: _Row, lower: _Row, y: float) -> list[Point]:
    """The four corners of the wire that is cut at this height. The highest wire takes the outer way, then the inner."""
    cut = upper.end
    from_top = cut.heights.index(y)
    from_bottom = len(cut.heights) - 1 - from_top
    (x_out, y_out), (x_in, y_in) = upper.moved((cut.x, y)), lower.moved((cut.x, y))
    right = round(x_out + _PITCH * (from_bottom + 1), 3)
    left = round(x_in - _PITCH * (from_top + 1), 3)
    beneath = round(upper.bottom + _CLEARANCE + _PITCH * (from_bottom + 0.5), 3)
    return [(right, y_out), (right, beneath), (left, beneath), (left, y_in)]
