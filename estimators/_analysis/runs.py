"""Reading what the analysis needs from a finished run."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ...blocks._base import Array, ParameterError, suggest
from ...blocks._core import Block, interface
from ...blocks._drive import Motor, clarke

Run: TypeAlias = Mapping[str, Any]
"""A `Result`, or any mapping of names to signals that has the blocks that ran as `blocks`."""


def blocks_of(result: Run) -> Mapping[str, Block]:
    if not isinstance(result, Mapping):
        raise ParameterError(f"The analysis needs the result of a run, not a {type(result).__name__}.")
    return getattr(result, "blocks", {})


def block_of(result: Run, name: str) -> Any:
    blocks = blocks_of(result)
    if name not in blocks:
        raise ParameterError(f"This run had no block {name!r}. {suggest(name, blocks)}")
    return blocks[name]


def motor_of(result: Run, name: str) -> Motor:
    motor = getattr(block_of(result, name), "motor", None)
    if not isinstance(motor, Motor):
        raise ParameterError(f"Block {name!r} is neither a machine nor an estimator of one. Name one that is.")
    return motor


def logged(result: Run, *names: str) -> list[Any]:
    """The signals of these names, or one error that lists all that are missing."""
    blocks = blocks_of(result)
    if missing := [name for name in names if name not in result]:
        for block, _, port in (name.rpartition(".") for name in missing):
            if block in blocks and port not in interface(blocks[block]).outputs:
                kind = type(blocks[block]).__name__
                raise ParameterError(f"This analysis needs an output {port!r}, which {block!r} ({kind}) does not have.")
        raise ParameterError(
            f"This analysis needs {', '.join(missing)}, which the run did not log. Add {missing} to its log=[...]."
        )
    return [result[name] for name in names]


def as_vectors(values: Array) -> Array:
    """Rows of phase values as space vectors; rows of two are that already."""
    return values if values.shape[1] == 2 else np.transpose(clarke(values.T))


def ticks_of(result: Run, signal: Any) -> tuple[Array, float]:
    """A signal's times and their spacing, which must be the estimator's period."""
    if getattr(result, "settings", {}).get("decimate", 1) != 1 or len(signal.t) < 3:
        raise ParameterError("This analysis needs every tick, and at least three. Run with decimate=1, or for longer.")
    return signal.t, float((signal.t[-1] - signal.t[0]) / (len(signal.t) - 1))


def rows_between(t: Array, start: float, stop: float | None) -> slice:
    rows = slice(int(np.searchsorted(t, start)), int(np.searchsorted(t, math.inf if stop is None else stop, "right")))
    if len(t[rows]) < 3:
        raise ParameterError(f"The run has fewer than three samples between start={start} and stop={stop} s.")
    return rows
