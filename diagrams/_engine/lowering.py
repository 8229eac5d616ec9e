"""Statements to LLVM assembly, for one run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .arithmetic import Arithmetic
from .assembly import Function
from .expressions import operations
from .routines import routine
from .tapes import Tapes
from .tasks import ADDRESS, ROWS, Again, Allocator, Buffer, Callback, Fetch, If, Record, Room, Statement, Status, Task

_LONGEST_ROW = 128  # a longer one is moved to or from its buffer by a loop
_SHORTEST_TAPE = 12  # operations; fewer take no longer to compile than the call of a tape does


class Lowered(NamedTuple):
    assembly: str
    operations: int
    """In one pass of the loop, at the most."""
    taped: int = 0
    """How many of them are on tapes."""
    tables: Sequence[object] = ()
    """What the code reads by its address, and so must live as long."""


def lower(body: Sequence[Statement], memory: Allocator, fuse: bool, most_written: int) -> Lowered:
    """Assembly for two functions.

    `prepare(memory)` computes what depends on parameters alone. `run(memory, buffers, passes, callback)`
    repeats the body until it returns a status or has made that many passes. If there are more operations than
    `most_written`, or half as many in one task, the largest tasks go on tapes.
    """
    module = _Module(memory, fuse, body, most_written)
    for prelude in memory.preludes:
        module.call_routine(module.prepare, prelude, "null")
    module.statements(body)
    module.declarations.add(module.tapes.player(module.declarations))
    ending = f"full:\nret i64 {Status.FULL.value}\nabort:\nret i64 {Status.ABORTED.value}"
    return Lowered(module.module("", ending), module.operations, module.taped, module.tapes.tables)


def _tasks_in(body: Sequence[Statement]) -> Iterator[Task]:
    for statement in body:
        if isinstance(statement, Task):
            yield statement
        elif isinstance(statement, If):
            yield from _tasks_in(statement.then)


def _to_be_taped(sizes: dict[Task, int], most_written: int) -> set[Task]:
    left, chosen = sum(sizes.values()), set[Task]()
    if left > most_written or max(sizes.values()) > most_written // 2:  # LLVM's time grows faster than a task does
        for task in sorted(sizes, key=sizes.__getitem__, reverse=True):
            if left > most_written // 8 and sizes[task] >= _SHORTEST_TAPE:
                chosen.add(task)
                left -= sizes[task]
    return chosen


class _Module(Arithmetic):
    def __init__(self, memory: Allocator, fuse: bool, body: Sequence[Statement], most_written: int) -> None:
        super().__init__(memory, fuse, lanes=1)
        self._listed = {task: operations(task, memory, fuse) for task in _tasks_in(body)}
        sizes = {task: len(listed) for task, listed in self._listed.items()}
        self._on_tape = _to_be_taped(sizes, most_written)
        self.tapes = Tapes(memory, max((sizes[task] for task in self._on_tape), default=0))
        self.taped = 0

    def task(self, task: Task) -> None:
        listed = self._listed[task]
        if task not in self._on_tape:
            self.write_out(listed)
            return
        self.taped += len(listed)
        self.operations += len(listed)
        for part in self.tapes.record(listed, self.prepare):
            if isinstance(part, Callback):
                self.call(part)
            else:
                self.run.lines.append(part)

    def statements(self, body: Sequence[Statement]) -> None:
        run = self.run
        for statement in body:
            if isinstance(statement, Task):
                self.task(statement)
            elif isinstance(statement, Callback):
                self.call(statement)
            elif isinstance(statement, Record | Fetch) and len(statement.slots) > _LONGEST_ROW:
                name = "gather" if isinstance(statement, Record) else "scatter"
                self.declarations.add(routine(name))
                self.operations += len(statement.slots)
                row, slots = self.next_row(statement.buffer), self.tapes.table(statement.slots)
                run.lines.append(f"call void @{name}(ptr %m, ptr {row}, ptr {slots}, i64 {len(statement.slots)})")
            elif isinstance(statement, If):
                end = run.name()
                run.continue_if(run.is_not_zero(run.load(statement.flag[0])), end)
                self.statements(statement.then)
                run.lines.append(f"br label %{end}\n{end}:")
            elif isinstance(statement, Record):
                row = self.next_row(statement.buffer)
                for column, slot in enumerate(statement.slots):
                    run.store(run.load(slot), column, row)
            elif isinstance(statement, Fetch):
                row = self.next_row(statement.buffer)
                for column, slot in enumerate(statement.slots):
                    run.store(run.load(column, row), slot)
            elif isinstance(statement, Room):
                self.position(statement.buffer, "full")
            elif isinstance(statement, Again):
                run.leave("br label %again")
            elif isinstance(statement, Status):
                run.leave(f"ret i64 {statement.value}")

    def position(self, buffer: Buffer, when_past_the_end: str) -> tuple[str, str]:
        """The number of a buffer's next row, as a double and as an integer."""
        run = self.run
        position = run.load(buffer.position[0])
        row = run.emit(f"fptosi double {position} to i64")
        rows = run.load(2 * buffer.number + ROWS, "%buffers", "i64")
        run.continue_if(run.emit(f"icmp ult i64 {row}, {rows}"), when_past_the_end)
        return position, row

    def next_row(self, buffer: Buffer) -> str:
        """The address of a buffer's next row. Running off its end aborts the run."""
        run = self.run
        position, row = self.position(buffer, "abort")
        run.store(run.emit(f"fadd double {position}, 1.0"), buffer.position[0])
        start = run.emit(f"inttoptr i64 {run.load(2 * buffer.number + ADDRESS, '%buffers', 'i64')} to ptr")
        return run.emit(f"getelementptr [{buffer.width} x double], ptr {start}, i64 {row}")

    def call_routine(self, into: Function, callback: Callback, buffers: str) -> None:
        self.declarations.add(routine(callback.routine))
        integers = "".join(f", i64 {integer}" for integer in callback.integers)
        into.lines.append(f"call void @{callback.routine}(ptr %m, ptr {buffers}{integers})")

    def call(self, callback: Callback) -> None:
        run = self.run
        self.operations += callback.work
        if callback.routine:
            self.call_routine(run, callback, "%buffers")
        else:
            status = run.emit(f"call i64 %callback(i64 {callback.number})")
            run.continue_if(run.emit(f"icmp eq i64 {status}, 0"), "abort")
