"""A task's CasADi expressions as a plain list of operations."""

from dataclasses import dataclass

import casadi as ca

from .tasks import Allocator, Callback, Task

LOAD, STORE, CONSTANT, SELECT, CALL, MULTIPLY_ADD = range(-6, 0)
"""Our operations, numbered apart from CasADi's."""


@dataclass(eq=False, slots=True)
class Operation:
    code: int
    operands: tuple["Operation", ...] = ()
    slot: int = -1
    value: float = 0.0
    fixed: bool = False
    """Whether it depends on nothing that changes during a run."""
    callback: Callback | None = None


def operations(task: Task, memory: Allocator, fuse: bool) -> list[Operation]:
    """The task's operations in order, with common subexpressions merged and the final stores last."""
    function = ca.Function(
        "task",
        [*(results for _, _, results in task.calls), ca.SX(ca.vcat(list(task.loads.values())))],
        [*(arguments for _, arguments, _ in task.calls), ca.SX(ca.vcat(list(task.stores.values())))],
        {"cse": True},
    )
    callbacks = [callback for callback, _, _ in task.calls]
    sources = [*(c.results for c in callbacks), [slot for slots in task.loads for slot in slots]]
    sinks = [*(c.arguments for c in callbacks), [slot for slots in task.stores for slot in slots]]
    work: dict[int, Operation] = {}
    listed: list[Operation] = []
    final: list[Operation] = []
    called: set[int] = set()
    for k in range(function.n_instructions()):
        code, into, of = (function.instruction_id(k), function.instruction_output(k), function.instruction_input(k))
        if code == ca.OP_OUTPUT:
            store = Operation(STORE, (work[of[0]],), sinks[into[0]][into[1]])
            (listed if into[0] < len(callbacks) else final).append(store)
            continue
        if code == ca.OP_INPUT:
            # CasADi finishes each output before it starts the next, so a call's arguments are stored by now.
            if of[0] < len(callbacks) and of[0] not in called:
                called.add(of[0])
                listed.append(Operation(CALL, callback=callbacks[of[0]]))
            slot = sources[of[0]][of[1]]
            operation = Operation(LOAD, slot=slot, fixed=slot in memory.fixed)
        elif code == ca.OP_CONST:
            operation = Operation(CONSTANT, value=function.instruction_constant(k), fixed=True)
        else:
            code, operands = _simplify(code, tuple(work[i] for i in of))
            operation = Operation(code, operands, fixed=all(operand.fixed for operand in operands))
            if fuse and code in (ca.OP_ADD, ca.OP_SUB) and not operation.fixed:
                operation = _fused(operation, listed)
        work[into[0]] = operation
        listed.append(operation)
    return _without_unused(listed + [s for s in final if (s.operands[0].code, s.operands[0].slot) != (LOAD, s.slot)])


def _simplify(code: int, operands: tuple[Operation, ...]) -> tuple[int, tuple[Operation, ...]]:
    """CasADi writes a choice as (c ? a : 0) + (!c ? b : 0), and the tracer a reciprocal as 0.5 / (0.5 y)."""
    if code == ca.OP_DIV and _is_half(operands[0]) and operands[1].code == ca.OP_MUL:
        for half, rest in (operands[1].operands, operands[1].operands[::-1]):
            if _is_half(half):
                return ca.OP_INV, (rest,)
    if code == ca.OP_ADD and all(operand.code == ca.OP_IF_ELSE_ZERO for operand in operands):
        for yes, no in (operands, operands[::-1]):
            if no.operands[0].code == ca.OP_NOT and no.operands[0].operands[0] is yes.operands[0]:
                return SELECT, (*yes.operands, no.operands[1])
    return code, operands


def _is_half(operation: Operation) -> bool:
    return operation.code == CONSTANT and operation.value == 0.5


def _fused(addition: Operation, listed: list[Operation]) -> Operation:
    """A sum with a product in it as one multiply-add.

    LLVM would decide by how often the product is used, which changes with what is logged. This rule looks at the
    sum alone, so a result is the same to the last bit however a diagram is ordered, nested or logged.
    """
    for place in (1, 0):
        product, other = addition.operands[place], addition.operands[1 - place]
        if product.code in (ca.OP_MUL, ca.OP_SQ) and not product.fixed and product is not other:
            operands = [product.operands[0], product.operands[-1], other]
            if addition.code == ca.OP_SUB:
                negated = 0 if place else 2
                operands[negated] = Operation(ca.OP_NEG, (operands[negated],))
                listed.append(operands[negated])
            return Operation(MULTIPLY_ADD, tuple(operands))
    return addition


def _without_unused(listed: list[Operation]) -> list[Operation]:
    used: set[Operation] = set()
    for operation in reversed(listed):
        if operation.code in (STORE, CALL) or operation in used:
            used.add(operation)
            used.update(operation.operands)
    return [operation for operation in listed if operation in used]
