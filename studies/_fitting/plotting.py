"""A fit and its residual."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ...blocks._base import PathLike
from ...diagrams._figures import COLOURS, finish, literal, new_figure, thinned
from .targets import Compared

_RECORDED = "0.72"


def plot_fit(groups: Sequence[tuple[str, Mapping[str, Compared]]], title: str, path: PathLike | None) -> Figure:
    """A row for each signal of each named group: recorded and fitted on the left, their difference on the right."""
    rows = [(heading, name, pair) for heading, group in groups for name, pair in group.items()]
    figure, panels = new_figure(len(rows), 2, title=title, sharex=False, height=2.1, shown=not path)
    for (heading, name, (recorded, model)), left, right in zip(rows, panels[::2], panels[1::2], strict=True):
        t = recorded.t
        columns = zip(recorded.values.reshape(len(t), -1).T, model.values.reshape(len(t), -1).T, strict=True)
        for number, (measured, fitted) in enumerate(columns):
            colour = COLOURS[number % len(COLOURS)]
            part = f" {recorded.components[number]}" if recorded.components else ""
            if np.isfinite(measured).any():
                left.plot(*thinned(t, measured), color=_RECORDED, linewidth=2.0, label=None if number else "recorded")
            left.plot(*thinned(t, fitted), color=colour, linewidth=0.7, label=f"model{part}", zorder=3)
            right.plot(*thinned(t, measured - fitted), color=colour, linewidth=0.5)
        unit = f" ({recorded.unit})" if recorded.unit else ""
        left.set_ylabel(literal(name + unit))
        left.set_title(literal(heading), loc="left", fontsize="medium")
        left.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small", borderpad=0)
        right.set_ylabel(f"recorded less model{unit}")
        right.set_visible(bool(np.isfinite(recorded.values).any()))
    for column in (panels[::2], panels[1::2]):
        [panel for panel in column if panel.get_visible()][-1].set_xlabel("time (s)")
    return finish(figure, path)
