"""A finished drawing as plain geometry, in points, with y downwards."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from .._wiring.wiring import End
from .lettering import printable, text_width

Point: TypeAlias = tuple[float, float]

ROW = 6.0
"""Ports and wires lie on multiples of it."""

INK = "#1a1a1a"
THIN, THICK = 0.7, 1.7  # the widths of wires


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, points: list[Point]) -> "Box":
        xs, ys = zip(*points or [(0.0, 0.0)], strict=True)
        return cls(min(xs), min(ys), max(xs), max(ys))

    def grown(self, x: float, y: float) -> "Box":
        return Box(self.left - x, self.top - y, self.right + x, self.bottom + y)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def corners(self) -> list[Point]:
        return [(self.left, self.top), (self.right, self.top), (self.right, self.bottom), (self.left, self.bottom)]


@dataclass(frozen=True)
class Shape:
    """A polygon or the ellipse within its points if it has a fill, and otherwise an open line."""

    points: list[Point]
    line: str = INK
    fill: str | None = None
    width: float = 0.8
    round: bool = False
    dashed: bool = False
    block: str | None = None
    """The path of the block whose outline this is."""
    frame: bool = False
    """Whether it surrounds an opened subsystem."""


@dataclass(frozen=True)
class Label:
    """One line of text, centred on `y`."""

    text: str
    x: float
    y: float
    size: float
    align: Literal[-1, 0, 1] = 0
    """The side of `x` on which the text lies."""
    colour: str = INK
    bold: bool = False

    @property
    def printable(self) -> str:
        return printable(self.text)

    @property
    def box(self) -> Box:
        half = text_width(self.text, self.size, self.bold) / 2
        middle = self.x + self.align * half
        return Box(middle - half, self.y - 0.55 * self.size, middle + half, self.y + 0.6 * self.size)


@dataclass(frozen=True)
class Wire:
    """One signal: a path from its source to each target."""

    source: End
    paths: list[tuple[End, list[Point]]]
    dots: list[Point]
    colour: str
    thick: bool

    def strokes(self) -> list[Shape]:
        """Each stretch once, its arrowheads and its dots."""
        width, length, spread, dot = (THICK, 6.5, 3.0, 2.4) if self.thick else (THIN, 5.5, 2.1, 1.7)
        shapes, reached = [], set[Point]()
        for _, path in self.paths:
            (x0, y0), (x, y) = path[-2:]
            dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
            bx, by = x - length * dx, y - length * dy
            first = max((n for n, point in enumerate(path) if point in reached), default=0)
            reached.update(path)
            shapes.append(Shape([*path[first:-1], (bx + dx, by + dy)], self.colour, width=width))
            head = [(x, y), (bx + spread * dy, by + spread * dx), (bx - spread * dy, by - spread * dx)]
            shapes.append(Shape(head, self.colour, self.colour, 0))
        return shapes + [Shape(rectangle(dot, dot, *at), self.colour, self.colour, 0, round=True) for at in self.dots]


@dataclass
class Picture:
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)

    def paste(self, other: "Picture", x: float, y: float) -> None:
        def moved(points: list[Point]) -> list[Point]:
            return [(round(px + x, 3), round(py + y, 3)) for px, py in points]

        self.shapes += [replace(shape, points=moved(shape.points)) for shape in other.shapes]
        self.labels += [replace(label, x=label.x + x, y=label.y + y) for label in other.labels]
        self.wires += [
            replace(wire, paths=[(end, moved(path)) for end, path in wire.paths], dots=moved(wire.dots))
            for wire in other.wires
        ]

    @property
    def box(self) -> Box:
        points = [point for shape in self.shapes for point in shape.points]
        points += [point for label in self.labels for point in label.box.corners]
        return Box.around(points + [point for wire in self.wires for _, path in wire.paths for point in path])


def rectangle(half_width: float, half_height: float, x: float = 0.0, y: float = 0.0) -> list[Point]:
    return Box(x, y, x, y).grown(half_width, half_height).corners


def rows_for(points: float) -> int:
    return math.ceil(points / ROW - 1e-9)
