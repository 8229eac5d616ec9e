"""Estimators against scenarios."""

import dataclasses
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...blocks import Motor
from ...blocks._base import Array, DiagramError, ParameterError, PathLike
from ...diagrams import Result
from .._drives.drive import watch as add_watcher
from .case_table import CaseTable, Curves, Line
from .cost import Bench, bench_of, input_signals, step_cost
from .scoring import ERRORS, Metric, Outcome, Scorer, checked_metrics, difference, errors, gates_of
from .subjects import (
    USUAL_SCENARIOS,
    EstimatorChoice,
    Setting,
    Source,
    Subject,
    Trial,
    distinct,
    label_of,
    listed,
    prepared,
    subjects_of,
)
from .workers import Workers, whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_ESTIMATORS = ("robust-ekf", "ekf6", "ekf5", "imm-ekf", "adaptive-observer", "mras")
_WATCHER = "watcher"


class Comparison(CaseTable):
    """A row for each scenario and estimator: the `status`, the errors, and `step_ns`, the cost of one step."""

    def __init__(
        self, columns: Sequence[str], rows: Iterable[Mapping[str, Any]], curves: Sequence[Curves | None]
    ) -> None:
        super().__init__(columns, rows)
        self._curves = curves

    def __repr__(self) -> str:
        return self._text(math.inf)

    def plot(self, *scenarios: str, path: PathLike | None = None) -> "Figure":
        """Overlay the estimates and their errors.

        Args:
            *scenarios: the names of those to show; by default all.
            path: a file to save the figure to; without one it is shown.
        """
        from .plots import plot_comparison

        return plot_comparison(list(zip(self, self._curves, strict=True)), scenarios, path)


class _Answer(NamedTuple):
    outcome: Outcome
    doubt: str = ""
    """A warning for the caller, whom a worker's own would not reach."""
    curves: Curves | None = None
    bench: Bench | None = None


@dataclasses.dataclass(frozen=True)
class _Job:
    subjects: Sequence[Subject]
    estimators: Sequence[Any]
    watch: bool
    metrics: dict[str, Metric]
    run_options: Mapping[str, Any]
    seed: int

    def _placed(self, subject: Subject, trial: Trial) -> tuple[Trial, str]:
        """The trial to run, and the name in it of the estimator that is judged."""
        if (
            not self.watch
            or subject.kind == "recording"
            or "estimator" not in (host := subject.trial({}, self.seed)).diagram
        ):
            return trial, "estimator"
        add_watcher(host.diagram, _WATCHER, trial.diagram.blocks["estimator"])
        block, _, port = trial.signals[0].partition(".")
        if block != "estimator":
            raise ParameterError(f"To watch, the estimate must be an output of `estimator`, not {trial.signals[0]!r}.")
        return dataclasses.replace(host, signals=(f"{_WATCHER}.{port}", trial.signals[1])), _WATCHER

    def __call__(self, case: tuple[int, int]) -> _Answer:
        subject, options = self.subjects[case[0]], {"estimator": self.estimators[case[1]]}
        try:
            trial = subject.quiet_trial(options, self.seed)
            doubt = subject.doubt(trial, options)
            trial, name = self._placed(subject, trial)
            fluxes = (f"{name}.flux", "motor.flux")
            extra = (*fluxes, *input_signals(trial.diagram, name).values())
            outcome, result = Scorer(trial, self.metrics, self.run_options, extra).score({}, self.seed)
        except (ParameterError, DiagramError) as error:
            return _Answer(Outcome("invalid", {}, str(error)))
        outcome = outcome._replace(message=f"{outcome.message} {doubt}".strip())
        if result is None or not all(signal in result for signal in trial.signals):
            return _Answer(outcome, doubt)
        if outcome.values and all(flux in result for flux in fluxes):
            found = errors(result[fluxes[0]], result[fluxes[1]], trial.window, gates_of(result))
            outcome.values["flux_error"] = found["rms_error"]
        if outcome.values and trial.is_told_the_truth:
            outcome.values.update(dict.fromkeys(ERRORS, math.nan))
        timed = outcome.values and result.settings["decimate"] == 1
        bench = bench_of(trial.diagram, name, trial.signals[0], result) if timed else None
        return _Answer(outcome, doubt, _curves(trial, result), bench)


def _curves(trial: Trial, result: Result) -> Curves:
    from ...diagrams._figures import thinned

    estimate, truth = (result[name] for name in trial.signals)

    def line(t: Array, values: Array) -> Line:
        inside = (t >= trial.window[0]) & (t <= trial.window[1])
        sizes = values if values.ndim == 1 else np.sqrt(np.square(values).sum(axis=tuple(range(1, values.ndim))))
        return thinned(t[inside], sizes[inside])

    with np.errstate(all="ignore"):
        lines = (line(truth.t, truth.values), line(estimate.t, estimate.values))
        error = line(estimate.t, difference(estimate, truth))
    return Curves(*lines, error, estimate.quantity.name if estimate.quantity else estimate.name, estimate.unit)


def compare(
    estimators: "EstimatorChoice | Iterable[EstimatorChoice] | Mapping[str, EstimatorChoice]" = USUAL_ESTIMATORS,
    scenarios: "Source | Iterable[Source]" = USUAL_SCENARIOS[:3],
    *,
    watch: bool = False,
    seed: int = 0,
    motor: Motor | PathLike | None = None,
    options: Mapping[str, Any] | None = None,
    stop: float | None = None,
    window: tuple[float, float] | None = None,
    signals: tuple[str, str] | None = None,
    metrics: Mapping[str, Metric] | None = None,
    run_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Run every estimator on every scenario, with the same noise.

    Args:
        estimators: names, blocks, tunings or their files; as a dict, its keys label the rows. A class, or a
            function of the motor, is built anew for each scenario's motor.
        scenarios: as for `sweep`, or a list of those. "yin" stands for all of Yin's scored tests.
        watch: the scenario's own estimator closes the loop and each of these only watches, so all see the same
            signals. Otherwise each takes the place of the block named "estimator".
        seed, motor, options, stop, window, signals, metrics, run_options, workers, client, progress: as for `sweep`.

    Example:
        >>> table = studies.compare(["ekf6", "mras"], "speed-load-step", workers=1)
        >>> [(row["estimator"], row["status"]) for row in table]
        [('ekf6', 'ok'), ('mras', 'ok')]
    """
    chosen = list(estimators.values()) if isinstance(estimators, Mapping) else listed(estimators)
    if not chosen:
        raise ParameterError("There is no estimator to compare. Name at least one.")
    labels = distinct(map(str, estimators) if isinstance(estimators, Mapping) else map(_label, chosen))
    subjects = subjects_of(scenarios, Setting.checked(motor, options, stop, window, signals))
    metrics, blocks = checked_metrics(metrics), [prepared("estimator", each) for each in chosen]
    columns = ["scenario", "estimator", "status", *ERRORS, "flux_error", *metrics, "step_ns", "message"]
    if twice := [name for name in metrics if columns.count(name) > 1]:
        raise ParameterError(f"The table would have two columns named {twice[0]!r}. Rename yours.")
    job = _Job(subjects, blocks, watch, metrics, dict(run_options or {}), whole("seed", seed, 0))
    cases = [(s, e) for s in range(len(subjects)) for e in range(len(blocks))]
    answers: dict[int, tuple[Outcome, Curves | None]] = {}
    benches: dict[int, tuple[int, Bench]] = {}
    with Workers(job, len(cases), workers, client, progress) as pool:
        for batch in pool.map(cases):
            for number, (outcome, doubt, curves, bench) in batch:
                if doubt:
                    warnings.warn(doubt, stacklevel=2)
                answers[number], estimator = (outcome, curves), cases[number][1]
                if bench and number < benches.get(estimator, (math.inf,))[0]:
                    benches[estimator] = (number, bench)
    if all(outcome.status == "invalid" for outcome, _ in answers.values()):
        raise ParameterError(f"No case of the comparison is valid. {answers[0][0].message}")
    costs = {estimator: step_cost(bench) for estimator, (_, bench) in benches.items()}  # one at a time, on idle cores
    rows = [
        {"scenario": subjects[s].name, "estimator": labels[e], "step_ns": costs.get(e, math.nan)}
        | {"status": answers[n][0].status, "message": answers[n][0].message, **answers[n][0].values}
        for n, (s, e) in enumerate(cases)
    ]
    return Comparison(columns, rows, [answers[number][1] for number in range(len(cases))])


def _label(estimator: Any) -> str:
    is_file = isinstance(estimator, os.PathLike) or str(estimator).lower().endswith(".toml")
    return Path(estimator).stem if is_file else label_of(estimator)
