"""How stiff a run is where it stands."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ...blocks._base import Array
from ...blocks._core import Block
from .._plan.checking import evaluate
from .._plan.lookups import look_up_floats
from .._plan.schedule import Schedule
from .equations import point_at, read_states
from .memory_map import MemoryMap
from .solver import MOST_DENSE, Chain
from .tasks import Task, column

MOST_ENTRIES = 2000**2
"""Of a Jacobian, without its zeros. With more, steps stay explicit."""
_PROBES = 8  # states, whose effects tell how full a vast Jacobian would be


class Jacobian:
    """The slopes' derivatives by the states, on the memory of a run with this schedule."""

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block]) -> None:
        layout, task = MemoryMap(schedule, blocks, compact=True), Task()  # what it allocates is never used
        x = read_states(layout, task)
        slopes = point_at(layout, task, task[layout.t], x, task[layout.step.now]).slopes
        self._has_products = bool(layout.tables.products_in(task))
        self._chain = None
        if x.numel() ** 2 > MOST_ENTRIES and (self._has_products or _entries_in(slopes, x) > MOST_ENTRIES):
            return
        self._chain = Chain(layout.tables, task, slopes, x)
        self._slots = np.array([slot for slots in task.loads for slot in slots])
        self._is_shared = self._slots < layout.shared  # the rest say that tables are in order
        given = [column(task.loads.values()), column(results for _, _, results in task.calls)]
        self._calls = [
            (layout.tables.made.get(callback), ca.Function("feed", given, [argument]), results.numel())
            for callback, argument, results in task.calls
        ]
        self._entries = ca.Function("entries", given, [self._chain.entries])
        self._dense = None
        if x.numel() <= MOST_DENSE and not self._has_products:  # which needs no scipy
            self._dense = ca.Function("dense", given, [ca.densify(ca.jacobian(slopes, x))])

    def fastest_decay(self, memory: Array) -> float:
        """In 1/s, of the modes that do not grow; zero if the system is too large for implicit steps."""
        if self._chain is None:
            return 0.0
        size, arguments = self._chain.size, self._arguments(memory)
        if self._dense:
            matrix = np.nan_to_num(evaluate(self._dense, arguments)[0], posinf=0, neginf=0).reshape(size, size).T
        else:
            matrix = self._chain.matrix(evaluate(self._entries, arguments)[0], memory)
        if size > MOST_DENSE:  # Gershgorin's bound, since eigenvalues would take longer than the steps
            return float(abs(matrix).sum(axis=1).max())
        rates = np.linalg.eigvals(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
        return float(np.abs(rates[rates.real < 0.1 * np.abs(rates)]).max(initial=0))

    def _arguments(self, memory: Array) -> list[Array]:
        """The loads and the calls' results. A delayed signal counts as one."""
        loads = np.ones(len(self._slots))
        loads[self._is_shared] = memory[self._slots[self._is_shared]]
        results, start = np.ones(sum(count for _, _, count in self._calls)), 0
        for made, feed, count in self._calls:
            if made:
                lookup, numbers = made
                (argument,) = evaluate(feed, [loads, results])
                results[start : start + count] = look_up_floats(lookup, memory[numbers.start : numbers.stop], argument)
            start += count
        return [loads, results]


def _entries_in(slopes: ca.SX, x: ca.SX) -> float:
    """An estimate, from a few columns."""
    size = x.numel()
    chosen = np.linspace(0, size - 1, _PROBES).astype(int).tolist()
    return float(size * ca.jacobian_sparsity(slopes, x[chosen]).nnz() / _PROBES)
