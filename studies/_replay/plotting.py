"""A replay's overview."""

import numpy as np
from matplotlib.figure import Figure

from ...blocks._core.files import PathLike
from ...blocks._core.values import Array
from ...diagrams._results.figures import add_legend, finish, new_figure
from ...diagrams._results.plotting import thinned
from .report import Replay


def plot_replay(replay: Replay, path: PathLike | None) -> Figure:
    t, speed, measured = replay.recording.t, replay["estimator.speed"].values, replay.recording.speed
    rows: dict[str, dict[str, Array]] = {"speed (rad/s)": {"estimated": speed}}
    if measured is not None:
        rows["speed (rad/s)"]["measured"] = measured
    if replay.errors and measured is not None:
        label = "\n".join(f"{name} {value:.3g}" for name, value in replay.errors.items())
        rows["speed error (rad/s)"] = {label: speed - measured}
    if "estimator.flux" in replay:
        rows["rotor flux (Wb)"] = {"estimated": np.hypot(*replay["estimator.flux"].values.T)}
    for port, label in (("load_torque", "load torque (N m)"), ("Rr", "Rr (ohm)")):
        if f"estimator.{port}" in replay:
            rows[label] = {"estimated": replay[f"estimator.{port}"].values}
    title = f"{replay.settings['estimator']}{', smoothed,' * replay.settings['smooth']} on {replay.recording.name}"
    figure, panels = new_figure(len(rows), title=title + " (never locked)" * (replay.locked_at is None), shown=not path)
    first = int(np.searchsorted(t, replay.errors_from))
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
