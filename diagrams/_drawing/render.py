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
from .lettering import FAMILY, families_for
from .picture import Box, Picture, Shape

MARGIN = 8.0
_SMALLEST_SCALE = 0.7  # at which the ports' names are under 5 pt
_DPI, _MOST_PIXELS, _LONGEST_SIDE = 220.0, 16e6, 30_000


def render(picture: Picture, path: PathLike, widest: float = math.inf) -> None:
    """Write an SVG, PNG or PDF file that is the same whatever the user's matplotlib settings.

    A picture that with its margins is wider than `widest` points is scaled down.
    """
    box = picture.box.grown(MARGIN, MARGIN)
    scale = min(1.0, widest / box.width)
    if scale < _SMALLEST_SCALE:
        message = f"The picture cannot be folded to this width, so it is scaled to {scale:.0%}. Open fewer subsystems."
        warnings.warn(message, stacklevel=4)
    width, height = scale * box.width / 72, scale * (box.bottom - box.top) / 72
    dpi = min(_DPI, math.sqrt(_MOST_PIXELS / (width * height)), _LONGEST_SIDE / max(width, height))
    families, missing = families_for(frozenset("".join(label.printable for label in picture.labels)))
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
        place = Affine2D().translate(-box.left, -box.bottom).scale(scale / 72, -scale / 72) + figure.dpi_scale_trans
        for shape in [*picture.shapes, *(shape for wire in picture.wires for shape in wire.strokes())]:
            figure.add_artist(_patch(shape, place, scale))
        for label in picture.labels:
            text = Text(label.x, label.y + 0.33 * label.size, label.printable, color=label.colour)
            text.set(
                fontsize=scale * label.size, fontfamily=list(families), fontweight="bold" if label.bold else "normal"
            )
            text.set(ha=("center", "left", "right")[label.align], transform=place, parse_math=False)
            figure.add_artist(text)
        save_figure(figure, path, dpi)


def _patch(shape: Shape, place: Transform, scale: float) -> PathPatch:
    if shape.round:
        left, top, right, bottom = Box.around(shape.points)
        path = Path.circle(((left + right) / 2, (top + bottom) / 2), (right - left) / 2)
    else:
        path = Path([*shape.points, shape.points[0]], closed=True) if shape.fill else Path(shape.points)
    return PathPatch(
        path,
        facecolor=shape.fill or "none",
        edgecolor=shape.line,
        linewidth=scale * shape.width,
        linestyle=(0, (3, 2)) if shape.dashed else "solid",
        transform=place,
        snap=False,
    )
