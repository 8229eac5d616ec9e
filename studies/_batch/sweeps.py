"""Grids and Monte Carlo over a diagram's parameters."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...blocks import Motor
from ...blocks._base import DiagramError, ParameterError, PathLike, UnknownNameError, suggest
from ...diagrams._plan import Cache
from .._settings.knobs import Knob, absolute, is_parameter, knob
from . import sweep_file
from .case_table import SweptTable
from .distributions import draw
from .fingerprint import fingerprint
from .scoring import ERRORS, Metric, Outcome, Scorer, checked_metrics
from .subjects import EstimatorChoice, Setting, Source, Subject, distinct, label_of, prepared, subjects_of
from .workers import Workers, whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CASES = 5_000_000


class Sweep(SweptTable):
    """A row for each case: its number, the values varied, the noise `seed`, the `status` and the metrics."""

    _hidden = ("message", "key")

    resumed = 0
    """How many of the rows came from the file and were not run again."""

    @property
    def _main_metric(self) -> str:
        own = [name for name in self.metrics if name not in ERRORS]
        return own[0] if own else "settled_error"

    @classmethod
    def load(cls, path: PathLike) -> "Sweep":
        """Read a sweep's file, finished or not."""
        columns, rows = sweep_file.read(path)
        return cls(columns, sorted(rows, key=lambda row: row["case"]))

    def plot(
        self, metric: str | None = None, *, x: str | None = None, y: str | None = None, path: PathLike | None = None
    ) -> "Figure":
        """Show a metric, or save it to `path`: a heat map over two grid axes, else against each value varied.

        A cell of a heat map shows the worst of its cases.
        """
        from .plots import plot_sweep

        return plot_sweep(self, metric or self._main_metric, x, y, path)


class _Level(NamedTuple):
    """One value of a name, what the table shows for it, and what tells it from other values."""

    value: Any
    label: Any
    identity: str


class _Case(NamedTuple):
    levels: tuple[_Level, ...]
    seed: int


class _Job:
    def __init__(
        self, subject: Subject, names: Sequence[str], metrics: dict[str, Metric], run_options: Mapping[str, Any]
    ) -> None:
        self._subject, self._names, self._metrics, self._run_options = subject, names, metrics, run_options
        self._rebuilding = [n for n, name in enumerate(names) if "." not in name and _is_option(subject, name)]
        self._built: Cache[tuple[Scorer, dict[int, Knob]]] = Cache(256)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_built"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _built=Cache(256))

    def check(self, first: _Case) -> Scorer:
        """Sort the dotted names into parameters and options, and refuse those that are neither."""
        subject, diagram = self._subject, self._subject.trial(self._options(first), first.seed).diagram
        for number, name in enumerate(self._names):
            if number not in self._rebuilding and not is_parameter(diagram, name):
                if not subject.takes(name):
                    head = name.partition(".")[0]
                    known = [*diagram.blocks, "plant", "belief", "speed", "torque", *subject.option_names()]
                    cure = "Name one of its parameters." if head in diagram else suggest(head, known)
                    raise UnknownNameError(f"Cannot vary {name!r}: it is no parameter or option. {cure}")
                self._rebuilding.append(number)
        return self._build(first)[0]

    def _options(self, case: _Case) -> dict[str, Any]:
        return {self._names[number]: case.levels[number].value for number in self._rebuilding}

    def _build(self, case: _Case) -> tuple[Scorer, dict[int, Knob]]:
        key = (self._subject.variant(case.seed), *(case.levels[number].identity for number in self._rebuilding))
        if known := self._built.get(key):
            return known
        trial = self._subject.trial(self._options(case), case.seed)
        knobs = {n: knob(trial.diagram, name) for n, name in enumerate(self._names) if n not in self._rebuilding}
        if len(set(knobs.values())) < len(knobs):
            raise ParameterError(f"Two of {', '.join(self._names)} name the same parameter. Leave out one.")
        return self._built.put(key, (Scorer(trial, self._metrics, self._run_options), knobs))

    def __call__(self, case: _Case) -> Outcome:
        try:
            scorer, knobs = self._build(case)
            changes = absolute(scorer.trial.diagram, {each: case.levels[n].value for n, each in knobs.items()})
        except (ParameterError, DiagramError) as error:
            return Outcome("invalid", {}, str(error))
        return scorer.score(changes, case.seed)[0]


def _is_option(subject: Subject, name: str) -> bool:
    return name == "estimator" or subject.takes(name)


def _levels(name: str, values: Any) -> list[_Level]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        raise ParameterError(f"{name} needs a list of values or a distribution. For one value, write [{values!r}].")
    items = list(values.values() if isinstance(values, Mapping) else values)
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not items:
        raise ParameterError(f"{name} has no values. Give at least one.")
    if isinstance(values, Mapping):
        labels: list[Any] = [str(label) for label in values]
    elif all(isinstance(item, int | float) for item in items):
        labels = items
    else:
        labels = distinct(map(label_of, items))
    items = [prepared(name, item) for item in items]
    return [_Level(item, label, fingerprint(item)) for item, label in zip(items, labels, strict=True)]


def _cases(vary: Mapping[str, Any], samples: int | None, seed: int) -> tuple[list[str], list[_Case]]:
    """The grid's names come first. Every point of the grid meets the same draws and the same noise."""
    if not isinstance(vary, Mapping) or not all(isinstance(name, str) for name in vary):
        raise ParameterError(f"vary must be a dict such as {{'plant.Rs': [3.0, 4.0]}}, not {vary!r}.")
    if "seed" in vary:
        raise ParameterError("To vary the noise, give samples: each has its own seed.")
    drawn = {name: values for name, values in vary.items() if hasattr(values, "ppf")}
    grid = {name: _levels(name, values) for name, values in vary.items() if name not in drawn}
    if samples is None and not vary:
        raise ParameterError("There is nothing to sweep. Give values to vary, or samples of the noise.")
    count = whole("samples", samples, 1) if samples is not None else 100 if drawn else 1
    if (total := count * math.prod(map(len, grid.values()))) > _MOST_CASES:
        raise ParameterError(f"{total} cases are too many for one table, which takes {_MOST_CASES}. Split the sweep.")
    draws = [[_Level(v, v, repr(v)) for v in draw(name, each, count, seed)] for name, each in drawn.items()]
    rest = [tuple(column[k] for column in draws) for k in range(count)]
    points = itertools.product(*grid.values())
    return [*grid, *drawn], [_Case(point + rest[k], seed + k) for point in points for k in range(count)]


def sweep(
    scenario: Source,
    vary: Mapping[str, Any] | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    estimator: "EstimatorChoice | None" = None,
    motor: Motor | PathLike | None = None,
    options: Mapping[str, Any] | None = None,
    stop: float | None = None,
    window: tuple[float, float] | None = None,
    signals: tuple[str, str] | None = None,
    metrics: Mapping[str, Metric] | None = None,
    run_options: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Run every combination of the listed values, `samples` times with fresh draws and noise.

    Args:
        scenario: a name, a `Scenario`, a `Diagram`, a function that builds one from options, or a recording.
        vary: for each name a list, a dict of values by label, or a distribution such as `Uniform`. A name is a
            parameter's path, "plant.Rs", "belief.Rs", "speed", "torque", or an option that rebuilds the scenario.
            A path may end in an index, "estimator.Q[4]", and in ".factor" to multiply the present value.
        samples: 100 by default if anything is drawn, else 1.
        estimator: a name, a block, a `Tuning` or a tuning's file, in place of the scenario's own.
        options: fixed options of the scenario, such as {"inverter": "pwm"}.
        window: the start and end in s over which the error is scored.
        signals: the estimate and the truth; by default "estimator.speed" and "motor.speed".
        metrics: further columns, each a function from the `Result` to a number.
        run_options: `engine`, `log`, `decimate`, `step` or `tolerance`, for `Diagram.run`.
        out: a CSV file that gets each case as it finishes. Cases already in it are not run again.
        workers: how many cores to use; by default all.
        client: a Dask client or a scheduler's address, to run there.
        progress: show a bar; the default is to show one on long studies in a terminal.
    """
    setting = Setting.checked(motor, options, stop, window, signals, estimator)
    subject, *others = subjects_of(scenario, setting)
    if others:
        raise ParameterError(f"A sweep takes one scenario, such as {subject.name!r}, not {1 + len(others)}.")
    names, cases = _cases({} if vary is None else vary, samples, whole("seed", seed, 0))
    metrics, run_options = checked_metrics(metrics), dict(run_options or {})
    job = _Job(subject, names, metrics, run_options)
    first = job.check(cases[0])
    columns = sweep_file.columns_of(names, first.columns)
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise ParameterError(f"The table would have two columns named {twice[0]!r}. Rename yours.")

    builder = subject.origin if subject.kind == "function" else None
    study = fingerprint([first.trial, builder, metrics, run_options])
    rows = [_blank_row(study, names, number, case) for number, case in enumerate(cases)]
    known = {} if out is None else sweep_file.finished_rows(out, columns, (row["key"] for row in rows))
    for row in rows:
        row |= {name: value for name, value in known.get(row["key"], {}).items() if name not in row}
    pending = [number for number, row in enumerate(rows) if "status" not in row]
    with (
        Workers(job, len(pending), workers, client, progress) as pool,
        sweep_file.Journal(out, columns, (row for row in rows if "status" in row)) as journal,
    ):
        for batch in pool.map([cases[number] for number in pending]):
            for at, outcome in batch:
                rows[pending[at]] |= outcome.values | {"status": outcome.status, "message": outcome.message}
            journal.add(rows[pending[at]] for at, _ in batch)
    if all(row["status"] == "invalid" for row in rows):
        if out is not None:
            Path(out).unlink()
        raise ParameterError(f"No case of the sweep is valid. {rows[0]['message']}")
    table = Sweep(columns, rows)
    table.resumed = len(rows) - len(pending)
    if out is not None:
        table.save(out)
    return table


def _blank_row(study: str, names: Sequence[str], number: int, case: _Case) -> dict[str, Any]:
    identity = repr((study, case.seed, sorted(zip(names, (level.identity for level in case.levels), strict=True))))
    labels = {name: level.label for name, level in zip(names, case.levels, strict=True)}
    key = sweep_file.key_of(hashlib.sha256(identity.encode()).hexdigest())
    return {"case": number, **labels, "seed": case.seed, "key": key}
