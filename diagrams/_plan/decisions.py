"""What an integrator could step over, read from the blocks' traces.

A *watched* value varies smoothly, and something in a block jumps or bends when it leaves a range: the operand of a
comparison, of `floor`, of `sign` and so on. A *phase* is the argument of a sine, which must not turn far in one step.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import casadi as ca

from ...blocks._core import Block, has, interface
from ...blocks._symbols import Lookup
from .._wiring.wiring import End
from .sorting import Evaluation
from .tracing import Method

_TIMES = slice(2, 4)  # the places of `t` and `now` among a traced method's arguments
_NEGLIGIBLE_EXPONENT = -30.0  # exp of less is below any tolerance, so a bell-shaped pulse begins here

_COMPARISONS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE}
_STAIRS = {ca.OP_FLOOR, ca.OP_CEIL}
_PERIODIC = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN}
_PIECEWISE_CONSTANT = {*_COMPARISONS, *_STAIRS, ca.OP_SIGN, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_AT_ZERO = {ca.OP_SIGN: 0, ca.OP_FABS: 0, ca.OP_ATAN2: 0, ca.OP_COPYSIGN: 1}  # with the operand that decides
_EXTREMES = {ca.OP_FMIN, ca.OP_FMAX}
_REMAINDERS = {ca.OP_FMOD: 0.0, ca.OP_REMAINDER: 0.5}  # with the quotient's offset from whole numbers at a jump
_SOURCE_EDGES = {ca.OP_EXP: _NEGLIGIBLE_EXPONENT, ca.OP_TANH: 0.0, ca.OP_ERF: 0.0, ca.OP_ATAN: 0.0}
_NOTABLE = {*_PIECEWISE_CONSTANT, *_PERIODIC, *_AT_ZERO, *_EXTREMES, *_REMAINDERS, *_SOURCE_EDGES}


class Varies(IntEnum):
    """What a value follows between two events."""

    NOT = 0
    WITH_TIME = 1
    WITH_STATES = 2


@dataclass(frozen=True)
class Decisions:
    """`compact` takes what the method's own does, and gives the watched values, the two ends of their present ranges,
    and the phases."""

    evaluation: Evaluation
    compact: ca.Function
    watched: int
    phases: int


def find_decisions(
    evaluations: Sequence[Evaluation], blocks: Mapping[str, Block], sources: Mapping[End, End], delayed: Sequence[End]
) -> tuple[Decisions, ...]:
    """The decisions in these evaluations of continuous blocks, which come in their sorted order."""
    outputs: dict[End, Varies] = {}
    walked: dict[object, tuple[list[Varies], ca.Function | None]] = {}
    found = []
    for evaluation in evaluations:
        path, method, block = evaluation.path, evaluation.method, blocks[evaluation.path]
        moving = interface(block).states if has(block, "derivative") else {}
        reads = tuple(
            Varies.WITH_STATES
            if name in moving or End(path, name) in delayed
            else outputs.get(sources.get(End(path, name), End("", "")), Varies.NOT)
            for name in method.call.reads
        )
        key = (id(method), evaluation.keep, reads, block._is_gentle)
        if key not in walked:
            walked[key] = _examine(method, evaluation.keep, reads, block._is_gentle)
        results, function = walked[key]
        for position, varies in zip(evaluation.keep, results, strict=True):
            if not (target := method.call.targets[position]).is_state:
                outputs[End(path, target.name)] = varies
        if function is not None:
            found.append(Decisions(evaluation, function, function.numel_out(0), function.numel_out(3)))
    return tuple(found)


def _examine(
    method: Method, keep: tuple[int, ...], reads: tuple[Varies, ...], gentle: bool
) -> tuple[list[Varies], ca.Function | None]:
    """How each kept target varies, and the function of the method's decisions if it has any."""
    function = method.compact
    steps = method.lookups.steps if method.lookups else ()
    most = max(*reads, Varies.WITH_TIME if method.call.takes_time else Varies.NOT, Varies.NOT)
    if function is None or gentle or not most:
        return [most] * len(keep), None
    if all(_NOTABLE.isdisjoint(_codes(each)) for each in (function, *(feed for _, feed in steps))):
        return [most] * len(keep), None
    arguments = function.sx_in()
    results = function.call(arguments)
    kept = [results[position] for position in keep]
    given = [Varies.NOT, Varies.NOT, Varies.WITH_TIME, Varies.NOT, *reads]
    if steps:
        walk = _walk_with_lookups(arguments, given, kept, steps)
    else:
        walk = _Walk(ca.Function("kept", arguments, kept), given + [Varies.NOT] * bool(method.lookups))
    if not walk.ranges and not walk.phases:
        return walk.results[-len(keep) :], None
    ranges = walk.ranges.values()
    columns = [[item[side] for item in ranges] for side in range(3)] + [list(walk.phases.values())]
    return walk.results[-len(keep) :], ca.Function(
        "decisions", arguments, [ca.SX(ca.vcat(column)) for column in columns]
    )


def _walk_with_lookups(
    arguments: list[ca.SX], given: list[Varies], kept: list[ca.SX], steps: Sequence[tuple[Lookup, ca.Function]]
) -> "_Walk":
    """A product varies as its argument does. What is counted or picked stays as it is until a decision changes."""
    edges = list(itertools.accumulate((lookup.results.numel() for lookup, _ in steps), initial=0))
    results = ca.vertsplit(arguments[-1], edges)
    used = {symbol.element_hash() for symbol in ca.symvar(ca.vcat(kept))}
    feeds = [ca.SX(0, 1)] * len(steps)
    for number in reversed(range(len(steps))):
        if any(symbol.element_hash() in used for symbol in results[number].elements()):
            (feeds[number],) = steps[number][1].call(arguments)
            used.update(symbol.element_hash() for symbol in ca.symvar(feeds[number]))
    follows = {len(given) + n: n for n, (lookup, _) in enumerate(steps) if lookup.kind == "product"}
    function = ca.Function("kept", [*arguments[:-1], *results], [*feeds, *kept])
    return _Walk(function, given + [Varies.NOT] * len(steps), follows)


def _codes(function: ca.Function) -> Iterator[int]:
    return map(function.instruction_id, range(function.n_instructions()))


def _nodes(function: ca.Function) -> Iterator[tuple[int, int, ca.SX | None]]:
    """Each instruction's number and code, with its expression if it is arithmetic."""
    expressions = iter(function.instructions_sx().elements())
    for number, code in enumerate(_codes(function)):
        expression = next(expressions)
        yield number, code, None if code in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST) else expression


class _Walk:
    """One pass over a function's instructions. `follows` has the arguments that vary as one of its results does."""

    def __init__(
        self, function: ca.Function, arguments: Sequence[Varies], follows: Mapping[int, int] | None = None
    ) -> None:
        self.results = [Varies.NOT] * function.n_out()
        self.ranges: dict[int, tuple[ca.SX, ca.SX, ca.SX]] = {}
        """Each watched value, with the nearest threshold at or below it, and at or above it."""
        self.phases: dict[int, ca.SX] = {}
        work: dict[int, Varies] = {}
        for number, code, node in _nodes(function):
            into, of = function.instruction_output(number), function.instruction_input(number)
            if code == ca.OP_OUTPUT:
                self.results[into[0]] = max(self.results[into[0]], work[of[0]])
            elif follows and code == ca.OP_INPUT and of[0] in follows:
                work[into[0]] = self.results[follows[of[0]]]
            elif node is None:
                work[into[0]] = arguments[of[0]] if code == ca.OP_INPUT else Varies.NOT
            else:
                operands = [work[place] for place in of]
                if code in _NOTABLE and any(operands):
                    self._note(code, [node.dep(n) for n in range(len(operands))], operands)
                work[into[0]] = Varies.NOT if code in _PIECEWISE_CONSTANT else max(operands)

    def _note(self, code: int, operands: list[ca.SX], varies: list[Varies]) -> None:
        if code in _COMPARISONS or code in _EXTREMES:
            if all(varies):
                self._threshold(operands[0] - operands[1], ca.SX(0))
            else:
                self._threshold(*(operands if varies[0] else operands[::-1]))
        elif code in _AT_ZERO and varies[_AT_ZERO[code]]:
            self._threshold(operands[_AT_ZERO[code]], ca.SX(0))
        elif code in _STAIRS:
            self._stairs(operands[0])
        elif code in _REMAINDERS:
            self._stairs(operands[0] / operands[1] + _REMAINDERS[code])
        elif code in _PERIODIC:
            self.phases[operands[0].element_hash()] = operands[0]
        elif code in _SOURCE_EDGES and varies[0] == Varies.WITH_TIME:
            self._threshold(operands[0], ca.SX(_SOURCE_EDGES[code]))

    def _threshold(self, value: ca.SX, threshold: ca.SX) -> None:
        if not (threshold.is_constant() and math.isinf(float(threshold))):  # else it only tests for NaN
            below = ca.if_else(threshold <= value, threshold, -ca.inf)
            self._narrow(value, below, ca.if_else(value <= threshold, threshold, ca.inf))

    def _stairs(self, value: ca.SX) -> None:
        self._narrow(value, ca.floor(value), ca.ceil(value))

    def _narrow(self, value: ca.SX, lower: ca.SX, upper: ca.SX) -> None:
        if known := self.ranges.get(value.element_hash()):
            lower = ca.if_else(known[1] < lower, lower, known[1])
            upper = ca.if_else(upper < known[2], upper, known[2])
        self.ranges[value.element_hash()] = (value, lower, upper)


def frequencies_of(method: Method) -> ca.Function | None:
    """From the numbers that a method takes, the frequencies in Hz of what it repeats by the clock alone: its carriers,
    which switch, and its sines."""
    function = method.compact
    if function is None or not (method.call.takes_time or method.call.takes_events):
        return None
    arguments = function.sx_in()
    if method.lookups:  # a table may be read at a place that repeats
        feeds = [feed.call(arguments)[0] for _, feed in method.lookups.steps]
        function = ca.Function("whole", arguments, [*feeds, *function.call(arguments)])
    times = ca.vcat(arguments[_TIMES])
    carriers, sines = [], []
    for _, code, node in _nodes(function):
        if node is not None and code in (*_STAIRS, *_REMAINDERS, *_PERIODIC):
            cycles = node.dep(0) / node.dep(1) if code in _REMAINDERS else node.dep(0)
            if ca.depends_on(cycles, times):
                rate = ca.densify(ca.fabs(ca.sum2(ca.jacobian(cycles, times))))
                if code in _PERIODIC:
                    sines.append(rate / (2 * math.pi))
                else:
                    carriers.append(rate)
    if not carriers and not sines:
        return None
    fastest = ca.vcat([functools.reduce(ca.fmax, rates, ca.SX(0)) for rates in (carriers, sines)])
    rest = ca.vcat(arguments[1:])
    return ca.Function("frequencies", arguments[:1], [ca.substitute(fastest, rest, ca.SX.zeros(rest.numel()))])
