"""`fit`, from the arguments to the result."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...blocks._base import ParameterError
from ...blocks._core import rules_of
from ...diagrams import Diagram, Result
from .._recordings import RecordingWarning
from .._settings.knobs import Knob, knob
from .evidence import Evidence
from .problem import STEP, Experiment, Problem, Unknown, Values
from .report import Fit
from .targets import Targets

_TOLERANCE = 1e-9  # of each integration step; finite differences need more digits than a plot does
_TRIALS = 200
_REWEIGHTINGS = 4
_REFINEMENTS = 2  # of the default step, each to a tenth; that is about a million rows
_WIDEST = math.log(10)  # a positive value that is not known within this factor counts as undetermined


def fit(
    diagram: Diagram,
    parameters: str | Iterable[str] | Mapping[str, float | tuple[float, float] | None],
    signals: Mapping[str, Any],
    *,
    stop: float | None = None,
    noise: Mapping[str, float] | None = None,
    **options: Any,
) -> Fit:
    """Fit parameters of a diagram, by least squares, so that its signals follow recorded ones.

    The search is local: it goes downhill from the starting values. The diagram itself is not changed.

    Args:
        diagram: the model, with whatever drives it; `recording.source()` plays recorded inputs.
        parameters: paths such as "lag.time_constant", "plant.A[1, 0]" or "table.values.factor". In a dict, each has
            its starting value, its bounds as (low, high), or None to start from the diagram's own value.
        signals: for each signal of the diagram, such as "motor.speed", what was recorded: a `Signal`, a pair
            (times, values), an array with a row for each logged sample, or one number. A `Result` serves too.
            Times count from the start of the run, and NaN marks a missing value.
        stop: how long to run, in s; by default until the last recorded time.
        noise: the standard deviation of a signal's noise. By default it is estimated from the residual.
        options: further arguments of `Diagram.run`, such as `step` or `seed`.

    Example:
        >>> d = db.Diagram()
        >>> d.connect(d.add("step", blocks.Step()).y, d.add("lag", blocks.LowPass(cutoff=1.0)).u)
        >>> t = np.linspace(0, 1, 101)
        >>> found = studies.fit(d, ["lag.cutoff"], {"lag.y": (t, 1 - np.exp(-2 * np.pi * 1.5 * t))})
        >>> print(round(found.values["lag.cutoff"], 2))
        1.5
    """
    if not isinstance(diagram, Diagram):
        raise ParameterError(f"fit needs a Diagram, not a {type(diagram).__name__}.")
    wanted = _as_dict(parameters)
    knobs = {name: knob(diagram, name) for name in wanted}
    if len(set(knobs.values())) < len(knobs):
        raise ParameterError(f"Two of {', '.join(knobs)} name the same parameter. Leave one out.")
    unknowns = [_unknown(diagram, name, knobs[name], wish) for name, wish in wanted.items()]
    targets = Targets(signals, noise or {})
    if unknown := options.keys() - {"engine", "step", "tolerance", "seed", "decimate"}:
        raise ParameterError(f"fit has no option {min(unknown)!r}. It takes engine, step, tolerance, seed, decimate.")
    run = {"stop": targets.end() if stop is None else stop, "log": list(signals), "tolerance": _TOLERANCE, **options}
    experiment = Experiment(diagram, knobs, targets.residual, run)
    start = {each.name: each.start for each in unknowns}
    targets.align(experiment.run(start), len(unknowns))

    values = start
    for refinements in range(_REFINEMENTS + 1):
        values, settled = _descend(experiment, unknowns, targets, values)
        coarse = None if options.get("step") else _coarse_step(experiment, targets, values)
        if coarse is None or refinements == _REFINEMENTS:
            break
        experiment.options["step"] = coarse / 10
    evidence = _evidence(Problem([experiment], unknowns), values)
    fitted = evidence.informed()
    if len(fitted) < len(unknowns):  # the search may have moved the others anywhere
        values = start | {name: values[name] for name in fitted}
        values, settled = _descend(experiment, [each for each in unknowns if each.name in fitted], targets, values)
        evidence = _evidence(Problem([experiment], unknowns), values)
    doubts = evidence.doubts(fitted)
    undetermined = [u.name for u in unknowns if doubts[u.name].total >= (_WIDEST if u.scale is None else math.inf)]

    result: Result = experiment.run(values)
    notes = [] if settled else [f"The search had not settled after {_TRIALS} steps. Start it again from these values."]
    notes += [
        f"{each.name} ended on its bound, so its interval does not hold."
        for each in unknowns
        if each.name in fitted and _is_on_bound(each, values[each.name])
    ]
    if coarse:
        notes.append(f"A log every {coarse:g} s is too coarse for these signals and biases the fit. Give a finer step.")
    notes += targets.misfits(result)
    for note in notes:
        warnings.warn(note, RecordingWarning, stacklevel=2)
    intervals = {name: doubts[name].interval(value) for name, value in values.items()}
    return Fit(values, intervals, undetermined, experiment.with_values(values), targets.compared(result), notes)


def _as_dict(parameters: Any) -> dict[str, Any]:
    names = [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(names, Iterable) or not (names := list(names)) or not all(isinstance(n, str) for n in names):
        raise ParameterError(f"parameters must name what to fit, as in ['lag.time_constant'], not {parameters!r}.")
    return dict(parameters) if isinstance(parameters, Mapping) else dict.fromkeys(names)


def _unknown(diagram: Diagram, name: str, meant: Knob, wish: Any) -> Unknown:
    """A parameter that must be positive is searched by its logarithm."""
    above, _, last = meant.path.rpartition(".")
    if last in ("period", "tick_offset"):
        raise ParameterError(f"{name} sets a clock, which cannot be fitted.")
    own: Any = 1.0 if meant.relative else diagram.get(meant.path)
    if isinstance(own, np.ndarray):
        own = own[meant.part]
        if np.ndim(own):
            raise ParameterError(
                f"{name} holds {own.size} numbers. Name each, as in '{meant.path}[0]', or scale them all with "
                f"'{meant.path}.factor'."
            )
    if not isinstance(own, float) and not (own is None and isinstance(wish, numbers.Real)):
        cure = "Give it a starting value." if own is None else "Only real numbers can be fitted."
        raise ParameterError(f"{name} is {own!r}. {cure}")

    kind: type = type(diagram.get(above))
    rules = rules_of(kind)[last]
    positive = rules.above == 0 and not meant.relative
    limits = [] if meant.relative else [limit for limit in (rules.above, rules.at_least) if limit is not None]
    low = max(limits, default=-math.inf)
    high = math.inf if meant.relative or rules.at_most is None else rules.at_most
    start: Any = own
    if isinstance(wish, numbers.Real):
        start = float(wish)
    elif wish is not None:
        if np.shape(wish) != (2,) or not all(isinstance(end, numbers.Real) for end in wish) or not wish[0] < wish[1]:
            raise ParameterError(f"{name} takes a starting value, or bounds as (low, high), not {wish!r}.")
        low, high = max(low, wish[0]), min(high, wish[1])
        if not low <= start <= high:
            start = (low + high) / 2 if math.isfinite(high - low) else min(max(start, low), high)
    if not (math.isfinite(start) and low <= start <= high and low < high) or (positive and start <= 0):
        raise ParameterError(f"{name} cannot start from {start:g}: it must be finite, between {low:g} and {high:g}.")
    scale = abs(start) or (min(high - low, 1.0))
    return Unknown(name, float(start), None if positive else scale, low=low, high=high)


def _descend(experiment: Experiment, unknowns: list[Unknown], targets: Targets, values: Values) -> tuple[Values, bool]:
    """Fit, and weigh each signal by its own residual, in turn: the most likely values if the noises are unknown."""
    for _ in range(_REWEIGHTINGS):
        values, settled = Problem([experiment], unknowns).solve(values, tolerance=1e-8, trials=_TRIALS)
        if not targets.reweigh(experiment.run(values), len(unknowns)):
            break
    return values, settled


def _coarse_step(experiment: Experiment, targets: Targets, values: Values) -> float | None:
    """The log's step, if half of it gives other values at the recorded times, which are interpolated."""
    result = experiment.run(values)
    if not targets.interpolates(result):
        return None
    step = float(result.settings["step"])
    finer = dataclasses.replace(experiment, options=experiment.options | {"step": step / 2})
    return step if targets.tell_apart(result, finer.run(values)) else None


def _evidence(problem: Problem, values: Values) -> Evidence:
    """Differences taken to the other side have other errors."""
    return Evidence(problem, values, problem.jacobian(values, -STEP))


def _is_on_bound(unknown: Unknown, value: float) -> bool:
    here = unknown.measure(value)
    return min(here - unknown.measure(unknown.low), unknown.measure(unknown.high) - here) < STEP / 100
