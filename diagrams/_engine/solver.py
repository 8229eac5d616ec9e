"""The linear systems of a large stiff diagram's implicit steps. The program calls back, and scipy solves them."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ...blocks._base import Array
from .._plan.lookups import view_of
from .tables import Tables
from .tasks import Allocator, Callback, Task, column

MOST_DENSE = 100
"""With more states, the zeros in the Jacobian are worth a call of Python."""
_SPARSE = 0.05  # the share of a matrix that may be filled for a sparse solver to be the quicker
_SHIFT_BITS = 36  # steps that differ only by the rounding of the time are given the same matrix, and so share factors
_FIRST_NUMBER = 2**30  # of its callbacks, apart from those of blocks


class Chain:
    """The slopes' derivatives by the states, where products with large matrices may lie between.

    `entries` are those of the slopes and the products' arguments, by the states and the products' results.
    """

    def __init__(self, tables: Tables, task: Task, slopes: ca.SX, x: ca.SX) -> None:
        products = tables.products_in(task)
        outputs, inputs = [slopes, *(call[1] for call in products)], [x, *(call[2] for call in products)]
        matrix = ca.jacobian(column(outputs), column(inputs))
        self.size, self.entries = x.numel(), matrix.nz[:]
        self._shape = matrix.shape
        self._pattern = (np.array(matrix.row(), dtype=np.int32), np.array(matrix.colind(), dtype=np.int32))
        self._rows, self._columns = _slices(outputs), _slices(inputs)
        self._matrices = [tables.made[call[0]] for call in products]

    def matrix(self, entries: Array, memory: Array) -> Any:
        """The Jacobian, as a sparse matrix or an array. A derivative that does not exist counts as none."""
        from scipy import sparse

        parts = sparse.csc_array((np.nan_to_num(entries, posinf=0, neginf=0), *self._pattern), self._shape)
        if not self._matrices:
            return parts
        found: dict[int, Array] = {}  # the derivatives of each product that has any

        def total(rows: slice) -> Any:
            through = ((parts[rows, self._columns[number]], slopes) for number, slopes in found.items())
            return sum((part @ slopes for part, slopes in through if part.nnz), parts[rows, : self.size])

        for number, (lookup, numbers) in enumerate(self._matrices, 1):
            given = total(self._rows[number])
            if not sparse.issparse(given) or given.nnz:
                found[number] = view_of(lookup.table, memory[numbers.start : numbers.stop]) @ given
        return total(self._rows[0])


def _slices(parts: list[ca.SX]) -> list[slice]:
    edges = itertools.accumulate((part.numel() for part in parts), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class Solver:
    """The calls of one program, by their numbers. The first gives the shift and the chain's entries."""

    def __init__(self, memory: Allocator, chain: Chain) -> None:
        self._memory, self.chain = memory, chain
        self.calls: dict[int, Callback] = {}

    def factor_in(self, task: Task, shift: ca.SX) -> Callable[[ca.SX], ca.SX]:
        """What solves (shift I - Jacobian) k = vector, in this task."""
        factored = self._call(task, column([shift, self.chain.entries]), 1)
        return lambda vector: self._call(task, column([factored, vector]), self.chain.size)

    def _call(self, task: Task, arguments: ca.SX, results: int) -> ca.SX:
        allocate, number = self._memory.allocate, _FIRST_NUMBER + len(self.calls)
        self.calls[number] = Callback(number, allocate(arguments.numel()), allocate(results))
        return task.call(self.calls[number], arguments)


class Factors:
    """Answers a solver's calls for one run, while its parameters stay as they are. What it keeps changes no result."""

    def __init__(self, solver: Solver, memory: Array) -> None:
        self.solver, self._memory = solver, memory
        self._entries = b""
        self._shift = math.nan
        self._jacobian: Any = None
        self._solve: Callable[[Array], Array] = np.copy

    def answer(self, number: int) -> None:
        call = self.solver.calls[number]
        given = self._memory[call.arguments[0] : call.arguments[-1] + 1]
        if number != _FIRST_NUMBER:
            self._memory[call.results.start : call.results.stop] = self._solve(given[1:])
            return
        fraction, exponent = math.frexp(given[0])
        shift = float(np.ldexp(np.rint(fraction * 2**_SHIFT_BITS), exponent - _SHIFT_BITS))
        if self._jacobian is None or given[1:].tobytes() != self._entries:
            self._jacobian = self.solver.chain.matrix(given[1:], self._memory)
            self._entries, self._shift = given[1:].tobytes(), math.nan
        if shift != self._shift:
            self._solve, self._shift = _factored(self._jacobian, shift), shift


def _factored(jacobian: Any, shift: float) -> Callable[[Array], Array]:
    """A singular matrix gives what is not finite, and the step is tried again shorter."""
    from scipy import linalg, sparse
    from scipy.sparse.linalg import splu

    size = jacobian.shape[0]
    if sparse.issparse(jacobian) and jacobian.nnz <= _SPARSE * size**2:
        try:
            solve: Callable[[Array], Array] = splu(sparse.csc_array(shift * sparse.identity(size) - jacobian)).solve
        except RuntimeError:
            return lambda vector: np.full(size, np.nan)
        return solve
    matrix = np.asfortranarray(-(jacobian.toarray() if sparse.issparse(jacobian) else jacobian))
    matrix[np.diag_indices(size)] += shift
    factors, pivots, _ = linalg.lapack.dgetrf(matrix, overwrite_a=True)
    return lambda vector: linalg.lapack.dgetrs(factors, pivots, vector)[0]
