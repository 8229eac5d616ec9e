"""One error-controlled Runge-Kutta step of the continuous states, as statements.

The pair is Cash and Karp's 5(4): six slopes a step, and none wasted when every step ends at an event.
"""

import functools

import casadi as ca

from .memory_map import MemoryMap
from .tasks import If, Slots, Statement, Status, Task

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

SMALLEST_SCALE = 1e-6
"""A state's error is measured against the largest value it has had, or this."""


def smaller(a: ca.SX, b: ca.SX) -> ca.SX:
    return ca.if_else(a < b, a, b)


def is_not_finite(values: list[ca.SX]) -> ca.SX:
    """Tested on their sum, taken in pairs: one long chain of additions would hold up the processor."""
    terms = list({term.element_hash(): term for term in ca.SX(ca.vcat([0, *values])).elements()}.values())
    for n in range(len(terms) - 1):
        terms.append(ca.SX.binary(ca.OP_ADD, terms[2 * n], terms[2 * n + 1]))
    return ca.logic_not(ca.fabs(terms[-1]) < ca.inf)


class RungeKutta:
    """Takes the states from `t` towards the next tick or event, and sets `arrived` on reaching it."""

    def __init__(self, layout: MemoryMap, next_tick: Slots) -> None:
        self._layout, self._next_tick = layout, next_tick
        allocate = layout.memory.allocate
        self.states = [layout.states[end] for end in layout.continuous]
        size = sum(map(len, self.states))
        self.tolerance, self.longest = allocate(fixed=True), allocate(fixed=True)
        self.peak, self.error, self._trial, self._trial_peak = (allocate(size) for _ in range(4))
        self.proposal, self.arrived, self._now, self._until, self._h = (allocate() for _ in range(5))
        self._accepted, self._last, self._adapt, self._failed = (allocate() for _ in range(4))

    def look_ahead(self) -> Task:
        """On arrival, find where to stop next."""
        task = Task()
        t, until = task[self._layout.t], task[self._next_tick]
        for evaluation in self._layout.schedule.slopes:
            event = self._layout.evaluate(task, evaluation, t, t)
            until = until if event.is_constant() and float(event) == ca.inf else smaller(event, until)
        task.stores.clear()
        task[self._now], task[self._until], task[self.arrived] = t, until, 0
        return task

    def step(self) -> list[Statement]:
        return [
            self._attempt(),
            If(self._accepted, [self._accept()]),
            If(self._adapt, [self._resize(), If(self._failed, [Status.DIVERGED])]),
        ]

    def _write_states(self, task: Task, x: ca.SX) -> None:
        start = 0
        for slots in self.states:
            task[slots] = x[start : start + len(slots)]
            start += len(slots)

    def _shortest(self, task: Task) -> ca.SX:
        """A step this short is taken whatever its error: that is how a jump in a slope is crossed."""
        return 1e-14 * (task[self._layout.t] + task[self.longest])

    def _attempt(self) -> Task:
        layout, task = self._layout, Task()
        t, x = task[layout.t], ca.vcat([task[slots] for slots in self.states])
        remaining = task[self._until] - t
        last = remaining <= 1.01 * task[self.proposal]
        h = ca.if_else(last, remaining, task[self.proposal])
        slopes: list[ca.SX] = []

        def combine(start: ca.SX | float, weights: tuple[float, ...]) -> ca.SX:
            return sum(((h * w) * k for w, k in zip(weights, slopes, strict=True) if w), start)

        for node, coupling in zip(_NODES, _COUPLING, strict=True):
            self._write_states(task, combine(x, coupling))
            for evaluation in layout.schedule.slopes:
                layout.evaluate(task, evaluation, t + node * h, task[self._now])
            slopes.append(ca.vcat([task[layout.next_states[end]] for end in layout.continuous]))
        task.stores.clear()
        trial = combine(x, _FIFTH)
        error = ca.fabs(combine(0, tuple(a - b for a, b in zip(_FIFTH, _FOURTH, strict=True))))
        peak = ca.if_else(task[self.peak] < ca.fabs(trial), ca.fabs(trial), task[self.peak])
        within = functools.reduce(ca.logic_and, ca.vertsplit(error <= task[self.tolerance] * peak))
        task[self._trial], task[self._trial_peak], task[self.error] = trial, peak, error
        task[self._h], task[self._last] = h, last
        task[self._accepted] = ca.logic_or(within, h <= 1.02 * self._shortest(task))
        task[self._adapt] = ca.logic_not(ca.logic_and(within, last))
        return task

    def _accept(self) -> Task:
        task, t = Task(), self._layout.t
        self._write_states(task, task[self._trial])
        task[self.peak], task[self.arrived] = task[self._trial_peak], task[self._last]
        task[t] = ca.if_else(task[self._last], task[self._until], task[t] + task[self._h])
        return task

    def _resize(self) -> Task:
        task = Task()
        broken = is_not_finite([task[self._trial]])
        ratio = ca.mmax(task[self.error] / task[self._trial_peak]) / task[self.tolerance]
        factor = ca.if_else(broken, 0.2, ca.fmin(ca.fmax(0.9 * (ratio + 1e-30) ** -0.2, 0.2), 5))
        task[self.proposal] = ca.fmax(task[self._h] * factor, self._shortest(task))
        task[self._failed] = ca.logic_and(broken, task[self._accepted])
        return task
