"""What to watch in one trace, so that no step passes over anything in it.

A *watched* value varies smoothly, and something happens when it leaves a range:

- the block jumps or bends, as at a comparison, `floor` or `sign`;
- a function comes to its pole, as a division does, or to a corner, as a square root does;
- a function that is flat nearly everywhere, as `exp` and `tanh` are, comes to where it is not.

All other operations are polynomials or sines. So inside its ranges a watched value has no feature much narrower than a
step, and a few samples tell its course. A *phase* is the argument of a sine, which must not turn far in one step.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import casadi as ca

_ACTIVE = 3.7  # exp, tanh and their like do most within this of zero; not round, lest a signal settle right on it
_NEGLIGIBLE_EXPONENT = -30.0  # exp of less is below any tolerance, so a bell-shaped pulse begins here
_STEEP_POWER = 8.0  # a higher power is as narrow as an exponential

_COMPARISONS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE}
_EXTREMES = {ca.OP_FMIN, ca.OP_FMAX}
STAIRS = {ca.OP_FLOOR, ca.OP_CEIL}
PERIODIC = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN}
REMAINDERS = {ca.OP_FMOD: 0.0, ca.OP_REMAINDER: 0.5}  # with the quotient's offset from whole numbers at a jump
_PIECEWISE_CONSTANT = {*_COMPARISONS, *STAIRS, ca.OP_SIGN, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_POWERS = {ca.OP_POW, ca.OP_CONSTPOW}
_PRODUCTS = {ca.OP_MUL, ca.OP_DIV, ca.OP_INV, ca.OP_SQ, ca.OP_NEG, ca.OP_TWICE}
_CORNERS = {ca.OP_SQRT, ca.OP_HYPOT, ca.OP_ASIN, ca.OP_ACOS, ca.OP_ACOSH}

_EXPONENTIAL = (_NEGLIGIBLE_EXPONENT, -_ACTIVE, _ACTIVE)
_THRESHOLDS: dict[int, tuple[float, ...]] = {  # of the last operand
    **dict.fromkeys((ca.OP_SIGN, ca.OP_FABS, ca.OP_COPYSIGN, ca.OP_DIV, ca.OP_INV, ca.OP_LOG, ca.OP_SQRT), (0.0,)),
    ca.OP_LOG1P: (-1.0,),
    ca.OP_ACOSH: (1.0,),
    **dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), (-1.0, 1.0)),
    **dict.fromkeys((ca.OP_EXP, ca.OP_EXPM1), _EXPONENTIAL),
    **dict.fromkeys((ca.OP_TANH, ca.OP_SINH, ca.OP_COSH, ca.OP_ASINH, ca.OP_ATAN, ca.OP_ERF), (-_ACTIVE, _ACTIVE)),
}
NOTABLE = {*_PIECEWISE_CONSTANT, *_EXTREMES, *PERIODIC, *REMAINDERS, *_POWERS, *_THRESHOLDS, ca.OP_ATAN2, ca.OP_HYPOT}


class Range(NamedTuple):
    """A watched value, with the nearest threshold at or below it, and at or above it."""

    value: ca.SX
    lower: ca.SX
    upper: ca.SX


class _Term(NamedTuple):
    """The result of an instruction. Only a product keeps its operands."""

    varies: bool
    """Whether it changes between two events."""
    factors: Sequence["_Term"] = ()


def codes_of(function: ca.Function) -> Iterator[int]:
    return map(function.instruction_id, range(function.n_instructions()))


def nodes_of(function: ca.Function) -> Iterator[tuple[int, int, ca.SX | None]]:
    """Each instruction's number and code, with its expression if it is arithmetic."""
    expressions = iter(function.instructions_sx().elements())
    for number, code in enumerate(codes_of(function)):
        expression = next(expressions)
        yield number, code, None if code in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST) else expression


class Walk:
    """One pass over a function's instructions.

    `arguments` says which of them vary, and `follows` has those that vary as one of its results does.
    """

    def __init__(
        self, function: ca.Function, arguments: Sequence[bool], follows: Mapping[int, int] | None = None
    ) -> None:
        self.results = [False] * function.n_out()
        self.ranges: dict[int, Range] = {}
        self.decides = False
        """Whether more than corners are watched."""
        self._is_at_corner = False
        self.phases: dict[int, ca.SX] = {}
        work: dict[int, _Term] = {}
        for number, code, node in nodes_of(function):
            into, of = function.instruction_output(number), function.instruction_input(number)
            if code == ca.OP_OUTPUT:
                self.results[into[0]] |= work[of[0]].varies
            elif follows and code == ca.OP_INPUT and of[0] in follows:
                work[into[0]] = _Term(self.results[follows[of[0]]])
            elif node is None:
                work[into[0]] = _Term(code == ca.OP_INPUT and arguments[of[0]])
            else:
                terms = [work[place] for place in of]
                varies = any(term.varies for term in terms)
                if varies and code in NOTABLE:
                    self._note(code, [node.dep(n) for n in range(len(terms))], terms)
                varies = varies and code not in _PIECEWISE_CONSTANT
                work[into[0]] = _Term(varies, terms if code in _PRODUCTS else ())

    def _note(self, code: int, operands: list[ca.SX], terms: list[_Term]) -> None:
        self._is_at_corner = code in _CORNERS
        first = 0 if terms[0].varies else 1  # of the operands that vary
        if code in _COMPARISONS or code in _EXTREMES:
            if terms[0].varies and terms[1].varies:
                self._at(operands[0] - operands[1], 0.0)
            else:
                self._watch(operands[first], terms[first], operands[1 - first])
        elif code in _THRESHOLDS:
            self._watch(operands[-1], terms[-1], *_THRESHOLDS[code])
        elif code == ca.OP_ATAN2:  # it jumps there, or turns fastest
            self._watch(operands[first], terms[first], 0.0)
        elif code == ca.OP_HYPOT:
            self._at(operands[0] ** 2 + operands[1] ** 2, 0.0)
        elif code in _POWERS:
            self._note_power(operands[0], operands[1], terms[0], terms[1])
        elif code in STAIRS:
            self._at_whole_numbers(operands[0])
        elif code in REMAINDERS:
            self._at_whole_numbers(operands[0] / operands[1] + REMAINDERS[code])
        elif code in PERIODIC:
            self.phases[operands[0].element_hash()] = operands[0]
            if code == ca.OP_TAN:
                self._at_whole_numbers(operands[0] / math.pi + 0.5)

    def _note_power(self, base: ca.SX, exponent: ca.SX, of_base: _Term, of_exponent: _Term) -> None:
        if of_exponent.varies:
            self._at(exponent * ca.log(base), *_EXPONENTIAL)
            self._watch(base, of_base, 0.0)
            return
        self._watch(base, of_base, ca.if_else(exponent < 1, 0, ca.inf))
        edges = [sign * ca.exp(edge / exponent) for sign in (-1, 1) for edge in (-_ACTIVE, _ACTIVE)]
        self._at(base, *(ca.if_else(ca.fabs(exponent) > _STEEP_POWER, edge, ca.inf) for edge in edges))

    def _watch(self, value: ca.SX, term: _Term, *thresholds: ca.SX | float) -> None:
        """A product is zero where a factor is, and a square is at a level where its root is at either of two. Those are
        simpler, and are not lost in the rounding of a product that has been large."""
        is_against_zero = all(ca.SX(threshold).is_zero() for threshold in thresholds)
        waiting, seen = [(value, term)], set()
        while waiting:
            value, term = waiting.pop()
            if not term.varies or id(term) in seen:
                continue
            seen.add(id(term))
            if is_against_zero and term.factors:
                waiting += [(value.dep(n), factor) for n, factor in enumerate(term.factors)]
            elif term.factors and value.is_op(ca.OP_SQ):
                roots = [ca.if_else(each >= 0, ca.sqrt(each), ca.inf) for each in map(ca.SX, thresholds)]
                self._watch(value.dep(0), term.factors[0], *roots, *(-root for root in roots))
            else:
                self._at(value, *thresholds)

    def _at(self, value: ca.SX, *thresholds: ca.SX | float) -> None:
        for threshold in map(ca.SX, thresholds):
            if not (threshold.is_constant() and math.isinf(float(threshold))):  # else it only tests for NaN
                below = ca.if_else(threshold <= value, threshold, -ca.inf)
                self._narrow(value, below, ca.if_else(value <= threshold, threshold, ca.inf))

    def _at_whole_numbers(self, value: ca.SX) -> None:
        self._narrow(value, ca.floor(value), ca.ceil(value))

    def _narrow(self, value: ca.SX, lower: ca.SX, upper: ca.SX) -> None:
        self.decides |= not self._is_at_corner
        if known := self.ranges.get(value.element_hash()):
            lower = ca.if_else(known.lower < lower, lower, known.lower)
            upper = ca.if_else(upper < known.upper, upper, known.upper)
        self.ranges[value.element_hash()] = Range(value, lower, upper)
