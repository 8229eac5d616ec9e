"""Painting a picture with matplotlib."""

import math
import warnings

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Transform

from ...blocks._base import PathLike
from .._figures.figures import picture_format, save_figure
from .lettering import FAMILY, families_for, printable
from .picture import Box, Picture, Point, Shape, Wire, rectangle
from .style import THICK, THIN

_MARGIN = 8.0
_DPI, _MOST_PIXELS, _LONGEST_SIDE = 220.0, 16e6, 30_000


def render(picture: Picture, path: PathLike) -> None:
    """Write an SVG, PNG or PDF file that is the same whatever the user's matplotlib settings."""
    box = picture.box.grown(_MARGIN, _MARGIN)
    width, height = (box.right - box.left) / 72, (box.bottom - box.top) / 72
    dpi = min(_DPI, math.sqrt(_MOST_PIXELS / (width * height)), _LONGEST_SIDE / max(width, height))
    families, missing = families_for(frozenset("".join(printable(label.text) for label in picture.labels)))
    if picture_format(path) == "svg":  # it keeps text as text, and the viewer finds the fonts
        families = ("sans-serif",)
    elif missing:
        warnings.warn(
            f"No installed font has the characters {missing!r}, so they show as boxes. "
            "Install one that does, such as Noto Sans, or draw to an .svg file.",
            stacklevel=4,
        )
    settings = {"pdf.fonttype": 42, "text.hinting": "none", "font.sans-serif": [FAMILY, "Verdana"]}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(width, height))
        place = Affine2D().translate(-box.left, -box.bottom).scale(1 / 72, -1 / 72) + figure.dpi_scale_trans
        for shape in [*picture.shapes, *(shape for wire in picture.wires for shape in _strokes(wire))]:
            figure.add_artist(_patch(shape, place))
        for label in picture.labels:
            text = Text(label.x, label.y + 0.33 * label.size, printable(label.text), color=label.colour)
            text.set(fontsize=label.size, fontfamily=list(families), fontweight="bold" if label.bold else "normal")
            text.set(ha=("center", "left", "right")[label.align], transform=place, parse_math=False)
            figure.add_artist(text)
        save_figure(figure, path, dpi)


def _patch(shape: Shape, place: Transform) -> PathPatch:
    if shape.round:
        left, top, right, bottom = Box.around(shape.points)
        path = Path.circle(((left + right) / 2, (top + bottom) / 2), (right - left) / 2)
    else:
        path = Path([*shape.points, shape.points[0]], closed=True) if shape.fill else Path(shape.points)
    return PathPatch(
        path,
        facecolor=shape.fill or "none",
        edgecolor=shape.line,
        linewidth=shape.width,
        linestyle=(0, (3, 2)) if shape.dashed else "solid",
        transform=place,
        snap=False,
    )


def _strokes(wire: Wire) -> list[Shape]:
    """Each stretch of a wire once, its arrowheads and its dots."""
    width, length, spread, dot = (THICK, 6.5, 3.0, 2.4) if wire.thick else (THIN, 5.5, 2.1, 1.7)
    shapes, reached = [], set[Point]()
    for _, path in wire.paths:
        (x0, y0), (x, y) = path[-2:]
        dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
        bx, by = x - length * dx, y - length * dy
        first = max((n for n, point in enumerate(path) if point in reached), default=0)
        reached.update(path)
        shapes.append(Shape([*path[first:-1], (bx + dx, by + dy)], wire.colour, width=width))
        head = [(x, y), (bx + spread * dy, by + spread * dx), (bx - spread * dy, by - spread * dx)]
        shapes.append(Shape(head, wire.colour, wire.colour, 0))
    return shapes + [Shape(rectangle(dot, dot, *at), wire.colour, wire.colour, 0, round=True) for at in wire.dots]
