"""A task's CasADi expressions as a plain list of operations."""

import collections
import itertools
from dataclasses import dataclass

import casadi as ca
from casadi import _casadi

from .._plan.limits import require_few_operations
from .tasks import Allocator, Callback, Task

LOAD, STORE, CONSTANT, SELECT, CALL, MULTIPLY_ADD = range(-6, 0)
"""Our operations, numbered apart from CasADi's."""
_LEAVES = frozenset({ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST})
_SUMS = (ca.OP_ADD, ca.OP_SUB)
_PRODUCTS = (ca.OP_MUL, ca.OP_SQ)
_SIMPLIFIED = (ca.OP_ADD, ca.OP_DIV)
_BEFORE_SIMPLIFIED = (ca.OP_IF_ELSE_ZERO, CONSTANT)  # what the first operand of one that can be simplified is

_MOST_MERGED_BY_CASADI = 20_000  # instructions; it also simplifies what it merges, but takes longer than all the rest


@dataclass(eq=False, slots=True)
class Operation:
    code: int
    operands: tuple["Operation", ...] = ()
    fixed: bool = False
    """Whether it depends on nothing that changes during a run."""
    level: int = 0
    """It is above that of all that the operation waits for."""
    slot: int = -1
    value: float = 0.0
    callback: Callback | None = None
    used: bool = False
    """Whether a store or a call needs it."""


def _function_of(task: Task) -> ca.Function:
    """Its instructions write to work variables that are numbered in order, and never used again."""
    given = [*(results for _, _, results in task.calls), ca.SX(ca.vcat(list(task.loads.values())))]
    found = [*(arguments for _, arguments, _ in task.calls), ca.SX(ca.vcat(list(task.stores.values())))]
    function = ca.Function("task", given, found, {"live_variables": False})
    require_few_operations(function.n_instructions())
    if function.n_instructions() > _MOST_MERGED_BY_CASADI:
        return function
    return ca.Function("task", given, found, {"live_variables": False, "cse": True})


def operations(task: Task, memory: Allocator, fuse: bool) -> list[Operation]:
    """The task's operations in order, with common subexpressions merged and the final stores last."""
    function = _function_of(task)
    callbacks = [callback for callback, _, _ in task.calls]
    sources = [*(c.results for c in callbacks), [slot for slots in task.loads for slot in slots]]
    sinks = [*(c.arguments for c in callbacks), [slot for slots in task.stores for slot in slots]]
    work: list[Operation] = []
    listed: list[Operation] = []
    final: list[Operation] = []
    seen: dict[int, dict[tuple[Operation, ...], Operation]] = collections.defaultdict(dict)  # by code
    levels = [0] * len(sources)  # of each call, once it is made; before that, of its latest argument
    called: set[int] = set()
    last_call = 0
    numbers = range(function.n_instructions())
    bare = function.this  # going through the Python object and its methods takes several times as long as the calls
    codes = map(_casadi.Function_instruction_id, itertools.repeat(bare), numbers)
    inputs = map(_casadi.Function_instruction_input, itertools.repeat(bare), numbers)
    for k, code, of in zip(numbers, codes, inputs, strict=True):
        if code not in _LEAVES:
            a, b = work[of[0]], work[of[-1]]
            operands: tuple[Operation, ...] = (a, b) if len(of) == 2 else (a,)
            alike, key = seen[code], operands
            if (operation := alike.get(key)) is not None:
                work.append(operation)
                continue
            if code in _SIMPLIFIED and a.code in _BEFORE_SIMPLIFIED:
                code, operands = _simplify(code, operands)
            operation = Operation(code, operands, a.fixed and b.fixed, 1 + (a.level if a.level > b.level else b.level))
            if fuse and code in _SUMS and not operation.fixed and (a.code in _PRODUCTS or b.code in _PRODUCTS):
                operation = _fused(operation, listed)
            alike[key] = operation
        elif code == ca.OP_OUTPUT:
            sink, place = _casadi.Function_instruction_output(bare, k)
            stored = work[of[0]]
            store = Operation(STORE, (stored,), False, stored.level + 1, sinks[sink][place])
            if sink < len(callbacks):
                levels[sink] = max(levels[sink], store.level)
                listed.append(store)
            elif stored.code != LOAD or stored.slot != store.slot:
                final.append(store)
            continue
        elif code == ca.OP_INPUT:
            source, place = of
            # CasADi finishes each output before it starts the next, so a call's arguments are stored by now.
            if source < len(callbacks) and source not in called:
                called.add(source)
                levels[source] = 1 + max(levels[source], 0 if callbacks[source].routine else last_call)
                last_call = max(last_call, levels[source])  # calls of Python keep their order
                listed.append(Operation(CALL, level=levels[source], callback=callbacks[source]))
            slot = sources[source][place]
            operation = Operation(LOAD, (), memory.fixed[slot] == 1, levels[source], slot)
        else:
            operation = Operation(CONSTANT, fixed=True, value=function.instruction_constant(k))
        work.append(operation)
        listed.append(operation)
    return _without_unused(listed + final)


def _simplify(code: int, operands: tuple[Operation, ...]) -> tuple[int, tuple[Operation, ...]]:
    """CasADi writes a choice as (c ? a : 0) + (!c ? b : 0), and the tracer a reciprocal as 0.5 / (0.5 y)."""
    if code == ca.OP_DIV and _is_half(operands[0]) and operands[1].code == ca.OP_MUL:
        for half, rest in (operands[1].operands, operands[1].operands[::-1]):
            if _is_half(half):
                return ca.OP_INV, (rest,)
    if code == ca.OP_ADD and operands[0].code == operands[1].code == ca.OP_IF_ELSE_ZERO:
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
        if product.code in _PRODUCTS and not product.fixed and product is not other:
            operands = [product.operands[0], product.operands[-1], other]
            if addition.code == ca.OP_SUB:
                negated = 0 if place else 2
                operands[negated] = Operation(ca.OP_NEG, (operands[negated],), False, operands[negated].level + 1)
                listed.append(operands[negated])
            return Operation(MULTIPLY_ADD, tuple(operands), False, addition.level + 1)
    return addition


def _without_unused(listed: list[Operation]) -> list[Operation]:
    kept = []
    for operation in reversed(listed):
        if operation.used or operation.code in (STORE, CALL):
            kept.append(operation)
            for operand in operation.operands:
                operand.used = True
    return kept[::-1]
