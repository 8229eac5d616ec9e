"""All that a user's block can reach by name, so that a change to it is noticed and undone."""

import array
import collections
import contextlib
import copy
import ctypes
import functools
import io
import operator
import random
import sys
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._core import Parameters

_PACKAGE = __name__.partition(".")[0]
_CARRIERS = (_PACKAGE, "bdsim")  # their objects and closures hold users' functions
_LIBRARIES = {*sys.stdlib_module_names, *_CARRIERS, "numpy", "scipy", "casadi", "matplotlib", "pandas", "numba"}
_MOST_OBJECTS = 5000  # the nearest come first; this keeps a walk to some milliseconds
_LARGEST_COPY = 1_000_000  # elements
_PLAIN = frozenset({int, float, complex, bool, str, bytes, type(None), np.float64, np.int64})
_UNWATCHABLE = (Iterator, ctypes.CDLL, vars(ctypes)["_CFuncPtr"])
_IMMUTABLE_TYPE = 1 << 8  # CPython's flag
_SLOT = types.MemberDescriptorType
_MISSING: Any = object()


def _package(module: Any) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


def _is_users(module: Any) -> bool:
    return _package(module) not in _LIBRARIES


def _is_users_class(cls: type) -> bool:
    """One that is written in C is not, whatever its module."""
    return _is_users(cls.__module__) and not cls.__flags__ & _IMMUTABLE_TYPE


@dataclass
class Place:
    """A variable, an attribute or an entry, with the value that it had when it was found."""

    name: str
    holder: Any
    key: Any
    value: Any = None

    def get(self) -> Any:
        if isinstance(self.holder, types.CellType):
            return _MISSING if self.holder == types.CellType() else self.holder.cell_contents
        return (vars(self.holder) if isinstance(self.holder, type) else self.holder).get(self.key, _MISSING)

    def set(self, value: Any) -> None:
        if isinstance(self.holder, dict):
            self.holder.pop(self.key) if value is _MISSING else self.holder.update({self.key: value})
        else:
            delattr(self.holder, self.key) if value is _MISSING else setattr(self.holder, self.key, value)


def _same_items(a: Any, b: Any) -> bool:
    return len(a) == len(b) and all(map(operator.is_, a, b))


def _refill(container: Any, items: Any) -> None:
    container.clear()
    (container.update if isinstance(container, dict | set) else container.extend)(items)


class Surroundings:
    """Found by following a block's attributes, and the globals and closures that its functions name."""

    def __init__(self, block: object) -> None:
        self.places: list[Place] = []
        """Those that belong to the user."""
        self.unwatched: list[str] = []
        """The names of what cannot be watched or put back: iterators, and code in C."""
        self._watches: list[tuple[str, Callable[[], bool], Callable[[], Any]]] = []
        self._pending: collections.deque[tuple[str, Any]] = collections.deque([("self", block)])
        self._seen: dict[Any, Any] = {}
        # The generators behind plain functions.
        self._pending.extend([("np.random", np.random.mtrand._rand), ("random", vars(random)["_inst"])])
        while self._pending and len(self._seen) < _MOST_OBJECTS:
            name, value = self._pending.popleft()
            if id(value) not in self._seen:
                self._seen[id(value)] = value
                self._visit(name, value)

    def restore(self) -> str | None:
        """Undo every change, and say what the first was."""
        changes = [(what, undo) for what, is_same, undo in self._watches if not is_same()]
        for _, undo in changes:
            undo()
        return changes[0][0] if changes else None

    def _follow(self, name: str, value: Any) -> None:
        if type(value) not in _PLAIN and value is not _MISSING:
            self._pending.append((name, value))

    def _watch(self, name: str, is_same: Callable[[], bool], undo: Callable[[], Any]) -> None:
        self._watches.append((f"it changes {name!r}, outside itself; keep memory in a State", is_same, undo))

    def _place(self, name: str, holder: Any, key: Any) -> None:
        if (id(holder), key) in self._seen:
            return
        place = self._seen[id(holder), key] = Place(name, holder, key)
        place.value = place.get()
        self.places.append(place)
        self._watch(name, lambda: place.get() is place.value, lambda: place.set(place.value))
        self._follow(name, place.value)

    def _visit(self, name: str, value: Any) -> None:
        if isinstance(value, types.FunctionType):
            self._function(name, value)
        elif isinstance(value, np.ndarray):
            self._array(name, np.asarray(value))  # an array of symbols would refuse to give its bytes
        elif isinstance(value, bytearray | array.array):
            self._packed(name, value)
        elif isinstance(value, dict | list | set | collections.deque | tuple):
            self._container(name, value)
        elif isinstance(value, np.random.Generator | np.random.RandomState | np.random.BitGenerator | random.Random):
            self._generator(name, value)
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, types.MethodType | types.BuiltinMethodType | types.MethodWrapperType):
            self._follow(name, value.__self__)
            self._follow(name, getattr(value, "__func__", None))
        elif isinstance(value, functools.partial):
            self._follow(name, (value.func, value.args, value.keywords))
        elif isinstance(value, property):
            self._follow(name, value.fget)
        elif isinstance(value, _UNWATCHABLE) and not isinstance(value, io.IOBase):
            self.unwatched.append(name)
        elif not isinstance(value, types.ModuleType):
            self._object(name, value)

    def _function(self, name: str, function: types.FunctionType) -> None:
        module = function.__globals__.get("__name__")
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        if not _is_users(module):
            for word, cell in cells.items():
                if callable(inner := Place(word, cell, "cell_contents").get()):
                    self._follow(name, inner)
            return
        for word, cell in cells.items():
            self._place(word, cell, "cell_contents")
        words = names_in(function.__code__)
        for word in words:
            self._place(word, function.__globals__, word)
        modules = [Place("", cell, "cell_contents").get() for cell in cells.values()]
        modules += [function.__globals__.get(word) for word in words]
        for other in modules:  # it grows, for `package.module.name`
            if isinstance(other, types.ModuleType) and _is_users(other.__name__):
                for word in words & vars(other).keys():
                    self._place(f"{other.__name__}.{word}", vars(other), word)
                    if all(vars(other)[word] is not known for known in modules):
                        modules.append(vars(other)[word])
        self._follow(function.__name__, (function.__defaults__, function.__kwdefaults__, vars(function)))

    def _array(self, name: str, values: np.ndarray[Any, Any]) -> None:
        """The bytes of an array of objects are their addresses, so it too is compared by them."""
        if values.flags.writeable and values.size <= _LARGEST_COPY:
            before = values.copy()
            self._watch(name, lambda: values.tobytes() == before.tobytes(), lambda: np.copyto(values, before))

    def _packed(self, name: str, values: Any) -> None:
        if len(values) <= _LARGEST_COPY:
            before = copy.copy(values)
            self._watch(name, lambda: bytes(values) == bytes(before), lambda: values.__setitem__(slice(None), before))

    def _container(self, name: str, container: Any, follow: bool = True) -> None:
        if len(container) > _LARGEST_COPY:
            return
        if isinstance(container, dict):
            entries = dict(container)
            self._watch(name, lambda: _same_items(container, entries), lambda: _refill(container, entries))
            for key in list(entries)[:_MOST_OBJECTS]:
                self._place(name, container, key)
            return
        items = list(container)
        if not isinstance(container, tuple):
            self._watch(name, lambda: _same_items(container, items), lambda: _refill(container, items))
        for item in items[:_MOST_OBJECTS] if follow else ():
            self._follow(name, item)

    def _generator(self, name: str, generator: Any) -> None:
        if isinstance(generator, random.SystemRandom):  # it has no state, and its calls are seen
            return
        read: Callable[[], Any]
        write: Callable[[Any], Any]
        if isinstance(generator, random.Random):
            read, write = generator.getstate, generator.setstate
        elif isinstance(generator, np.random.RandomState):
            read, write = functools.partial(generator.get_state, legacy=False), generator.set_state
        else:
            bits = getattr(generator, "bit_generator", generator)
            read, write = functools.partial(getattr, bits, "state"), functools.partial(setattr, bits, "state")
        before: Any = read()
        reason = f"it draws random numbers from {name}; declare a Noise"
        self._watches.append((reason, lambda: _comparable(read()) == _comparable(before), lambda: write(before)))

    def _class(self, cls: type) -> None:
        for base in cls.__mro__:
            for word in list(vars(base)) if _is_users_class(base) else ():
                if not word.startswith(("__", "_abc_")) or word in ("__call__", "__getitem__"):
                    self._place(f"{base.__name__}.{word}", base, word)

    def _object(self, name: str, value: Any) -> None:
        cls = type(value)
        attributes = getattr(value, "__dict__", None)
        self._follow(name, cls)
        if hasattr(cls, "__slots__") and _is_users_class(cls):
            self._slots(name, value)
        if not isinstance(attributes, dict):
            return
        self._follow(name, attributes.get("__wrapped__") or getattr(value, "__func__", None))
        words = [word for word in attributes if not (isinstance(value, Parameters) and word in ("_given", "_cache"))]
        if _is_users_class(cls) or cls is types.SimpleNamespace:
            for word in words:
                self._place(f"{name}.{word}", attributes, word)
            self._new_attributes(name, cls, attributes)
            return
        for word in words:  # a library keeps caches of its own, but a list that grows is a record, as in a Queue
            if _package(cls.__module__) in _CARRIERS:
                self._follow(f"{name}.{word}", attributes[word])
            elif isinstance(attributes[word], list | collections.deque):
                self._container(name, attributes[word], follow=False)

    def _new_attributes(self, name: str, cls: type, attributes: dict[str, Any]) -> None:
        known = set(attributes)

        def added() -> list[str]:
            new = attributes.keys() - known
            return [word for word in new if not isinstance(getattr(cls, word, None), functools.cached_property)]

        self._watch(name, lambda: not added(), lambda: [attributes.pop(word) for word in added()])

    def _slots(self, name: str, value: Any) -> None:
        members = [m for base in type(value).__mro__ for m in vars(base).values() if type(m) is _SLOT]
        for word in (member.__name__ for member in members):
            with contextlib.suppress(AttributeError):
                before = getattr(value, word)
                is_same = functools.partial(lambda word, before: getattr(value, word, None) is before, word, before)
                self._watch(f"{name}.{word}", is_same, functools.partial(setattr, value, word, before))
                self._follow(f"{name}.{word}", before)


def _comparable(state: Any) -> Any:
    if isinstance(state, dict):
        return [_comparable(item) for item in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


def names_in(code: types.CodeType) -> set[str]:
    inner = [names_in(item) for item in code.co_consts if isinstance(item, types.CodeType)]
    return set(code.co_names).union(*inner)
