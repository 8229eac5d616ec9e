"""The picture of a scorecard."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks._base import PathLike
from ...diagrams._figures import COLOURS, finish, literal, new_figure
from .case_table import CaseTable
from .grades import ALL, Grade, cell, distinct_values, grade_of

_RANGE = (0.01, 10.0)  # % of rated speed; the same for every estimator, so that two pictures can be compared
_LOST_AT = 20.0  # where lost runs are drawn
_LOST_COLOUR = COLOURS[1]
_LABEL = "rms speed error (% of rated)"


def plot_scorecard(table: CaseTable, title: str, path: PathLike | None) -> Figure:
    """Every drive's error by test and, beside it, the median by test and source of error."""
    tests, sources = distinct_values(table, "test"), distinct_values(table, "source")
    figure, panels = new_figure(1, 1 + (len(sources) > 1), title=title, sharex=False, height=4.2, shown=path is None)
    _draw_runs(panels[0], table, tests)
    if len(sources) > 1:
        _draw_sources(panels[1], lambda test, source: grade_of(table, test, source), tests, sources)
    return finish(figure, path)


def _draw_runs(panel: Axes, table: CaseTable, tests: Sequence[str]) -> None:
    for place, test in enumerate(tests):
        errors = np.array([row["rms_error"] for row in table if (row["test"], row["source"]) == (test, ALL)])
        places = place + (np.linspace(-0.25, 0.25, len(errors)) if len(errors) > 1 else np.zeros(1))
        lost = np.isinf(errors)
        panel.plot(places[~lost], np.clip(errors[~lost], *_RANGE), ".", color=COLOURS[0], alpha=0.7)
        panel.plot(places[lost], np.full(lost.sum(), _LOST_AT), "x", color=_LOST_COLOUR)
        median = min(max(grade_of(table, test, ALL).median, _RANGE[0]), _LOST_AT)
        panel.plot([place - 0.35, place + 0.35], [median, median], color="black")
    panel.set(yscale="log", ylim=(0.8 * _RANGE[0], 1.5 * _LOST_AT), xlim=(-0.6, len(tests) - 0.4), ylabel=_LABEL)
    panel.set_yticks([0.01, 0.1, 1, 10, _LOST_AT], ["0.01", "0.1", "1", "10", "lost"])
    panel.yaxis.set_minor_locator(ticker.NullLocator())
    panel.set_xticks(range(len(tests)), tests, rotation=20)
    panel.set_title("All errors at once: each drive, and the median", loc="left", fontsize="medium")


def _draw_sources(
    panel: Axes, grade: Callable[[str, str], Grade], tests: Sequence[str], sources: Sequence[str]
) -> None:
    sources = [*(source for source in sources if source != ALL), ALL]
    grades = [[grade(test, source) for test in tests] for source in sources]
    medians = np.clip([[each.median for each in row] for row in grades], *_RANGE)
    scale = colors.LogNorm(*_RANGE)
    panel.imshow(medians, cmap=colormaps["YlOrRd"], norm=scale, aspect="auto")
    for (row, column), median in np.ndenumerate(medians):
        each = grades[row][column]
        dark = math.log10(median) > 0.2
        style = {"color": "white" if dark else "black", "weight": "bold" if each.lost else "normal"}
        panel.text(column, row, cell(each).replace(", ", "\n"), style, ha="center", va="center", fontsize="small")
    panel.grid(visible=False)
    panel.set_xticks(range(len(tests)), tests, rotation=20)
    panel.set_yticks(range(len(sources)), [literal(source) for source in sources])
    panel.set_title("One source of error at a time: the median", loc="left", fontsize="medium")
