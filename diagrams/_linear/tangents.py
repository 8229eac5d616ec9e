"""A diagram's signals at one instant, each with its derivative by the states and the disturbances."""

import math
from collections.abc import Iterable, Mapping

import casadi as ca
import numpy as np

from ...blocks._base import Array, DiagramError, split
from ...blocks._core import clone, pack
from ...blocks._symbols import CASADI_LOCK
from .._plan.calling import fit
from .._plan.sorting import Evaluation
from .._wiring.wiring import End
from .signals import Probed

Dual = tuple[Array, Array]
"""A flat value, and a row of derivatives for each of its elements."""


class Tangents:
    """Walks the blocks in their sorted order and applies the chain rule."""

    def __init__(self, opened: Probed, time: float, width: int, disturbances: Mapping[End, Array]) -> None:
        self._blocks, self._plan, self._time = opened.flat.blocks, opened.plan, time
        self._width, self._disturbances = width, disturbances
        self.outputs: dict[End, Dual] = {}

    def walk(self, evaluations: Iterable[Evaluation], states: Mapping[End, Dual]) -> dict[End, Array]:
        """Fill `outputs`, and give the derivatives of the states' slopes or next values."""
        changes = {}
        for evaluation in evaluations:
            path, call = evaluation.path, evaluation.method.call
            reads = [self._read(End(path, name), states) for name in call.reads]
            point = np.concatenate([np.empty(0), *(value for value, _ in reads)])
            chain = np.concatenate([np.empty((0, self._width)), *(rows for _, rows in reads)])
            values, slopes = self._evaluate(evaluation, point), self._slopes(evaluation, point)
            if np.any(np.nan_to_num(slopes[-1]) @ chain):
                raise DiagramError(
                    f"Block {path!r} switches at times that its input sets, which has no linear form. Use an "
                    "averaged block, such as the inverter's model='average', or measure with frequency_response."
                )
            edges = np.cumsum([0, *map(math.prod, evaluation.method.shapes)])
            for position in evaluation.keep:
                (is_state, name), rows = call.targets[position], slice(*edges[position : position + 2])
                if not np.isfinite(slopes[rows]).all():
                    raise DiagramError(
                        f"{path}.{name} has no derivative at t = {self._time:g} s. Linearize at another time."
                    )
                if is_state:
                    changes[End(path, name)] = slopes[rows] @ chain
                else:
                    added = self._disturbances.get(End(path, name), 0.0)
                    self.outputs[End(path, name)] = (values[rows], slopes[rows] @ chain + added)
        return changes

    def _read(self, end: End, states: Mapping[End, Dual]) -> Dual:
        """Noise is zero. So is an input not yet computed, on which nothing that is kept depends."""
        size = math.prod(self._plan.types.locals[end.block][end.port])
        known = self.outputs.get(self._plan.sources[end]) if end in self._plan.sources else states.get(end)
        return known or (np.zeros(size), np.zeros((size, self._width)))

    def _period(self, path: str) -> float | None:
        return float(clock.period) if (clock := self._plan.rates[path]) else None

    def _evaluate(self, evaluation: Evaluation, point: Array) -> Array:
        """All that the method gives, and last the time of its next event."""
        method, block = evaluation.method, clone(self._blocks[evaluation.path], period=self._period(evaluation.path))
        shapes = self._plan.types.locals[evaluation.path]
        values = split(point, {name: shapes[name] for name in method.call.reads})
        results, event = method.call(block, values, self._time, self._time)
        fitted = (fit(block, *item) for item in zip(method.call.targets, results, method.shapes, strict=True))
        return np.concatenate([*map(np.ravel, fitted), [event]])

    def _slopes(self, evaluation: Evaluation, point: Array) -> Array:
        """Exact where the block is traced; by central differences where it is not, or where that gives 0 / 0."""
        function, path = evaluation.method.function, evaluation.path
        slopes = np.full((sum(map(math.prod, evaluation.method.shapes)) + 1, len(point)), np.nan)
        if function is not None and len(point):
            with CASADI_LOCK:
                reads = function.sx_in()[4:]
                fixed = [pack(self._blocks[path]).numbers, self._period(path) or 0.0, self._time, self._time]
                results = ca.vcat(function.call([*(ca.SX(ca.DM(value)) for value in fixed), *reads]))
                derived = ca.Function("slopes", [ca.vcat(reads)], [ca.jacobian(results, ca.vcat(reads))])
                slopes = np.array(derived(point))
        for column in np.flatnonzero(~np.isfinite(slopes).all(axis=0)):
            step = np.eye(len(point))[column] * 1e-6 * max(abs(point[column]), 1.0)
            rise = self._evaluate(evaluation, point + step) - self._evaluate(evaluation, point - step)
            slopes[:, column] = np.where(np.isfinite(slopes[:, column]), slopes[:, column], rise / (2 * step[column]))
        return slopes
