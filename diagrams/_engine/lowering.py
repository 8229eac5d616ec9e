"""Statements to LLVM assembly, for one run."""

from collections.abc import Sequence

from .arithmetic import Arithmetic
from .routines import routine
from .tasks import ADDRESS, ROWS, Again, Allocator, Buffer, Callback, Fetch, If, Record, Room, Statement, Status, Task


def lower(body: Sequence[Statement], memory: Allocator, fuse: bool) -> tuple[str, int]:
    """Assembly for two functions, and the number of operations in the second.

    `prepare(memory)` computes what depends on parameters alone. `run(memory, buffers, passes, callback)`
    repeats the body until it returns a status or has made that many passes.
    """
    module = _Module(memory, fuse, lanes=1)
    module.statements(body)
    ending = f"full:\nret i64 {Status.FULL.value}\nabort:\nret i64 {Status.ABORTED.value}"
    return module.module("", ending), module.operations


class _Module(Arithmetic):
    def statements(self, body: Sequence[Statement]) -> None:
        run = self.run
        for statement in body:
            if isinstance(statement, Task):
                self.task(statement)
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

    def call(self, callback: Callback) -> None:
        run = self.run
        if callback.routine:
            self.declarations.add(routine(callback.routine))
            integers = "".join(f", i64 {integer}" for integer in callback.integers)
            run.lines.append(f"call void @{callback.routine}(ptr %m, ptr %buffers{integers})")
        else:
            status = run.emit(f"call i64 %callback(i64 {callback.number})")
            run.continue_if(run.emit(f"icmp eq i64 {status}, 0"), "abort")
