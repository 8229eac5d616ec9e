"""Trying a block on floats, to see what it gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._base import Shape, Value
from ...blocks._core import Block, clone, interface
from .calling import Call, calls_of


def probe_values(shapes: Mapping[str, Shape], attempt: int) -> dict[str, Value]:
    """Arbitrary but repeatable arguments to try a block on; the first set is positive and below one."""
    random = np.random.default_rng(attempt)
    low, high = [(0.25, 0.75), (-1.0, 1.0), (-100.0, 100.0)][attempt % 3]
    return {name: random.uniform(low, high, shape)[()] for name, shape in shapes.items()}


def probe_shapes(block: Block, shapes: dict[str, Shape], sampled: bool) -> tuple[dict[str, Shape], dict[str, Shape]]:
    """The shapes of a block's readable values and of its undeclared outputs, by calling it."""
    declared = interface(block)
    free = [name for name, port in declared.outputs.items() if port.shape == "any"]
    growing = [name for name, state in declared.states.items() if state.shape is None and not shapes[name]]
    outputs: dict[str, Shape] = {}
    if not free and not growing:
        return shapes, outputs
    block, shapes = clone(block, period=block.period or 1e-3 if sampled else None), dict(shapes)
    for _ in range(len(growing) + 1):
        before, failure = dict(shapes), None
        for call in reversed(calls_of(block, sampled)):  # states first: outputs may need their width
            try:
                results = _call_somehow(call, block, shapes)
            except Exception as error:
                failure = error
                continue
            for (is_state, name), value in zip(call.targets, results, strict=True):
                if is_state and name in growing:
                    shapes[name] = np.shape(value)
                elif not is_state and name in free:
                    outputs[name] = np.shape(value)
        if shapes == before:
            break
    if failure:
        raise failure
    return shapes, outputs


def _call_somehow(call: Call, block: Block, shapes: Mapping[str, Shape]) -> Any:
    with np.errstate(all="ignore"):
        for attempt in (0, 1, 2):
            try:
                return call(block, probe_values(shapes, attempt), 0.0, 0.0)[0]
            except (ArithmeticError, ValueError):  # perhaps only these values are out of its range
                continue
        starts = {name: state.start(block) for name, state in interface(block).states.items()}
        return call(block, {name: np.zeros(shape) + starts.get(name, 0) for name, shape in shapes.items()}, 0.0, 0.0)[0]
