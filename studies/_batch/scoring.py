"""Running one case, and turning its result into numbers."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ...blocks import Block, Motor
from ...blocks._base import Array, DiagramError, DriveblocksError, ParameterError, UnknownNameError, suggest
from ...blocks._core import Key, interface, pack, pack_like
from ...blocks._drive import FAULTS
from ...diagrams import Result, Signal, SimulationError
from ...diagrams._engine import Options, Order, Pattern, Starts, Variants, lanes_for, schedule_of, simulate_together
from ...diagrams._plan import Flat, Schedule, all_signals, flatten, select
from ...diagrams._results import Ticks
from ...diagrams._wiring import Clock, wiring_of
from .._settings.knobs import assign, by_block, changed
from .jobs import cancellation
from .subjects import SPEEDS, Trial

_Kind = TypeVar("_Kind")
Metric: TypeAlias = Callable[[Result], float]

ERRORS = ("rms_error", "peak_error", "settled_error")
_GATES, _FAULT = "controller.gates", "controller.fault"
_TRIP = "controller.trip"
_SETTLED = 0.1  # the last share of the window
_LOST = 0.2  # of rated speed
_BLOCKS_KEPT = 512
_RUN_OPTIONS = ("engine", "log", "decimate", "step", "tolerance", "state_tolerance", "begin")


class Outcome(NamedTuple):
    status: str
    """One of "ok", "lost", "diverged" and "invalid"."""
    values: dict[str, float]
    message: str = ""


Scored: TypeAlias = tuple[Outcome, Result | None]
"""With the run as far as it went."""


class Family(NamedTuple):
    """The cases that differ from a first one in their seeds and numbers alone."""

    pattern: Pattern
    names: Mapping[str, Mapping[str, str]]
    """For each block that is changed, the whole paths of its parameters by their names."""
    starts: Mapping[str, Starts]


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
    return _length(estimate.values - (truth.values if truth._t is estimate._t else truth.at(estimate.t)))


def _length(gaps: Array) -> Array:
    return gaps if gaps.ndim == 1 else np.sqrt(np.square(gaps).sum(axis=tuple(range(1, gaps.ndim))))


def _rows_within(times: Array, window: tuple[float, float]) -> slice:
    return slice(times.searchsorted(window[0]), times.searchsorted(window[1], "right"))


@functools.lru_cache(maxsize=256)
def _rows_on_clock(clock: Clock, rows: int, every: int, window: tuple[float, float]) -> slice:
    """All cases of a sweep have the same times, so they are worked out once."""
    return _rows_within(clock.times(rows, every), window)


def gates_of(result: Result) -> Signal | None:
    """Those of a ready-made drive, if it can open them."""
    return result[_GATES] if _GATES in result and _FAULT in result and _TRIP in result._blocks else None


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
    size = size[~np.isnan(size)] if math.isnan(size.max(initial=0.0)) else size
    if not len(size):
        raise ParameterError(f"{truth.name} has no samples between {window[0]:g} and {window[1]:g} s to score by.")
    return _errors_of_rows(size[None])[0]


def _errors_of_rows(gaps: Array) -> list[dict[str, float]]:
    """It overwrites them. It makes few calls of NumPy, since at each the interpreter may pass to another thread."""
    count = gaps.shape[1]
    settling = int((1 - _SETTLED) * count)
    peaks = np.abs(gaps, out=gaps).max(axis=1).tolist()
    # Unlike a sum along an axis, each of these is sure to be added up in the same order whatever its neighbours.
    cuts = [start + offset for start in range(0, gaps.size, count) for offset in (0, settling)]
    with np.errstate(over="ignore"):
        sums = np.add.reduceat(np.square(gaps, out=gaps).ravel(), cuts).tolist()
    found = []
    for peak, head, tail in zip(peaks, sums[::2], sums[1::2], strict=True):
        whole = head + tail if settling else tail
        rms, settled = math.sqrt(whole / count), math.sqrt(tail / (count - settling))
        found.append({"rms_error": rms, "peak_error": peak, "settled_error": settled})
    return found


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
        self._built: dict[Hashable, Block] = {}
        self.families: dict[tuple[str, ...], Family] = {}
        """The latest for each choice of paths to change."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_traced": set(),
            "_schedule": None,
            "_built": {},
            "families": {},
            "_flat": dataclasses.replace(self._flat),
        }

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The trial's, by path."""
        return self._flat.blocks

    def lanes(self, count: int) -> int:
        """How many of `count` cases like this trial to put in a group."""
        return lanes_for(Order(wiring_of(self.trial.diagram), self._options, self._flat), count)

    def score(self, changes: Mapping[str, Any], seed: int) -> Scored:
        try:
            order = self.order(changes, seed)
        except (ParameterError, DiagramError) as error:
            return self.judge(error)
        return self.judge(simulate_together([order])[0])

    def judge(self, result: Result | DriveblocksError) -> Scored:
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
        return self._outcome(values, settled, result[self._pair[0]].unit if self._pair else ""), result

    def judge_all(self, variants: Variants) -> dict[int, Outcome]:
        """By column, as `judge` would, for those runs whose scores need no `Result`."""
        if self._metrics or _TRIP in self.blocks or not (plain := variants.plain()):
            return {}
        estimate, truth = map(variants.signal, self._pair)
        ticks = estimate._t
        if not isinstance(ticks, Ticks) or ticks != truth._t or estimate.values.shape != truth.values.shape:
            return {}
        rows = _rows_on_clock(ticks.clock, ticks.rows, ticks.every, self.trial.window)
        chosen = slice(len(plain)) if plain[-1] == len(plain) - 1 else plain  # a slice copies nothing
        gaps = estimate.values[chosen, rows] - truth.values[chosen, rows]
        if not gaps.size:
            return {}
        found = _errors_of_rows(_length(gaps.reshape(-1, *gaps.shape[2:])).reshape(gaps.shape[:2]))
        return {
            column: self._outcome(values, values["settled_error"], estimate.unit)
            for column, values in zip(plain, found, strict=True)
            if not math.isnan(values["peak_error"])  # the truth has gaps
        }

    def _outcome(self, values: dict[str, float], settled: float, unit: str) -> Outcome:
        if settled > self._limit and unit == "rad/s":
            return Outcome("lost", values, f"The settled error is over {_LOST:.0%} of rated speed.")
        return Outcome("ok", values)

    def family(self, changes: Mapping[str, Any]) -> Family | None:
        """That of which these changes are the first, if they can have one."""
        flat, reshaped = self._changed(changes)
        is_foreign = any(pack(block).foreign for block in flat.blocks.values())
        if flat.sources is not self._flat.sources or (is_foreign and _keys(flat, reshaped) not in self._traced):
            return None
        order = self._order(flat, reshaped, 0)
        order.options.retrace = False  # that has just been done
        names = by_block(self.trial.diagram, {path: path for path in changes})
        if (pattern := Pattern.of(order, names)) is None:
            return None
        starts = {path: pattern.starts(path, self.blocks[path], own, changes) for path, own in names.items()}
        family = self.families[tuple(changes)] = Family(pattern, names, starts)
        return family

    def order(self, changes: Mapping[str, Any], seed: int) -> Order:
        return self._order(*self._changed(changes), seed)

    def _order(self, flat: Flat, reshaped: bool, seed: int) -> Order:
        # Users' blocks may read globals that have changed since an earlier study, so they are traced once more.
        keys = _keys(flat, reshaped)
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
            if (old := blocks.get(path)) is None or not _same_sockets(old, new := self.block(path, values)):
                diagram = self.trial.diagram.copy()
                assign(diagram, changes)
                return flatten(wiring_of(diagram)), True
            blocks[path], reshaped = new, reshaped or pack(new).key != pack(old).key
        flat = _twin(self._flat)
        flat.blocks, flat.wiring = blocks, self._flat.wiring
        return flat, reshaped

    def block(self, path: str, values: Mapping[str, Any]) -> Block:
        """One of `blocks` with changes. A grid meets the same one again and again."""
        if not all(type(value) is float for value in values.values()):
            return changed(path, self.blocks[path], values)
        key = (path, *values, *map(float.hex, values.values()))  # 0.0 and -0.0 are equal, but not the same
        if (block := self._built.get(key)) is None:
            if len(self._built) > _BLOCKS_KEPT:
                self._built.clear()
            block = self._built[key] = changed(path, self.blocks[path], values)
        return block


class Case(NamedTuple):
    scorer: Scorer
    changes: Mapping[str, Any]
    seed: int


def _keys(flat: Flat, reshaped: bool) -> tuple[Key, ...]:
    """What tells a structure from the trial's own, and from others."""
    return tuple(pack(block).key for block in flat.blocks.values()) if reshaped else ()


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
