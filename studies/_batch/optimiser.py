"""Searching for the parameters that give the least error, and checking them on other cases."""

import dataclasses
import math
import typing
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...blocks import Motor
from ...blocks._base import Array, ParameterError, PathLike, suggest
from .._settings.knobs import knob
from .._settings.tuning import Tuning
from .fingerprint import fingerprint
from .groups import GroupWorkers
from .jobs import BatchJob
from .scoring import ERRORS, Case, Metric, Outcome, Scorer
from .search import Method, Space, minimise, population
from .subjects import USUAL_SCENARIOS, YIN_MOTOR, EstimatorChoice, Setting, Source, Subject, Trial, listed, subjects_of
from .together import score_groups
from .workers import whole

_TUNED_SHARE = 0.6  # of a lone run's time
_FLOOR, _CEILING = 1e-12, 1e30  # on a metric, whose logarithm is averaged; a case that diverges counts as the ceiling
_LOST_PENALTY = 1e3


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search that had found something better than its start."""

    def __init__(self, tuning: Tuning) -> None:
        super().__init__(
            "The best values so far, not yet checked on other cases, are in this exception's `tuning`; at a prompt, "
            "that is sys.last_value.tuning."
        )
        self.tuning = tuning


class _Case(typing.NamedTuple):
    name: str
    trial: Trial
    seed: int
    held_out: bool


_Candidate: typing.TypeAlias = tuple[int, Mapping[str, Any]]
"""The number of a case, and the changes to try in it."""


class _Job(BatchJob[Sequence[_Candidate], list[Outcome]]):
    def __init__(self, cases: Sequence[_Case], metrics: Mapping[str, Metric], run_options: Mapping[str, Any]) -> None:
        self._cases = [(Scorer(case.trial, metrics, run_options), case.seed) for case in cases]

    def lanes(self, count: int) -> int:
        return min(scorer.lanes(count) for scorer, _ in self._cases)

    def _prepare(self, number: int, changes: Mapping[str, Any]) -> Case:
        scorer, seed = self._cases[number]
        return Case(scorer, changes, seed)

    def each(self, items: Iterable[Sequence[_Candidate]]) -> Iterator[list[Outcome]]:
        for scored in score_groups([self._prepare(*candidate) for candidate in group] for group in items):
            yield [outcome for outcome, _ in scored]


def tune(
    scenarios: "Source | Iterable[Source]" = USUAL_SCENARIOS[:3],
    estimator: "EstimatorChoice | None" = None,
    *,
    parameters: str | Iterable[str] | Mapping[str, tuple[float, float] | None] | None = None,
    metric: str | Metric = "rms_error",
    held_out: "Source | Iterable[Source] | None" = None,
    method: Method = "differential-evolution",
    evaluations: int | None = None,
    seed: int = 0,
    motor: Motor | PathLike | None = None,
    options: Mapping[str, Any] | None = None,
    stop: float | None = None,
    window: tuple[float, float] | None = None,
    signals: tuple[str, str] | None = None,
    run_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Tuning:
    """Lower the geometric mean of a metric over the scenarios.

    Args:
        scenarios: as for `compare`. A recording needs an encoder.
        estimator: the one to start from; by default the diagram's own, or "robust-ekf" in a ready-made scenario.
        parameters: paths, or a dict with the lowest and highest value of each. By default the estimator's Q and R,
            or else its gains.
        metric: "rms_error", "peak_error", "settled_error", or a function from the `Result` to a positive number.
        held_out: the scenarios on which the gain is checked; [] for none. By default other ready-made scenarios,
            or every fourth of a list, or the last 40% of a lone diagram or recording.
        method: "differential-evolution" looks over the whole range; "nelder-mead" and "powell" go from the start.
        evaluations: the most candidates to try, each on all the scenarios; by default 75 for each number tuned.
        seed: picks the candidates and the noise.
        motor, options, stop, window, signals, run_options, workers, client, progress: as for `sweep`.
    """
    if not callable(metric) and metric not in ERRORS:
        raise ParameterError(f"There is no metric {metric!r}. {suggest(metric, ERRORS)}")
    if method not in (methods := typing.get_args(Method)):
        raise ParameterError(f"There is no method {method!r}. {suggest(method, methods)}")
    column = str(getattr(metric, "__name__", "metric")) if callable(metric) else metric
    setting = Setting.checked(motor, options, stop, window, signals, estimator)
    tuned, held = _split(subjects_of(scenarios, setting), held_out, setting)
    subjects = _on_one_motor([*tuned, *held])
    seed, cases = whole("seed", seed, 0), []
    for number, subject in enumerate(subjects):
        unseen = number >= len(tuned)  # these get other noise too
        cases.append(_Case(subject.name, subject.trial({}, seed + unseen), seed + unseen, unseen))
    if len(cases) == 1 and held_out is None:
        if callable(metric):
            warnings.warn("Nothing is held out, so the gain may not carry over. Give held_out.", stacklevel=2)
        else:
            cases = _split_in_time(cases[0])
    if not callable(metric) and cases[0].trial.is_told_the_truth:
        raise ParameterError(
            "This estimator gets the speed from an encoder, so its speed error says nothing. Score its flux: "
            "--signals estimator.flux motor.flux, or in Python signals=(...)."
        )
    space = Space(cases[0].trial.diagram, parameters)
    for case in cases:
        for path in space.unchanged():
            knob(case.trial.diagram, path)
    budget = 75 * len(space.axes) if evaluations is None else whole("evaluations", evaluations, 10)
    if method == "differential-evolution":
        budget -= budget % population(len(space.axes), budget)
    searched = [number for number, case in enumerate(cases) if not case.held_out]
    job = _Job(cases, {column: metric} if callable(metric) else {}, dict(run_options or {}))

    total = budget * len(searched) + 2 * len(cases)
    changes, least, start_cost = space.unchanged(), math.inf, math.inf

    def costs(points: Sequence[Array]) -> Array:
        nonlocal changes, least
        candidates = list(map(space.changes, points))
        outcomes = pool.all([(n, each) for each in candidates for n in searched], kind=lambda item: item[0])
        found = np.reshape([_cost(each, column) for each in outcomes], (len(points), -1)).mean(axis=1)
        if found.min() < least:
            changes, least = candidates[int(found.argmin())], found.min()
        return np.array(found)

    try:  # around the workers' shutdown too, which a second Ctrl-C may cut short
        with GroupWorkers(job, job.lanes(total), total, workers, client, progress) as pool:
            before = pool.all([(number, {}) for number in range(len(cases))])
            for case, outcome in zip(cases, before, strict=True):
                if outcome.status == "invalid":
                    raise ParameterError(f"Cannot run {case.name}. {outcome.message}")
            least = start_cost = float(np.mean([_cost(before[number], column) for number in searched]))
            minimise(costs, space.start, method, budget, seed)
            after = pool.all([(number, changes) for number in range(len(cases))])
    except KeyboardInterrupt:
        if least < start_cost:
            raise SearchInterrupted(_tuning(subjects[0], cases[0].trial, changes)) from None
        raise
    if all(after[number].status == "diverged" for number in searched):
        raise ParameterError(f"Every candidate diverged. Start from other values. {after[0].message}")
    for case, outcome in zip(cases, after, strict=True):
        if outcome.status != "ok":
            warnings.warn(f"With this tuning, {case.name} is {outcome.status}. {outcome.message}", stacklevel=2)
    report = tuple(
        {"scenario": case.name, "held_out": case.held_out, "before": _value(old, column), "after": _value(new, column)}
        for case, old, new in zip(cases, before, after, strict=True)
    )
    return _tuning(subjects[0], cases[0].trial, changes, metric=column, cases=report)


def _split(subjects: list[Subject], held_out: Any, setting: Setting) -> tuple[list[Subject], list[Subject]]:
    """The subjects to tune on, and those to check on."""
    if held_out is not None:
        held = subjects_of(held_out, setting) if listed(held_out) else []
        same = [
            s
            for s in subjects
            if any(s.origin is h.origin or (s.ready_made and _identity(s) == _identity(h)) for h in held)
        ]
        if len(same) == len(subjects):
            raise ParameterError(f"{same[0].name} cannot be both tuned on and held out. Hold out another scenario.")
        return [subject for subject in subjects if not any(subject is each for each in same)], held
    others = [name for name in USUAL_SCENARIOS if all(name != subject.name for subject in subjects)]
    if others and all(subject.kind == "scenario" for subject in subjects):
        return subjects, subjects_of(others[:3], setting)
    if len(subjects) == 1:
        return subjects, []
    numbers = range(3, len(subjects), 4) or [len(subjects) - 1]
    return [s for n, s in enumerate(subjects) if n not in numbers], [subjects[n] for n in numbers]


def _identity(subject: Subject) -> str:
    return fingerprint(subject.origin.current) if subject.kind == "recording" else subject.name


def _on_one_motor(subjects: list[Subject]) -> list[Subject]:
    """A tuning holds absolute values, so the ready-made scenarios all get one motor and one estimator."""
    options = dict(subjects[0].setting.options)
    if any(subject.ready_made for subject in subjects):
        options.setdefault("estimator", "robust-ekf")
    subjects = [dataclasses.replace(s, setting=dataclasses.replace(s.setting, options=options)) for s in subjects]
    if any(subject.kind == "yin" for subject in subjects):
        motor = Motor.load(YIN_MOTOR)
    elif not isinstance(motor := _belief(subjects[0].trial({})), Motor):
        return subjects
    return [
        dataclasses.replace(s, setting=dataclasses.replace(s.setting, motor=s.setting.motor or motor))
        if s.kind == "scenario"
        else s
        for s in subjects
    ]


def _belief(trial: Trial) -> Any:
    return getattr(trial.diagram.blocks.get("estimator"), "motor", None)


def _split_in_time(case: _Case) -> list[_Case]:
    first, last = case.trial.window[0], min(case.trial.window[1], case.trial.stop)
    cut = float(f"{first + _TUNED_SHARE * (last - first):.9g}")
    early = dataclasses.replace(case.trial, stop=cut, window=(first, cut))
    late = dataclasses.replace(case.trial, window=(math.nextafter(cut, math.inf), last))
    return [
        _Case(f"{case.name} to {cut:.4g} s", early, case.seed, held_out=False),
        _Case(f"{case.name} after {cut:.4g} s", late, case.seed, held_out=True),
    ]


def _value(outcome: Outcome, column: str) -> float:
    value = outcome.values.get(column, math.nan)
    if value < 0:
        raise ParameterError(f"The metric {column!r} gave {value:g}, but a geometric mean needs positive values.")
    return value if value == value else math.inf


def _cost(outcome: Outcome, column: str) -> float:
    """A lost case costs extra, so that the search does not give one up for the sake of the others."""
    penalty = _LOST_PENALTY if outcome.status == "lost" else 1.0
    return math.log(min(max(_value(outcome, column), _FLOOR) * penalty, _CEILING))


def _tuning(subject: Subject, trial: Trial, changes: Mapping[str, Any], **evidence: Any) -> Tuning:
    start = subject.setting.options.get("estimator")
    name = start.estimator if isinstance(start, Tuning) else start if isinstance(start, str) else None
    earlier = start.parameters if isinstance(start, Tuning) else {}
    # What an earlier tuning set stays, as the values that it came to.
    kept = {path: trial.diagram.get(path) for path in (knob(trial.diagram, each).path for each in earlier)}
    kept |= {
        p: trial.diagram.get(p) for path in kept if path.endswith(".Lm") for p in (path[:-1] + "s", path[:-1] + "r")
    }
    motor = getattr(_belief(trial), "name", "") or None
    return Tuning(kept | dict(sorted(changes.items())), name, motor=motor, **evidence)
