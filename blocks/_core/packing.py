"""Splitting parameters into the structure that shapes code and the numbers that code reads at run time."""

import array
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.values import Array, Value
from .crowd import Crowd, Many, holds_many
from .parameters import Parameters, clone, is_ours, rules_of


class Key:
    """A nested tuple whose hash is computed once."""

    __slots__ = ("_hash", "parts")

    def __init__(self, *parts: Hashable) -> None:
        self.parts, self._hash = parts, hash(parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or isinstance(other, Key) and self.parts == other.parts


class Packed(NamedTuple):
    """Equal keys give the same code, unless `foreign`: code that is not ours may also read globals."""

    key: Key
    numbers: Array
    foreign: bool
    starts: Mapping[str, int]
    """Where among the numbers each attribute that the equations may read begins."""


def _attributes(parameters: Parameters) -> list[tuple[str, Any, bool]]:
    """Name, value and whether it is a run-time number, for all that the equations may read."""
    rules = rules_of(type(parameters))
    found = []
    for name, value in vars(parameters).items():
        role = rules[name].role if name in rules else "auto"
        if role != "data" and name not in ("_given", "_cache"):
            floats = isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)
            found.append((name, value, floats or (role == "number" and value is not None)))
    return found


def _parts(value: Any) -> tuple[Parameters, ...]:
    """The parameter sets that a value is, or is a tuple of."""
    items = value if isinstance(value, tuple) else (value,)
    return items if all(isinstance(item, Parameters) for item in items) else ()


def _is_simple(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_simple, value))
    return value is None or isinstance(value, int | float | str)


def pack(parameters: Parameters) -> Packed:
    cache = parameters.__dict__["_cache"]  # as `cache_of`, which would double the cost of this very common call
    if Packed not in cache:
        key: list[Hashable] = [type(parameters)]
        numbers = array.array("d")
        foreign = not is_ours(type(parameters))
        starts = {}
        for name, value, is_number in _attributes(parameters):
            starts[name] = len(numbers)
            if is_number and isinstance(value, np.ndarray):
                key.append((name, value.shape))
                numbers.frombytes(value.astype(float, copy=False).tobytes())
            elif is_number:
                key.append((name, ()))
                numbers.append(value)
            elif value is None or type(value) in (bool, str):  # the common case, kept quick for sweeps
                key.append((name, "=", value))
            elif parts := [pack(part) for part in _parts(value)]:
                key.append((name, *(part.key for part in parts)))
                numbers.frombytes(b"".join(part.numbers.tobytes() for part in parts))
                foreign |= any(part.foreign for part in parts)
            elif _is_simple(value):
                key.append((name, "=", value))
            else:
                key.append(name)
                foreign = True
        cache[Packed] = Packed(Key(*key), np.array(numbers, dtype=float), foreign, starts)
    packed: Packed = cache[Packed]
    return packed


def pack_like(parameters: Parameters, like: Parameters) -> Packed:
    """As `pack`, but quick if they differ from `like` in numbers alone, as the cases of a sweep do."""
    own, theirs = vars(parameters), vars(like)
    cache, known = own["_cache"], theirs["_cache"].get(Packed) or pack(like)
    if Packed in cache or type(parameters) is not type(like) or list(own) != list(theirs):
        return pack(parameters)
    numbers = known.numbers.copy()
    for name, start in known.starts.items():
        value, was = own[name], theirs[name]
        if value is was:
            continue
        kind = type(value) if type(value) is type(was) else None
        if kind and issubclass(kind, float):
            numbers[start] = value
        elif kind is np.ndarray and value.shape == was.shape and value.dtype == was.dtype == float:
            numbers[start : start + value.size] = value.ravel()
        elif kind and issubclass(kind, Parameters) and (inner := pack_like(value, was)).key == pack(was).key:
            numbers[start : start + len(inner.numbers)] = inner.numbers
        elif not (kind and _is_simple(value) and value == was):
            return pack(parameters)
    packed = cache[Packed] = Packed(known.key, numbers, known.foreign, known.starts)
    return packed


def pack_crowd(crowd: Crowd, parameters: Any, first: Parameters, start: int = 0) -> list[tuple[int, Many]]:
    """What may differ from the `first` case's numbers, each with its place among them.

    The crowd notes that a case must not differ in anything else.
    """
    if type(parameters) is Many:
        return [(start, crowd.call(_numbers_like, parameters, first))]
    found = []
    roles = {name: is_number for name, _, is_number in _attributes(first)}
    for name, was in vars(first).items():
        value, place = vars(parameters)[name], start + pack(first).starts.get(name, 0)
        if value is was or name in ("_given", "_cache"):
            continue
        if roles.get(name):
            found += [(place, value)] if type(value) is Many else []
        elif name in roles and (parts := _parts(was)):
            for own, part in zip(value if isinstance(was, tuple) else (value,), parts, strict=True):
                found += pack_crowd(crowd, own, part, place)
                place += len(pack(part).numbers)
        elif holds_many(value) and not (_is_simple(was) and value == was):
            crowd.refuse()
    return found


def _numbers_like(parameters: Parameters, like: Parameters) -> Array | None:
    packed = pack_like(parameters, like)
    return packed.numbers if packed.key == pack(like).key else None


def with_numbers(parameters: Parameters, take: Callable[[Value], Value]) -> Any:
    """A copy with each run-time number put through `take`, in the order of `pack`."""
    changed = {}
    for name, value, is_number in _attributes(parameters):
        if is_number:
            changed[name] = take(value)
        elif parts := tuple(with_numbers(part, take) for part in _parts(value)):
            changed[name] = parts if isinstance(value, tuple) else parts[0]
    return clone(parameters, **changed)
