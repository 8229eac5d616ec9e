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
_ALIKE = 4.0  # times as large


def plot_signals(signals: Sequence[Signal], title: str, path: PathLike | None, overview: bool) -> Figure:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.quantity.name if signal.quantity else "", []).append(signal)
    if not groups:
        raise ParameterError("There is nothing to plot: no signal was logged.")
    panels_of = _overview(groups) if overview else list(groups.items())
    figure, panels = new_figure(len(panels_of), title=title, shown=path is None)
    for panel, (name, members) in zip(panels, panels_of, strict=True):
        for signal in members:
            _draw(panel, signal, magnitude=overview and name == "flux" and signal.frame == "alpha-beta")
        unit = members[0].unit
        panel.set_ylabel(literal(f"{name} ({unit})" if unit else name))
        add_legend(panel)
    panels[-1].set_xlabel("time (s)")
    return finish(figure, path)


def _overview(groups: dict[str, list[Signal]]) -> list[tuple[str, list[Signal]]]:
    """A drive's four usual quantities and its DC link. Elsewhere, signals of no known quantity share panels by size."""
    is_drive = any(signal.frame for name in ("current", "flux") for signal in groups.get(name, ()))
    if is_drive and sum(name in groups for name in _OVERVIEW) > 1:
        currents = sorted(groups.get("current", ()), key=lambda signal: signal.name.startswith(("inverter.", "bus.")))
        usual = [(name, currents[:1] if name == "current" else groups[name]) for name in _OVERVIEW if name in groups]
        return usual + [("voltage", [signal]) for signal in groups.get("voltage", ()) if signal.name == "bus.voltage"]
    panels = [(name, members) for name, members in groups.items() if name]
    return (panels + [("", members) for members in _by_size(groups.get("", []))])[:_MOST_PANELS]


def _by_size(signals: list[Signal]) -> list[list[Signal]]:
    """Groups in which none is so small beside another that it would look flat."""
    groups: list[tuple[float, list[Signal]]] = []
    for signal in signals:
        size = float(np.abs(signal.values[np.isfinite(signal.values)]).max(initial=0.0))
        alike = (members for first, members in groups if not size or first / _ALIKE <= size <= first * _ALIKE)
        if (home := next(alike, None)) is None:
            groups.append((size, [signal]))
        else:
            home.append(signal)
    return [members for _, members in groups]


def _draw(panel: Axes, signal: Signal, magnitude: bool) -> None:
    columns = signal._columns()
    if magnitude:
        columns = {f"|{signal.name}|": np.hypot(*columns.values())}
    for label, values in columns.items():
        style = "steps-post" if signal.held and len(values) <= MOST_POINTS else "default"
        panel.plot(*thinned(signal.t, values), label=literal(label), linewidth=1.0, drawstyle=style)
