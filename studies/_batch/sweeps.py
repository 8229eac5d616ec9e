"""Grids and Monte Carlo over a diagram's parameters."""

import hashlib
import itertools
import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ...blocks import Motor
from ...blocks._base import DiagramError, ParameterError, PathLike, UnknownNameError, suggest
from ...diagrams._engine import Options
from ...diagrams._plan import Cache
from .._settings.knobs import Knobs, is_parameter, knob
from . import sweep_file
from .case_table import CaseTable, SweptTable
from .cases import Cases, SweepCase
from .fingerprint import fingerprint
from .groups import GroupWorkers
from .jobs import BatchJob
from .scoring import ERRORS, Case, Metric, Outcome, Scorer, checked_metrics
from .subjects import EstimatorChoice, Setting, Source, Subject, Trial, subjects_of
from .together import score_groups
from .workers import whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Row: TypeAlias = tuple[Any, ...]

_SAME_ERROR = 1e-3  # of the peak error; another machine's last bits change less than this
_ROUNDING = 1e-9  # an error below this is none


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
        """Read a sweep's file, finished or not.

        Args:
            path: the CSV file that `sweep` or `save` wrote.
        """
        columns, rows = sweep_file.read(path)
        return cls(columns, sorted(rows, key=lambda row: row["case"]))

    def plot(
        self, metric: str | None = None, *, x: str | None = None, y: str | None = None, path: PathLike | None = None
    ) -> "Figure":
        """Plot a metric: as a heat map over two grid axes, or else against each value varied.

        A cell of a heat map shows the worst of its cases.

        Args:
            metric: one of `metrics`; by default the first of your own, or else "settled_error".
            x, y: the names varied along each axis, or "seed". Giving `y` asks for a heat map.
            path: a file to save the figure to; without one it is shown.
        """
        from .plots import plot_sweep

        return plot_sweep(self, metric or self._main_metric, x, y, path)


class _Job:
    def __init__(
        self, subject: Subject, names: Sequence[str], metrics: dict[str, Metric], run_options: Mapping[str, Any]
    ) -> None:
        self._subject, self._names, self._metrics, self._run_options = subject, names, metrics, run_options
        self._rebuilding = [n for n, name in enumerate(names) if "." not in name and _is_option(subject, name)]
        self._built: Cache[tuple[Scorer, Knobs]] = Cache(256)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_built"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _built=Cache(256))

    def check(self, first: SweepCase) -> Scorer:
        """Sort the dotted names into parameters and options, and refuse those that are neither."""
        subject, options = self._subject, len(self._rebuilding)
        trial = subject.trial(self._options(first), first.seed)
        diagram = trial.diagram
        for number, name in enumerate(self._names):
            if number not in self._rebuilding and not is_parameter(diagram, name):
                if not subject.takes(name):
                    head = name.partition(".")[0]
                    known = [*diagram.blocks, "plant", "belief", "speed", "torque", *subject.option_names()]
                    cure = "Name one of its parameters." if head in diagram else suggest(head, known)
                    raise UnknownNameError(f"Cannot vary {name!r}: it is no parameter or option. {cure}")
                self._rebuilding.append(number)
        return self._build(first, trial if len(self._rebuilding) == options else None)[0]

    def _options(self, case: SweepCase) -> dict[str, Any]:
        return {self._names[number]: case.levels[number].value for number in self._rebuilding}

    def _key(self, case: SweepCase) -> Hashable:
        """Equal for cases of one trial."""
        return (self._subject.variant(case.seed), *[case.levels[number].identity for number in self._rebuilding])

    def _build(self, case: SweepCase, trial: Trial | None = None) -> tuple[Scorer, Knobs]:
        if known := self._built.get(key := self._key(case)):
            return known
        trial = trial or self._subject.trial(self._options(case), case.seed)
        knobs = [knob(trial.diagram, name) for n, name in enumerate(self._names) if n not in self._rebuilding]
        if len(set(knobs)) < len(knobs):
            raise ParameterError(f"Two of {', '.join(self._names)} name the same parameter. Leave out one.")
        return self._built.put(key, (Scorer(trial, self._metrics, self._run_options), Knobs(trial.diagram, knobs)))

    def kind(self) -> Callable[[SweepCase], Hashable] | None:
        """What tells cases that may differ in structure apart, if any do."""
        return (lambda case: tuple(case.levels[n].identity for n in self._rebuilding)) if self._rebuilding else None

    def outcomes(self, groups: Iterable[Sequence[SweepCase]]) -> Iterator[list[Outcome]]:
        for scored in score_groups(list(map(self._prepare, group)) for group in groups):
            yield [outcome for outcome, _ in scored]

    def _prepare(self, case: SweepCase) -> Case | Outcome:
        try:
            scorer, knobs = self._build(case)
            changes = knobs.absolute([level.value for n, level in enumerate(case.levels) if n not in self._rebuilding])
        except (ParameterError, DiagramError) as error:
            return Outcome("invalid", {}, str(error))
        return Case(scorer, changes, case.seed)


class _Rows(BatchJob[Sequence[SweepCase], list[_Row]]):
    """The workers make the rows too, or they would wait for the thread that gathers them."""

    def __init__(self, job: _Job, study: str, names: Sequence[str], metrics: Sequence[str]) -> None:
        self._job = job
        self._metrics = metrics
        self._by_name = sorted(range(len(names)), key=names.__getitem__)
        # It gives the repr of the study, the seed and the sorted pairs of name and identity. Stored keys depend on it.
        pairs = (f"({names[n]!r}".replace("%", "%%") + ", %r)" for n in self._by_name)
        self._identity = f"({study!r}, %r, [{', '.join(pairs)}])"

    def key(self, case: SweepCase) -> str:
        identity = self._identity % (case.seed, *[case.levels[n].identity for n in self._by_name])
        return sweep_file.key_of(hashlib.sha256(identity.encode()).hexdigest())

    def row(self, case: SweepCase, cells: Iterable[Any]) -> _Row:
        """Given the cells from the status to the message."""
        return (case.number, *[level.label for level in case.levels], case.seed, *cells, self.key(case))

    def each(self, items: Iterable[Sequence[SweepCase]]) -> Iterator[list[_Row]]:
        groups, ahead = itertools.tee(items)
        for cases, outcomes in zip(groups, self._job.outcomes(ahead), strict=True):
            yield [
                self.row(case, (status, *[values.get(name, math.nan) for name in self._metrics], message))
                for case, (status, values, message) in zip(cases, outcomes, strict=True)
            ]


def _is_option(subject: Subject, name: str) -> bool:
    return name == "estimator" or subject.takes(name)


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
        seed: picks the draws and the noise.
        estimator: a name, a block, a `Tuning` or a tuning's file, in place of the scenario's own.
        motor: a `Motor`, a built-in name or a file, in place of the scenario's own.
        options: fixed options of the scenario, such as {"inverter": "pwm"}.
        stop: how long to run each case, in s; by default the scenario's own time.
        window: the start and end in s over which the error is scored.
        signals: the estimate and the truth; by default "estimator.speed" and "motor.speed".
        metrics: further columns, each a function from the `Result` to a number.
        run_options: `engine`, `log`, `decimate`, `step`, `tolerance`, `state_tolerance` or `begin`, for `Diagram.run`.
        out: a CSV file that gets each case as it finishes. Cases already in it are not run again.
        workers: how many cores to use; by default all.
        client: a Dask client or a scheduler's address, to run there.
        progress: show a bar; the default is to show one on long studies in a terminal.

    Example:
        >>> table = studies.sweep("speed-load-step", {"plant.Rs.factor": [1.0, 1.3]}, estimator="ekf6", workers=1)
        >>> nominal, warm = table["rms_error"]
        >>> bool(warm > nominal)
        True
    """
    setting = Setting.checked(motor, options, stop, window, signals, estimator)
    subject, *others = subjects_of(scenario, setting)
    if others:
        raise ParameterError(f"A sweep takes one scenario, such as {subject.name!r}, not {1 + len(others)}.")
    cases = Cases({} if vary is None else vary, samples, whole("seed", seed, 0))
    names, metrics, run_options = cases.names, checked_metrics(metrics), dict(run_options or {})
    if run_options.get("begin") is not None:  # a run cannot travel to workers, and may move on meanwhile
        run_options["begin"] = Options(None, begin=run_options["begin"]).begin
    job = _Job(subject, names, metrics, run_options)
    first = job.check(cases.case(0))
    columns = sweep_file.columns_of(names, first.columns)
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise ParameterError(f"The table would have two columns named {twice[0]!r}. Rename yours.")

    builder = subject.origin if subject.kind == "function" else None
    maker = _Rows(job, fingerprint([first.trial, builder, metrics, run_options]), names, first.columns)
    rows = _finished_rows(out, columns, maker, cases)
    pending = [number for number, row in enumerate(rows) if not row]
    if pending and len(first.columns) > len(metrics):  # only the usual errors are checked; a metric may do anything
        finished = CaseTable(columns, filter(None, rows))
        if doubt := _outdated(_Job(subject, names, {}, run_options), cases, finished):
            warnings.warn(f"{out}: {doubt}", stacklevel=2)
    with (
        GroupWorkers(maker, first.lanes(len(pending)), len(pending), workers, client, progress) as pool,
        sweep_file.Journal(out, columns, filter(None, rows)) as journal,
    ):
        for batch in pool.map(cases.case, pending, job.kind()):
            for number, row in batch:
                rows[number] = row
            journal.add(row for _, row in batch)
    table = Sweep(columns, rows)
    if all(row[columns.index("status")] == "invalid" for row in rows):
        if out is not None:
            Path(out).unlink()
        raise ParameterError(f"No case of the sweep is valid. {next(iter(table))['message']}")
    table.resumed = len(rows) - len(pending)
    if out is not None:
        table.save(out)
    return table


def _finished_rows(out: PathLike | None, columns: list[str], maker: _Rows, cases: Cases) -> list[_Row]:
    """For each case, the row that an earlier run left in the file, or an empty one."""
    rows: list[_Row] = [()] * cases.count
    keys = map(maker.key, map(cases.case, range(cases.count)))
    known = {} if out is None else sweep_file.finished_rows(out, columns, keys)
    for case in map(cases.case, range(cases.count if known else 0)):
        if found := known.get(maker.key(case)):
            rows[case.number] = maker.row(case, [found[name] for name in columns[columns.index("status") : -1]])
    return rows


def _outdated(job: _Job, cases: Cases, table: CaseTable) -> str:
    """A warning if a finished case now gives other errors, since a key does not cover the code of any library."""
    one_for_each_estimator = {row.get("estimator"): row for row in table if row["status"] == "ok"}
    for kept in one_for_each_estimator.values():
        case = cases.case(kept["case"])
        job.check(case)
        (outcome,) = next(job.outcomes([[case]]))
        for name in ERRORS:
            now = outcome.values.get(name, math.nan)
            if not math.isclose(now, kept[name], abs_tol=max(_SAME_ERROR * kept["peak_error"], _ROUNDING)):
                return (
                    f"case {kept['case']} has {name} {kept[name]:.4g} in the file, but now gives {now:.4g}. Another "
                    "release or other code made those rows, and they are kept. To run every case, give another name."
                )
    return ""
