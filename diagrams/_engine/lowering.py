"""Statements to LLVM assembly. LLVM is given no licence to reorder or fuse arithmetic."""

import itertools
import struct
from collections.abc import Sequence

import casadi as ca

from .expressions import CONSTANT, LOAD, MULTIPLY_ADD, SELECT, STORE, Operation, operations
from .routines import routine
from .tasks import ADDRESS, ROWS, Again, Allocator, Buffer, Callback, Fetch, If, Record, Room, Statement, Status, Task

_NUMBERS = {
    ca.OP_ADD: "fadd double {0}, {1}",
    ca.OP_SUB: "fsub double {0}, {1}",
    ca.OP_MUL: "fmul double {0}, {1}",
    ca.OP_DIV: "fdiv double {0}, {1}",
    ca.OP_NEG: "fneg double {0}",
    ca.OP_SQ: "fmul double {0}, {0}",
    ca.OP_TWICE: "fadd double {0}, {0}",
    ca.OP_INV: "fdiv double 1.0, {0}",
    ca.OP_SIGN: "call double @sign(double {0})",
}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_LOGIC = {ca.OP_NOT: "xor i1 {0}, true", ca.OP_AND: "and i1 {0}, {1}", ca.OP_OR: "or i1 {0}, {1}"}
_FUNCTIONS = {
    **{getattr(ca, f"OP_{n.upper()}"): f"llvm.{n}.f64" for n in ("sqrt", "fabs", "floor", "ceil", "copysign")},
    MULTIPLY_ADD: "llvm.fmuladd.f64",
    ca.OP_FMIN: "llvm.minnum.f64",
    ca.OP_FMAX: "llvm.maxnum.f64",
    ca.OP_CONSTPOW: "pow",
    **{
        getattr(ca, f"OP_{name.upper()}"): name
        for name in (
            *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh"),
            *("atanh", "exp", "expm1", "log", "log1p", "pow", "hypot", "fmod", "remainder", "erf"),
        )
    },
}
_SIGN = """define internal double @sign(double %x) {
%nonzero = fcmp one double %x, 0.0
%one = call double @llvm.copysign.f64(double 1.0, double %x)
%sign = select i1 %nonzero, double %one, double %x
ret double %sign
}"""


def lower(body: Sequence[Statement], memory: Allocator, fuse: bool) -> tuple[str, int]:
    """Assembly for two functions, and the number of operations in the second.

    `prepare(memory)` computes what depends on parameters alone. `run(memory, buffers, passes, callback)`
    repeats the body until it returns a status or has made that many passes.
    """
    module = _Module(memory, fuse)
    module.statements(body)
    return "\n".join(
        [
            *sorted(module.declarations),
            _SIGN,
            "define void @prepare(ptr noalias %m) nounwind {",
            *module.prepare.lines,
            "ret void\n}",
            "define i64 @run(ptr %m, ptr %buffers, i64 %passes, ptr %callback) nounwind {",
            "entry:\nbr label %loop\nloop:\n%pass = phi i64 [0, %entry], [%following, %again]",
            *module.run.lines,
            "br label %again\nagain:\n%following = add i64 %pass, 1\n%more = icmp slt i64 %following, %passes",
            f"br i1 %more, label %loop, label %pause\npause:\nret i64 {Status.PAUSED.value}",
            f"full:\nret i64 {Status.FULL.value}",
            f"abort:\nret i64 {Status.ABORTED.value}\n}}",
        ]
    ), module.operations


class _Function:
    """The text of one function's body."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._counter = itertools.count()
        self.numbers: dict[Operation, str] = {}
        self.truths: dict[Operation, str] = {}

    def name(self) -> str:
        return f"v{next(self._counter)}"

    def emit(self, instruction: str) -> str:
        name = "%" + self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, index: int, base: str = "%m") -> str:
        return self.emit(f"getelementptr double, ptr {base}, i64 {index}")

    def load(self, index: int, base: str = "%m", kind: str = "double") -> str:
        return self.emit(f"load {kind}, ptr {self.address(index, base)}")

    def store(self, value: str, index: int, base: str = "%m", kind: str = "double") -> None:
        self.lines.append(f"store {kind} {value}, ptr {self.address(index, base)}")

    def continue_if(self, condition: str, otherwise: str) -> None:
        label = self.name()
        self.lines.append(f"br i1 {condition}, label %{label}, label %{otherwise}\n{label}:")


class _Module:
    def __init__(self, memory: Allocator, fuse: bool) -> None:
        self.memory, self.fuse, self.prepare, self.run = memory, fuse, _Function(), _Function()
        self.declarations = {"declare double @llvm.copysign.f64(double, double)"}
        self.operations = 0

    def statements(self, body: Sequence[Statement]) -> None:
        run = self.run
        for statement in body:
            if isinstance(statement, Task):
                for operation in operations(statement, self.memory, self.fuse):
                    self.operation(operation)
            elif isinstance(statement, If):
                end = run.name()
                run.continue_if(run.emit(f"fcmp une double {run.load(statement.flag[0])}, 0.0"), end)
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
                run.lines.append(f"br label %again\n{run.name()}:")
            else:
                run.lines.append(f"ret i64 {statement.value}\n{run.name()}:")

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

    def operation(self, operation: Operation) -> None:
        code, operands = operation.code, operation.operands
        if code == CONSTANT or (code == LOAD and operation.fixed):
            return
        into = self.prepare if operation.fixed else self.run
        self.operations += not operation.fixed
        if operation.callback:
            self.call(operation.callback)
        elif code == STORE:
            into.store(self.number(into, operands[0]), operation.slot)
        elif code in _LOGIC:
            into.truths[operation] = into.emit(_LOGIC[code].format(*(self.truth(into, o) for o in operands)))
        elif code in _COMPARISONS:
            a, b = (self.number(into, operand) for operand in operands)
            into.truths[operation] = into.emit(f"fcmp {_COMPARISONS[code]} double {a}, {b}")
        else:
            into.numbers[operation] = self.arithmetic(into, operation)

    def arithmetic(self, into: _Function, operation: Operation) -> str:
        code, operands = operation.code, operation.operands
        if code == LOAD:
            return into.load(operation.slot)
        if code in (SELECT, ca.OP_IF_ELSE_ZERO):
            yes, no, *_ = *(self.number(into, operand) for operand in operands[1:]), "0.0"
            return into.emit(f"select i1 {self.truth(into, operands[0])}, double {yes}, double {no}")
        values = [self.number(into, operand) for operand in operands]
        if code in _NUMBERS:
            return into.emit(_NUMBERS[code].format(*values))
        name = _FUNCTIONS[code]
        self.declarations.add(f"declare double @{name}({', '.join(['double'] * len(values))})")
        return into.emit(f"call double @{name}({', '.join('double ' + value for value in values)})")

    def number(self, into: _Function, operation: Operation) -> str:
        """The operation's value as a double, in one of the two functions."""
        # In the loop a constant is one more fixed slot: as a literal, its address would cost an instruction.
        if operation.code == CONSTANT and (into is self.prepare or operation.value == 0):
            return "0x" + struct.pack(">d", operation.value).hex().upper()
        if operation not in into.numbers:
            if operation in into.truths:
                value = into.emit(f"select i1 {into.truths[operation]}, double 1.0, double 0.0")
            else:  # fixed, and not at hand in this function: it comes through memory
                if operation.slot < 0:
                    (operation.slot,) = self.memory.allocate(fixed=True)
                    self.prepare.store(self.number(self.prepare, operation), operation.slot)
                value = into.load(operation.slot)
            into.numbers[operation] = value
        return into.numbers[operation]

    def truth(self, into: _Function, operation: Operation) -> str:
        if operation not in into.truths:
            into.truths[operation] = into.emit(f"fcmp une double {self.number(into, operation)}, 0.0")
        return into.truths[operation]
