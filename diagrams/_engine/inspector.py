"""Checking users' compiled blocks against the same blocks on floats, on values that the run has met."""

import math
import time
from collections.abc import Mapping

import numpy as np

from ...blocks._base import Array, split
from .._plan.checking import Point, differing
from .._plan.plan import Plan
from .._plan.tracing import distrust
from .engine import Engine
from .floats import Caller, Failure
from .memory_map import MemoryMap
from .samples import Samples

_SHARE = 0.02  # of the time that passes may go to checks
_MOST_SAVED = 0.002  # s of checks that a pause between runs can earn
_BEYOND = "it meets a value that compiled code cannot carry: an index out of range, or a whole number past 2^53"


class Mismatch(Failure):
    """A block's trace is not the block. It has been marked to run as Python from now on."""


class Budget:
    """The time that checks may take. All runs of one plan share it, so that a sweep pays no more than one long run."""

    def __init__(self) -> None:
        self.due = -math.inf
        """When the next check can be afforded, by `time.perf_counter`."""
        self.is_new = True

    def charge(self, seconds: float) -> None:
        self.due = max(self.due, time.perf_counter() - _MOST_SAVED / _SHARE) + seconds / _SHARE


def budget_of(plan: Plan) -> Budget:
    budget: Budget = plan.cache.get("checks") or plan.cache.put("checks", Budget())
    return budget


def verify(engine: Engine, insist: bool) -> None:
    """Inspect an engine's samples; unless `insist`, only if the budget allows."""
    if engine.layout.samples:
        budget = budget_of(engine.schedule.plan)
        if insist or time.perf_counter() >= budget.due:
            began = time.thread_time()
            inspect(engine.layout, engine.memory, engine.caller)
            budget.charge(time.thread_time() - began)


def inspect(layout: MemoryMap, memory: Array, caller: Caller) -> None:
    """Check the samples that have been taken, and empty them.

    Raises:
        Failure: a block raises where its trace gave the alarm.
        Mismatch: a block and its trace differ.
    """
    with np.errstate(all="ignore"):
        for samples in layout.samples.values():
            rows = [memory[row.start : row.stop] for row in samples.rows]
            if memory[samples.alarm.start]:
                _explain_alarm(samples, rows[0], caller)
            filled = {row.tobytes(): row for row in rows if not math.isnan(row[0])}
            if not filled:
                continue
            for row in sorted(filled.values(), key=lambda row: row[0]):
                _compare(samples, row, caller)
            samples.empty(memory)


def _unpacked(samples: Samples, row: Array) -> tuple[Point, Mapping[int, Array]]:
    parts = split(row[2:].copy(), {**samples.reads, **samples.results})
    point = Point({name: parts[name] for name in samples.reads}, float(row[0]), float(row[1]))
    return point, {position: parts[position].reshape(-1) for position in samples.results}


def _explain_alarm(samples: Samples, row: Array, caller: Caller) -> None:
    point = _unpacked(samples, row)[0]
    caller.call(samples.evaluation.path, samples.evaluation.method, point.values, point.t, point.now)
    raise _mismatch(samples, point, caller, _BEYOND)


def _compare(samples: Samples, row: Array, caller: Caller) -> None:
    point, traced = _unpacked(samples, row)
    method = samples.evaluation.method
    try:
        difference = differing(caller.view(samples.evaluation.path), method.call, method.shapes, point, traced)
    except (ArithmeticError, np.linalg.LinAlgError):  # where these are raised, compiled code has infinity or NaN
        return
    except Exception as error:
        problem = f"it raises an error on floats that it does not on symbols ({type(error).__name__}: {error})"
        raise _mismatch(samples, point, caller, problem) from error
    if difference:
        target, ours, theirs = difference
        problem = f"its {target.name!r} differs, being {ours.squeeze()} compiled but {theirs.squeeze()} on floats"
        raise _mismatch(samples, point, caller, problem)


def _mismatch(samples: Samples, point: Point, caller: Caller, problem: str) -> Mismatch:
    path = samples.evaluation.path
    seen = "".join(f", {name} = {value}" for name, value in point.values.items())
    reason = f"at t = {point.t:.9g} s{seen}, {problem}"
    distrust(caller.blocks[path], caller.schedule.plan.traces[path], reason)
    message = f"Block {path!r} cannot stay compiled: {reason}. Start the run again, and the block will run as Python."
    return Mismatch(message, path, path, point.t)
