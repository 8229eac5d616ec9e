"""Would this estimator survive in the lab? Its errors on imperfect drives, by test and by source of error."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...blocks import Motor
from ...blocks._base import Array, ParameterError, PathLike
from ...blocks._drive import inertia_of
from ...diagrams import Diagram, Result
from ...diagrams._plan import Cache
from .._drives import rough
from .._drives.estimator_choice import estimator_for, is_belief_about, is_maker, motors_in
from .._settings.knobs import set_all
from .._settings.tuning import Tuning
from .case_table import CaseTable
from .grades import ALL, NONE, Grade, grade_of, headline, summary
from .groups import GroupWorkers
from .jobs import BatchJob
from .scoring import Case, Scored, Scorer
from .subjects import SPEEDS, EstimatorChoice, Trial, distinct, label_of, listed, prepared
from .together import score_groups
from .workers import whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOST = 0.1  # of rated speed: as an rms error over _LOST_TIME, or as the final distance from the reference
_LOST_TIME = 0.25  # s
_LOG_PERIOD = 2e-3  # s
_TOLERANCE = 1e-4  # of the integrator; far below the errors that are scored
_MOST_DRIVES = 1_000_000
_COLUMNS = ("case", "motor", "test", "source", "status", "rms_error", "seed")
_FLAW_COLUMNS = ("Rs", "Rr", "Lm", "leakage", "inertia", "saturation", "core_loss")


class Scorecard(CaseTable):
    """A row for each run: its `motor`, `test`, `source` of error, `status`, and `rms_error` in % of rated speed.

    The status is "ok" or "lost", and a lost run's error is infinite. Printing it gives the summary.
    """

    def __init__(self, columns: Sequence[str], rows: Iterable[Mapping[str, Any]], estimator: str = "") -> None:
        super().__init__(columns, rows)
        self._estimator = estimator

    def grade(self, test: str | None = None, source: str = ALL) -> Grade:
        """The figures `runs`, `lost`, `median` and `percentile_95`.

        Args:
            test: the name of one test; by default all together.
            source: the runs with this one source of error, or "all" for those with all errors at once.
        """
        return grade_of(self, test, source)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the scorecard.

        Args:
            path: a file to save the figure to; without one it is shown.
        """
        from .scorecard_plot import plot_scorecard

        return plot_scorecard(self, headline(self, self._estimator), path)

    def __repr__(self) -> str:
        return summary(self, self._estimator)


class _Case(NamedTuple):
    motor: int
    source: str
    flaws: rough.Flaws
    point: rough.Point
    seed: int


class _Job(BatchJob[Sequence[_Case], list[tuple[float, str]]]):
    """Runs a case by changing the numbers of its motor's one diagram."""

    def __init__(self, motors: Sequence[Motor], drives: Sequence[Diagram]) -> None:
        self._motors, self._drives = motors, drives
        self._scorers: Cache[Scorer] = Cache(256)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self._motors, self._drives)

    def _scorer(self, motor: int, stop: float) -> Scorer:
        if known := self._scorers.get((motor, stop)):
            return known
        drive = self._drives[motor]
        every = max(round(_LOG_PERIOD / float(drive.get("controller.period"))), 1)
        scorer = Scorer(Trial(drive, stop), {}, {"decimate": every, "tolerance": _TOLERANCE})
        return self._scorers.put((motor, stop), scorer)

    def course(self, case: _Case) -> rough.Course:
        return rough.course(self._motors[case.motor], case.flaws, case.point)

    def prepared(self, case: _Case) -> Case:
        asked = self.course(case)
        changes = rough.changes(self._drives[case.motor], self._motors[case.motor], case.flaws, asked)
        stop = math.ceil(2 * asked.window[1]) / 2  # so that cases of like length share a scorer
        return Case(self._scorer(case.motor, stop), changes, case.seed)

    def each(self, items: Iterable[Sequence[_Case]]) -> Iterator[list[tuple[float, str]]]:
        groups, ahead = itertools.tee(items)
        scored = score_groups((list(map(self.prepared, group)) for group in ahead), results=True)
        for cases, found in zip(groups, scored, strict=True):
            yield list(map(self._answer, cases, found))

    def _answer(self, case: _Case, scored: Scored) -> tuple[float, str]:
        """The error, and why the run was lost if it was."""
        outcome, result = scored
        if outcome.status == "invalid":
            raise ParameterError(outcome.message)
        if outcome.status == "diverged" or result is None:
            return math.inf, outcome.message
        return judged(result, self._motors[case.motor], self.course(case))


def judged(result: Result, motor: Motor, asked: rough.Course) -> tuple[float, str]:
    """The rms error in % of rated speed; or infinity, and the reason, for a run that is lost."""
    estimate = result[SPEEDS[0]].between(*asked.window)
    speed: Array = result[SPEEDS[1]].at(estimate.t) / motor.base.speed
    squares = np.cumsum((estimate.values / motor.base.speed - speed) ** 2)
    span = round(_LOST_TIME / (estimate.t[1] - estimate.t[0]))
    if not np.max(squares[span:] - squares[:-span]) < span * _LOST**2:
        return math.inf, f"The estimate was {_LOST:.0%} of rated speed off for {_LOST_TIME} s."
    if not abs(speed[-span:].mean() - asked.speed[-1][1]) < _LOST:
        return math.inf, f"The speed ended {_LOST:.0%} of rated speed off its reference."
    return 100 * math.sqrt(squares[-1] / len(squares)), ""


def _drawn(sizes: rough.ErrorSizes, motors: int, drives: int, seed: int) -> list[_Case]:
    """The tests and the motors come in turn, in such a way that each motor meets each test."""
    tests = len(rough.TESTS)
    cases = []
    for k in range(drives):
        flaws, point = rough.draw(sizes, rough.TESTS[k % tests], np.random.default_rng([seed, k]))
        shift = k // math.lcm(motors, tests) % math.gcd(motors, tests)
        cases.append(_Case((k + shift) % motors, ALL, flaws, point, k))
    return cases


def _one_source_each(cases: Sequence[_Case], each: int) -> list[_Case]:
    """For some of each test's cases, the same drive with no error but noise, and with each of its errors alone."""
    found = []
    for test in rough.TESTS:
        own = [case for case in cases if case.point.test == test]
        spread = np.linspace(0, len(own) - 1, min(each, len(own))).round()
        for case in (own[int(place)] for place in spread):
            found.append(case._replace(source=NONE, flaws=rough.Flaws()))
            found += [case._replace(source=name, flaws=case.flaws.only(name)) for name in case.flaws.sources()]
    return found


def scorecard(
    estimator: EstimatorChoice = "robust-ekf",
    motor: Motor | PathLike | Iterable[Motor | PathLike] = "motulator-2200w",
    *,
    drives: int = 200,
    per_source: int = 4,
    corners: bool = False,
    seed: int = 1,
    errors: Mapping[str, float] | None = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Scorecard:
    """Close the loop of many imperfect drives through an estimator, in six hard tests. See docs/scorecard.md.

    Args:
        estimator: a name, a block, a `Tuning` or its file; or a class or function that builds a block from a motor.
        motor: what the controller and the estimator believe, or a list of motors to take in turn.
        drives: how many drives to draw, each with all its errors at once.
        per_source: how many of each test's drives to run again with each source of error alone.
        corners: in place of the draws, 40 runs for each motor with the errors at the ends of their ranges.
        seed: picks the draws. Estimators meet the same drives and the same noise.
        errors: sizes to change, such as {"dead_time": 3e-6, "compensated": 0.5, "Rr": 0.2}.
        options: of `sensorless_drive`, such as {"inverter": "pwm", "control.avoid_zero_frequency": True}.
        workers, client, progress: as for `sweep`.
    """
    for name, value in (("errors", errors), ("options", options)):
        if not isinstance(value, Mapping | None):
            raise ParameterError(f"{name} must be a dict, not {value!r}.")
    if whole("drives", drives, 1) > _MOST_DRIVES:
        raise ParameterError(f"{drives} drives are too many for one scorecard, which takes {_MOST_DRIVES}.")
    per_source, seed = whole("per_source", per_source, 0), whole("seed", seed, 0)
    sizes = rough.ErrorSizes(**errors or {})
    motors = [Motor.load(each) for each in listed(motor)]
    if not motors:
        raise ParameterError("There is no motor to score on. Give at least one.")
    chosen = prepared("estimator", estimator)
    diagrams = [_drive(each, chosen, sizes, dict(options or {})) for each in motors]
    if corners:
        cases = [_Case(n, ALL, *each, seed - 1) for n in range(len(motors)) for each in rough.corners(sizes)]
    else:
        cases = _drawn(sizes, len(motors), drives, seed)
    cases += _one_source_each(cases, per_source)
    job = _Job(motors, diagrams)
    lanes = job.prepared(cases[0]).scorer.lanes(len(cases) // len(motors))
    with GroupWorkers(job, lanes, len(cases), workers, client, progress) as pool:
        answers = pool.all(cases, lambda case: (case.motor, case.point.test))  # the lanes of a vector end together
    names = distinct(each.name or "motor" for each in motors)
    rows = [
        {"case": number, "motor": names[case.motor], "test": case.point.test, "source": case.source}
        | {"status": "lost" if math.isinf(error) else "ok", "rms_error": error, "seed": case.seed, "message": message}
        | case.flaws._asdict()
        for number, (case, (error, message)) in enumerate(zip(cases, answers, strict=True))
    ]
    return Scorecard([*_COLUMNS, *_FLAW_COLUMNS, "message"], rows, label_of(chosen))


def _drive(motor: Motor, estimator: Any, sizes: rough.ErrorSizes, options: dict[str, Any]) -> Diagram:
    inertia_of(motor, "The scorecard")
    if "set" in options:
        for path in options["set"]:
            if not path.startswith(("estimator.", "belief.", "controller.")):
                raise ParameterError(f"The scorecard draws the rig, so it cannot set {path}. Give --error or --option.")
        diagram = _drive(motor, estimator, sizes, {name: value for name, value in options.items() if name != "set"})
        set_all(diagram, options["set"])
        return diagram
    if "estimator" in options:
        raise ParameterError("Give the estimator as the scorecard's first argument, not among its options.")
    if isinstance(estimator, Tuning):
        return estimator.apply(_drive(motor, estimator.estimator or "robust-ekf", sizes, options))
    beliefs = list(motors_in(estimator_for(estimator, motor) if is_maker(estimator) else estimator))
    if beliefs and not any(is_belief_about(belief, motor) for belief in beliefs):
        raise ParameterError(
            f"{label_of(estimator)} was made for another motor than {motor.name or 'the one given'}. Give that "
            "motor too, or give the estimator's class or a function of the motor."
        )
    return rough.rough_drive(motor, sizes, estimator=estimator, **options)
