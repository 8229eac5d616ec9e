"""Running `replace` and `prepare` once for many cases.

They run for a first case, with a `Many` in the place of each value that may differ. All that is done to those is noted,
and later done to the other cases' values, by the same calls that each would make alone. So no bit differs. Where the
code needs a plain answer, as in an `if`, a case that gives another than the first is left out. So is one that raises.

Only `type(x)` and `is` can tell a `Many` from its value. The library's `prepare` methods use neither on numbers, which
a test checks. Users' are not run in this way.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

_VARYING = (float, int, np.ndarray, list, tuple)
_ALIKE = ("shape", "ndim", "size", "dtype")  # in all the arrays of one Many
_FAILED = object()


class UnfollowableError(Exception):
    """Something was done to a `Many` that cannot be done again for another case."""


class _Step(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    fits: Callable[[Any], bool]
    """Whether a case with this result goes on as the first did."""


class Crowd:
    """The notes of a first case. `given` stands for what each case is given. Threads may share it, once complete."""

    def __init__(self, first: Any) -> None:
        self._steps: list[_Step] = []
        self._is_broken = False
        self.given: Any = Many(self, 0, first)

    def refuse(self) -> NoReturn:
        self._is_broken = True  # the error may be caught
        raise UnfollowableError

    def _attempt(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        steps = len(self._steps)
        try:
            first = function(*_first_of(arguments))
        except Exception:
            self.refuse()
        if len(self._steps) > steps:  # it has met a Many inside some object, where no other case's value would be put
            self.refuse()
        return first

    def call(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """Gives a `Many`; or the result itself if it is such as None or a truth, which all must then share."""
        if options:
            return self.call(functools.partial(_with_options, function, tuple(options)), arguments, *options.values())
        arguments = _kept(arguments)
        first = self._attempt(function, arguments)
        kind = type(first)
        if kind is bool or not (issubclass(kind, _VARYING) or dataclasses.is_dataclass(kind)):
            self._steps.append(_Step(function, arguments, lambda result: result is first))
            return first
        if isinstance(first, np.ndarray):
            self._steps.append(_Step(function, arguments, functools.partial(_is_like, first.shape, first.dtype, kind)))
        else:
            self._steps.append(_Step(function, arguments, lambda result: type(result) is kind))
        return Many(self, len(self._steps), first)

    def agree(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Gives the result itself, a number or a text, which all must share."""
        arguments = _kept(arguments)
        first = self._attempt(function, arguments)
        spelled = repr(first)  # which tells 0.0 from -0.0
        self._steps.append(_Step(function, arguments, lambda result: repr(result) == spelled))
        return first

    def follow(self, given: Sequence[Any], wanted: Sequence["Many"]) -> tuple[list[int], list[list[Any]]]:
        """The places among the `given` of the cases that go as the first did, and each wanted value in those cases."""
        cases = [] if self._is_broken else list(range(len(given)))
        table = [list(given)]
        for function, arguments, fits in self._steps:
            if not cases:
                break
            found = []
            for own in _column(arguments, table):
                try:
                    found.append(function(*own))
                except Exception:  # it is raised again when the case is built alone
                    found.append(_FAILED)
            table.append(found)
            if not all(verdicts := list(map(fits, found))):
                cases, *table = (list(itertools.compress(column, verdicts)) for column in (cases, *table))
        return cases, [table[each._number] if cases else [] for each in wanted]


def _is_like(shape: tuple[int, ...], dtype: Any, kind: type, result: Any) -> bool:
    return (type(result), getattr(result, "shape", None)) == (kind, shape) and result.dtype == dtype


def _with_options(function: Callable[..., Any], names: Sequence[str], arguments: Any, *values: Any) -> Any:
    return function(*arguments, **dict(zip(names, values, strict=True)))


def _kept(value: Any) -> Any:
    """An argument as it is now. All cases share its arrays, so none may write to them."""
    if type(value) in (list, tuple):
        return type(value)(map(_kept, value))
    if type(value) is np.ndarray:
        value = value.copy(order="K")
        value.flags.writeable = False
    return value


def _first_of(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_first_of, value))
    return value._first if type(value) is Many else value


def _column(value: Any, table: Sequence[Sequence[Any]]) -> Sequence[Any]:
    """An argument in each case."""
    if type(value) is Many:
        return table[value._number]
    if type(value) in (list, tuple) and holds_many(value):
        return list(map(type(value), zip(*(_column(item, table) for item in value), strict=True)))
    return [value] * len(table[0])


def holds_many(value: Any) -> bool:
    """Whether it is one, or has one among its items."""
    return type(value) is Many or (isinstance(value, list | tuple) and any(map(holds_many, value)))


def case_by_case(function: Callable[..., Any], value: Any, *others: Any) -> Any:
    """A plain call; but for a `Many` it is noted as one step, in which the function gets true values."""
    return value._crowd.call(function, value, *others) if type(value) is Many else function(value, *others)


class Many:
    """In all cases it has one type, and as an array one shape. Its operators are added below."""

    __slots__ = ("_crowd", "_first", "_number")
    __hash__ = None  # type: ignore[assignment]  # no cache may keep it

    def __init__(self, crowd: Crowd, number: int, first: Any) -> None:
        self._crowd = crowd
        self._number = number
        self._first = first

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance`."""
        return type(self._first)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # such as NumPy's ways into an array's memory
            raise AttributeError(name)
        if name in _ALIKE and isinstance(self._first, np.ndarray):
            return getattr(self._first, name)
        if callable(method := getattr(type(self._first), name, None)):
            return functools.partial(self._crowd.call, method, self)
        return self._crowd.call(getattr, self, name)

    def __iter__(self) -> Iterator[Any]:
        return (self._crowd.call(operator.getitem, self, n) for n in range(self._crowd.agree(len, self)))

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self._crowd.refuse()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.power:  # it may stand for `**`, which NumPy can round otherwise
            self._crowd.refuse()
        return self._crowd.call(getattr(ufunc, method), *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        asks_for_size = function in (np.shape, np.ndim, np.size) and len(arguments) == 1 and not options
        if asks_for_size and isinstance(self._first, float | np.ndarray):
            return function(self._first)
        return self._crowd.call(function, *arguments, **options)


def _add_operators() -> None:
    def mapped(function: Callable[..., Any]) -> Any:
        return lambda self, *others: self._crowd.call(function, self, *others)

    def reflected(function: Callable[..., Any]) -> Any:
        return lambda self, other: self._crowd.call(function, other, self)

    def agreed(function: Callable[..., Any]) -> Any:
        return lambda self, *others: self._crowd.agree(function, self, *others)

    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or", "xor"):
        setattr(Many, f"__{name}__", mapped(getattr(operator, f"__{name}__")))
        setattr(Many, f"__i{name}__", mapped(getattr(operator, f"__i{name}__")))
        setattr(Many, f"__r{name}__", reflected(getattr(operator, f"__{name}__")))
    for name in ("lt", "le", "eq", "ne", "gt", "ge", "neg", "pos", "abs", "invert", "getitem", "setitem"):
        setattr(Many, f"__{name}__", mapped(getattr(operator, name)))
    for function in (bool, int, float, complex, len, str, repr, format, operator.index):
        setattr(Many, f"__{function.__name__}__", agreed(function))


_add_operators()
