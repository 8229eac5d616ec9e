"""The derivative of a trace in which rounding is passed through, as if its steps were infinitely fine.

`floor` and the remainders serve two ends. In a quantiser the staircase is the signal, and its mean slope counts. In a
wrapped angle the sawtooth is, and its own slope counts. Each is read as that which does not cancel to nothing.
"""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...blocks._base import Array, Value
from .._plan.watching import REMAINDERS, STAIRS, codes_of, nodes_of

_ROUNDINGS = {*STAIRS, *REMAINDERS}
_CANCELLED = 1e-12  # a sum this much smaller than its terms is zero but for rounding


class _Node(NamedTuple):
    code: int
    operands: tuple[int, ...] = ()
    partials: tuple[float, ...] = ()
    column: int = -1
    """For an input, its place in the point."""


def rounds(function: ca.Function) -> bool:
    return not _ROUNDINGS.isdisjoint(codes_of(function))


def slopes_through_rounding(function: ca.Function, point: Array) -> Array:
    """The Jacobian of a function from one dense column to another."""
    nodes, results = _unroll(function, point)
    averaged = {n for n, node in enumerate(nodes) if node.code in STAIRS}
    slopes, cancelled = _carry(nodes, len(point), averaged)
    for n in reversed(range(len(nodes))):
        if nodes[n].code in _ROUNDINGS and cancelled.any():
            other, still = _carry(nodes, len(point), averaged ^ {n})
            if (cancelled & ~still & (other != 0)).any():
                averaged, slopes, cancelled = averaged ^ {n}, other, still
    return slopes[results]


def with_rounding_held(function: ca.Function, point: Array) -> ca.Function:
    """The same function, but that each rounding keeps the result that it has at the point."""
    x = function.sx_in(0)
    (results,) = function.call([x])
    traced = ca.Function("traced", [x], [results])
    roundings = [node for _, code, node in nodes_of(traced) if node is not None and code in _ROUNDINGS]
    held = ca.Function("roundings", [x], [ca.vcat(roundings)])(point).nonzeros()
    values = {node.element_hash(): ca.SX(value) for node, value in zip(roundings, held, strict=True)}
    for _, code, node in nodes_of(traced):
        if node is not None and node.element_hash() not in values:
            operands = [values.get(node.dep(n).element_hash(), node.dep(n)) for n in range(node.n_dep())]
            values[node.element_hash()] = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(code, *operands)
    return ca.Function(
        "held", [x], [ca.densify(ca.vcat([values.get(y.element_hash(), y) for y in results.elements()]))]
    )


@functools.cache
def _operation(code: int, count: int) -> ca.Function:
    """The value of one of CasADi's operations, and then its derivative by each operand."""
    x = ca.SX.sym("x", count)
    value = ca.SX.unary(code, x) if count == 1 else ca.SX.binary(code, x[0], x[1])
    return ca.Function("operation", [x], [ca.densify(ca.vertcat(value, ca.gradient(value, x)))])


def _unroll(function: ca.Function, point: Array) -> tuple[list[_Node], list[int]]:
    """The operations in order, and which of them gives each result."""
    nodes: list[_Node] = []
    values: list[Value] = []
    work: dict[int, int] = {}
    results = [0] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        code, into, of = function.instruction_id(k), function.instruction_output(k), function.instruction_input(k)
        if code == ca.OP_OUTPUT:
            results[into[1]] = work[of[0]]
            continue
        if code == ca.OP_INPUT:
            node, value = _Node(code, column=of[1]), point[of[1]]
        elif code == ca.OP_CONST:
            node, value = _Node(code), function.instruction_constant(k)
        else:
            operands = tuple(work[slot] for slot in of)
            value, *partials = _operation(code, len(of))([values[n] for n in operands]).nonzeros()
            if code in REMAINDERS:  # x - y floor(x / y), whatever sign CasADi's own rule gives it
                partials = [1.0, (value - values[operands[0]]) / np.float64(values[operands[1]])]
            node = _Node(code, operands, tuple(partials))
            if code == ca.OP_SUB:
                node = _as_staircase(operands[0], nodes[operands[1]]) or node
        work[into[0]] = len(nodes)
        nodes.append(node)
        values.append(value)
    return nodes, results


def _as_staircase(whole: int, rest: _Node) -> _Node | None:
    """A number less its own remainder, as `round` and `//` are traced, is one rounding and no cancellation."""
    if rest.code in REMAINDERS and rest.operands[0] == whole:
        return _Node(ca.OP_FLOOR, rest.operands, (0.0, -rest.partials[1]))
    return None


def _carry(nodes: list[_Node], size: int, averaged: set[int]) -> tuple[Array, Value]:
    """Each node's slopes with these roundings averaged over their steps, and where terms cancelled."""
    slopes, cancelled = np.zeros((len(nodes), size)), np.zeros((len(nodes), size), dtype=bool)
    for n, node in enumerate(nodes):
        if node.column >= 0:
            slopes[n, node.column] = 1.0
        partials = node.partials
        if n in averaged:
            partials = (1.0, 0.0)[: len(partials)] if node.code in STAIRS else (0.0, 0.0)
        pairs = zip(partials, node.operands, strict=True)
        terms = [np.where(slopes[m] != 0, partial * slopes[m], 0.0) for partial, m in pairs if partial != 0]
        if terms:
            total = sum(terms)
            cancelled[n] = abs(total) < _CANCELLED * abs(terms[0])
            slopes[n] = np.where(cancelled[n], 0.0, total)
    return slopes, cancelled
