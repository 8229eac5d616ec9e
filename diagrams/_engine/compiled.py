"""Running a program: its calls back to Python, and the choice between its explicit and implicit forms."""

import math
import time
from collections.abc import Mapping

import numpy as np

from ...blocks._base import split
from ...blocks._core import Block
from .._plan.schedule import Schedule
from .ctrl_c import deferred
from .engine import Engine
from .inspector import Budget, budget_of, verify
from .jit import CALLBACK
from .options import Options
from .program import program_for
from .solver import Factors
from .stiffness import choose_method
from .tasks import Status

_OPERATIONS_PER_CHUNK = 2e8  # about 50 ms, so that Ctrl-C and the progress bar get their turn
_TAPE_TOLL = 5  # how much longer an operation takes on a tape
_FIRST_GROWTH = 1.5  # some thirty checks, which take far less than the compile before them
_GROWTH = 8.0


def passes_for(operations: int) -> int:
    """How many passes of so many operations to make in one call."""
    return int(min(max(_OPERATIONS_PER_CHUNK / operations, 1), 1e5))


class CompiledEngine(Engine):
    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block], options: Options) -> None:
        self._program = program_for(schedule, blocks)
        super().__init__(schedule, blocks, options, self._program.layout)
        self._error: BaseException | None = None
        self._implicit = False
        self._stretch = 1.0 if self.layout.samples else math.inf
        self._budget: Budget = budget_of(schedule.plan)
        self._is_first = self._budget.is_new
        self._budget.is_new = False
        self._addresses: tuple[object, int, int] = (None, 0, 0)
        self.renew()

    def renew(self) -> None:
        layout = self.layout
        if self._implicit != (self.memory[layout.step.implicit.start] > 0):
            self._implicit = not self._implicit
            self._program = program_for(self.schedule, self.blocks, self._implicit)
            self.memory = np.concatenate(
                [self.memory[: layout.shared], np.zeros(self._program.layout.memory.size - layout.shared)]
            )
        self._code = self._program.code
        if (lacking := self._program.layout.memory.size - len(self.memory)) > 0:  # its tapes have been compiled
            self.memory = np.concatenate([self.memory, np.zeros(lacking)])
        if self._addresses[0] is not self.memory:  # asking an array for its address takes a microsecond
            self._addresses = (self.memory, self.memory.ctypes.data, self.buffers.table.ctypes.data)
            work = self._program.operations * (_TAPE_TOLL if self._code.has_tapes else 1)
            work += self._implicit * len(layout.continuous_slots) ** 3 // 30
            self._passes = min(passes_for(work), 200) if self._program.layout.callbacks else passes_for(work)
        solver = self._program.layout.solver
        self._factors = solver and Factors(solver, self.memory)
        self._code.prepare(self._addresses[1])

    def verify(self, insist: bool = True) -> None:
        verify(self, insist)

    def _run_a_while(self) -> int:
        if self._stretch < self._passes:
            return self._run_a_stretch()
        status = self._run_on_tapes() if self._code.has_tapes else self._run_passes(self._passes)
        if self.layout.samples and (status == Status.DIVERGED or time.perf_counter() >= self._budget.due):
            self.verify()
        return status

    def _run_on_tapes(self) -> int:
        self._program.compile_if_it_pays()
        if self._code is not self._program.code:
            self.renew()
        began = time.thread_time()
        status = self._run_passes(self._passes)
        self._program.seconds_on_tapes += time.thread_time() - began
        return status

    def _run_a_stretch(self) -> int:
        """Users' blocks are checked after stretches that start short and grow; closely in a plan's first run."""
        status = self._run_passes(int(self._stretch))
        self._stretch *= _FIRST_GROWTH if self._is_first else _GROWTH
        self.verify(insist=self._is_first or status == Status.DIVERGED)
        return status

    def _run_passes(self, passes: int) -> int:
        _, memory, table = self._addresses
        try:
            if not (self._program.layout.callbacks or self._factors):
                return int(self._code.run(memory, table, passes, None))
            with deferred(self._note_ctrl_c), np.errstate(all="ignore"):
                status: int = self._code.run(memory, table, passes, CALLBACK(self._call_back))
        finally:
            for ring in self.layout.rings.values():
                ring.unwind(self.memory)
        if self._error:
            raise self._error
        return status

    def _note_ctrl_c(self) -> None:
        self._error = KeyboardInterrupt()

    def _call_back(self, number: int) -> int:
        try:
            if self._factors and number in self._factors.solver.calls:
                self._factors.answer(number)
                return int(self._error is not None)
            path, method, callback = self._program.layout.callbacks[number]
            arguments, shapes = (
                self.memory[callback.arguments[0] : callback.arguments[-1] + 1],
                self.schedule.plan.types.locals[path],
            )
            values = split(arguments[2:], {name: shapes[name] for name in method.call.reads})
            results, event = self.caller.call(path, method, values, float(arguments[0]), float(arguments[1]))
            self.view(callback.results)[:] = np.concatenate([*map(np.ravel, results), [event]])
        except BaseException as error:
            self._error = error
        return int(self._error is not None)

    def _labour(self) -> None:
        choose_method(self, self._program)
        self.renew()
