"""A task as LLVM assembly. LLVM is given no licence to reorder or fuse, so a lane computes what one run alone does."""

import casadi as ca

from .assembly import Function
from .expressions import CONSTANT, LOAD, MULTIPLY_ADD, SELECT, STORE, Operation, operations
from .jit import scalar_tuning
from .tasks import Allocator, Callback, Status, Task

_NUMBERS = {
    ca.OP_ADD: "fadd {real} {0}, {1}",
    ca.OP_SUB: "fsub {real} {0}, {1}",
    ca.OP_MUL: "fmul {real} {0}, {1}",
    ca.OP_DIV: "fdiv {real} {0}, {1}",
    ca.OP_NEG: "fneg {real} {0}",
    ca.OP_SQ: "fmul {real} {0}, {0}",
    ca.OP_TWICE: "fadd {real} {0}, {0}",
    ca.OP_INV: "fdiv {real} {one}, {0}",
}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_LOGIC = {ca.OP_NOT: "xor {truth} {0}, {true}", ca.OP_AND: "and {truth} {0}, {1}", ca.OP_OR: "or {truth} {0}, {1}"}
_INTRINSICS = {
    **{getattr(ca, f"OP_{name.upper()}"): name for name in ("sqrt", "fabs", "floor", "ceil", "copysign")},
    MULTIPLY_ADD: "fmuladd",
}
_LIBRARY = {
    ca.OP_CONSTPOW: "pow",
    **{
        getattr(ca, f"OP_{name.upper()}"): name
        for name in (
            *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh"),
            *("atanh", "exp", "expm1", "log", "log1p", "pow", "hypot", "fmod", "remainder", "erf"),
        )
    },
}
_EXTREMES = {ca.OP_FMIN: "olt", ca.OP_FMAX: "ogt"}


class Arithmetic:
    """Writes what depends on parameters alone into `prepare`, and the rest into `run`."""

    def __init__(self, memory: Allocator, fuse: bool, lanes: int) -> None:
        self.memory, self.fuse = memory, fuse
        self.prepare, self.run = Function(lanes), Function(lanes)
        self.declarations: set[str] = set()
        self.operations = 0

    def store(self, value: str, slot: int) -> None:
        self.run.store(value, slot)

    def call(self, callback: Callback) -> None:
        raise NotImplementedError

    def task(self, task: Task) -> None:
        self.write_out(operations(task, self.memory, self.fuse))

    def write_out(self, listed: list[Operation]) -> None:
        for operation in listed:
            self._operation(operation)

    def formula(self, code: int, values: list[str]) -> str:
        """One operation on numbers that `run` has at hand."""
        operation = Operation(code, tuple(Operation(LOAD) for _ in values))
        self.run.numbers.update(zip(operation.operands, values, strict=True))
        self._operation(operation)
        return self._number(self.run, operation)

    def _operation(self, operation: Operation) -> None:
        code, operands = operation.code, operation.operands
        if code == CONSTANT or (code == LOAD and operation.fixed):
            return
        into = self.prepare if operation.fixed else self.run
        self.operations += not operation.fixed
        if operation.callback:
            self.call(operation.callback)
        elif code == STORE:
            self.store(self._number(into, operands[0]), operation.slot)
        elif code in _LOGIC:
            truths = (self._truth(into, operand) for operand in operands)
            text = _LOGIC[code].format(*truths, truth=into.truth, true=into.literal("true", "i1"))
            into.truths[operation] = into.emit(text)
        elif code in _COMPARISONS:
            a, b = (self._number(into, operand) for operand in operands)
            into.truths[operation] = into.emit(f"fcmp {_COMPARISONS[code]} {into.real} {a}, {b}")
        else:
            into.numbers[operation] = self._value(into, operation)

    def _value(self, into: Function, operation: Operation) -> str:
        code, operands = operation.code, operation.operands
        if code == LOAD:
            return into.load(operation.slot)
        if code in (SELECT, ca.OP_IF_ELSE_ZERO):
            yes, no, *_ = *(self._number(into, operand) for operand in operands[1:]), into.constant(0.0)
            return into.select(self._truth(into, operands[0]), yes, no)
        values = [self._number(into, operand) for operand in operands]
        if code in _NUMBERS:
            return into.emit(_NUMBERS[code].format(*values, real=into.real, one=into.constant(1.0)))
        if code == ca.OP_SIGN:
            nonzero = into.emit(f"fcmp one {into.real} {values[0]}, {into.constant(0.0)}")
            return into.select(nonzero, self._intrinsic(into, "copysign", [into.constant(1.0), *values]), values[0])
        if code in _EXTREMES:  # LLVM's own leave the sign of a zero to the processor's instruction
            a, b = values
            first = into.select(into.emit(f"fcmp {_EXTREMES[code]} {into.real} {a}, {b}"), a, b)
            return into.select(into.emit(f"fcmp uno {into.real} {b}, {b}"), a, first)
        if code in _INTRINSICS:
            return self._intrinsic(into, _INTRINSICS[code], values)
        return self._library(into, _LIBRARY[code], values)

    def _apply(self, into: Function, name: str, kind: str, values: list[str]) -> str:
        self.declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(values))})")
        return into.emit(f"call {kind} @{name}({', '.join(f'{kind} {value}' for value in values)})")

    def _intrinsic(self, into: Function, name: str, values: list[str]) -> str:
        return self._apply(into, f"llvm.{name}.{f'v{into.lanes}' * (into.lanes > 1)}f64", into.real, values)

    def _library(self, into: Function, name: str, values: list[str]) -> str:
        """The C library's function, lane by lane: a vector version would round otherwise."""
        if into.lanes == 1:
            return self._apply(into, name, "double", values)
        whole = "poison"
        for lane in range(into.lanes):
            own = [into.emit(f"extractelement {into.real} {value}, i32 {lane}") for value in values]
            result = self._apply(into, name, "double", own)
            whole = into.emit(f"insertelement {into.real} {whole}, double {result}, i32 {lane}")
        return whole

    def _number(self, into: Function, operation: Operation) -> str:
        """The operation's value as a number, in one of the two functions."""
        # In the loop a constant is one more fixed slot: as a literal, its address would cost an instruction.
        if operation.code == CONSTANT and (into is self.prepare or operation.value == 0):
            return into.constant(operation.value)
        if operation not in into.numbers:
            if operation in into.truths:
                value = into.select(into.truths[operation], into.constant(1.0), into.constant(0.0))
            else:  # fixed, and not at hand in this function: it comes through memory
                if operation.slot < 0:
                    (operation.slot,) = self.memory.allocate(fixed=True)
                    self.prepare.store(self._number(self.prepare, operation), operation.slot)
                value = into.load(operation.slot)
            into.numbers[operation] = value
        return into.numbers[operation]

    def _truth(self, into: Function, operation: Operation) -> str:
        if operation not in into.truths:
            into.truths[operation] = into.is_not_zero(self._number(into, operation))
        return into.truths[operation]

    def module(self, entry: str, ending: str) -> str:
        """The two functions. `entry` comes before the loop, and `ending` has the blocks that the body branches to."""
        # LLVM would otherwise split vectors of 512 bits in two.
        attributes = f'nounwind "prefer-vector-width"="512" "min-legal-vector-width"="{64 * self.run.lanes}"'
        # Nor would it align the stack for them, and spills that straddle two cache lines cost a fifth of the speed.
        attributes += f" alignstack({8 * self.run.lanes})"
        attributes = attributes if self.run.lanes > 1 else f"nounwind {scalar_tuning()}"
        return "\n".join(
            [
                *sorted(self.declarations),
                f"define void @prepare(ptr noalias %m) {attributes} {{",
                *self.prepare.lines,
                "ret void\n}",
                f"define i64 @run(ptr %m, ptr %buffers, i64 %passes, ptr %callback) {attributes} {{",
                f"entry:\n{entry}\nbr label %loop\nloop:\n%pass = phi i64 [0, %entry], [%following, %again]",
                *self.run.lines,
                "br label %again\nagain:\n%following = add i64 %pass, 1\n%more = icmp slt i64 %following, %passes",
                f"br i1 %more, label %loop, label %pause\npause:\nret i64 {Status.PAUSED.value}",
                f"{ending}\n}}",
            ]
        )
