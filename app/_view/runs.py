"""One run of the model, what it records, and a finer look at a part of it."""

import itertools
import math
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._models import explain
from ..blocks import InductionMachine
from ..blocks._core import interface
from ..diagrams import Diagram, Result, Signal, SimulationError
from ..diagrams._engine import Options, simulate
from ..diagrams._plan import Flat, all_signals, select
from ..diagrams._wiring import wiring_of
from .drawings import flat_of
from .edits import Edits

SPEED_ERROR = "speed error"
"""No signal can have this name, since it has no dot."""
_SPEEDS = ("estimator.speed", "motor.speed")
_DRIVE_PLOTS = ("reference.y", *_SPEEDS[::-1], SPEED_ERROR, "motor.torque", "load.y")
_FIRST_PLOTS = 3  # of a diagram that is no drive
_ROOMY_SAMPLES = 10_000_000  # while all signals together have fewer, all are recorded and a click needs no new run
_COARSE = 250  # fewer samples than this across the plot look angular, and hide pulses
_FINE = 1500  # about one to a pixel
_MOST_FINE_STEPS = 4_000_000  # a second or two for a drive

_numbers = itertools.count(1)

Window = tuple[float, float]
Report = Callable[[float], None]
"""Is told the share of a run that is done."""


@dataclass(frozen=True)
class Problem:
    """A message, and the block and parameter at which the page shows it."""

    message: str
    block: str | None = None
    path: str | None = None


@dataclass(frozen=True)
class Record:
    """Signals as the page fetches them. `number` is new for each record."""

    signals: dict[str, Signal]
    asked: frozenset[str]
    """The names that were to be recorded, whether or not the run got that far."""
    step: float
    window: Window
    number: int = field(default_factory=lambda: next(_numbers))


@dataclass(frozen=True)
class Run:
    edits: Edits
    stop: float
    step: float | None
    record: Record
    reached: float = 0.0
    """The simulated time at which it ended."""
    seconds: float = 0.0
    """Of the user's time, without compiling."""
    problem: Problem | None = None
    warnings: tuple[str, ...] = ()
    detail: Record | None = None

    def lacks(self, names: Collection[str]) -> bool:
        """Whether the model has one of these signals, but this run did not record it."""
        missing = set(names) - self.record.asked
        return bool(missing and missing & signal_names(flat_of(self.edits.diagram)))

    def smooth(self, names: Collection[str]) -> set[str]:
        """Those of these signals that it recorded and that change between their samples."""
        return {name for name in names if name in self.record.signals and not self.record.signals[name].held}

    def describe(self) -> dict[str, Any]:
        def about(record: Record) -> dict[str, Any]:
            return {
                "number": record.number,
                "step": record.step,
                "window": record.window,
                "names": list(record.signals),
            }

        return {
            "label": self.edits.label(),
            "stop": self.stop,
            "reached": self.reached,
            "failed": self.problem is not None,
            "seconds": self.seconds,
            "warnings": self.warnings,
            "record": about(self.record),
            "detail": self.detail and about(self.detail),
        }


def signal_names(flat: Flat) -> set[str]:
    names = set(all_signals(flat))
    return names | {SPEED_ERROR} if names >= set(_SPEEDS) else names


def first_plots(diagram: Diagram) -> list[str]:
    """A drive's speeds and torques. Of any other diagram its outputs, or what has states and what follows it."""
    flat = flat_of(diagram)
    known = signal_names(flat)
    if isinstance(flat.blocks.get("motor"), InductionMachine):
        return [name for name in _DRIVE_PLOTS if name in known]
    usual, outputs = select(flat, None), {str(end) for end in wiring_of(diagram).outputs.values()}

    wired = set(flat.sources.values())

    def rank(name: str) -> tuple[bool, ...]:
        ports = interface(flat.blocks[usual[name].block])
        is_aside = usual[name] not in wired and usual[name].port != next(iter(ports.outputs))
        return name not in outputs, is_aside, not ports.states, not ports.inputs

    chosen = sorted(usual, key=rank)[:_FIRST_PLOTS]
    return [name for name in usual if name in chosen]


def _to_record(diagram: Diagram, stop: float, step: float | None, wanted: Collection[str] | None) -> set[str]:
    flat = flat_of(diagram)
    known = signal_names(flat)
    on_wires = set(flat.sources.values())
    shown = {
        name
        for name, end in all_signals(flat).items()
        if end in on_wires or interface(flat.blocks[end.block]).outputs[end.port].logged
    }
    shortest = min([step or stop, *(period for period, _ in flat.periods.values())])
    is_roomy = stop / shortest * len(shown) < _ROOMY_SAMPLES
    return known & ({*shown, SPEED_ERROR, *(wanted or ())} if is_roomy or wanted is None else set(wanted))


def _signals(result: Result, names: Collection[str]) -> dict[str, Signal]:
    signals = {name: result[name] for name in names if name in result}
    if SPEED_ERROR in names and all(name in result and result[name].values.ndim == 1 for name in _SPEEDS):
        estimate, truth = (result[name] for name in _SPEEDS)
        with np.errstate(all="ignore"):
            error = estimate.values - truth.at(estimate.t)
        signals[SPEED_ERROR] = Signal(SPEED_ERROR, estimate.t, error, estimate.quantity, held=estimate.held)
    return signals


def _simulate(
    diagram: Diagram, stop: float, step: float | None, names: set[str], cancel: threading.Event, report: Report
) -> Result:
    log = sorted(names - {SPEED_ERROR} | (set(_SPEEDS) if SPEED_ERROR in names else set()))
    options = Options(stop, log=log, step=step, progress=False, cancel=cancel, report=lambda t: report(t / stop))
    return simulate(wiring_of(diagram), options)


@contextmanager
def _own_warnings() -> Iterator[list[str]]:
    """Collects those of this thread. In a notebook the user's cells run meanwhile, and keep theirs."""
    caught: list[str] = []
    thread, usual = threading.current_thread(), warnings.showwarning

    def show(message: Any, *details: Any, **more: Any) -> None:
        if threading.current_thread() is thread:
            caught.append(str(message))
        else:
            usual(message, *details, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield caught


def run_of(
    edits: Edits,
    stop: float,
    step: float | None,
    wanted: Collection[str] | None,
    cancel: threading.Event,
    report: Report,
) -> Run:
    """A run that fails has a `problem`, and as much as it recorded. One that is cancelled raises `Interrupted`.

    A long run records only the `wanted` signals, unless that is None.
    """
    names, problem = _to_record(edits.diagram, stop, step, wanted), None
    with _own_warnings() as caught:
        try:
            result = _simulate(edits.diagram, stop, step, names, cancel, report)
        except SimulationError as error:
            result, problem = error.result, Problem(explain(error), error.block or None)
        except Exception as error:  # users' blocks may raise anything, and the page goes on
            result, problem = Result([]), Problem(message := explain(error), _block_named_in(message, edits.diagram))
    caught += [result.stop_reason] if result.stop_reason else []
    record = Record(_signals(result, names), frozenset(names), result.settings.get("step", stop), (0.0, stop))
    return Run(
        edits, stop, step, record, result.simulated_seconds, result.run_seconds, problem, tuple(dict.fromkeys(caught))
    )


def _block_named_in(message: str, diagram: Diagram) -> str | None:
    """Errors name a block in quotes, or a port after its block."""
    places = {
        path: min(found)
        for path in flat_of(diagram).blocks
        if (found := [at for form in (repr(path), f" {path}.") if (at := message.find(form)) >= 0])
    }
    return min(places, key=places.__getitem__, default=None)


def finer_step(run: Run, names: Collection[str], window: Window | None) -> float | None:
    """The step with which to run again so that this window shows what lies between the samples, if that is due."""
    smooth = run.smooth(names)
    if window is None or not smooth or run.problem:
        return None
    start, end = window
    if (end - start) / run.record.step >= _COARSE:
        return None
    step = _round_up(max((end - start) / _FINE, end / _MOST_FINE_STEPS))
    known = run.detail
    covers = known and known.window[0] <= start and min(end, run.stop) <= known.window[1] and smooth <= known.asked
    if (known and covers and known.step <= 3 * step) or step >= run.record.step:
        return None
    return step


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value))
    return next(step for digit in (1, 2, 5, 10) if (step := float(f"{digit}e{power}")) >= value)


def detail_of(
    run: Run, names: Collection[str], window: Window, step: float, cancel: threading.Event, report: Report
) -> Record:
    """The continuous signals at a finer step, in the window and some way to each side of it."""
    smooth = run.smooth(names)
    margin = 3 * (window[1] - window[0])
    start, end = max(0.0, window[0] - margin), min(run.stop, window[1] + margin)
    signals = {}
    with _own_warnings():
        try:
            result = _simulate(run.edits.diagram, end, step, smooth, cancel, report)
            for name, whole in _signals(result, smooth).items():
                part = whole.between(start, end)  # copied, so that the long run can be freed
                signals[name] = Signal(name, part.t.copy(), part.values.copy(), part.quantity, part.frame)
        except Exception:  # the page keeps the samples that it has
            signals = {}
    return Record(signals, frozenset(smooth), step, (start, end))
