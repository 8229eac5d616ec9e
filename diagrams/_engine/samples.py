"""Machine code that keeps some of what users' traced methods took and gave, so that it can be checked on floats."""

import math
from collections.abc import Hashable

import casadi as ca

from ...blocks._base import Array
from .._plan.schedule import Schedule
from .._plan.sorting import Evaluation
from .tasks import Allocator, If, Slots, Statement, Status, Task, column

_LIKE_NAN = 1e300  # a missing or infinite input counts as the most extreme


class Samples:
    """Rows of t, `now`, the reads and the kept results of one evaluation. A row is empty while its t is NaN.

    They are the latest, and those where the sum of the inputs was highest and lowest since they were last emptied.
    """

    def __init__(self, memory: Allocator, schedule: Schedule, evaluation: Evaluation) -> None:
        self.evaluation = evaluation
        method = evaluation.method
        shapes = schedule.plan.types.locals[evaluation.path]
        self.reads = {name: shapes[name] for name in method.call.reads}
        self.results = {position: method.shapes[position] for position in evaluation.keep}
        width = 2 + sum(map(math.prod, [*self.reads.values(), *self.results.values()]))
        self.rows = [memory.allocate(width, start=math.nan) for _ in range(3)]
        self.records = [memory.allocate(start=-math.inf) for _ in range(2)]
        self.alarm = memory.allocate()
        """Whether the latest row has left what a trace can do."""
        self._sum = memory.allocate()
        self._beaten = memory.allocate()
        inputs = frozenset().union(*(method.needs[position] for position in evaluation.keep))
        self._summed = [n for n, name in enumerate(self.reads) if name in inputs] or list(range(len(self.reads)))

    def taken(self, arguments: list[ca.SX]) -> dict[Slots, ca.SX]:
        """What to store for an evaluation with these arguments. The task merges its results with those it has."""
        method, keep = self.evaluation.method, self.evaluation.keep
        assert method.compact is not None
        results = method.compact.call(arguments)
        reads = arguments[4 : 4 + len(self.reads)]
        stores = {
            self.rows[0]: column([*arguments[2:4], *reads, *(results[position] for position in keep)]),
            self._sum: ca.sum1(column([ca.SX(0), *(reads[n] for n in self._summed)])),
        }
        if method.alarms is not None:
            alarms = method.alarms.call(arguments)
            stores[self.alarm] = ca.sum1(column(alarms[position] for position in keep))
        return {slots: ca.densify(value) for slots, value in stores.items()}

    def empty(self, memory: Array) -> None:
        for row in self.rows:
            memory[row.start] = math.nan
        for record in self.records:
            memory[record.start] = -math.inf

    def review(self) -> list[Statement]:
        """After the latest row is stored: stop at an alarm, and keep the row if it sets a record."""
        statements: list[Statement] = []
        if self.evaluation.method.alarms is not None:
            statements.append(If(self.alarm, [Status.DIVERGED]))
        for sign, record, row in zip((1, -1), self.records, self.rows[1:], strict=True):
            test = Task()
            height = ca.fmin(sign * test[self._sum], _LIKE_NAN)
            test[self._beaten] = test[record] < height
            test[record] = ca.if_else(test[self._beaten], height, test[record])
            keep = Task()
            keep[row] = keep[self.rows[0]]
            statements += [test, If(self._beaten, [keep])]
        return statements


def place_of(evaluation: Evaluation) -> Hashable:
    return evaluation.path, evaluation.method.call.method, evaluation.keep


def samples_for(memory: Allocator, schedule: Schedule) -> dict[Hashable, Samples]:
    """For the evaluations of users' blocks that are traced, by `place_of`."""
    evaluations = {
        place_of(evaluation): evaluation
        for evaluation in schedule.tick + schedule.slopes + schedule.crossings
        if evaluation.path in schedule.plan.foreign and evaluation.method.compact is not None
    }
    return {place: Samples(memory, schedule, evaluation) for place, evaluation in evaluations.items()}
