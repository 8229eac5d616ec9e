"""Statements to LLVM assembly, for several runs in the lanes of vectors.

A branch is taken if any lane takes it, and a mask keeps the other lanes' memory as it is. A lane that would return
writes its status to a slot instead, and rests from then on.
"""

from collections.abc import Sequence

from .arithmetic import Arithmetic
from .tasks import (
    ADDRESS,
    ROWS,
    Again,
    Allocator,
    Buffer,
    Callback,
    Fetch,
    If,
    Record,
    Slots,
    Statement,
    Status,
    Task,
    Together,
)

_LANES_WITH_MASKS = 8  # only AVX-512 has so many, and it has registers for masks

# It gives REACHED, which is 1, only if every vector does. The strides are in bytes.
_RELAY = """
define i64 @relay(ptr %memory, i64 %memory_stride, ptr %table, i64 %table_stride, i64 %count, i64 %passes) {
entry:
br label %vector
vector:
%number = phi i64 [0, %entry], [%next, %vector]
%so_far = phi i64 [1, %entry], [%all, %vector]
%memory_offset = mul i64 %number, %memory_stride
%own_memory = getelementptr i8, ptr %memory, i64 %memory_offset
%table_offset = mul i64 %number, %table_stride
%own_table = getelementptr i8, ptr %table, i64 %table_offset
%status = call i64 @run(ptr %own_memory, ptr %own_table, i64 %passes, ptr null)
%all = and i64 %so_far, %status
%next = add i64 %number, 1
%more = icmp ult i64 %next, %count
br i1 %more, label %vector, label %done
done:
ret i64 %all
}
"""


def lower_lanes(body: Sequence[Statement], memory: Allocator, fuse: bool, lanes: int, status: Slots) -> tuple[str, int]:
    """As `lower`. `run` gives REACHED once no lane's `status` is PAUSED. `relay` runs several vectors in turn."""
    module = _Module(memory, fuse, lanes)
    module.status = status[0]
    module.loop(body)
    assembly = module.module(f"%active = alloca i{lanes}", f"done:\nret i64 {Status.REACHED.value}")
    return assembly + _RELAY, module.operations


def _may_leave(statement: Statement) -> bool:
    return any(map(_may_leave, statement.then)) if isinstance(statement, If) else not isinstance(statement, Task)


class _Module(Arithmetic):
    """`%active` has a bit for each lane that is still in this pass."""

    status: int
    _mask: str

    def loop(self, body: Sequence[Statement]) -> None:
        self._mask = self._running()
        self._set_active(self._mask)
        self.run.continue_if(self._any(self._mask), "done")
        self._statements(body, "again")

    def store(self, value: str, slot: int) -> None:
        self._store_where(self._mask, value, slot)

    def _store_where(self, mask: str, value: str, slot: int) -> None:
        """Without `volatile`, LLVM makes this one masked store. Those of AVX2 slow a drive 1.7 times on AMD's Zen."""
        run = self.run
        kind = run.real if run.lanes == _LANES_WITH_MASKS else f"volatile {run.real}"
        run.store(run.select(mask, value, run.load(slot, kind=kind)), slot)

    def _running(self) -> str:
        run = self.run
        return run.emit(f"fcmp oeq {run.real} {run.load(self.status)}, {run.constant(Status.PAUSED)}")

    def _bits(self, mask: str) -> str:
        return self.run.emit(f"bitcast {self.run.truth} {mask} to i{self.run.lanes}")

    def _any(self, mask: str) -> str:
        return self.run.emit(f"icmp ne i{self.run.lanes} {self._bits(mask)}, 0")

    def _both(self, a: str, b: str) -> str:
        return self.run.emit(f"and {self.run.truth} {a}, {b}")

    def _not(self, mask: str) -> str:
        return self.run.emit(f"xor {self.run.truth} {mask}, splat (i1 true)")

    def _active(self) -> str:
        run = self.run
        return run.emit(f"bitcast i{run.lanes} {run.emit(f'load i{run.lanes}, ptr %active')} to {run.truth}")

    def _set_active(self, mask: str) -> None:
        self.run.lines.append(f"store i{self.run.lanes} {self._bits(mask)}, ptr %active")

    def _leave(self, mask: str, status: Status | None) -> None:
        """These lanes end their pass, and with a status their run."""
        if status is not None:
            self._store_where(mask, self.run.constant(status), self.status)
        self._set_active(self._both(self._active(), self._not(mask)))

    def _statements(self, body: Sequence[Statement], end: str) -> None:
        """`end` is where to go when no lane is left."""
        run = self.run
        for statement in body:
            if isinstance(statement, Task):
                self.task(statement)
            elif isinstance(statement, If):
                self._if(statement)
            elif isinstance(statement, Together):
                there = self._both(self._mask, run.is_not_zero(run.load(statement.flag[0])))
                late = self._any(self._both(self._running(), self._not(there)))
                self._leave(run.emit(f"select i1 {late}, {run.truth} {there}, {run.truth} zeroinitializer"), None)
            elif isinstance(statement, Again | Status):
                self._leave(self._mask, statement if isinstance(statement, Status) else None)
            elif isinstance(statement, Record | Fetch):
                self._move_row(statement)
            elif isinstance(statement, Callback):
                self.call(statement)
            else:
                self._rows(statement.buffer, Status.FULL)
            if _may_leave(statement):
                self._mask = self._both(self._mask, self._active())
                run.continue_if(self._any(self._mask), end)

    def _if(self, statement: If) -> None:
        run, outer, end = self.run, self._mask, self.run.name()
        self._mask = self._both(outer, run.is_not_zero(run.load(statement.flag[0])))
        run.continue_if(self._any(self._mask), end)
        self._statements(statement.then, end)
        run.lines.append(f"br label %{end}\n{end}:")
        self._mask = outer

    def _field(self, buffer: Buffer, field: int) -> str:
        return self.run.load(2 * buffer.number + field, "%buffers", self.run.whole)

    def _rows(self, buffer: Buffer, when_past_the_end: Status) -> tuple[str, str]:
        """Each lane's next row of a buffer, and the mask of the lanes that have one."""
        run, fine = self.run, self.run.name()
        rows = run.emit(f"fptosi {run.real} {run.load(buffer.position[0])} to {run.whole}")
        past = self._both(self._mask, run.emit(f"icmp uge {run.whole} {rows}, {self._field(buffer, ROWS)}"))
        run.continue_if(self._any(past), fine)
        self._leave(past, when_past_the_end)
        run.lines.append(f"br label %{fine}\n{fine}:")
        return rows, self._both(self._mask, self._not(past))

    def _move_row(self, statement: Record | Fetch) -> None:
        run, buffer = self.run, statement.buffer
        rows, mask = self._rows(buffer, Status.ABORTED)
        following = run.emit(f"fadd {run.real} {run.load(buffer.position[0])}, {run.constant(1.0)}")
        self._store_where(mask, following, buffer.position[0])
        pointers, suffix = f"<{run.lanes} x ptr>", f"v{run.lanes}f64.v{run.lanes}p0"
        starts = run.emit(f"inttoptr {run.whole} {self._field(buffer, ADDRESS)} to {pointers}")
        first = run.emit(f"getelementptr [{buffer.width} x double], {pointers} {starts}, {run.whole} {rows}")
        self.declarations.add(f"declare void @llvm.masked.scatter.{suffix}({run.real}, {pointers}, i32, {run.truth})")
        self.declarations.add(
            f"declare {run.real} @llvm.masked.gather.{suffix}({pointers}, i32, {run.truth}, {run.real})"
        )
        for column, slot in enumerate(statement.slots):
            places = f"{pointers} {run.emit(f'getelementptr double, {pointers} {first}, i64 {column}')}"
            value, where = f"{run.real} {run.load(slot)}", f"i32 8, {run.truth} {mask}"
            if isinstance(statement, Record):
                run.lines.append(f"call void @llvm.masked.scatter.{suffix}({value}, {places}, {where})")
            else:
                run.store(run.emit(f"call {run.real} @llvm.masked.gather.{suffix}({places}, {where}, {value})"), slot)
