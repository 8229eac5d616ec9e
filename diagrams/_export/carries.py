"""Keeping what single precision rounds off a state that accumulates.

Added to a state 2^24 times its size, an increment changes nothing: an integrator at 10 kHz is percents off within
minutes, and then stops. So each state whose next value is itself plus something gets a carry, as in Kahan's
compensated sum. The carry is worked out in later groups of assignments, from copies of the first one's terms,
because within one expression CasADi would simplify (a + b) - a to b.
"""

from collections.abc import Callable, Container

import casadi as ca

_LONGEST_WAY = 16  # operations from a state to its next value; a longer way is no accumulation
_NEAR_ONE = 0.5  # within this of 1, a factor less 1 is exact


def masked(condition: ca.SX, value: ca.SX) -> ca.SX:
    """The value where the condition is not zero, and otherwise zero, even if the value is NaN."""
    return ca.SX.binary(ca.OP_IF_ELSE_ZERO, condition, value)


class Accumulation:
    """The way by which a `state` reaches its next value unchanged but for sums, choices and a leak.

    `staged` gives a symbol that stands for an expression after the first group of assignments. `constants` are the
    names of the symbols that are parameters.
    """

    def __init__(self, state: ca.SX, staged: Callable[[ca.SX], ca.SX], constants: Container[str]) -> None:
        self._state, self._staged, self._constants = state, staged, constants
        self._ways: dict[tuple[int, int], tuple[int, bool] | None] = {}

    def is_in(self, value: ca.SX) -> bool:
        way = self._way(value, _LONGEST_WAY)
        return bool(way and way[1])

    def lost_in(self, value: ca.SX, carry: ca.SX) -> ca.SX:
        """What rounding has taken from the next value, with the `carry` that it had taken before."""
        lost = self._lost(value, carry, _LONGEST_WAY)
        return masked(ca.fabs(lost) < ca.inf, lost)  # a state may rightly be infinite, or NaN for a while

    def _through(self, node: ca.SX) -> tuple[int, ...]:
        """The operands that pass through this operation whole."""
        code = node.op()
        if code in (ca.OP_ADD, ca.OP_FMIN, ca.OP_FMAX):
            return (0, 1)
        if code == ca.OP_MUL:
            return tuple(n for n in (0, 1) if self._is_leak(node.dep(1 - n)))
        return {ca.OP_SUB: (0,), ca.OP_FMOD: (0,), ca.OP_REMAINDER: (0,), ca.OP_IF_ELSE_ZERO: (1,)}.get(code, ())

    def _is_leak(self, factor: ca.SX) -> bool:
        if factor.is_constant():
            return bool(abs(float(factor) - 1) < _NEAR_ONE)
        return all(symbol.name() in self._constants for symbol in ca.symvar(factor))

    def _way(self, node: ca.SX, most: int) -> tuple[int, bool] | None:
        """The length of the shortest way from the state to a node, and whether it can round on the way."""
        if ca.is_equal(node, self._state):
            return 0, False
        key = (node.element_hash(), most)
        if key not in self._ways:
            ways = [way for n in (self._through(node) if most else ()) if (way := self._way(node.dep(n), most - 1))]
            rounds = node.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL) and not _is_choice(node)
            self._ways[key] = (1 + min(ways)[0], rounds or any(way[1] for way in ways)) if ways else None
        return self._ways[key]

    def _lost(self, node: ca.SX, carry: ca.SX, most: int) -> ca.SX:
        """By how much the exact value of a node exceeds the rounded one."""
        if ca.is_equal(node, self._state):
            return carry
        ways = {n: way for n in (self._through(node) if most else ()) if (way := self._way(node.dep(n), most - 1))}
        if not ways:
            return ca.SX(0)
        if _is_choice(node):
            return sum(self._lost(node.dep(n), carry, most - 1) for n in ways)
        code, n = node.op(), min(ways, key=lambda n: ways[n][0])
        before = self._lost(node.dep(n), carry, most - 1)
        if code in (ca.OP_FMOD, ca.OP_REMAINDER):  # these are exact
            return before
        if code == ca.OP_IF_ELSE_ZERO:
            return masked(self._staged(node.dep(0)), before)
        result, own = self._staged(node), self._staged(node.dep(n))
        if code in (ca.OP_FMIN, ca.OP_FMAX):
            return masked(result == own, before)
        other = self._staged(node.dep(1 - n))
        if code == ca.OP_MUL:
            return masked(ca.fabs(other - 1) < _NEAR_ONE, before + ((other - 1) * own - (result - own)))
        return before + ((other if code == ca.OP_ADD else -other) - (result - own))


def _is_choice(node: ca.SX) -> bool:
    """CasADi writes a choice as (c ? a : 0) + (!c ? b : 0)."""
    return node.op() == ca.OP_ADD and all(node.dep(n).op() == ca.OP_IF_ELSE_ZERO for n in (0, 1))
