"""The operators and methods of symbols and of their arrays, all in terms of the listed functions."""

import dis
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.values import Value
from . import indexing, reals, scalars, tables
from .recording import as_one_operation, refusal
from .scalars import BOOL, FLOAT, INT, Symbol, Unread, as_python, cast, is_python, kind_of
from .symbols import Traced, apply_function, apply_ufunc, as_kind, holds_symbols, kind_in, objects, wrap

_ARITHMETIC = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power,
    "mod": np.remainder, "floordiv": np.floor_divide, "lshift": np.left_shift, "rshift": np.right_shift,
}  # fmt: skip
_BITWISE = {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
_ORDER = {
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal, "ne": np.not_equal,
}  # fmt: skip
_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_COUNTING = frozenset({*_ARITHMETIC.values(), *_UNARY.values()})
"""In these, Python takes its own truth values for 0 and 1."""

_REALS = frozenset({Symbol, float, np.float64})
_IN_PRODUCTS = (np.add, np.multiply)
_AS_FUNCTIONS = (
    "all any argmax argmin argsort argpartition astype choose clip cumprod cumsum dot max mean min nonzero prod "
    "round searchsorted std sum take trace var"
)
"""Methods that would look at values or types. Each becomes the function of its name, listed or not."""


@as_one_operation
def _operate(ufunc: np.ufunc, *items: Any) -> Any:
    if not all(map(is_python, items)):
        return scalars.apply(ufunc, *items)
    if ufunc in _COUNTING:
        items = tuple(cast(item, INT) if kind_of(item) == BOOL else item for item in items)
    return as_python(scalars.apply(ufunc, *items))


def _require_written_sum() -> None:
    """NumPy sums a plain object array with +, which for truth values is `or`; on floats it would count them."""
    frame = sys._getframe(2)
    if dis.opname[frame.f_code.co_code[frame.f_lasti]] != "BINARY_OP":
        raise refusal("it sums truth values in a list or in np.array([...]); build the array with np.stack")


def _binary(ufunc: np.ufunc, swapped: bool) -> Callable[[Any, Any], Any]:
    real = reals.NUMBERS.get(ufunc.__name__)

    def method(self: Symbol, other: Any) -> Any:
        if real and type(self) is Symbol and type(other) in _REALS:  # the inner loop of a product, kept quick
            term = other.sx if type(other) is Symbol else float(other)
            found = real(term, self.sx) if swapped else real(self.sx, term)
            return np.float64(found) if type(found) is float else Symbol(found)
        operands = (other, self) if swapped else (self, other)
        if issubclass(type(other), np.ndarray | list | tuple):
            return ufunc(*operands)
        if ufunc is np.add and self.kind.kind == "b" and kind_of(other) == BOOL:
            _require_written_sum()
        return _operate(ufunc, *operands)

    return method


def _array_ufunc(self: Symbol, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    # A NumPy number leaves its operators to this, which makes it part of the inner loop of a product.
    if ufunc in _IN_PRODUCTS and method == "__call__" and not options and _REALS.issuperset(map(type, inputs)):
        return _operate(ufunc, *inputs)
    return apply_ufunc(ufunc, method, inputs, options)


def _unary(ufunc: np.ufunc) -> Callable[[Any], Any]:
    return lambda self: _operate(ufunc, self)


def _on_items(self: Symbol, ufunc: np.ufunc, *others: Any) -> Any:
    return scalars.apply(ufunc, self, *others)


def _as_function(function: Any) -> Callable[..., Value]:
    return lambda self, *args, **kwargs: apply_function(function, (self, *args), kwargs)


def _as_array_method(name: str) -> Callable[..., Value]:
    return lambda self, *args: wrap(getattr(objects(wrap(self)), name)(*args))


def _round(self: Symbol, digits: int | None = None) -> Any:
    if digits is None:
        return as_python(cast(np.rint(cast(self, FLOAT)), INT))
    if self.python:
        raise refusal("Python's round works in decimal on the time and on parameters; use np.round")
    return apply_function(np.round, (self, digits), {})


def _define_symbol() -> None:
    members: dict[str, Any] = {
        "__array_ufunc__": _array_ufunc,
        "__array_function__": lambda self, function, types, args, kwargs: apply_function(function, args, kwargs),
        "__round__": _round,
        "__divmod__": lambda self, other: (self // other, self % other),
        "__rdivmod__": lambda self, other: (other // self, other % self),
        "__getitem__": lambda self, key: wrap(objects(wrap(self))[key]),
        "__iter__": None,
        "imag": property(np.imag),
        "item": as_python,
        "tolist": as_python,
        **dict.fromkeys(("real", "T"), property(lambda self: self)),
        **{f"__{short}__": _binary(ufunc, False) for short, ufunc in (_ARITHMETIC | _BITWISE | _ORDER).items()},
        **{f"__r{short}__": _binary(ufunc, True) for short, ufunc in (_ARITHMETIC | _BITWISE).items()},
        **{f"__{short}__": _unary(ufunc) for short, ufunc in _UNARY.items()},
        **{name: _as_function(getattr(np, name)) for name in _AS_FUNCTIONS.split()},
        **{name: _as_array_method(name) for name in ("copy", "reshape", "ravel", "flatten", "squeeze")},
    }
    for name in reals.NUMBERS:  # what NumPy calls on the items of a plain object array
        members[name] = functools.partialmethod(_on_items, getattr(np, name))
    for name, member in members.items():
        setattr(Symbol, name, member)


def _get(self: Traced, key: Any) -> Value:
    if type(key) is not int and holds_symbols(key):
        return indexing.read(self, key)
    found = np.ndarray.__getitem__(self, key)
    if type(found) is Traced or type(found) is Unread:
        return tables.entries(self, key, found)
    return np.float64(found) if type(found) is float else found


def _set(self: Traced, key: Any, value: Value) -> None:
    if holds_symbols(key):
        indexing.write(self, key, value)
        return
    plain = objects(self)
    # NumPy's own functions fill object arrays that hold None, or Python's 0, and so have no type yet.
    is_typed = plain.size and plain.flat[0] is not None and type(plain.flat[0]) is not int
    value = objects(as_kind(value, kind_in(plain.flat[0])) if is_typed else value)
    plain[key] = value if value.ndim else value.item()


def _sort_in_place(self: Traced, axis: int = -1) -> None:
    self[...] = np.sort(self, axis)


def _to_list(self: Traced) -> Any:
    return np.frompyfunc(as_python, 1, 1)(objects(self)).tolist()


def _define_traced() -> None:
    members: dict[str, Any] = {
        "__getitem__": _get,
        "__setitem__": _set,
        "fill": lambda self, value: _set(self, ..., value),
        "item": lambda self, *index: as_python(objects(self).item(*index)),
        "tolist": _to_list,
        "sort": _sort_in_place,
        "tobytes": Symbol.__float__,
        **{name: _as_function(getattr(np, name)) for name in _AS_FUNCTIONS.split()},
    }
    for name, member in members.items():
        setattr(Traced, name, member)


_define_symbol()
_define_traced()
