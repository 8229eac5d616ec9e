"""A replay's overview."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ...blocks._base import Array, PathLike
from ...diagrams import Result
from ...diagrams._figures import add_legend, finish, new_figure, thinned
from .._recordings import Recording


def plot_replay(
    replay: Result,
    recording: Recording,
    errors: Mapping[str, float],
    errors_from: float,
    locked: bool,
    path: PathLike | None,
) -> Figure:
    t, speed, measured = recording.t, replay["estimator.speed"].values, recording.speed
    rows: dict[str, dict[str, Array]] = {"speed (rad/s)": {"estimated": speed}}
    if measured is not None:
        rows["speed (rad/s)"]["measured"] = measured
    if errors and measured is not None:
        label = "\n".join(f"{name} {value:.3g}" for name, value in errors.items())
        rows["speed error (rad/s)"] = {label: speed - measured}
    if "estimator.flux" in replay:
        rows["rotor flux (Wb)"] = {"estimated": np.hypot(*replay["estimator.flux"].values.T)}
    for port, label in (("load_torque", "load torque (N m)"), ("Rr", "Rr (ohm)")):
        if f"estimator.{port}" in replay:
            rows[label] = {"estimated": replay[f"estimator.{port}"].values}
    title = f"{replay.settings['estimator']}{', smoothed,' * replay.settings['smooth']} on {recording.name}"
    figure, panels = new_figure(len(rows), title=title + " (never locked)" * (not locked), shown=not path)
    first = int(np.searchsorted(t, errors_from))
    for panel, (label, lines) in zip(panels, rows.items(), strict=True):
        for name, values in lines.items():
            panel.plot(*thinned(t, values), label=name, linewidth=0.8)
        if first:  # locking on would dwarf the rest
            low, high = min(v[first:].min() for v in lines.values()), max(v[first:].max() for v in lines.values())
            margin = 0.15 * (high - low) + 1e-3 * abs(high) + 1e-9
            panel.set_ylim(low - margin, high + margin)
            panel.axvspan(t[0], t[first], color="0.93", zorder=0)
        panel.set_ylabel(label)
        add_legend(panel)
    panels[-1].set_xlabel("time (s)" + "; the shaded start is left out of the errors and the scales" * bool(first))
    return finish(figure, path)
