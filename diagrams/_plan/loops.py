"""Newton's method for the algebraic loops that have a `LoopSolver` on them.

A solver's output becomes one function that has the loop's traced blocks in it, so no engine has to iterate. It
*borrows* what those blocks read: their parameters, their states, and their inputs from outside the loop.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from ...blocks._base import DiagramError, Shape, Value
from ...blocks._core import Block, Delayed, interface, pack, with_numbers
from ...blocks._generic import LoopSolver
from ...blocks._symbols import CASADI_LOCK
from .._wiring.wiring import End
from .calling import Call, Target
from .flat import Flat
from .limits import require_small_loop
from .rates import Rates
from .sorting import Dependencies, Evaluation, Item, item_of
from .tracing import Method, Trace
from .typecheck import Types

NUMBERS = "(numbers)"
"""The name under which a block's parameters are borrowed."""
_LEAST_SIZE = 1e-3  # a solution nearer to zero is held to the tolerance of one this large


@dataclass
class Loops:
    sources: Mapping[End, End]
    """The diagram's wires, with those that the solvers borrow."""
    borrowed: dict[End, End] = field(default_factory=dict)
    """The state, stream or `NUMBERS` of another block behind each of the solvers' other reads."""
    signals: dict[str, tuple[End, ...]] = field(default_factory=dict)
    """For each solver, the signals of its loop."""
    locals: dict[str, dict[str, Shape]] = field(default_factory=dict)
    traces: dict[str, Trace] = field(default_factory=dict)


@dataclass(frozen=True)
class _Solving(Call):
    """On floats too it runs the traced function, as the Jacobian has no other source."""

    function: Any = None
    shape: Shape = ()

    def __call__(self, block: Block, values: Mapping[str, Value], t: Value, now: Value) -> tuple[list[Value], Value]:
        reads = [np.ravel(values[name]) for name in self.reads]
        with CASADI_LOCK:
            solution, event = self.function(pack(block).numbers, block.period or 0.0, t, now, *reads)
            return [np.reshape(solution.nonzeros(), self.shape)], float(event)


def solve_loops(flat: Flat, types: Types, rates: Rates, traces: Mapping[str, Trace], needs: Dependencies) -> Loops:
    """`needs` is of the diagram with its loops cut at the solvers."""
    solvers = {item_of(End(path, "y")): path for path, b in flat.blocks.items() if isinstance(b, LoopSolver)}
    if not solvers:
        return Loops(flat.sources)
    import networkx as nx  # slow to load

    closed = needs.graph.to_networkx()
    closed.add_edges_from((item_of(flat.sources[End(path, "u")]), item) for item, path in solvers.items())
    sources = dict(flat.sources)
    loops = Loops(sources)
    for knot in nx.strongly_connected_components(closed):
        together = [path for item, path in solvers.items() if item in knot]
        if not together:
            continue
        members: set[Item] = knot - solvers.keys()
        evaluations = needs.order(members, lambda _: 0)
        _require_solvable(together, evaluations, flat, rates, traces)
        loop = _Loop(flat, types, rates, together, evaluations)
        for path in together:
            names = {end: f"({n})" for n, end in enumerate(loop.reads)}
            wired = {End(path, name): flat.sources[end] for end, name in names.items() if end in flat.sources}
            sources |= {**wired, End(path, "u"): End(path, "y")}
            loops.borrowed |= {End(path, name): end for end, name in names.items() if end not in flat.sources}
            loops.locals[path] = {**types.locals[path], **{names[e]: (x.numel(),) for e, x in loop.reads.items()}}
            loops.signals[path] = tuple(loop.signals)
            method = loop.method(path, tuple(names.values()), frozenset(end.port for end in wired))
            others = (each for each in traces[path].methods if each.call.method != "output")
            loops.traces[path] = dataclasses.replace(traces[path], methods=(method, *others))
    return loops


def _require_solvable(
    solvers: list[str], evaluations: tuple[Evaluation, ...], flat: Flat, rates: Rates, traces: Mapping[str, Trace]
) -> None:
    label = f"Block {solvers[0]!r} cannot solve its loop"
    for path in (*solvers, *(evaluation.path for evaluation in evaluations)):
        if obstacle := traces[path].obstacle:
            raise DiagramError(f"{label}: it needs the Jacobian of {path!r}, which cannot be traced, as {obstacle}.")
        if any(isinstance(port, Delayed) for port in interface(flat.blocks[path]).inputs.values()):
            raise DiagramError(f"{label}: {path!r} has a delayed input. Put the delay in a block of its own.")
        clock = rates[path]
        if clock != rates[solvers[0]] and (clock or path in solvers):
            period = float((clock or rates[solvers[0]]).period)  # type: ignore[union-attr]
            raise DiagramError(
                f"{label}: it does not run at the rate of {path!r}. Give the loop's solvers and sampled blocks one "
                f"clock, as in LoopSolver(period={period:g})."
            )


class _Loop:
    """The way once round the loops that some solvers share, and its fixed point."""

    def __init__(
        self, flat: Flat, types: Types, rates: Rates, solvers: list[str], evaluations: tuple[Evaluation, ...]
    ) -> None:
        self._flat, self._types = flat, types
        self.reads: dict[End, ca.SX] = {}
        self._times = period, t, now = [ca.SX.sym(name) for name in ("period", "t", "now")]
        unknowns = [End(path, "y") for path in solvers]
        self.signals = {end: ca.SX.sym("y", types.outputs[end].size) for end in unknowns}
        inside = {*unknowns, *(End(e.path, e.method.call.targets[n].name) for e in evaluations for n in e.keep)}
        self._event = ca.SX(ca.inf)
        for each in evaluations:
            path, method = each.path, each.method
            assert method.function is not None
            needed = frozenset().union(*(method.needs[position] for position in each.keep))
            reads = [self._read(End(path, name), name in needed, inside) for name in method.call.reads]
            own_period = period if rates[path] else ca.SX(0)
            results = method.function.call([self._borrow(End(path, NUMBERS)), own_period, t, now, *reads])
            self.signals |= {End(path, method.call.targets[n].name): results[n] for n in each.keep}
            self._event = ca.fmin(self._event, results[-1])
        y = ca.vcat([self.signals[end] for end in unknowns])
        returning = [self._read(End(path, "u"), True, inside) for path in solvers]
        residual = ca.vcat([u - self.signals[end] for u, end in zip(returning, unknowns, strict=True)])
        guess = ca.vcat([self._borrow(End(path, "guess")) for path in solvers])
        settings: list[Any] = [self._settings(path) for path in solvers]
        tolerance = ca.mmin(ca.vcat([each.tolerance for each in settings]))
        solution = _solved(residual, y, guess, tolerance, max(each.iterations for each in settings))
        self._event = ca.substitute(self._event, y, solution)
        edges = np.cumsum([0, *(types.outputs[end].size for end in unknowns)]).tolist()
        self._solutions = dict(zip(solvers, ca.vertsplit(solution, edges), strict=True))

    def _borrow(self, end: End) -> ca.SX:
        if end not in self.reads:
            numbers = len(pack(self._flat.blocks[end.block]).numbers)
            size = numbers if end.port == NUMBERS else math.prod(self._types.locals[end.block][end.port])
            self.reads[end] = ca.SX.sym("read", size)
        return self.reads[end]

    def _read(self, end: End, is_needed: bool, inside: set[End]) -> ca.SX:
        """What a block of the loop reads. An input that does not feed through may not be known yet."""
        source = self._flat.sources.get(end)
        if source and not is_needed:
            return ca.SX.zeros(math.prod(self._types.locals[end.block][end.port]))
        return self.signals[source] if source in inside and source else self._borrow(end)

    def _settings(self, path: str) -> Block:
        """The solver, with a symbol for each of its numbers; an array gets its last element's."""
        numbers = iter(self._borrow(End(path, NUMBERS)).elements())
        found: Block = with_numbers(self._flat.blocks[path], lambda v: [next(numbers) for _ in range(np.size(v))][-1])
        return found

    def method(self, path: str, names: tuple[str, ...], inputs: frozenset[str]) -> Method:
        own = ca.SX.sym("p", len(pack(self._flat.blocks[path]).numbers))
        results = [ca.densify(self._solutions[path]), self._event]
        function = ca.Function("solution", [own, *self._times, *self.reads.values()], results)
        shape = self._types.outputs[End(path, "y")].shape or ()
        # It counts as reading the time, since the states that it borrows may move.
        call = _Solving("output", names, (), True, True, (Target(False, "y"),), function=function, shape=shape)
        return Method(call, (shape,), (inputs,), function)


def _solved(residual: ca.SX, y: ca.SX, guess: ca.SX, tolerance: ca.SX, iterations: int) -> ca.SX:
    """Elements that do not affect each other are solved apart, so that none waits for another's short steps."""
    import networkx as nx

    require_small_loop(ca.n_nodes(residual) // y.numel() * iterations)
    coupling = nx.empty_graph(y.numel())
    coupling.add_edges_from(zip(*ca.jacobian_sparsity(residual, y).get_triplet(), strict=True))
    solution = ca.SX.zeros(y.numel())
    for part in map(sorted, nx.connected_components(coupling)):
        solution[part] = _newton(residual[part], y[part], guess[part], tolerance, iterations)
    return solution


def _newton(residual: ca.SX, y: ca.SX, guess: ca.SX, tolerance: ca.SX, iterations: int) -> ca.SX:
    """Where the residual is zero, or NaN.

    A step that does not lessen the residual is halved. Later steps are held to that reach, which doubles with each.
    """
    jacobian = ca.jacobian(residual, y)
    newton = -ca.solve(jacobian, residual)
    is_regular = ca.sumsqr(newton) + ca.sumsqr(jacobian) < ca.inf
    found = ca.vcat([ca.sumsqr(residual), ca.if_else(is_regular, newton, residual)])
    unknown = ca.SX(ca.DM.nan(y.numel()))
    best, correction = guess, unknown
    least = reach = ca.SX(ca.inf)
    step = ca.SX.zeros(y.numel())
    for _ in range(iterations):
        trial = best + step
        there = ca.substitute(found, y, trial)
        is_better = there[0] < least
        best = ca.if_else(is_better, trial, best)
        least = ca.if_else(is_better, there[0], least)
        correction = ca.if_else(is_better, there[1:], correction)
        reach = ca.if_else(is_better, 2 * reach, 0.5 * ca.norm_inf(step))
        length = ca.norm_inf(correction)
        step = ca.if_else(reach < length, correction * (reach / length), correction)
    # The last step is always a whole one, which also makes the solution's own derivatives exact.
    has_converged = ca.logic_all(ca.fabs(correction) <= tolerance * (ca.fabs(best) + _LEAST_SIZE))
    return ca.if_else(has_converged, best + correction, unknown)
