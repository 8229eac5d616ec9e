"""Finding the shapes that a block does not declare, by calling it."""

import itertools
import math
import random
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...blocks._base import Shape, Value
from ...blocks._core import Block, clone, interface
from .calling import Call, calls_of
from .isolation import rehearsed
from .recording import record_somehow

Shapes: TypeAlias = dict[str, Shape]
Trial: TypeAlias = Callable[[Block, Call, Shapes], Sequence[Shape]]
"""One way to call a method whose arguments have these shapes. It gives the shapes of the results."""

_MOST_GUESSES = 64
_MOST_DRAWN = 61  # for one argument; a wider one repeats them


def probe_values(shapes: Mapping[str, Shape], attempt: int) -> dict[str, Value]:
    """Arbitrary but repeatable arguments to try a block on; the first set is positive and below one."""
    draw = random.Random(attempt).uniform  # NumPy's generators are slow to load, and most runs need none
    low, high = [(0.25, 0.75), (-1.0, 1.0), (-100.0, 100.0)][attempt % 3]
    drawn = {
        name: [draw(low, high) for _ in range(min(math.prod(shape), _MOST_DRAWN))] for name, shape in shapes.items()
    }
    return {
        name: np.resize(drawn[name], shape)[()] if shape else np.float64(*drawn[name]) for name, shape in shapes.items()
    }


def probe_shapes(block: Block, shapes: Shapes, period: float | None, trial: Trial) -> tuple[Shapes, Shapes]:
    """The shapes of a block's readable values and of its undeclared outputs."""
    declared = interface(block)
    free = [name for name, port in declared.outputs.items() if port.shape == "any"]
    growing = dict.fromkeys(name for name, state in declared.states.items() if state.shape is None and not shapes[name])
    if not free and not growing:
        return shapes, {}
    block = clone(block, period=period)
    try:
        return _grow(block, dict(shapes), free, growing, trial)
    except (IndexError, TypeError, ValueError):
        # A state that keeps an input must be as wide as it before the equations can index it.
        widths = dict.fromkeys([(), *(shapes[name] for name in declared.inputs)])
        for guess in itertools.islice(itertools.product(widths, repeat=len(growing)), 1, _MOST_GUESSES):
            try:
                return _grow(block, shapes | dict(zip(growing, guess, strict=True)), free, growing, trial)
            except (IndexError, TypeError, ValueError):
                continue
        raise


def _grow(
    block: Block, shapes: Shapes, free: list[str], growing: Collection[str], trial: Trial
) -> tuple[Shapes, Shapes]:
    outputs: Shapes = {}
    for _ in range(len(growing) + 1):
        before, failure = dict(shapes), None
        for call in reversed(calls_of(block, block.period is not None)):  # states first: outputs may need their width
            try:
                results = trial(block, call, shapes)
            except Exception as error:
                failure = error
                continue
            for (is_state, name), shape in zip(call.targets, results, strict=True):
                if is_state and name in growing:
                    shapes[name] = shape
                elif not is_state and name in free:
                    outputs[name] = shape
        if shapes == before:
            break
    if failure:
        raise failure
    return shapes, outputs


def on_symbols(block: Block, call: Call, shapes: Shapes) -> Sequence[Shape]:
    """For users' blocks: it takes no values at all."""
    return record_somehow(block, call, shapes, block.period).shapes


def on_values(values: Mapping[str, Value]) -> Trial:
    """For users' blocks that cannot be traced: on these inputs and streams, with the states at their start."""

    def trial(block: Block, call: Call, shapes: Shapes) -> Sequence[Shape]:
        given = start_of(block, shapes) | dict(values)
        with np.errstate(all="ignore"):
            results = rehearsed(block, lambda: call(block, given, 0.0, 0.0)[0])
        return [np.shape(result) for result in results]

    return trial


def on_any_values(block: Block, call: Call, shapes: Shapes) -> Sequence[Shape]:
    """For our own blocks, and as the last resort for others."""
    read = {name: shapes[name] for name in call.reads}
    with np.errstate(all="ignore"):
        for attempt in (0, 1, 2):
            try:
                return [np.shape(result) for result in call(block, probe_values(read, attempt), 0.0, 0.0)[0]]
            except (ArithmeticError, ValueError):  # perhaps only these values are out of its range
                continue
        return [np.shape(result) for result in call(block, start_of(block, shapes), 0.0, 0.0)[0]]


def start_of(block: Block, shapes: Mapping[str, Shape]) -> dict[str, Value]:
    """The states at their start, and zero for all else."""
    starts = {name: state.start(block) for name, state in interface(block).states.items()}
    return {name: np.zeros(shape) + starts.get(name, 0.0) for name, shape in shapes.items()}
