"""The pictures of comparisons and sweeps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colors, patches, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...blocks._base import Array, ParameterError, PathLike, UnknownNameError, suggest
from ...diagrams._figures import COLOURS, finish, literal, new_figure
from .case_table import Curves, SweptTable

_FAILED = {"lost": ("#D55E00", "x"), "diverged": ("#000000", "X"), "invalid": ("#888888", "_")}
"""From the mildest to the worst."""
_UNITS = {"speed": "speed (rad/s)", "torque": "torque (N m)"}
_MOST_PANELS = 6
_DECADES = 30.0  # the ratio beyond which a scale is logarithmic


def plot_comparison(
    cases: Sequence[tuple[Mapping[str, Any], Curves | None]], chosen: Sequence[str], path: PathLike | None
) -> Figure:
    known = list(dict.fromkeys(row["scenario"] for row, curves in cases if curves))
    for name in chosen:
        if name not in known:
            raise UnknownNameError(f"The comparison has no run of {name!r} to plot. {suggest(name, known)}")
    if not known:
        raise ParameterError("There is nothing to plot: the comparison has no estimate and truth. Give signals.")
    estimators, shown = list(dict.fromkeys(row["estimator"] for row, _ in cases)), chosen or known
    figure, panels = new_figure(len(shown), 2, sharex=False, height=2.3, shown=path is None)
    legend: dict[str, Any] = {}
    for name, left, right in zip(shown, panels[::2], panels[1::2], strict=True):
        runs = [(row, curves) for row, curves in cases if row["scenario"] == name and curves]
        sound = [curves for row, curves in runs if row["status"] == "ok"]
        truths = {curves.truth[1].tobytes() for _, curves in runs}
        reach = max((float(np.nanmax(np.abs(curves.truth[1]), initial=0)) for curves in sound), default=math.inf)
        for row, curves in sorted(runs, key=lambda run: -np.nan_to_num(run[0]["rms_error"], nan=np.inf)):
            number = estimators.index(row["estimator"])
            dashes = ("-", "--", "-.")[number // len(COLOURS) % 3]
            style: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "linestyle": dashes, "linewidth": 0.9}
            end = math.inf if row["status"] == "ok" else _runaway(curves, reach / 3)  # it would flatten the rest
            if end < math.inf:
                style |= {"marker": "x", "markevery": [-1]}
            legend[row["estimator"]] = Line2D([], [], color=style["color"], linestyle=style["linestyle"])
            left.plot(*_until(curves.estimate, end), **style)
            right.plot(*_until(curves.error, end), **style)
            if len(truths) > 1:
                left.plot(*_until(curves.truth, end), color=style["color"], linewidth=0.8, linestyle=":")
        if len(truths) == 1:
            left.plot(*runs[0][1].truth, color="black", linewidth=0.8, linestyle=":")
        failed = [f"{r['estimator']} {r['status']}" for r, _ in cases if r["scenario"] == name and r["status"] != "ok"]
        unit = f" ({runs[0][1].unit})" if runs[0][1].unit else ""
        left.set_title(literal(name), loc="left", fontsize="medium")
        right.set_title(literal(", ".join(failed)), loc="right", fontsize="small", wrap=True)
        left.set_ylabel(literal(runs[0][1].quantity + unit))
        right.set_ylabel(literal("error" + unit))
    for panel in panels[-2:]:
        panel.set_xlabel("time (s)")
    drawn = [name for name in estimators if name in legend]
    true_line = Line2D([], [], color="black", linestyle=":")
    handles, labels = [*(legend[name] for name in drawn), true_line], [*map(literal, drawn), "true"]
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 7), frameon=False)
    return finish(figure, path)


def _runaway(curves: Curves, limit: float) -> float:
    """When the error first passes the limit."""
    t, error = curves.error
    return float(t[np.abs(error) > limit].min(initial=math.inf))


def _until(line: tuple[Array, Array], end: float) -> tuple[Array, Array]:
    count = max(int(line[0].searchsorted(end)), 1)
    return line[0][:count], np.clip(line[1][:count], -1e12, 1e12)


def plot_sweep(table: SweptTable, metric: str, x: str | None, y: str | None, path: PathLike | None) -> Figure:
    if not len(table):
        raise ParameterError("There is nothing to plot: the sweep has no finished case.")
    for name, known in ((metric, table.metrics), (x, (*table.varied, "seed")), (y, (*table.varied, "seed"))):
        if name is not None and name not in known:
            raise UnknownNameError(f"Cannot plot {name!r} there. {suggest(name, known)}")
    counts = {name: len(set(table[name].tolist())) for name in table.varied}
    moving = [name for name, count in counts.items() if count > 1]
    grid = [name for name in moving if _is_grid(table, name)]
    if x is None and y is None and len(grid) > 1:
        x, y = grid[:2]
    if y is not None:
        x = x or next((name for name in (*moving, "seed") if name != y), "seed")
        figure, (panel,) = new_figure(height=4.6, shown=path is None)
        _heat_map(figure, panel, table, metric, x, y)
        return finish(figure, path)
    names = [x] if x else moving[:_MOST_PANELS] or ["seed"]
    columns = min(len(names), 2)
    figure, panels = new_figure(-(-len(names) // columns), columns, sharex=False, height=2.8, shown=path is None)
    for name, panel in zip(names, panels, strict=False):
        _scatter(panel, table, metric, name, joined=grid == [name] and len(table) == counts[name])
    for panel in panels[len(names) :]:
        panel.remove()
    _failure_legend(figure, panels[0])
    return finish(figure, path)


def _is_grid(table: SweptTable, name: str) -> bool:
    """A drawn value changes with the seed, and a grid's does not."""
    return len(set(table[name][table["seed"] == table["seed"][0]].tolist())) > 1


def _label(name: str) -> str:
    return literal(_UNITS.get(name, name))


def _is_wide(values: Array) -> bool:
    return bool(values.size and values.min() > 0 and values.max() > _DECADES * values.min())


def _heat_map(figure: Figure, panel: Axes, table: SweptTable, metric: str, x: str, y: str) -> None:
    (xs, across), (ys, up) = (np.unique(table[name], return_inverse=True) for name in (x, y))
    status, values = table["status"], table[metric].astype(float)
    worst, good = np.full((len(ys), len(xs)), np.nan), (status == "ok") & np.isfinite(values)
    np.fmax.at(worst, (up[good], across[good]), values[good])
    failure = np.zeros(worst.shape, dtype=int)
    for rank, name in enumerate(_FAILED, 1):
        failure[up[status == name], across[status == name]] = rank
    worst[failure > 0] = np.nan
    finite = worst[np.isfinite(worst)]
    edges = np.arange(len(xs) + 1) - 0.5, np.arange(len(ys) + 1) - 0.5
    scale = colors.Normalize()
    if (finite >= 0).all() and _is_wide(positive := finite[finite > 0]):
        scale = colors.LogNorm(least := max(positive.min(), 1e-4 * positive.max()), positive.max())
        worst = np.maximum(worst, least)
    mesh = panel.pcolormesh(*edges, np.ma.masked_invalid(worst), cmap="viridis", norm=scale, rasterized=True)
    several = len(table) > worst.size
    figure.colorbar(mesh, label=literal(f"{'highest ' if several else ''}{metric}"))
    shades = {"lost": "#F4A582", "diverged": "#B2182B", "invalid": "#BBBBBB"}
    marks = colors.ListedColormap([shades[name] for name in _FAILED])
    panel.pcolormesh(*edges, np.ma.masked_equal(failure, 0), cmap=marks, vmin=0.5, vmax=3.5, rasterized=True)
    present = [name for rank, name in enumerate(_FAILED, 1) if (failure == rank).any()]
    if present:
        handles = [patches.Patch(color=shades[name]) for name in present]
        figure.legend(handles, present, loc="outside upper center", ncols=3, frameon=False)
    for axis, name, levels in ((panel.xaxis, x, xs), (panel.yaxis, y, ys)):
        places = range(0, len(levels), math.ceil(len(levels) / 11))
        words = [f"{levels[n]:.4g}" if levels.dtype.kind in "if" else literal(str(levels[n])) for n in places]
        axis.set_major_locator(ticker.FixedLocator(places))
        axis.set_major_formatter(ticker.FixedFormatter(words))
        axis.set_label_text(_label(name))
    panel.grid(False)


def _scatter(panel: Axes, table: SweptTable, metric: str, name: str, joined: bool) -> None:
    places, values, status = table[name], table[metric].astype(float), table["status"]
    if places.dtype.kind not in "if":
        words, joined = list(dict.fromkeys(places.tolist())), False
        places = np.array([words.index(word) for word in places.tolist()])
        panel.set_xticks(range(len(words)), [literal(str(word)) for word in words])
    elif _is_wide(places) and np.median(places) < 0.25 * places.max():
        panel.set_xscale("log")
    order, good = np.argsort(places), (status == "ok") & np.isfinite(values)
    panel.plot(places[order], np.where(good, values, np.nan)[order], "o-" if joined else "o", markersize=3)
    if _is_wide(values[good]):
        panel.set_yscale("log")
    for word, (colour, marker) in _FAILED.items():
        if len(at := places[status == word]):  # along the top edge
            edge = panel.get_xaxis_transform()
            panel.plot(at, np.ones(len(at)), marker, color=colour, transform=edge, clip_on=False, label=word)
    panel.margins(x=0.04)
    panel.set_xlabel(_label(name))
    panel.set_ylabel(literal(metric))


def _failure_legend(figure: Figure, panel: Axes) -> None:
    handles, labels = panel.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
