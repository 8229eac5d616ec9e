"""Which parameters the C code can offer, and how the numbers that it reads follow from them.

A block's equations read numbers that `prepare` may have copied or derived from its parameters, and `prepare`
cannot be traced. So each parameter is changed and the block built again, to see which numbers move. If each is a
copy of it or goes with a power of it, the code can follow; otherwise the parameter is fixed at export.
"""

import collections
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from ...blocks._base import Array, Value
from ...blocks._core import Block, Parameters, Rules, clone, given, interface, pack, rules_of
from .._engine.floats import initial_state
from .harness import Harness
from .structs import notes_of

INIT_ONLY = "read by init only"
"""The note on a parameter that only sets the starting state. An FMU declares such a one as fixed."""

Route = tuple[str | int, ...]
"""From a block to a parameter inside it: attribute names, and places in tuples."""
Place = tuple[str, int]
"""A block, and a position among its packed numbers followed by its starting state."""


@dataclass(eq=False)
class Tunable:
    path: tuple[str, ...]
    value: Value
    rules: Rules
    about: str
    """Its meaning, in sentences."""
    routes: list[tuple[str, Route]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    copies: dict[Place, int] = field(default_factory=dict)
    """The element that each of these numbers equals."""
    powers: dict[Place, float] = field(default_factory=dict)
    """The power of the parameter that each of these numbers goes with."""
    trial: Value = None
    """Another value that it can take."""


def _arguments(owner: Parameters) -> dict[str, Any]:
    """The constructor's arguments, with the numbers that `prepare` filled in now stated.

    A default that repeats a parameter, as a starting state may the motor's Rs, is left to follow that parameter.
    """
    arguments = dict(given(owner))
    parts = (part for part in arguments.values() if isinstance(part, Parameters))
    inner = [value for part in parts for value in given(part).values() if isinstance(value, float) and value]
    for name, stated in arguments.items():
        value = vars(owner)[name]
        is_number = isinstance(value, float | np.ndarray) and rules_of(type(owner))[name].role != "data"
        if is_number and not (stated is None and np.isin(value, inner).any()):
            arguments[name] = value
    return arguments


def _rebuild(owner: Any, changes: Mapping[Route, Value]) -> Any:
    if () in changes:
        return changes[()]
    parts: dict[Any, Any] = dict(enumerate(owner)) if isinstance(owner, tuple) else _arguments(owner)
    for head in {route[0] for route in changes}:
        parts[head] = _rebuild(parts[head], {route[1:]: v for route, v in changes.items() if route[0] == head})
    return tuple(parts.values()) if isinstance(owner, tuple) else type(owner)(**parts)


def _children(owner: Parameters) -> Iterator[tuple[Route, Parameters]]:
    for name, value in _arguments(owner).items():
        if isinstance(value, Parameters):
            yield (name,), value
        elif isinstance(value, tuple):
            yield from (((name, n), item) for n, item in enumerate(value) if isinstance(item, Parameters))


def _candidates(harness: Harness) -> list[Tunable]:
    """Every numeric parameter. A set that several owners hold, as blocks do a motor, appears once, at the top."""
    holders: collections.Counter[int] = collections.Counter()

    def count(owner: Parameters) -> None:
        for _, child in _children(owner):
            holders[id(child)] += 1
            if holders[id(child)] == 1:
                count(child)

    found: dict[tuple[str, ...], Tunable] = {}
    homes: dict[int, tuple[str, ...]] = {}
    taken = {word for path in harness.blocks for word in harness.inner(path)[:1]}

    def visit(block: str, owner: Parameters, route: Route, home: tuple[str, ...]) -> None:
        for name, value in _arguments(owner).items():
            rules = rules_of(type(owner))[name]
            floats = isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)
            if rules.role != "data" and (floats or (rules.role == "number" and value is not None)):
                about = " ".join(filter(None, [rules.doc, notes_of(owner).get(name)]))
                tunable = Tunable((*home, name), value, rules, about)
                found.setdefault(tunable.path, tunable).routes.append((block, (*route, name)))
        for steps, child in _children(owner):
            word = "_".join(map(str, steps))
            if holders[id(child)] > 1 and id(child) not in homes:
                while word in taken:
                    word += "'"
                homes[id(child)] = (word,)
                taken.add(word)
            visit(block, child, route + steps, homes.get(id(child), (*home, word)))

    for block in harness.blocks.values():
        count(block)
    for path, block in harness.blocks.items():
        visit(path, block, (), harness.inner(path))
    return sorted(found.values(), key=lambda tunable: tunable.path[:1] not in homes.values())


def _trials(value: Value) -> Iterator[tuple[str, list[Value]]]:
    """Other values, nearest first, in families: free ones, and then ones that keep a likely constraint."""
    if isinstance(value, int):
        yield "", [value + 1, value - 1]
        return
    spread = np.random.default_rng(0).uniform(0.5, 1.0, np.shape(value))
    plain: Value = np.where(np.isfinite(value), value, np.sign(value))
    free = [np.where(plain == 0, step * spread, plain * (1 + step * spread)) for step in (2e-3, -3e-3, 0.7, -0.6)]
    yield "", free
    if np.ndim(value) == 2 and np.array_equal(value, value.T):
        yield "keep it symmetric", [value + 1e-3 * abs(value).max() * np.outer(spread[0], spread[0])]
    if np.ndim(value) and np.allclose(np.sum(value, axis=-1), 1):
        yield "keep each row's sum at 1", [abs(v) / np.sum(abs(v), axis=-1, keepdims=True) for v in free]


class Tunables:
    """`offered` parameters go into the struct; `fixed` ones matter to the code but cannot be changed in it.

    `read` holds the packed numbers that the step reads.
    """

    def __init__(self, harness: Harness, read: set[Place]) -> None:
        self._harness, self._read = harness, read
        self._numbers = {path: self._measure(path, block) for path, block in harness.blocks.items()}
        self._starts = {
            (path, n)
            for path, block in harness.blocks.items()
            for n in range(len(pack(block).numbers), len(self._numbers[path]))
        }
        self.offered: list[Tunable] = []
        self.fixed: list[Tunable] = []
        for tunable in _candidates(harness):
            if not self._follow(tunable):
                self.fixed.append(tunable)
            elif tunable.copies or tunable.powers:
                self.offered.append(tunable)
        for path in harness.blocks:
            if not self._hold_together(path):
                self.fixed += [tunable for tunable in self.offered if path in dict(tunable.routes)]
                self.offered = [tunable for tunable in self.offered if tunable not in self.fixed]

    def numbers(self, path: str, values: Mapping[Tunable, Value]) -> list[Value]:
        """A block's packed numbers and starting state, given each tunable's elements as symbols or floats."""
        found: list[Value] = self._numbers[path].tolist()
        for tunable in values:
            for (block, n), element in tunable.copies.items():
                if block == path:
                    found[n] = values[tunable][element]
        for tunable in values:
            for (block, n), power in tunable.powers.items():
                if block == path:
                    ratio = values[tunable][0] * (1 / np.ravel(tunable.value)[0])
                    found[n] = found[n] * (ratio**power if power % 1 == 0 else ca.sqrt(ratio) ** (2 * power))
        return found

    def _measure(self, path: str, block: Block) -> Array:
        return np.concatenate([pack(block).numbers, initial_state(block, self._harness.plan.types.locals[path])])

    def _try(self, values: Mapping[Tunable, Value]) -> dict[str, Array] | None:
        """The numbers of the blocks built with these values; none for a block whose structure changes."""
        changes: dict[str, dict[Route, Value]] = {}
        for tunable, value in values.items():
            for path, route in tunable.routes:
                changes.setdefault(path, {})[route] = value[()] if isinstance(value, np.ndarray) else value
        try:
            with np.errstate(all="ignore"):
                built = {path: _rebuild(self._harness.blocks[path], change) for path, change in changes.items()}
        except (ValueError, ArithmeticError):  # a block refuses them
            return None
        for path, block in built.items():  # the code keeps the reach in poles that it is exported with
            if (halvings := getattr(self._harness.blocks[path], "_halvings", None)) is not None:
                built[path] = clone(block, _halvings=halvings)
        return {
            path: self._measure(path, block)
            if interface(block).key == interface(self._harness.blocks[path]).key
            else np.empty(0)
            for path, block in built.items()
        }

    def _follow(self, tunable: Tunable) -> bool:
        """Find the numbers that move with a parameter; False if the code cannot follow them all."""
        if any(self._harness.plan.traces[path].baked for path, _ in tunable.routes):
            return False
        for note, values in _trials(tunable.value):
            if runs := [(value, found) for value in values if (found := self._try({tunable: value})) is not None]:
                tunable.trial, tunable.notes = runs[0][0], [note] if note else []
                break
        else:
            return False
        lost = set()
        for path in dict(tunable.routes):
            before = self._numbers[path]
            if any(found[path].shape != before.shape for _, found in runs):
                return False
            after = np.array([found[path] for _, found in runs])
            for n in np.flatnonzero(~np.isclose(after, before, rtol=1e-13, atol=0, equal_nan=True).all(axis=0)):
                place = (path, int(n))
                if place in self._read or place in self._starts:
                    tried = np.array([np.ravel(tunable.value), *(np.ravel(value) for value, _ in runs)], dtype=float)
                    if not _relate(tunable, place, tried, np.append(before[n], after[:, n])):
                        lost.add(place)
        stepped = self._read & {*tunable.copies, *tunable.powers}
        if lost & self._read or (lost and not stepped):
            return False
        if lost:
            tunable.notes.append("the starting state does not follow it")
            self._starts -= lost
        elif not stepped:
            tunable.notes.append(INIT_ONLY)
        return True

    def _hold_together(self, path: str) -> bool:
        """Whether what was found for each of a block's parameters alone is true when all of them change."""
        own = [tunable for tunable in self.offered if path in dict(tunable.routes)]
        values: dict[Tunable, Value] = {}
        found = self._try({tunable: tunable.trial for tunable in own}) if own else None
        if found is not None:
            values = {tunable: tunable.trial for tunable in own}
        else:
            for tunable in own:  # as many as the block accepts together
                if (more := self._try({**values, tunable: tunable.trial})) is not None:
                    values[tunable], found = tunable.trial, more
        if found is None:
            return True
        predicted = np.array(self.numbers(path, {t: np.ravel(v) for t, v in values.items()}), dtype=float)
        used = [n for block, n in self._read | self._starts if block == path]
        same_size = found[path].shape == predicted.shape
        return same_size and np.allclose(predicted[used], found[path][used], rtol=1e-11, atol=0, equal_nan=True)


def _relate(tunable: Tunable, place: Place, tried: Array, seen: Array) -> bool:
    """Note how a number follows a parameter, from a row of `tried` for each of `seen`."""
    equal = np.flatnonzero((tried == seen[:, None]).all(axis=0))
    if len(equal):
        tunable.copies[place] = int(equal[-1])
        return True
    with np.errstate(all="ignore"):
        ratios = tried[:, 0] / tried[0, 0]
        power = np.round(2 * np.log(seen[-1] / seen[0]) / np.log(ratios[-1])) / 2
        fits = math.isfinite(power) and np.allclose(seen, seen[0] * ratios**power, rtol=1e-12, atol=0)
    if fits and tried.shape[1] == 1:
        tunable.powers[place] = float(power)
    return place in tunable.powers
