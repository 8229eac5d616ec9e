"""Where an experiment puts its claims, tables and figures."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ... import blocks
from ...blocks import Block, Motor
from ...blocks._base import Array
from ...blocks._symbols import as_complex
from ...diagrams import Diagram, Signal
from ...diagrams._figures import add_legend, new_figure, save_figure, thinned
from ...estimators._analysis import field_oriented
from .._drives.field_orientation import add_wired
from .claims import Reproduction, Rule, judge

_TIMED_TICKS = 20_000
_TIMINGS = 7  # of each estimator, in turns, so that a busy computer slows all alike


class Worksheet:
    """Figures are saved in `folder`, if there is one, under names that start with the paper's."""

    def __init__(self, name: str, citation: str, folder: Path | None) -> None:
        self.found = Reproduction(citation)
        self._name = name
        self._folder = folder

    def claim(
        self, source: str, statement: str, paper: Any, rule: Rule, ours: Any, changed: Mapping[str, Any] | None = None
    ) -> None:
        self.found.claims.append(judge(source, statement, paper, rule, ours, changed))

    def table(self, title: str, rows: Mapping[str, Mapping[str, Any]]) -> None:
        self.found.tables[title] = {name: {k: float(v) for k, v in row.items()} for name, row in rows.items()}

    @contextmanager
    def figure(self, name: str, caption: str, rows: int, columns: int = 1, **options: Any) -> Iterator[list[Axes]]:
        """Panels to draw on, row by row. Unless they say otherwise they are against time."""
        figure, panels = new_figure(rows, columns, title=caption.partition(". ")[0], **options)
        yield panels
        for n, panel in enumerate(panels):
            if n >= len(panels) - columns and not panel.get_xlabel():
                panel.set_xlabel("time (s)")
            if n % columns == columns - 1:
                add_legend(panel)
        if self._folder:
            file = f"{self._name}-{name}.png"
            save_figure(figure, self._folder / file, dpi=100)
            self.found.figures[file] = caption


def draw(panel: Axes, label: str, t: Array, lines: Mapping[str, Array], title: str = "", **style: Any) -> None:
    """Lines by name, on an axis with this label."""
    style.setdefault("linewidth", 1.0)
    for name, values in lines.items():
        panel.plot(*thinned(t, np.asarray(values)), label=name, **style)
    panel.set_ylabel(label)
    if title:
        panel.set_title(title, fontsize="medium")


def phasor(signal: Signal, t: Array | None = None) -> Any:
    """A space vector as complex numbers, at its own times or at `t`."""
    return as_complex(signal.values if t is None else signal.at(t))


def within(t: Array, start: float, stop: float) -> Any:
    return (t >= start) & (t < stop)


def scale_beyond(panel: Axes, linear: float) -> None:
    """Make an axis that is already drawn logarithmic beyond +-linear."""
    panel.set_yscale("symlog", linthresh=linear)
    panel.set_ylim(1.5 * min(panel.dataLim.ymin, -linear), 1.5 * max(panel.dataLim.ymax, linear))
    panel.yaxis.set_major_formatter("{x:g}")


def step_costs(estimators: Mapping[str, Block], motor: Motor, period: float) -> dict[str, float]:
    """The microseconds that a compiled step of each takes here, at best, on a loaded motor's steady signals."""
    base = motor.base
    steady = field_oriented(motor, np.array([0, period]), base.speed / 2, base.torque, np.full(2, base.flux), 0.0)
    first, second = as_complex(steady["current"])
    turn = second / first
    rotation = [[turn.real, -turn.imag], [turn.imag, turn.real]]  # much cheaper than a sine
    diagrams = []
    for estimator in estimators.values():
        d = Diagram(period=period)
        speed = d.add("speed", blocks.Constant(base.speed / 2)).y
        sources = {}
        for port in ("voltage", "current"):
            source = blocks.StateSpace(rotation, [0, 0], np.eye(2), initial=steady[port][0], domain="z")
            sources[port] = add_wired(d, port, source, u=speed).y
        add_wired(d, "estimator", estimator, **sources)
        d.connect(speed, "estimator.speed", optional=True)
        diagrams.append(d)
    stop = _TIMED_TICKS * period
    seconds = [[d.run(stop, decimate=100, progress=False).run_seconds for d in diagrams] for _ in range(_TIMINGS)]
    microseconds = 1e6 * np.min(seconds, axis=0) / _TIMED_TICKS
    return dict(zip(estimators, microseconds.tolist(), strict=True))
