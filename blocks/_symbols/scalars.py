"""One symbolic number with its type: a float, a whole number or a truth value.

NumPy itself says which type each operation gives. An item is a symbol or a plain number.
"""

import functools
import sys
from types import FrameType
from typing import Any, NoReturn, TypeAlias

import casadi as ca
import numpy as np

from .._base.values import Shape
from . import reals, wholes
from .recording import IS_A_USERS, NOTES, is_foreign, refusal
from .wholes import Whole

DType: TypeAlias = np.dtype[Any]
FLOAT: DType = np.dtype(float)
INT: DType = np.dtype(np.int64)
BOOL: DType = np.dtype(bool)
_PYTHON_TYPES = {"f": float, "i": int, "b": bool}


def _is_a_users_question(frame: FrameType) -> bool:
    """NumPy and we ourselves must still know a symbol for what it is."""
    return IS_A_USERS[frame.f_globals.get("__name__")] or frame.f_code.co_name == "isscalar"


class Symbol:
    """A symbolic `np.float64`. Its operators and methods are added in `operators.py`."""

    __slots__ = ("sx",)
    shape: Shape = ()
    ndim = 0
    size = 1
    kind = FLOAT
    bounds = (0, 1)
    python = False

    def __init__(self, sx: ca.SX) -> None:
        self.sx = sx

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        notes = NOTES.get()
        if notes is None or not notes.disguised or not _is_a_users_question(sys._getframe(1)):
            return type(self)
        pretended: type = _PYTHON_TYPES[self.kind.kind] if self.python else self.kind.type
        return pretended

    def __bool__(self) -> NoReturn:
        raise refusal("it decides on a signal in Python (if, and, or, min, max); use np.where or np.clip")

    def __float__(self) -> NoReturn:
        raise refusal(
            "it turns a signal into a Python number (float, int, math.*, or filling np.zeros); "
            "use NumPy's functions and .astype(int), and build arrays with np.stack"
        )

    __int__ = __complex__ = __float__

    def __index__(self) -> NoReturn:
        raise refusal(
            "it counts with a signal, or indexes by one what is no NumPy array; write np.array(table)[u.astype(int)]"
        )

    def __hash__(self) -> NoReturn:
        raise refusal("it looks a signal up in a dict, a set or a cache; use np.select, or an array as a table")

    def __format__(self, layout: str = "") -> NoReturn:
        raise refusal("it prints a signal or writes it as text; log the signal, or declare the block compiled=False")

    __str__ = __format__

    def __repr__(self) -> str:
        return "<traced number>"


class Typed(Symbol):
    """Any other symbol. With `python` it stands for one of Python's own numbers, as the time and parameters do.

    Those have their own rules: True + True is 2, where NumPy gives True.
    """

    __slots__ = ("bounds", "kind", "python")

    def __init__(self, sx: ca.SX, kind: DType, bounds: tuple[int, int] = (0, 1), python: bool = False) -> None:
        self.sx = sx
        self.kind = kind
        self.bounds = bounds
        self.python = python


class Unread(Symbol):
    """Fills the array of a large parameter, at `address`: the `count` of the block's numbers from `start` on."""

    __slots__ = ("address", "count", "is_needed", "picks", "start")

    def __init__(self, start: int, count: int, address: int) -> None:
        self.start = start
        self.count = count
        self.address = address
        self.picks = 0
        self.is_needed = False

    @property
    def sx(self) -> NoReturn:
        self.is_needed = True
        raise refusal(f"it computes with each of the {self.count} entries of a parameter")


SYMBOLS = frozenset({Symbol, Typed, Unread})


def kind_of(item: Any) -> DType:
    if type(item) in SYMBOLS:
        kind: DType = item.kind
        return kind
    if isinstance(item, float):
        return FLOAT
    if isinstance(item, complex | np.complexfloating):
        raise refusal("it uses complex numbers; write a space vector as two real components")
    kind = np.asarray(item).dtype
    if kind.kind not in "biuf" or np.ndim(item):
        raise refusal(f"it computes with a {type(item).__name__}, which is no NumPy number")
    return kind


def is_python(item: Any) -> bool:
    return item.python if type(item) is Typed else type(item) in (float, int, bool)


def as_python(item: Any) -> Any:
    """What `item()` gives."""
    if type(item) not in SYMBOLS:
        return item.item() if isinstance(item, np.generic) else item
    return Typed(item.sx, INT if item.kind.kind in "iu" else item.kind, item.bounds, python=True)


def term_of(item: Any) -> reals.Term:
    if type(item) in SYMBOLS:
        return item.sx
    kind_of(item)  # for its refusal of what is no real number
    return float(item)


def _whole_of(item: Any) -> Whole:
    if type(item) in SYMBOLS:
        return Whole(item.sx, *item.bounds)
    if abs(int(item)) >= wholes.EXACT:
        raise refusal("it uses whole numbers of more than 53 bits")
    return Whole(float(item), int(item), int(item))


def _item(term: reals.Term, kind: DType, bounds: tuple[int, int] = (0, 1)) -> Any:
    if type(term) is not ca.SX:
        return kind.type(term)
    return Symbol(term) if kind is FLOAT else Typed(term, kind, bounds)


def _whole_item(whole: Whole, kind: DType) -> Any:
    return _item(whole.term, kind, (whole.low, whole.high))


def supported(dtype: Any) -> DType:
    kind: DType = np.dtype(dtype)
    if kind == FLOAT:
        return FLOAT
    if kind.kind == "c":
        raise refusal("it uses complex numbers; write a space vector as two real components")
    if kind.kind not in "biu":
        raise refusal(f"it computes in {kind}; use float64, whole numbers and truth values")
    return kind


def cast(item: Any, kind: DType) -> Any:
    """What `astype` gives, for a `supported` type."""
    if type(item) not in SYMBOLS:
        if kind is FLOAT and isinstance(item, float):
            return item
        return np.array(item, dtype=kind_of(item)).astype(kind)[()]
    if item.kind is kind or item.kind == kind:
        return _item(item.sx, kind, item.bounds) if item.python else item
    if kind is FLOAT:
        may_be_negative_zero = item.kind != BOOL and is_foreign()
        return Symbol(reals.without_negative_zero(item.sx) if may_be_negative_zero else item.sx)
    if kind == BOOL:
        return _item(reals.unequal(item.sx, 0.0), BOOL)
    whole = wholes.truncated(item.sx, kind) if item.kind is FLOAT else wholes.fitted(_whole_of(item), kind)
    return _whole_item(whole, kind)


def promotion_type(item: Any) -> Any:
    """A Python float or int takes on the type of the NumPy number beside it."""
    kind = kind_of(item)
    return _PYTHON_TYPES[kind.kind] if is_python(item) and kind.kind in "fi" else kind


UFUNCS = frozenset({*reals.NUMBERS, *reals.TRUTHS, *wholes.WHOLES})
"""The names of the ufuncs that `apply` knows."""


@functools.cache
def _loop_type(ufunc: np.ufunc, *types: Any) -> DType:
    kind: DType = ufunc.resolve_dtypes((*types, None))[0]
    return kind


def _real_terms(items: tuple[Any, ...]) -> list[reals.Term] | None:
    """The items' terms if the symbols among them are all floats, and the rest the usual plain numbers."""
    terms = []
    for item in items:
        cls = type(item)
        if cls is Symbol or (cls is Typed and item.kind is FLOAT):
            terms.append(item.sx)
        elif cls is float or cls is np.float64 or cls is int:
            terms.append(float(item))
        else:
            return None
    return terms


def apply(ufunc: np.ufunc, *items: Any) -> Any:
    """A ufunc of items, of which at least one is a symbol."""
    name = ufunc.__name__
    if name in reals.NUMBERS and (terms := _real_terms(items)):  # the common case, kept quick
        term = reals.NUMBERS[name](*terms)
        return Symbol(term) if type(term) is ca.SX else np.float64(term)
    if name in reals.TRUTHS:
        return _item(reals.TRUTHS[name](*map(term_of, items)), BOOL)
    kind = supported(_loop_type(ufunc, *map(promotion_type, items)))
    table: dict[str, Any] = reals.NUMBERS if kind is FLOAT else wholes.LOGIC if kind == BOOL else wholes.WHOLES
    if name not in table:
        raise refusal(f"np.{name} is not compiled for {kind}; convert with .astype(float) first")
    operands = [kind.type(item) if type(item) is int else cast(item, kind) for item in items]
    if table is wholes.WHOLES:
        return _whole_item(wholes.fitted(table[name](*map(_whole_of, operands)), kind), kind)
    return _item(table[name](*map(term_of, operands)), kind)


def choose(condition: Any, x: Any, y: Any, kind: DType) -> Any:
    """`np.where` of three items, with a result of this type."""
    if type(condition) not in SYMBOLS:
        return cast(x if condition else y, kind)
    if x is y:
        return cast(x, kind)
    x, y = cast(x, kind), cast(y, kind)
    term = reals.where(condition.sx, term_of(x), term_of(y))
    if kind is FLOAT or kind == BOOL:
        return _item(term, kind)
    first, second = _whole_of(x), _whole_of(y)
    return _item(term, kind, (min(first.low, second.low), max(first.high, second.high)))


def guarded(item: Any, valid: Any) -> Any:
    """The item while `valid`; otherwise NaN, and an alarm."""
    kind = kind_of(item)
    bounds = _whole_of(item)[1:] if kind.kind in "iu" else (0, 1)
    return _item(reals.guarded(term_of(item), ca.SX(term_of(valid))), kind, bounds)
