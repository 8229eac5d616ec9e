"""Running `replace` and `prepare` once for many cases.

A value that differs from case to case is a `Many`. Whatever is done to it is done to each case's own value, by the same
call that the case would make alone, so no bit differs. Where the code needs one answer for all, as in an `if`, it gets
the first case's, and the cases that would have given another leave the crowd. So does one that raises an error.

Only `type(x)` and `is` can tell a `Many` from its values. The library's `prepare` methods use neither on numbers, which
a test checks. Users' are not run in this way.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

_VARYING = (float, int, np.ndarray, list, tuple)
_ALIKE = ("shape", "ndim", "size", "dtype")  # in all the arrays of one Many


class DispersedError(Exception):
    """The first case is left alone, so there is nothing to gain by going on."""


class Crowd:
    """`cases` has the numbers of those that have gone the same way as case 0 so far."""

    def __init__(self, count: int) -> None:
        self.cases = list(range(count))

    def disperse(self) -> NoReturn:
        self.cases = [0]
        raise DispersedError

    def keep(self, verdicts: Sequence[Any]) -> None:
        """Given a truth for each of the present cases."""
        if not all(verdicts):
            self.cases = [case for case, stays in zip(self.cases, verdicts, strict=True) if stays]
            if len(self.cases) == 1 or not verdicts[0]:
                self.disperse()

    def gather(self, values: Sequence[Any]) -> Any:
        """One value for each of the present cases, as a `Many`; or as itself, if they can only share it."""
        first = values[0]
        kind, by_case = type(first), dict(zip(self.cases, values, strict=True))
        may_vary = kind is not bool and (issubclass(kind, _VARYING) or dataclasses.is_dataclass(kind))
        if not may_vary or all(value is first for value in values):
            self.keep([value is first for value in values])
            return first
        if isinstance(first, np.ndarray):
            self.keep([type(v) is kind and v.shape == first.shape and v.dtype == first.dtype for v in values])
        else:
            self.keep([type(value) is kind for value in values])
        return Many(self, by_case)

    def spread(self, value: Any) -> list[Any]:
        """What a value is in each of the present cases. An array that they share cannot be written to."""
        if type(value) is Many:
            return list(map(value._values.__getitem__, self.cases))
        if type(value) in (list, tuple) and any(type(item) in (Many, np.ndarray, list, tuple) for item in value):
            return list(map(type(value), zip(*map(self.spread, value), strict=True)))
        if type(value) is np.ndarray:
            value = value.view()
            value.flags.writeable = False
        return [value] * len(self.cases)

    def results(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Of the call in each case that survives it."""
        found, verdicts = [], []
        for own in zip(*map(self.spread, arguments), strict=True):
            try:
                found.append(function(*own))
                verdicts.append(True)
            except Exception:  # it is raised again when the case is built alone
                verdicts.append(False)
        self.keep(verdicts)
        return found

    def call(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """The call in each case, gathered."""
        if not options:
            return self.gather(self.results(function, *arguments))

        def with_options(*values: Any) -> Any:
            return function(*values[: len(arguments)], **dict(zip(options, values[len(arguments) :], strict=True)))

        return self.call(with_options, *arguments, *options.values())

    def agree(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The first case's result, which is a truth, a number or a text. Those with another leave."""
        found = self.results(function, *arguments)
        spelled = list(map(repr, found))  # which tells 0.0 from -0.0
        self.keep([each == spelled[0] for each in spelled])
        return found[0]


def holds_many(value: Any) -> bool:
    """Whether it is one, or has one among its items."""
    return type(value) is Many or (isinstance(value, list | tuple) and any(map(holds_many, value)))


def case_by_case(function: Callable[..., Any], value: Any, *others: Any) -> Any:
    """A plain call, unless the value is a `Many`."""
    return value._crowd.call(function, value, *others) if type(value) is Many else function(value, *others)


class Many:
    """Its values have one type, and as arrays one shape. Its operators are added below."""

    __slots__ = ("_crowd", "_values")
    __hash__ = None  # type: ignore[assignment]  # no cache may keep it

    def __init__(self, crowd: Crowd, values: dict[int, Any]) -> None:
        self._crowd = crowd
        self._values = values

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance`."""
        return type(self._values[0])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # such as NumPy's ways into an array's memory
            raise AttributeError(name)
        first = self._values[0]
        if name in _ALIKE and isinstance(first, np.ndarray):
            return getattr(first, name)
        if callable(getattr(type(first), name, None)):
            return functools.partial(self._crowd.call, getattr(type(first), name), self)
        return self._crowd.call(getattr, self, name)

    def __iter__(self) -> Iterator[Any]:
        return (self._crowd.call(operator.getitem, self, n) for n in range(self._crowd.agree(len, self)))

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self._crowd.disperse()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.power:  # it may stand for `**`, which NumPy can round otherwise
            self._crowd.disperse()
        return self._crowd.call(getattr(ufunc, method), *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        asks_for_size = function in (np.shape, np.ndim, np.size) and len(arguments) == 1 and not options
        if asks_for_size and isinstance(self._values[0], float | np.ndarray):
            return function(self._values[0])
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
