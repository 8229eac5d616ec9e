"""One look for every figure, and saving it."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks._base import Array, FileError, PathLike, atomic_write

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
"""Okabe and Ito's palette, which stays distinct under colour blindness."""

MOST_POINTS = 8000
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class _ShownFigure(Figure):
    """Jupyter shows a cell's value, and after it every figure that pyplot still holds. This one shows once."""

    def _repr_mimebundle_(self, **_: object) -> None:
        """Gives nothing, so the notebook draws the figure as usual."""
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, *, title: str = "", sharex: bool = True, height: float = 1.9, shown: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with styled panels, row by row. Only one that is to be `shown` goes through pyplot."""
    size = (4.0 + 4.5 * columns, 0.9 + height * rows)
    if shown:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownFigure)
    else:
        figure = Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).flat)
    for panel in panels:
        panel.set_prop_cycle(color=COLOURS)
        panel.grid(color="0.9", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
        panel.margins(x=0)
    if title:
        figure.suptitle(literal(title))
    return figure, panels


def add_legend(panel: Axes) -> None:
    """A legend beside the panel, where it hides no data."""
    lines = [line for line in panel.get_lines() if not str(line.get_label()).startswith("_child")]
    labels = [str(line.get_label()) for line in lines]
    panel.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small")


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _UNDATED:
        raise FileError(f"Cannot write {path}: a picture's name must end in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Figure, path: PathLike, dpi: float = 130) -> None:
    """Write a PNG, SVG or PDF atomically; the same figure gives the same bytes."""
    kind = picture_format(path)
    with atomic_write(path) as file, mpl.rc_context({"svg.hashsalt": "driveblocks", "svg.fonttype": "none"}):
        figure.savefig(file, format=kind, dpi=dpi, metadata=_UNDATED[kind])


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save a figure, or else show it if there is a screen to show it on."""
    if path is not None:
        save_figure(figure, path)
    elif figure.canvas.required_interactive_framework:
        from matplotlib import pyplot

        pyplot.show()
    return figure


def thinned(t: Array, values: Array) -> tuple[Array, Array]:
    """A long signal cut down to the lowest and highest sample of each stretch, so that no peak is lost."""
    width = 2 * len(t) // MOST_POINTS
    if width < 3:
        return t, values
    whole = len(t) // width * width
    stretches, starts = values[:whole].reshape(-1, width), np.arange(0, whole, width)
    keep = np.unique(
        np.concatenate([starts + stretches.argmin(1), starts + stretches.argmax(1), np.arange(whole - 1, len(t)), [0]])
    )
    return t[keep], values[keep]
