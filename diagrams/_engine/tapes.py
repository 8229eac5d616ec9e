"""Large tasks as tables in memory, which one small loop plays. That takes no compiling, and gives the same bits.

A tape's row is an operation's code, the slot of its result and those of three operands. Rows are sorted by level and
then by code, so the processor foresees the loop's branches and seldom waits for an operand.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .arithmetic import Arithmetic
from .assembly import Function
from .expressions import CALL, CONSTANT, LOAD, STORE, Operation
from .tasks import Allocator, Callback

_WIDTH = 5
_MEMCPY = "declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"


class Tapes:
    """Those of one program. `longest` is the most operations in a task; all tasks share so many slots to work in."""

    def __init__(self, memory: Allocator, longest: int) -> None:
        self._memory = memory
        self._scratch = memory.allocate(longest)
        self._operands: dict[int, int] = {}
        """For each code in use, how many it takes."""
        self.tables: list[Any] = []

    def table(self, numbers: Any, kind: type = np.int32) -> str:
        """The address, in assembly, of a lasting copy of these numbers."""
        self.tables.append(np.array(numbers, dtype=kind))
        return f"inttoptr (i64 {self.tables[-1].ctypes.data} to ptr)"

    def record(self, listed: list[Operation], prepare: Function) -> Iterator[str | Callback]:
        """A task as instructions that play tapes, with its calls between. Its fixed part is added to `prepare`."""
        constants, fixed, varying, stores, calls = _by_role(listed)
        varying.sort(key=_order)
        kept = self._memory.allocate(len(constants) + len(fixed), fixed=True)
        scratch = iter(self._scratch)
        for operation, slot in itertools.chain(
            zip(constants + fixed, kept, strict=True), zip(varying, scratch, strict=False)
        ):
            operation.slot = slot
        if constants:
            values = self.table([constant.value for constant in constants], np.float64)
            size = 8 * len(constants)
            prepare.lines.append(
                f"call void @llvm.memcpy.p0.p0.i64(ptr {prepare.address(kept[0])}, ptr {values}, i64 {size}, i1 false)"
            )
        if fixed:
            prepare.lines.append(self._play(fixed))
        arguments = {slot for call in calls if call.callback for slot in call.callback.arguments}
        early = [store for store in stores if store.slot in arguments]
        final = _without_hazards([store for store in stores if store.slot not in arguments], scratch)
        ordered = (sorted(varying + early + calls, key=_order) if calls else varying) + final
        for is_call, group in itertools.groupby(ordered, lambda operation: operation.code == CALL):
            if is_call:
                yield from (call.callback for call in group if call.callback)
            else:
                yield self._play(list(group))

    def _play(self, listed: Sequence[Operation]) -> str:
        operands = [operation.operands for operation in listed]
        rows = np.full((len(listed) + 1, _WIDTH), CALL, dtype=np.int32)  # a code that is never played ends the tape
        rows[:-1, 0] = [operation.code for operation in listed]
        rows[:-1, 1] = [operation.slot for operation in listed]
        rows[:-1, 2] = [each[0].slot for each in operands]
        rows[:-1, 3] = [each[len(each) > 1].slot for each in operands]
        rows[:-1, 4] = [each[-1].slot for each in operands]
        codes, firsts = np.unique(rows[:-1, 0], return_index=True)
        self._operands |= {int(code): len(operands[first]) for code, first in zip(codes, firsts, strict=True)}
        return f"call void @play(ptr %m, ptr {self.table(rows)})"

    def player(self, declarations: set[str]) -> str:
        """The assembly of the loop, for the codes in use. What it calls is added to the declarations."""
        if not self._operands:
            return ""
        writer = Arithmetic(Allocator(), fuse=False, lanes=1)
        run = writer.run

        def place(row: str, column: int) -> str:
            slot = run.emit(f"load i32, ptr {run.emit(f'getelementptr i32, ptr {row}, i64 {column}')}")
            return run.emit(f"getelementptr double, ptr %m, i32 {slot}")

        arrivals = ["[%tape, %entry]"]
        for number, (code, count) in enumerate(self._operands.items()):
            row, after = f"%row{number}", f"%after{number}"
            run.lines.append(f"case{number}:\n{row} = phi ptr [%row, %choose], [{after}, %case{number}]")
            values = [run.emit(f"load double, ptr {place(row, 2 + n)}") for n in range(count)]
            result = values[0] if code == STORE else writer.formula(code, values)
            run.lines.append(f"store double {result}, ptr {place(row, 1)}")
            run.lines.append(f"{after} = getelementptr i32, ptr {row}, i64 {_WIDTH}")
            is_alike = run.emit(f"icmp eq i32 {run.emit(f'load i32, ptr {after}')}, {code}")
            run.lines.append(f"br i1 {is_alike}, label %case{number}, label %choose")
            arrivals.append(f"[{after}, %case{number}]")
        declarations |= {*writer.declarations, _MEMCPY}
        cases = " ".join(f"i32 {code}, label %case{number}" for number, code in enumerate(self._operands))
        return "\n".join(
            [
                "define internal void @play(ptr %m, ptr %tape) nounwind {\nentry:\nbr label %choose",
                f"choose:\n%row = phi ptr {', '.join(arrivals)}\n%code = load i32, ptr %row",
                f"switch i32 %code, label %done [{cases}]",
                *run.lines,
                "done:\nret void\n}",
            ]
        )


def _by_role(listed: list[Operation]) -> tuple[list[Operation], ...]:
    """The constants, what is computed once, what is computed in each pass, the stores and the calls."""
    roles: dict[int, list[Operation]] = {CONSTANT: [], LOAD: [], STORE: [], CALL: []}
    fixed, varying = list[Operation](), list[Operation]()
    for operation in listed:
        roles.get(operation.code, fixed if operation.fixed else varying).append(operation)
    return roles[CONSTANT], fixed, varying, roles[STORE], roles[CALL]


def _order(operation: Operation) -> int:
    """By level, and then by code, with the calls last."""
    return 256 * operation.level + (128 if operation.code == CALL else operation.code)


def _without_hazards(stores: list[Operation], scratch: Iterator[int]) -> list[Operation]:
    """A store that copies a slot which another one overwrites goes by way of a spare slot."""
    overwritten = {store.slot for store in stores}
    saves = []
    for store in stores:
        if store.operands[0].slot in overwritten:
            saves.append(Operation(STORE, store.operands, slot=next(scratch)))
            store.operands = (saves[-1],)
    return saves + stores
