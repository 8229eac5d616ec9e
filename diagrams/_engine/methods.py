"""The two formulas for one step: explicit, and implicit for stiff systems."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...blocks._symbols import from_casadi, to_casadi
from .delays import NODES
from .equations import Point, point_at
from .memory_map import MemoryMap
from .solver import MOST_DENSE, Chain, Solver
from .tasks import Callback, Task, larger


class Trial(NamedTuple):
    """A step, not yet judged."""

    value: ca.SX
    error: ca.SX
    stages: list[tuple[float, Point]]
    """In the order evaluated, each with its share of the step. The fifth is at the end."""
    weights: Sequence[float]
    """For integrating anything else over the stages."""
    inside: list[Point]
    """If an input is delayed, the points at its nodes; else, if anything is watched, the one at the end."""


def _combine(start: ca.SX | float, weights: Sequence[ca.SX | float], terms: Sequence[ca.SX]) -> ca.SX:
    pairs = zip(weights, terms, strict=False)
    return sum((weight * term for weight, term in pairs if isinstance(weight, ca.SX) or weight), start)


# Cash and Karp's pair of orders 5 and 4: six slopes a step, and none wasted when every step ends at an event.
_NODES = (0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8)
_COUPLING = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)
_ERROR_OF_DEFECT = 0.35  # a cubic's largest error, over the step times the error of its slope at the second node


def explicit(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, h: ca.SX) -> Trial:
    now = task[layout.step.now]
    stages: list[tuple[float, Point]] = []

    def advanced(start: ca.SX | float, weights: Sequence[float]) -> ca.SX:
        return _combine(start, [weight and h * weight for weight in weights], [point.slopes for _, point in stages])

    for node, coupling in zip(_NODES, _COUPLING, strict=True):
        stages.append((node, point_at(layout, task, t + node * h, advanced(x, coupling), now)))
    value = advanced(x, _FIFTH)
    error = ca.fabs(advanced(0, [a - b for a, b in zip(_FIFTH, _FOURTH, strict=True)]))
    inside = [point_at(layout, task, t + h, value, now)] if layout.watch.count or layout.delays else []
    if layout.delays:  # Hermite's cubic gives the states inside the step, and must meet the tolerance too
        start, rise = h * stages[0][1].slopes, value - x
        cubic = start + h * inside[0].slopes - 2 * rise
        square = rise - start - cubic
        between = [
            point_at(layout, task, t + s * h, x + s * (start + s * (square + s * cubic)), now) for s in NODES[1:-1]
        ]
        defect = h * between[0].slopes - (start + NODES[1] * (2 * square + 3 * NODES[1] * cubic))
        error = larger(_ERROR_OF_DEFECT * ca.fabs(defect), error)
        inside = [stages[0][1], *between, *inside]
    return Trial(value, error, stages, _FIFTH, inside)


# RODAS, a stiffly accurate Rosenbrock pair of orders 4 and 3 (Hairer and Wanner, Solving Ordinary Differential
# Equations II, section VI.4), in the form that needs no product with the Jacobian.
_GAMMA = 0.25
_SHARES = (0, 0.386, 0.21, 0.63, 1, 1)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STATES = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1),
)
_FEEDBACK = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_DRIFT = (0.25, -0.1043, 0.1035, -0.03620000000000023, 0, 0)
_DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651678606, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)
MOST_UNROLLED = 6  # states; for more, LAPACK is faster than an inverse written out
_NUDGE = 1.5e-8  # the square root of the rounding error, which is best for a one-sided difference


def _quadrature() -> list[float]:
    """Weights that are exact for cubics, on the four stages that are best spread."""
    used, weights = [0, 1, 3, 5], np.zeros(len(_SHARES))
    weights[used] = np.linalg.solve(np.vander(np.take(_SHARES, used), increasing=True).T, 1 / np.arange(1, 5))
    return list(map(float, weights))


def implicit(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, h: ca.SX) -> Trial:
    now = task[layout.step.now]
    stages = [(0.0, point_at(layout, task, t, x, now))]
    slopes = stages[0][1].slopes
    if not calls_python(layout) and (x.numel() > MOST_DENSE or layout.tables.products_in(task)):
        layout.solver = Solver(layout.memory, Chain(layout.tables, task, slopes, x))
        solve = layout.solver.factor_in(task, 1 / (_GAMMA * h))
    else:
        jacobian = _finite(_jacobian(layout, task, t, x, slopes))
        solve = _solver(layout, task, ca.SX.eye(x.numel()) * (1 / (_GAMMA * h)) - jacobian)
    drift = _finite(_drift(layout, task, t, x, h, slopes))
    k: list[ca.SX] = []
    for share, states, feedback, weight in zip(_SHARES, _STATES, _FEEDBACK, _DRIFT, strict=True):
        if k:
            stages.append((share, point_at(layout, task, t + share * h, _combine(x, states, k), now)))
        k.append(solve(stages[-1][1].slopes + _combine(0, feedback, k) * (1 / h) + (weight * h) * drift))
    value = _combine(x, (*_STATES[-1], 1), k)
    inside = [point_at(layout, task, t + h, value, now)] if layout.watch.count or layout.delays else []
    if layout.delays:
        square, cubic = (_combine(0, weights, k) for weights in _DENSE)
        states_at = ((s, x + s * (value - x + (1 - s) * (square + s * cubic))) for s in NODES[1:-1])
        inside = [stages[0][1], *(point_at(layout, task, t + s * h, at, now) for s, at in states_at), *inside]
    return Trial(value, ca.fabs(k[-1]), stages, _quadrature(), inside)


def calls_python(layout: MemoryMap) -> bool:
    return any(evaluation.method.compact is None for evaluation in layout.schedule.slopes)


def _jacobian(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, slopes: ca.SX) -> ca.SX:
    """The slopes' derivatives by the states: derived, or by differences where there is no trace."""
    if not calls_python(layout):
        return ca.jacobian(slopes, x)
    now, scales = task[layout.step.now], task[layout.step.peak]
    columns = []
    for n in range(x.numel()):
        nudge = _NUDGE * (ca.fabs(x[n]) + 1e-3 * scales[n])
        nudged = ca.SX(x)
        nudged[n] += nudge
        columns.append((point_at(layout, task, t, nudged, now).slopes - slopes) / nudge)
    return ca.hcat(columns)


def _drift(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, h: ca.SX, slopes: ca.SX) -> ca.SX:
    """Their derivatives by time: by a difference where a call hides them."""
    hidden = any(ca.depends_on(argument, t) for _, argument, _ in layout.tables.products_in(task))
    if not (hidden or calls_python(layout) or layout.delays):
        return ca.densify(ca.jacobian(slopes, t))
    later = t + larger(1e-4 * h, 1e-15 * t)
    return (point_at(layout, task, later, x, task[layout.step.now]).slopes - slopes) / (later - t)


def _finite(matrix: ca.SX) -> ca.SX:
    """A derivative that does not exist, as of a square root at zero, counts as none."""
    entries = matrix.nz[:]
    return ca.SX(matrix.sparsity(), ca.if_else(ca.fabs(entries) < ca.inf, entries, 0)) if matrix.nnz() else matrix


def _solver(layout: MemoryMap, task: Task, matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    size, allocate = matrix.size1(), layout.memory.allocate
    if size <= MOST_UNROLLED:
        inverse = np.linalg.inv(from_casadi(ca.vec(ca.densify(matrix).T), (size, size)))
        unrolled = ca.reshape(to_casadi(inverse), size, size).T
        return lambda vector: ca.mtimes(unrolled, vector)
    whole, factors, pivots = allocate(size * size), allocate(size * size), allocate(size)
    entries = [whole[place] for place in matrix.sparsity().find()]  # the rest stay zero
    factoring = Callback(-1, entries, allocate(), "factor", (size, whole[0], factors[0], pivots[0]))
    factored = task.call(factoring, ca.vcat(matrix.nonzeros()))

    def solve(vector: ca.SX) -> ca.SX:
        slots = allocate(1 + size)  # the first makes it wait for the factors
        solving = Callback(-1, slots, slots[1:], "solve", (size, factors[0], pivots[0], slots[1]))
        return task.call(solving, ca.vertcat(factored, vector))

    return solve
