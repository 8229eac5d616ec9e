"""A method's look-ups in large arrays: how to feed them, and what they mean on floats and in plain arithmetic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ...blocks._base import Array
from ...blocks._symbols import Lookup, Table


@dataclass(frozen=True, eq=False)
class Lookups:
    """The functions of a method with look-ups take only some of the block's numbers, and at the end all the results."""

    numbers: tuple[range, ...]
    """Which of the block's numbers they take."""
    count: int
    """How many the block has."""
    steps: tuple[tuple[Lookup, ca.Function], ...]
    """Each look-up, with the function that gives its argument from the results before it."""

    def completed(self, arguments: list[Any], look_up: Callable[[Lookup, Any], Any], kind: Any = ca.SX) -> list[Any]:
        """The arguments with the results added, each made by `look_up` from its argument."""
        results = kind.zeros(sum(lookup.results.numel() for lookup, _ in self.steps))
        start = 0
        for lookup, feed in self.steps:
            (argument,) = feed.call([*arguments, results])
            stop = start + lookup.results.numel()
            results[start:stop] = look_up(lookup, argument)
            start = stop
        return [*arguments, results]

    def on_floats(self, numbers: Array, others: Sequence[Array]) -> list[Array]:
        """The arguments, from all of the block's numbers and what comes after them."""
        arguments = [self.taken(numbers), *others]

        def look_up(lookup: Lookup, argument: ca.DM) -> Array:
            return look_up_floats(lookup, numbers, np.array(argument.nonzeros()))

        results = self.completed(arguments, look_up, ca.DM)[-1]
        return [*arguments, np.array(results.nonzeros())]

    def taken(self, numbers: Array) -> Array:
        return np.concatenate([np.empty(0), *(numbers[part.start : part.stop] for part in self.numbers)])

    def spelled_out(self, function: ca.Function) -> ca.Function:
        """The same in plain arithmetic, on all of the block's numbers and with no results to take."""
        numbers = ca.SX.sym("p", self.count)
        others = function.sx_in()[1:-1]
        taken = ca.vcat([ca.SX(0, 1), *(numbers[part.start : part.stop] for part in self.numbers)])
        arguments = self.completed([taken, *others], lambda lookup, given: _in_arithmetic(lookup, numbers, given))
        return ca.Function(function.name(), [numbers, *others], function.call(arguments))


def view_of(table: Table, numbers: Array) -> Array:
    """A table's entries, given the block's numbers."""
    first = (numbers if table.constants is None else table.constants)[table.start :]
    strides = [stride * first.strides[0] for stride in table.strides]
    return np.lib.stride_tricks.as_strided(first, table.shape, strides, writeable=False)


def look_up_floats(lookup: Lookup, numbers: Array, argument: Array) -> Array:
    table = lookup.table
    if lookup.kind == "pick":
        places = np.clip(np.nan_to_num(argument), *table.reach).astype(int)
        picked: Array = (numbers if table.constants is None else table.constants)[table.start + places]
        return picked
    entries = view_of(table, numbers)
    if lookup.kind == "product":
        return entries @ argument
    if lookup.kind == "survey":
        return np.array([np.all(entries[:-1] <= entries[1:]), np.isfinite(entries).all()], dtype=float)
    return np.searchsorted(entries, argument, "left" if lookup.kind == "count_below" else "right").astype(float)


def _in_arithmetic(lookup: Lookup, numbers: ca.SX, argument: ca.SX) -> ca.SX:
    table = lookup.table
    source = numbers if table.constants is None else ca.SX(ca.DM(table.constants))
    if lookup.kind == "pick":
        low, high = table.reach
        return ca.vcat(
            [_chosen(source[table.start + low : table.start + high + 1], at - low) for at in argument.elements()]
        )
    entries = source[table.places().ravel(order="F").tolist()]
    if lookup.kind == "product":
        return ca.densify(ca.mtimes(ca.reshape(entries, *table.shape), argument))
    if lookup.kind == "survey":
        return ca.vertcat(ca.mmin(entries[:-1] <= entries[1:]), ca.mmin(ca.fabs(entries) < ca.inf))
    is_short = ca.le if lookup.kind == "count_below" else ca.lt
    return ca.vcat([ca.sum1(ca.logic_not(is_short(key, entries))) for key in argument.elements()])


def _chosen(options: ca.SX, index: ca.SX) -> ca.SX:
    """Each comparison halves the options."""
    if index.is_constant():
        return options[int(float(index))]
    while (count := options.numel()) > 1:
        half = (count + 1) // 2
        is_upper = index >= half
        options = ca.if_else(is_upper, ca.vertcat(options[half:], options[: count % 2, 0]), options[:half])
        index = index - half * is_upper
    return options
