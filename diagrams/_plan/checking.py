"""Comparing a traced method with the same method on floats."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._base import Array, Shape, Value
from ...blocks._core import Block, pack
from ...blocks._symbols import CASADI_LOCK
from .calling import Call, Target, fit

_RELATIVE = 1e-9  # of a target's largest element; rounding stays far below this in a well-conditioned block
_ABSOLUTE = 1e-13
_NUDGES = (1e-13, -1e-13, 3e-13, -3e-13, 1e-12, -1e-12)  # relative; hundreds of roundings each way, to pass any tie
_SLIGHT = 1e-6  # of a result, or of 1; a larger change under a nudge is a jump
_MARGIN = 100  # times what a nudge does to a result that does not jump


@dataclass(frozen=True)
class Point:
    """What a method is called with."""

    values: Mapping[str, Value]
    t: float
    now: float

    def nudged(self, by: float) -> "Point":
        """Each value is moved by another share, so that the difference of two equal ones moves too."""
        random = np.random.default_rng(0)
        values = {name: x * (1 + by * random.uniform(0.5, 1.5, np.shape(x))) for name, x in self.values.items()}
        return Point(values, self.t * (1 + by), self.now)


def on_floats(block: Block, call: Call, shapes: tuple[Shape, ...], point: Point) -> list[Array]:
    results = call(block, point.values, point.t, point.now)[0]
    return [fit(block, *result).reshape(-1) for result in zip(call.targets, results, shapes, strict=True)]


def arguments_at(block: Block, call: Call, point: Point) -> list[Array]:
    """What a traced method takes. `block` has the period that it runs at."""
    given = [pack(block).numbers, block.period or 0.0, point.t, point.now, *(point.values[n] for n in call.reads)]
    return [np.array(value, dtype=float).reshape(-1) for value in given]


def evaluate(function: ca.Function, arguments: list[Array]) -> list[Array]:
    with CASADI_LOCK:
        results = [np.empty(function.nnz_out(n)) for n in range(function.n_out())]
        buffer, run = function.buffer()
        for n, argument in enumerate(arguments):
            buffer.set_arg(n, argument.data)
        for n, result in enumerate(results):
            buffer.set_res(n, result.data)
        run()
    return results


def differing(
    block: Block, call: Call, shapes: tuple[Shape, ...], point: Point, traced: Mapping[int, Array]
) -> tuple[Target, Array, Array] | None:
    """The first target whose traced value is not the block's own on floats, with both. The block may raise.

    `traced` has flat values by the targets' positions.
    """
    plain = on_floats(block, call, shapes, point)
    nearby: list[list[Array]] = []
    for number, ours in traced.items():
        theirs = plain[number]
        if ours.tobytes() == theirs.tobytes():
            continue
        allowed = _RELATIVE * np.abs(theirs[np.isfinite(theirs)]).max(initial=0) + _ABSOLUTE
        if _agree(ours, theirs, allowed):
            continue
        nearby = nearby or [on_floats(block, call, shapes, point.nudged(by)) for by in _NUDGES]
        if not _is_rounding(ours, theirs, [other[number] for other in nearby], allowed):
            return call.targets[number], ours, theirs
    return None


def _is_rounding(ours: Array, theirs: Array, nearby: list[Array], allowed: float) -> bool:
    """A sound block can be ill-conditioned, or stand at a tie. Rounding then shows as a nudge does."""
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    agreeing = [_agree(ours, other, allowed) for other in nearby]
    if all(agreeing):  # no edge, but a single point, which is rounding only if it is slight
        return _agree(ours, theirs, _SLIGHT * max(size, 1.0))
    spread = np.nan_to_num(np.abs(np.array(nearby) - theirs), posinf=0.0).max(initial=0)
    margin = _MARGIN if spread < _SLIGHT * max(size, 1.0) else 1
    return any(agreeing) or _agree(ours, theirs, allowed + margin * spread)


def _agree(ours: Array, theirs: Array, allowed: float) -> bool:
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return bool((same | (np.abs(ours - theirs) <= allowed)).all())
