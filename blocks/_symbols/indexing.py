"""Reading and writing an array at an index that is a signal."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from .._base.values import Value
from . import scalars, tables
from .recording import refusal
from .scalars import BOOL, FLOAT, INT, SYMBOLS
from .symbols import as_kind, as_traced, each, holds_symbols, implements, kind_in, objects, wrap

MOST_ENTRIES = 4096  # a look-up is compiled as one choice for each entry; past this, Python is about as quick


class _Index:
    """A symbolic index into an axis of this length."""

    def __init__(self, index: Any, length: int) -> None:
        index = scalars.cast(index, INT)
        low, high = index.bounds if type(index) in SYMBOLS else (index, index)
        self.valid = True if -length <= low and high < length else (index >= -length) & (index < length)
        self.position = np.where(index < 0, index + length, index) if low < 0 else index
        self.length = length

    @functools.cached_property
    def _bits(self) -> list[Any]:
        return [(self.position >> place) & 1 for place in range((self.length - 1).bit_length())]

    def pick(self, options: list[Value]) -> Value:
        """Each bit of the index halves the options."""
        for bit in self._bits:
            pairs = itertools.zip_longest(options[::2], options[1::2])
            options = [even if odd is None else np.where(bit, odd, even) for even, odd in pairs]
        return options[0]

    def guard(self, value: Value) -> Value:
        return value if self.valid is True else each(lambda item: scalars.guarded(item, self.valid), value)


def _entries(key: Any) -> list[Any]:
    entries = [wrap(objects(e)) if holds_symbols(e) else e for e in (key if type(key) is tuple else (key,))]
    for entry in entries:
        if entry is not None and entry is not ... and not isinstance(entry, slice):
            if kind_in(entry) == BOOL:
                raise refusal("it picks elements by a condition, so their number varies; use np.where")
            if kind_in(entry).kind not in "iu":
                raise refusal("it indexes by a float; write table[u.astype(int)]")
    return entries


def _symbolic(entries: list[Any], shape: tuple[int, ...]) -> dict[int, _Index]:
    """The symbols in an index, by their places in it."""
    unnamed = len(shape) - sum(entry is not None and entry is not ... for entry in entries)
    found = {}
    axis = 0
    for place, entry in enumerate(entries):
        if type(entry) in SYMBOLS:
            found[place] = _Index(entry, shape[axis])
        axis += unnamed if entry is ... else entry is not None
    if math.prod(index.length for index in found.values()) > MOST_ENTRIES:
        raise refusal(f"it indexes a table of more than {MOST_ENTRIES} entries by a signal; use a coarser one")
    return found


def _at(entries: list[Any], positions: dict[int, int]) -> tuple[Any, ...]:
    return tuple(positions.get(place, entry) for place, entry in enumerate(entries))


def read(array: Value, key: Any) -> Value:
    """`array[key]`, for a key with symbols in it."""
    entries = _entries(key)
    if tables.is_large(array):
        return _read_large(array, entries)
    if any(holds_symbols(entry) and np.ndim(entry) for entry in entries):
        return _read_many(array, entries)
    indices = _symbolic(entries, array.shape)

    def resolve(known: dict[int, int]) -> Value:
        place = next((place for place in indices if place not in known), None)
        if place is None:
            return array[_at(entries, known)]
        return indices[place].pick([resolve(known | {place: n}) for n in range(indices[place].length)])

    result = resolve({})
    for index in indices.values():
        result = index.guard(result)
    return result


def indexed(array: Value, key: Any) -> Value:
    """`array[key]`, also where the array is plain and the key is not."""
    return read(array, key) if holds_symbols(key) else array[key]


def _read_large(array: Value, entries: list[Any]) -> Value:
    """NumPy lays the result out, with zeros for the symbols. Each symbol then moves the places along its axis."""
    places, strides = tables.places_in(array)
    unnamed = array.ndim - sum(entry is not None and entry is not ... for entry in entries)
    zeros = [np.zeros(np.shape(entry), int)[()] if holds_symbols(entry) else entry for entry in entries]
    found = as_kind(places[tuple(zeros)], FLOAT)
    valid: Value = True
    axis = 0
    for place, entry in enumerate(entries):
        if holds_symbols(entry):
            indices = [_Index(item, array.shape[axis]) for item in objects(entry).flat]
            which = _spread(array.ndim, entries, place, axis, np.shape(found))
            found = found + as_kind([index.position for index in indices], FLOAT)[which] * float(strides[axis])
            valid = valid & wrap(objects([index.valid for index in indices]))[which]
        axis += unnamed if entry is ... else entry is not None
    if any(type(fine) not in SYMBOLS and not fine for fine in objects(valid).flat):
        raise IndexError(f"an index is out of bounds for the shape {array.shape}")
    picked = tables.pick(array, found)
    return each(lambda item, fine: scalars.guarded(item, fine) if type(fine) in SYMBOLS else item, picked, valid)


def _spread(ndim: int, entries: list[Any], place: int, axis: int, shape: tuple[int, ...]) -> Any:
    """For each element of a result of this shape, which element of one entry of the index it was read with."""
    numbers = np.arange(np.size(entries[place])).reshape(np.shape(entries[place]))[()]
    along = np.arange(np.size(numbers)).reshape([-1 if n == axis else 1 for n in range(ndim)])
    key = [slice(None) if isinstance(entry, slice) else entry for entry in entries]
    for n, entry in enumerate(key):
        if entry is not None and entry is not ... and not isinstance(entry, slice):
            key[n] = np.zeros(np.shape(entry), int)[()]
    key[place] = numbers
    return np.broadcast_to(along[tuple(key)], shape)[()]


def _read_many(array: Value, entries: list[Any]) -> Value:
    """Arrays of indices that stand side by side are broadcast, and their shape takes their place."""
    rest = [slice(None)] * (array.ndim - len(entries) + 1)
    entries = [each for entry in entries for each in (rest if entry is ... else [entry])]
    places = [n for n, entry in enumerate(entries) if not isinstance(entry, slice)]
    if any(entry is None for entry in entries) or places[-1] - places[0] >= len(places):
        raise refusal("it mixes an array of indices with None, or has a slice between; index in two steps")
    columns = np.broadcast_arrays(*(objects(entries[place]) for place in places))
    first = places[0]
    rows = zip(*(column.flat for column in columns), strict=True)
    keys = [(*entries[:first], *row, *entries[places[-1] + 1 :]) for row in rows]
    found = np.stack([as_traced(read(array, key)) for key in keys], axis=first)
    return found.reshape(*found.shape[:first], *columns[0].shape, *found.shape[first + 1 :])


def write(array: Value, key: Any, value: Value) -> None:
    """`array[key] = value`, for a traced array and a key with symbols in it."""
    value = as_kind(value, kind_in(array))
    if type(key) is not tuple and kind_in(key) == BOOL and np.shape(key) == array.shape and not np.ndim(value):
        array[...] = np.where(key, value, array)
        return
    entries = _entries(key)
    if any(holds_symbols(entry) and np.ndim(entry) for entry in entries):
        raise refusal("it assigns to an array of indices that are signals; assign one element at a time")
    indices = _symbolic(entries, array.shape)
    for positions in itertools.product(*(range(index.length) for index in indices.values())):
        place = _at(entries, dict(zip(indices, positions, strict=True)))
        hits = [index.position == n for index, n in zip(indices.values(), positions, strict=True)]
        array[place] = np.where(np.all(np.stack(hits)), value, array[place])
    for index in indices.values():
        array[...] = index.guard(array)


@implements(np.take)
def take(a: Value, indices: Value, axis: int | None = None, out: None = None, mode: str = "raise") -> Value:
    if out is not None:
        raise refusal("np.take is not compiled with the argument 'out'")
    a = a if tables.is_large(a) and holds_symbols(indices) else as_traced(a)
    if axis is None:
        a, axis = np.ravel(a), 0
    indices = wrap(objects(indices)) if holds_symbols(indices) else np.asarray(indices)
    if kind_in(indices) == BOOL:
        indices = indices.astype(int)
    if mode != "raise":
        indices = {"wrap": indices % a.shape[axis], "clip": np.clip(indices, 0, a.shape[axis] - 1)}[mode]
    return indexed(a, (*[slice(None)] * range(a.ndim)[axis], indices))


@implements(np.choose)
def _choose(a: Value, choices: Value, *, mode: str = "raise") -> Value:
    def pick(index: Any, *options: Any) -> Any:
        if mode == "raise":  # unlike an index, it may not count from the end
            index = np.where(index < 0, len(options), scalars.cast(index, INT))
        return take(objects(options), index, mode=mode)

    if kind_in(a).kind == "f":
        raise refusal("np.choose needs whole numbers; use .astype(int)")
    kind = np.result_type(*map(kind_in, choices))
    return each(pick, a, *(as_kind(choice, kind) for choice in choices))
