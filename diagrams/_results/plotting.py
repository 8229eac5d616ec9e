"""Signals against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks._base import ParameterError, PathLike
from .._figures.figures import MOST_POINTS, add_legend, finish, literal, new_figure, thinned
from .signal import Signal

_OVERVIEW = ("speed", "torque", "current", "flux")
_MOST_PANELS = 8


def plot_signals(signals: Sequence[Signal], title: str, path: PathLike | None, overview: bool) -> Figure:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.quantity.name if signal.quantity else "", []).append(signal)
    if not groups:
        raise ParameterError("There is nothing to plot: no signal was logged.")
    if overview and sum(name in groups for name in _OVERVIEW) > 1:  # a drive
        groups = {name: groups[name] for name in _OVERVIEW if name in groups}
        if "current" in groups:
            groups["current"] = groups["current"][:1]
    figure, panels = new_figure(
        min(len(groups), _MOST_PANELS) if overview else len(groups), title=title, shown=path is None
    )
    for panel, (name, members) in zip(panels, groups.items(), strict=False):
        for signal in members:
            _draw(panel, signal, magnitude=overview and name == "flux" and signal.frame == "alpha-beta")
        unit = members[0].unit
        panel.set_ylabel(literal(f"{name} ({unit})" if unit else name))
        add_legend(panel)
    panels[-1].set_xlabel("time (s)")
    return finish(figure, path)


def _draw(panel: Axes, signal: Signal, magnitude: bool) -> None:
    table = signal.values.reshape(len(signal), max(len(signal.components), 1))
    columns = {f"{signal.name} {part}".strip(): table[:, n] for n, part in enumerate(signal.components or [""])}
    if magnitude:
        columns = {f"|{signal.name}|": np.hypot(*table.T)}
    for label, values in columns.items():
        style = "steps-post" if signal.held and len(values) <= MOST_POINTS else "default"
        panel.plot(*thinned(signal.t, values), label=literal(label), linewidth=1.0, drawstyle=style)
