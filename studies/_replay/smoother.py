"""The Rauch-Tung-Striebel smoother of any single Kalman filter, exact and in bounded memory.

A first run keeps the filter's states once in every segment. Then, from the last segment to the first, the filter runs
again from there with its covariances logged, and the smoother runs back through them. All runs are compiled.
"""

import numpy as np

from ...blocks._base import Array, ParameterError, Value, split
from ...blocks._core import Block, Declaration, Events, Input, Output, State, clone, interface
from ...diagrams import Diagram, Result, Signal
from ...diagrams._wiring import Clock, SignalType, exact
from ...estimators._filters import KalmanFilter, pack_lower, unpack_lower
from .._recordings.source import Playback, Samples
from .setup import Setup

SEGMENT = 50_000
"""Ticks, for a filter of up to `_SEGMENT_STATES` states. A larger one gets as many as take the same memory."""

_SEGMENT_STATES = 8


def _state_starts(block: Block) -> dict[str, Array]:
    return {name: state.start(block) for name, state in interface(block).states.items()}


class _Forward(Block):
    """A filter with all its states in one vector, so that it can start again from any tick.

    Its `record` is what the way back needs of this tick: the estimate before it, and the prediction made from that.
    """

    inner: KalmanFilter
    start: Value

    def declare(self) -> list[Declaration]:
        return [
            *interface(self.inner).inputs.values(),
            State("start", name="memory"),
            Output("any", name="checkpoint"),
            Output("any", name="record"),
            Output("any", name="estimate"),
            Output("speed", name="speed"),
        ]

    def step(self, memory: Value, events: Events, **values: Value) -> Value:
        values |= split(memory, dict(self._shapes))
        inner = clone(self.inner, period=self.period)
        found = inner.step(events=events, **values)
        record = [*inner._belief(values), found["predicted"], pack_lower(found["prior"]), found["linearisation"]]
        after = [np.ravel(found[name] + np.zeros(shape)) for name, shape in self._shapes]
        return {
            "memory": np.concatenate(after),
            "checkpoint": memory,
            "record": np.concatenate(record),
            "estimate": inner._belief(found)[0],
            "speed": found["speed"],
        }

    def prepare(self) -> None:
        self._shapes = tuple((name, start.shape) for name, start in _state_starts(self.inner).items())


class _Backward(Block):
    """Gives the outputs of the smoothed state at one tick, and steps that state to the tick before."""

    inner: KalmanFilter
    start: Value
    record = Input("any")
    smoothed = State("start")
    before = Output("any")

    def declare(self) -> list[Declaration]:
        return [*super().declare(), *_smoothed_ports(self.inner)]

    def step(self, record: Value, smoothed: Value) -> Value:
        n = len(smoothed)
        edges = np.cumsum([0, n, n * (n + 1) // 2, n, n * (n + 1) // 2])
        x, P, predicted, spread = (record[a:b] for a, b in zip(edges, edges[1:], strict=False))
        P, spread = unpack_lower(P), unpack_lower(spread)
        G = self.inner._transition(x, record[edges[-1] :], self.period)
        before = self.inner._tracked.constrain(x + P @ (G.T @ _solve(spread, smoothed - predicted)))
        return self.inner._tracked._report(smoothed, P) | {"smoothed": before, "before": before}


def _solve(matrix: Value, vector: Value) -> Value:
    """By elimination on a covariance, in which a state of no variance is passed over."""
    n, rows, right = len(vector), [list(row) for row in matrix], list(vector)
    inverses = []
    for k in range(n):
        inverses.append(np.where(rows[k][k] > 1e-13 * matrix[k, k], 1 / np.maximum(rows[k][k], 1e-300), 0.0))
        for i in range(k + 1, n):
            share = rows[i][k] * inverses[k]
            right[i] = right[i] - share * right[k]
            for j in range(k + 1, i + 1):
                rows[i][j] = rows[i][j] - share * rows[j][k]
    for k in reversed(range(n)):
        right[k] = (right[k] - sum(rows[i][k] * right[i] for i in range(k + 1, n))) * inverses[k]
    return np.stack(right)


def _smoothed_ports(inner: KalmanFilter) -> list[Output]:
    """The usual outputs that follow from the state alone."""
    x = inner._belief(_state_starts(inner))[0]
    reported = inner._tracked._report(x, np.eye(len(x)))
    ports = interface(inner).outputs.values()
    return [p for p in ports if p.logged and p.name in reported and not p.name.endswith(("std", "filtered_current"))]


def _run(name: str, block: Block, arrays: dict[str, Array], period: float, log: list[str], every: int = 1) -> Result:
    d = Diagram("smoother")
    d.add("recording", Playback(tuple((port, "any", None) for port in arrays), Samples(arrays, period)))
    d.add(name, block)
    for port in arrays:
        d.connect(f"recording.{port}", f"{name}.{port}")
    stop = Clock(exact(period)).time(len(next(iter(arrays.values()))) - 1) + period / 2
    return d.run(stop, log=[f"{name}.{port}" for port in log], decimate=every, step=period, progress=False)


def smooth_run(setup: Setup) -> Result:
    """The smoothed outputs under `estimator`, and the filter's own speed as `filter.speed`."""
    inner, recording = setup.diagram.blocks["estimator"], setup.recording
    if not isinstance(inner, KalmanFilter) or getattr(inner, "predictor", False) or inner.state_error is not None:
        raise ParameterError(
            f"{setup.estimator} cannot be smoothed. That needs a single Kalman filter that is no predictor and has "
            "no state_error: robust-ekf, ekf5, ekf6 or ukf."
        )
    count, period, ports = len(recording), recording.period, _smoothed_ports(inner)
    inputs, compiling = {"voltage": recording.voltage, "current": recording.current}, 0.0
    checkpoints = np.concatenate([start.ravel() for start in _state_starts(inner).values()])[None]
    states = len(inner._belief(_state_starts(inner))[0])
    segment = SEGMENT * _SEGMENT_STATES**2 // max(states, _SEGMENT_STATES) ** 2
    if count > segment:
        first = _run("filter", _Forward(inner, checkpoints[0]), inputs, period, ["checkpoint"], segment)
        checkpoints, compiling = first["filter.checkpoint"].values, first.compile_seconds
    found = {f"estimator.{port.name}": np.empty((count, *(SignalType.of(port).shape or ()))) for port in ports}
    filtered, smoothed = np.empty(count), None
    for number in reversed(range(len(checkpoints))):
        rows = slice(number * segment, (number + 1) * segment)
        part = {name: values[rows] for name, values in inputs.items()}
        forth = _run("filter", _Forward(inner, checkpoints[number]), part, period, ["record", "estimate", "speed"])
        filtered[rows] = forth["filter.speed"].values
        smoothed = forth["filter.estimate"].values[-1] if smoothed is None else smoothed
        records = {"record": forth["filter.record"].values[::-1]}
        back = _run("estimator", _Backward(inner, smoothed), records, period, ["before", *(p.name for p in ports)])
        smoothed = back["estimator.before"].values[-1]
        for name, values in found.items():
            values[rows] = back[name].values[::-1]
        compiling += forth.compile_seconds + back.compile_seconds
    like = [*(back[name] for name in found), forth["filter.speed"]]
    signals = [
        Signal(s.name, recording.t, values, s.quantity, s.frame, held=True)
        for s, values in zip(like, [*found.values(), filtered], strict=True)
    ]
    settings = back.settings | {"stop": setup.stop}
    return Result(signals, settings=settings, blocks={"estimator": inner}, compile_seconds=compiling)
