"""Large arrays stay in memory. A trace multiplies by one, searches it or picks from it in a single step, a `Lookup`.

A large parameter is an array filled with one `Unread` symbol. A view of it tells by its address and strides which of
the block's numbers it stands for. Any other use raises, and the method is traced again with that array spelled out.
"""

from typing import Any

import casadi as ca
import numpy as np

from .._base.values import Array, Shape, Value
from . import scalars
from .recording import NOTES, Lookup, Table
from .scalars import BOOL, FLOAT, INT, Symbol, Typed, Unread
from .symbols import Traced, as_kind, each, from_casadi, kind_in, objects, to_casadi, wrap

MOST_SPELLED_OUT = 256
"""An array with more entries is large."""
_MOST_FIXED_PICKS = 16  # a method that takes more of an array's entries one by one is better off with all of them
_DENSE = 0.1  # the share of a constant matrix that must be filled for BLAS to beat the sum of its few terms


def unread(start: int, shape: Shape) -> tuple[Unread, Value]:
    """The stand-in for the block's numbers from `start` on."""
    items = np.empty(shape, dtype=object)
    mark = Unread(start, items.size, items.ctypes.data)
    items.fill(mark)
    items.flags.writeable = False
    return mark, items.view(Traced)


def _mark_of(array: Any) -> Unread | None:
    """If the array is a view of a large parameter, and no copy."""
    if type(array) is not Traced or not array.size or type(mark := np.ndarray.item(array, 0)) is not Unread:
        return None
    return mark if 0 <= array.ctypes.data - mark.address < mark.count * array.itemsize else None


def is_large(array: Any) -> bool:
    """Whether it is an array to look things up in, and the trace in hand can do so."""
    notes = NOTES.get()
    if notes is None or notes.lookups is None or not isinstance(array, np.ndarray):
        return False
    if array.dtype == object:
        return _mark_of(array) is not None
    if array.size <= MOST_SPELLED_OUT:
        return False
    return bool(array.dtype == FLOAT or (array.dtype.kind in "biu" and np.abs(array.astype(float)).max() < 2**53))


def _table(array: Any) -> Table:
    if (mark := _mark_of(array)) is not None:
        first = mark.start + (array.ctypes.data - mark.address) // array.itemsize
        return Table(None, first, array.shape, tuple(stride // array.itemsize for stride in array.strides))
    notes = NOTES.get()
    assert notes and notes.lookups is not None
    copy = np.array(array, dtype=float, order="C")
    known = (lookup.table.constants for lookup in reversed(notes.lookups))
    flat = next((other for other in known if other is not None and _is_same(other, copy.ravel())), copy.ravel())
    return Table(flat, 0, copy.shape, tuple(stride // copy.itemsize for stride in copy.strides))


def _is_same(a: Array, b: Array) -> bool:
    return np.array_equal(a.view(np.int64), b.view(np.int64))


def _look_up(kind: str, table: Table, argument: Value, count: int) -> list[ca.SX]:
    """Each result is named after the inputs that it follows from, as the reads themselves are."""
    notes = NOTES.get()
    assert notes and notes.lookups is not None
    column = to_casadi(argument)
    by_read: dict[int, list[ca.SX]] = {}
    for symbol in ca.symvar(column):
        for number in notes.inputs.intersection(reads_in(symbol.name())):
            by_read.setdefault(number, []).append(symbol)
    names = [""] * count
    for number, symbols in sorted(by_read.items()):
        follows: Any = np.array(ca.which_depends(column, ca.vcat(symbols), 1, True))
        if kind == "product":
            is_filled = np.True_ if table.constants is None else table.constants.reshape(table.shape)[:, follows] != 0
            follows = np.broadcast_to(is_filled, (count, follows.sum())).any(axis=1)
        names = [name + f"{number}," * bool(does) for name, does in zip(names, follows, strict=True)]
    results = [ca.SX.sym(name + ":") for name in names]
    notes.lookups.append(Lookup(kind, table, column, ca.vcat(results)))
    return results


def reads_in(name: str) -> list[int]:
    """The places among a method's reads that a symbol follows from. Its name lists them before a colon."""
    return [int(number) for number in name.rpartition(":")[0].split(",") if number]


def _array(items: list[Any], shape: Shape) -> Value:
    found = np.empty(len(items), dtype=object)
    found[:] = items
    return wrap(found.reshape(shape))


def places_in(array: Any) -> tuple[Any, tuple[int, ...]]:
    """For each entry of a large array its place, counted from the first entry's; and the strides."""
    strides = _table(array).strides
    return sum(
        grid * stride for grid, stride in zip(np.indices(array.shape, sparse=True), strides, strict=True)
    ), strides


def pick(array: Any, places: Value) -> Value:
    """The entries at these places. One that is out of range gives some entry."""
    found = _look_up("pick", _table(array), places, np.size(places))
    if array.dtype == object or array.dtype == FLOAT:
        return _array([Symbol(sx) for sx in found], np.shape(places))
    bounds = (int(array.min()), int(array.max()))
    return _array([Typed(sx, scalars.supported(array.dtype), bounds) for sx in found], np.shape(places))


def entries(array: Any, key: Any, found: Value) -> Value:
    """`array[key]` for a plain key, where NumPy has `found` it. A few entries of a large parameter become symbols."""
    mark = _mark_of(array)
    if mark is None or not 0 < np.size(found) <= MOST_SPELLED_OUT or not is_large(array):
        return found
    mark.picks += 1
    return pick(array, places_in(array)[0][key]) if mark.picks <= _MOST_FIXED_PICKS else found


def at(array: Any, index: Value) -> Value:
    """`array[index]` of a large vector, for indices that are known to be in range."""
    return pick(array, as_kind(index, FLOAT) * float(_table(array).strides[0]))


def search(points: Any, keys: Value, side: str) -> Value:
    """`np.searchsorted` in a large vector."""
    size = len(points)
    keys = as_kind(keys, FLOAT)
    found = _look_up({"left": "count_below", "right": "count_reached"}[side], _table(points), keys, np.size(keys))
    count = _array([Symbol(sx) for sx in found], np.shape(keys))
    below, above = at(points, np.stack([np.maximum(count - 1, 0.0), np.minimum(count, size - 1.0)]))
    # Neither is ever true. They show the integrator between which two points the count holds.
    strays = ((keys < below) & (count > 0)) | ((above < keys) & (count < size))
    return each(lambda item: Typed(item.sx, INT, (0, size)), np.where(strays, np.nan, count))


def rises(points: Any) -> Value:
    """Whether a vector is in order. For a large parameter it is found once a run."""
    return _survey(points)[0] if _mark_of(points) is not None else np.all(points[:-1] <= points[1:])


def is_finite(values: Any) -> Value:
    return _survey(values)[1] if _mark_of(values) is not None else np.all(np.isfinite(values))


def _survey(array: Any) -> list[Any]:
    return [Typed(sx, BOOL) for sx in _look_up("survey", _table(array), np.empty(0), 2)]


def product(a: Value, b: Value) -> Value | None:
    """`a @ b`, if one of them is a large matrix or vector of floats and the other is not large."""
    if not (is_large(a) or is_large(b)) or np.ndim(a) not in (1, 2) or np.ndim(b) not in (1, 2):
        return None
    if kind_in(a) != FLOAT or kind_in(b) != FLOAT or np.shape(a)[-1] != np.shape(b)[0]:
        return None
    if not is_large(a) or (is_large(b) and np.size(b) > np.size(a)):
        flipped = _times(b.T, objects(a).T)
        return None if flipped is None else flipped.T
    return _times(a, objects(b))


def _times(matrix: Any, other: Any) -> Value | None:
    table = _table(matrix)
    if matrix.ndim == 1:
        table = Table(table.constants, table.start, (1, *table.shape), (table.shape[0], *table.strides))
    if table.leading is None:
        return None
    rows, columns = table.shape[0], other.reshape(len(other), -1).T
    if table.constants is not None and np.count_nonzero(table.constants) < _DENSE * matrix.size:
        dense = table.constants.reshape(table.shape)
        down, across = np.nonzero(dense)
        sparse = ca.DM.triplet(down.tolist(), across.tolist(), ca.DM(dense[down, across]), *table.shape)
        found = [from_casadi(ca.densify(ca.mtimes(sparse, to_casadi(column))), (rows,)) for column in columns]
    else:
        found = [_array([Symbol(sx) for sx in _look_up("product", table, column, rows)], (rows,)) for column in columns]
    return wrap(objects(np.stack(found, axis=1)).reshape(matrix.shape[:-1] + other.shape[1:]))
