"""Running one case, and turning its result into numbers."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ...blocks import Block, Motor
from ...blocks._base import Array, DiagramError, DriveblocksError, ParameterError, UnknownNameError, suggest
from ...blocks._core import Key, interface, pack, pack_like
from ...blocks._drive import FAULTS
from ...diagrams import Result, Signal, SimulationError
from ...diagrams._engine import Options, Order, lanes_for, schedule_of, simulate_together
from ...diagrams._plan import Flat, Schedule, all_signals, flatten, select
from ...diagrams._results import Ticks
from ...diagrams._wiring import Clock, wiring_of
from .._settings.knobs import assign, by_block, changed
from .subjects import SPEEDS, Trial
from .workers import cancellation

_Kind = TypeVar("_Kind")
Metric: TypeAlias = Callable[[Result], float]

ERRORS = ("rms_error", "peak_error", "settled_error")
_GATES, _FAULT = "controller.gates", "controller.fault"
_SETTLED = 0.1  # the last share of the window
_LOST = 0.2  # of rated speed
_BLOCKS_KEPT = 512
_RUN_OPTIONS = ("engine", "log", "decimate", "step", "tolerance", "state_tolerance", "begin")


class Outcome(NamedTuple):
    status: str
    """One of "ok", "lost", "diverged" and "invalid"."""
    values: dict[str, float]
    message: str = ""


def checked_metrics(metrics: Any) -> dict[str, Metric]:
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping) or not all(isinstance(k, str) and callable(f) for k, f in metrics.items()):
        raise ParameterError("metrics must be a dict of functions by name, each from a Result to a number.")
    return dict(metrics)


def difference(estimate: Signal, truth: Signal) -> Array:
    """Estimate minus truth at the estimate's times; for vectors, the length of that."""
    if estimate.values.shape[1:] != truth.values.shape[1:]:
        raise ParameterError(f"{estimate.name} and {truth.name} differ in shape, so one is no estimate of the other.")
    gap: Array = estimate.values - (truth.values if truth._t is estimate._t else truth.at(estimate.t))
    return gap if gap.ndim == 1 else np.sqrt(np.square(gap).sum(axis=tuple(range(1, gap.ndim))))


def _rows_within(times: Array, window: tuple[float, float]) -> slice:
    return slice(times.searchsorted(window[0]), times.searchsorted(window[1], "right"))


@functools.lru_cache(maxsize=256)
def _rows_on_clock(clock: Clock, rows: int, every: int, window: tuple[float, float]) -> slice:
    """All cases of a sweep have the same times, so they are worked out once."""
    return _rows_within(clock.times(rows, every), window)


def gates_of(result: Result) -> Signal | None:
    """Those of a ready-made drive, if it can open them."""
    return result[_GATES] if _GATES in result and _FAULT in result and "controller.trip" in result.blocks else None


def errors(estimate: Signal, truth: Signal, window: tuple[float, float], gates: Signal | None) -> dict[str, float]:
    """Over the window, leaving out samples for which the truth is missing or the drive's `gates` are open."""
    ticks = estimate._t
    if isinstance(ticks, Ticks):
        rows = _rows_on_clock(ticks.clock, ticks.rows, ticks.every, window)
    else:
        rows = _rows_within(ticks, window)
    size = difference(estimate, truth)[rows]
    if gates is not None and (closed := gates.at(estimate.t[rows]) > 0).any():
        size = size[closed]
    if math.isnan(peak := np.abs(size, out=size).max(initial=0.0)):
        size = size[~np.isnan(size)]
        peak = size.max(initial=0.0)
    if not len(size):
        raise ParameterError(f"{truth.name} has no samples between {window[0]:g} and {window[1]:g} s to score by.")
    with np.errstate(over="ignore"):
        squares = np.square(size, out=size)
        tail = squares[int((1 - _SETTLED) * len(size)) :]
        found = (math.sqrt(squares.sum() / len(size)), float(peak), math.sqrt(tail.sum() / len(tail)))
    return dict(zip(ERRORS, found, strict=True))


class Scorer:
    """Runs one trial with any changes. Threads may share it."""

    def __init__(
        self, trial: Trial, metrics: Mapping[str, Metric], run_options: Mapping[str, Any], extra: tuple[str, ...] = ()
    ) -> None:
        self.trial, self._metrics, self._flat = trial, metrics, flatten(wiring_of(trial.diagram))
        for name in run_options:
            if name not in _RUN_OPTIONS:
                raise ParameterError(f"run_options cannot hold {name!r}. {suggest(name, _RUN_OPTIONS)}")
        known = all_signals(self._flat)
        missing = [name for name in trial.signals if name not in known]
        if missing and not (metrics and trial.signals == SPEEDS):
            if "recording" in trial.diagram and missing == [SPEEDS[1]]:
                raise UnknownNameError(
                    f"The {trial.diagram.name} has no measured speed to score by. Name the encoder's column with "
                    "--channel speed=NAME, or in Python Recording(..., channels={'speed': NAME})."
                )
            raise UnknownNameError(
                f"{trial.diagram.name!r} has no signal {missing[0]!r} to score by. {suggest(missing[0], known)} "
                "Choose an estimator, name two signals=(estimate, truth), or give your own metrics."
            )
        self._pair: tuple[str, ...] = () if missing else trial.signals
        self.columns = (*(ERRORS if self._pair else ()), *metrics)
        options = Options(trial.stop, progress=False, **run_options)
        wanted = select(self._flat, options.patterns) if metrics or options.patterns else {}
        log = dict.fromkeys([*wanted, *self._pair, *(name for name in (*extra, _GATES, _FAULT) if name in known)])
        self._options = dataclasses.replace(options, log=tuple(log))
        self._limit = _lost_beyond(self._flat.blocks)
        self._opaque = any(_is_opaque(pack(block).key) for block in self._flat.blocks.values())
        self._traced: set[Hashable] = set()
        self._schedule: Schedule | None = None
        self._blocks: dict[Hashable, Block] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_traced": set(),
            "_schedule": None,
            "_blocks": {},
            "_flat": dataclasses.replace(self._flat),
        }

    def lanes(self, count: int) -> int:
        """How many of `count` cases like this trial to give `score_together` at once."""
        return lanes_for(Order(wiring_of(self.trial.diagram), self._options, self._flat), count)

    def score(self, changes: Mapping[str, Any], seed: int) -> tuple[Outcome, Result | None]:
        """The outcome, and the run as far as it went."""
        return score_together([Case(self, changes, seed)])[0]

    def judge(self, result: Result | DriveblocksError) -> tuple[Outcome, Result | None]:
        if isinstance(result, SimulationError):
            return Outcome("diverged", {}, result.reason.partition(" Check ")[0]), result.result
        if isinstance(result, DriveblocksError):
            return Outcome("invalid", {}, str(result)), None
        gates = gates_of(result)
        values = errors(result[self._pair[0]], result[self._pair[1]], self.trial.window, gates) if self._pair else {}
        settled = values.get("settled_error", 0.0)
        for name, metric in self._metrics.items():
            values[name] = _number(name, metric(result))
        if gates is not None and (fault := FAULTS.get(float(result[_FAULT].values[-1]))):
            return Outcome("lost", values, f"The drive has tripped on {fault}."), result
        if settled > self._limit and result[self._pair[0]].unit == "rad/s":
            return Outcome("lost", values, f"The settled error is over {_LOST:.0%} of rated speed."), result
        return Outcome("ok", values), result

    def order(self, changes: Mapping[str, Any], seed: int) -> Order:
        flat, reshaped = self._changed(changes)
        # Users' blocks may read globals that have changed since an earlier study, so they are traced once more.
        keys = tuple(pack(block).key for block in flat.blocks.values()) if reshaped else ()
        options = _twin(self._options)
        options.seed, options.cancel = seed, cancellation()
        options.retrace = self._opaque or keys not in self._traced
        order = Order(wiring_of(self.trial.diagram), options, flat)
        if not options.retrace:
            # A plan with no user's block and no parameter written into its code serves for any numbers.
            return order if reshaped or not self._schedule else order._replace(schedule=self._schedule)
        if not self._opaque and not any(map(_is_opaque, keys)):
            schedule = schedule_of(order)
            self._traced.add(keys)
            self._schedule = self._schedule if reshaped or schedule.plan.unsure else schedule
        return order

    def _changed(self, changes: Mapping[str, Any]) -> tuple[Flat, bool]:
        """The flat diagram with the changes, and whether they are more than new numbers."""
        blocks, reshaped = dict(self._flat.blocks), False
        for path, values in by_block(self.trial.diagram, changes).items():
            if (old := blocks.get(path)) is None or not _same_sockets(old, new := self._block(path, old, values)):
                diagram = self.trial.diagram.copy()
                assign(diagram, changes)
                return flatten(wiring_of(diagram)), True
            blocks[path], reshaped = new, reshaped or pack(new).key != pack(old).key
        flat = _twin(self._flat)
        flat.blocks, flat.wiring = blocks, self._flat.wiring
        return flat, reshaped

    def _block(self, path: str, old: Block, values: Mapping[str, Any]) -> Block:
        """A grid meets the same block again and again."""
        if not all(type(value) is float for value in values.values()):
            return changed(path, old, values)
        key = (path, *values.items())
        if (block := self._blocks.get(key)) is None:
            if len(self._blocks) > _BLOCKS_KEPT:
                self._blocks.clear()
            block = self._blocks[key] = changed(path, old, values)
        return block


class Case(NamedTuple):
    scorer: Scorer
    changes: Mapping[str, Any]
    seed: int


def score_together(cases: Sequence[Case | Outcome]) -> list[tuple[Outcome, Result | None]]:
    """As `Scorer.score` for each case, with those of one structure in the lanes of a vector. An outcome stands."""
    found: dict[int, tuple[Outcome, Result | None]] = {}
    orders: dict[int, tuple[Scorer, Order]] = {}
    for number, case in enumerate(cases):
        if isinstance(case, Outcome):
            found[number] = case, None
            continue
        try:
            orders[number] = case.scorer, case.scorer.order(case.changes, case.seed)
        except (ParameterError, DiagramError) as error:
            found[number] = case.scorer.judge(error)
    results = simulate_together([order for _, order in orders.values()])
    for (number, (scorer, _)), result in zip(orders.items(), results, strict=True):
        found[number] = scorer.judge(result)
    return [found[number] for number in range(len(cases))]


def _twin(original: _Kind) -> _Kind:
    """A shallow copy, at a fifth of the cost of `copy.copy`."""
    twin = object.__new__(type(original))
    vars(twin).update(vars(original))
    return twin


def _same_sockets(old: Block, new: Block) -> bool:
    """Whether one block can take the other's place with no new look at wires and clocks."""
    pack_like(new, old)
    a, b = interface(old), interface(new)
    same_ports = a.key == b.key or (a.inputs, a.outputs) == (b.inputs, b.outputs)
    return same_ports and (old.period, old.tick_offset) == (new.period, new.tick_offset)


def _is_opaque(key: Key) -> bool:
    """Whether a block holds an object, such as a function, that its key does not tell from another."""
    inner = (item for part in key.parts if isinstance(part, tuple) for item in part if isinstance(item, Key))
    return any(isinstance(part, str) for part in key.parts) or any(map(_is_opaque, inner))


def _lost_beyond(blocks: Mapping[str, Block]) -> float:
    motors = (getattr(block, "motor", None) for block in blocks.values())
    return next((_LOST * motor.base.speed for motor in motors if isinstance(motor, Motor) and motor.rated), math.inf)


def _number(name: str, value: Any) -> float:
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise ParameterError(f"The metric {name!r} must return one number, not {value!r:.80}.")
    return float(np.asarray(value).item())
