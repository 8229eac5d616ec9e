"""The look-ups of blocks in their large arrays, as calls of routines."""

import math

import casadi as ca

from ...blocks._symbols import Lookup
from .tasks import Allocator, Callback, Slots, Task

_WORK_OF_A_SEARCH = 100  # in operations


class Tables:
    """Those of one program. A parameter is read where it lies in memory, and a constant where the trace keeps it."""

    def __init__(self, memory: Allocator) -> None:
        self._memory = memory
        self.made: dict[Callback, tuple[Lookup, Slots]] = {}
        """What each call is for, with the slots of the block's numbers."""
        self._surveys: dict[tuple[Lookup, Slots], Slots] = {}

    def look_up(self, task: Task, numbers: Slots, lookup: Lookup, argument: ca.SX) -> ca.SX:
        if lookup.kind != "survey":
            return task.call(self._callback(lookup, numbers), argument)
        if (lookup, numbers) not in self._surveys:
            self._memory.preludes.append(callback := self._callback(lookup, numbers))
            self._surveys[lookup, numbers] = callback.results
        return task[self._surveys[lookup, numbers]]

    def products_in(self, task: Task) -> list[tuple[Callback, ca.SX, ca.SX]]:
        return [call for call in task.calls if call[0].routine == "product"]

    def _callback(self, lookup: Lookup, numbers: Slots) -> Callback:
        table, count = lookup.table, lookup.results.numel()
        arguments = self._memory.allocate(lookup.argument.numel())
        results = self._memory.allocate(count, fixed=lookup.kind == "survey")
        where = (0, numbers.start + table.start) if table.constants is None else (1, table.constants.ctypes.data)
        sizes: tuple[int, ...]
        if lookup.kind == "product":
            assert table.leading
            by_rows, stride = table.leading
            sizes = (ord("T"), *table.shape[::-1], stride) if by_rows else (ord("N"), *table.shape, stride)
            work = math.prod(table.shape)
        else:
            sizes = (count, *table.reach) if lookup.kind == "pick" else (count, *table.shape, *table.strides)
            work = count * (1 if lookup.kind == "pick" else _WORK_OF_A_SEARCH)
        callback = Callback(-1, arguments, results, lookup.kind, (*where, arguments.start, results.start, *sizes), work)
        self.made[callback] = (lookup, numbers)
        return callback
