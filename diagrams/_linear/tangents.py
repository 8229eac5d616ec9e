"""A diagram's signals at one instant, each with its derivative by the states and the disturbances."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...blocks import Noise
from ...blocks._base import Array, DiagramError
from ...blocks._core import interface, pack
from .._plan.loops import NUMBERS
from .._plan.sorting import Evaluation
from .._wiring.wiring import End
from .local import Local
from .signals import Probed

Dual = tuple[Array, Array]
"""A flat value, and a row of derivatives for each of its elements."""


class Break(NamedTuple):
    """A block's input or state at which the linear form loses something, and that signal's own derivatives."""

    end: End
    how: str
    row: Array


class Tangents:
    """Walks the blocks in their sorted order and applies the chain rule."""

    def __init__(self, opened: Probed, time: float, width: int, disturbances: Mapping[End, Array]) -> None:
        self._opened, self._plan, self._time = opened, opened.plan, time
        self._width, self._disturbances = width, disturbances
        self.outputs: dict[End, Dual] = {}
        self.breaks: list[Break] = []

    def walk(self, evaluations: Iterable[Evaluation], states: Mapping[End, Dual]) -> dict[End, Array]:
        """Fill `outputs` and `breaks`, and give the derivatives of the states' slopes or next values."""
        changes = {}
        for evaluation in evaluations:
            path, call = evaluation.path, evaluation.method.call
            reads = [self._read(End(path, name), states) for name in call.reads]
            point = np.concatenate([np.empty(0), *(value for value, _ in reads)])
            chain = np.concatenate([np.empty((0, self._width)), *(rows for _, rows in reads)])
            local = Local(self._opened, evaluation, self._time, point)
            spans = local.spans
            if np.any(np.nan_to_num(local.slopes[-1]) @ chain):
                raise DiagramError(
                    f"Block {path!r} switches at times that its input sets, which has no linear form. Use an "
                    "averaged block, such as the inverter's model='average', or measure with frequency_response."
                )
            kept, is_output = np.zeros((2, len(local.values)), dtype=bool)
            for position in evaluation.keep:
                kept[spans[position]] = True
                is_output[spans[position]] = not call.targets[position].is_state
            names = [name for name, (value, _) in zip(call.reads, reads, strict=True) for _ in value]
            for column, how in local.look_closer(np.flatnonzero(chain.any(axis=1)), kept, is_output):
                self.breaks.append(Break(End(path, names[column]), how, chain[column]))
            for position in evaluation.keep:
                (is_state, name), slopes = call.targets[position], local.slopes[spans[position]]
                if not np.isfinite(slopes).all():
                    raise DiagramError(
                        f"{path}.{name} has no derivative at t = {self._time:g} s. Linearize at another time."
                    )
                if is_state:
                    changes[End(path, name)] = slopes @ chain
                else:
                    added = self._disturbances.get(End(path, name), 0.0)
                    self.outputs[End(path, name)] = (local.values[spans[position]], slopes @ chain + added)
        return changes

    def _read(self, end: End, states: Mapping[End, Dual]) -> Dual:
        """Noise is zero. So is an input not yet computed, on which nothing that is kept depends."""
        end = self._plan.loops.borrowed.get(end, end)
        if end.port == NUMBERS:
            numbers = pack(self._opened.flat.blocks[end.block]).numbers
            return numbers, np.zeros((len(numbers), self._width))
        block, shape = self._opened.flat.blocks[end.block], self._plan.types.locals[end.block][end.port]
        value, stream = np.zeros(math.prod(shape)), interface(block).streams.get(end.port)
        if stream and not isinstance(stream, Noise) and (clock := self._plan.rates[end.block]):  # recorded data
            tick = max(clock.ticks_until(self._time) - 1, 0)
            value = np.ravel(stream.rows(block, tick, (1, *shape), np.random.default_rng(0)))
        known = self.outputs.get(self._plan.sources[end]) if end in self._plan.sources else states.get(end)
        return known or (value, np.zeros((len(value), self._width)))
