"""Symbols in NumPy object arrays, and the dispatch of NumPy's functions on them.

NumPy does all indexing, stacking and broadcasting itself, so shapes behave exactly as they do on floats.
Whatever would need a symbol's value (`if`, `float`, `math.sin`) raises `TraceError`, and so does every function
that is not listed in `UFUNCS` or `FUNCTIONS`.
"""

import functools
import inspect
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import casadi as ca
import numpy as np

from .._base.values import Shape, Value
from . import scalars
from .reals import as_sx
from .recording import as_one_operation, refusal
from .scalars import BOOL, FLOAT, INT, SYMBOLS, UFUNCS, DType, Symbol, Unread, cast, kind_of, supported

_NUMPY_TYPES = (np.ndarray, np.generic)
_MOST_PRODUCTS = 1_000_000  # in one product of matrices; each takes some microseconds to trace
_FLOATS = frozenset({Symbol, Unread, float, np.float64})


class Traced(np.ndarray[Any, Any]):
    """An object array of symbols and plain numbers, all of one type. Its methods are added in `operators.py`."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Value:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        return apply_function(function, args, kwargs)


def is_traced(*values: Value) -> bool:
    """Whether any of the values holds symbols."""
    return any(type(v) in SYMBOLS or (isinstance(v, np.ndarray) and v.dtype == object) for v in values)


def holds_symbols(value: Any) -> bool:
    """As `is_traced`, but it also looks into lists and tuples."""
    cls = type(value)
    if cls is list or cls is tuple:
        return any(map(holds_symbols, value))
    return cls in SYMBOLS or (issubclass(cls, np.ndarray) and value.dtype == object)


def from_casadi(column: ca.SX, shape: Shape, python: bool = False) -> Value:
    """A dense CasADi column, in row-major order, as a traced value. With `python`, a scalar is a Python float."""
    if not shape:
        item = np.float64(float(column)) if column.is_constant() else Symbol(column)
        return scalars.as_python(item) if python else item
    items = np.empty(column.numel(), dtype=object)
    items[:] = [float(sx) if sx.is_constant() else Symbol(sx) for sx in column.elements()]
    return items.reshape(shape).view(Traced)


@as_one_operation
def to_casadi(value: Value) -> ca.SX:
    """A traced or plain value as a dense CasADi column of floats, in row-major order."""
    if type(value) is Symbol:
        return value.sx
    items = np.asarray(value, dtype=object).flat
    terms = [item.sx if type(item) is Symbol else as_sx(scalars.term_of(cast(item, FLOAT))) for item in items]
    if len(terms) == 1:
        return terms[0]
    return ca.densify(ca.vcat(terms)) if terms else ca.SX(0, 0)


def objects(value: Any) -> Any:
    """Any number or array as an ordinary object array, which NumPy handles without asking us.

    The items keep their types, where NumPy would turn an np.uint8 into a Python int.
    """
    if type(value) is Traced:
        return value.view(np.ndarray)
    if issubclass(type(value), _NUMPY_TYPES) and value.dtype != object and value.dtype != FLOAT:
        items = np.empty(value.size, dtype=object)
        items[:] = list(value.flat)
        return items.reshape(value.shape)
    return np.asarray(value, dtype=object)


def kind_in(value: Any) -> DType:
    """The dtype that the value would have on floats."""
    if type(value) in SYMBOLS:
        return kind_of(value)
    if not holds_symbols(value):
        return np.asarray(value).dtype
    if type(value) is Traced and value.size and type(np.ndarray.item(value, 0)) is Unread:
        return FLOAT
    items = objects(value).ravel().tolist()
    if _FLOATS.issuperset(map(type, items)):
        return FLOAT
    return supported(np.result_type(*set(map(kind_of, items))))


def each(function: Callable[..., Any], *values: Value) -> Value:
    """A function of items, applied element by element."""
    return wrap(np.frompyfunc(function, len(values), 1)(*map(objects, values)))


@as_one_operation
def as_kind(value: Value, dtype: Any) -> Value:
    """A traced copy, of this type."""
    kind = supported(dtype)
    return _view(np.frompyfunc(lambda item: cast(item, kind), 1, 1)(objects(value)))


def _view(value: Any) -> Value:
    if type(value) is np.ndarray:
        return value.view(Traced)
    return np.float64(value) if type(value) is float else value


def wrap(value: Any) -> Value:
    """Object arrays as `Traced`, with their items promoted to one type."""
    if type(value) in SYMBOLS:
        return cast(value, value.kind) if value.python else value
    if type(value) in (list, tuple):
        return type(value)(wrap(item) for item in value)
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return np.float64(value) if type(value) is float else value
    plain = value.view(np.ndarray)
    if not plain.ndim:
        return wrap(plain.item())
    if not plain.flags.writeable and plain.size and type(plain.item(0)) is Unread:
        return plain.view(Traced)
    items = plain.ravel().tolist()
    if _FLOATS.issuperset(map(type, items)):
        return plain.view(Traced)
    if len(set(map(kind_of, items))) == 1 and not any(map(scalars.is_python, items)):
        return plain.view(Traced)
    return as_kind(plain, kind_in(plain))


def as_traced(value: Value) -> Value:
    """A copy of any array that can hold symbols."""
    return wrap(objects(value).copy())


@functools.cache
def _elementwise(ufunc: np.ufunc) -> Any:
    def apply(*items: Any) -> Any:
        if SYMBOLS.isdisjoint(map(type, items)):
            return ufunc(*items)
        return scalars.apply(ufunc, *items)

    return np.frompyfunc(apply, ufunc.nin, 1, identity=None)


def _operand(value: Any) -> Any:
    """A Python number stays one, since it yields to the type of the other operand; in an array it does not."""
    if type(value) in (Traced, *SYMBOLS) or isinstance(value, float | np.generic) or not np.ndim(value):
        return objects(value)
    if isinstance(value, np.ndarray) and value.dtype == FLOAT:
        items = np.empty(value.size, dtype=object)
        items[:] = list(value.flat)
        return items.reshape(value.shape)
    return objects(wrap(objects(value)))


@as_one_operation
def apply_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Value:
    (out,) = options.pop("out", (None,))
    name = ufunc.__name__
    if ufunc in FUNCTIONS and method == "__call__":
        result = apply_function(ufunc, inputs, options)
    elif name not in UFUNCS or method in ("at", "reduceat"):
        called = name if method == "__call__" else f"{name}.{method}"
        raise refusal(f"{called} has no symbolic form; write it with simpler NumPy functions")
    elif method in ("reduce", "accumulate"):
        result = _fold(ufunc, method, inputs[0], options)
    else:
        mask = options.pop("where", True)
        options.pop("subok", None)
        if (dtype := options.pop("dtype", None)) is not None:
            types = ufunc.resolve_dtypes(
                (*map(kind_in, inputs), None), signature=(*[None] * ufunc.nin, np.dtype(dtype))
            )
            inputs = [as_kind(value, kind) for value, kind in zip(inputs, types, strict=False)]
        if options or (mask is not True and out is None):
            raise refusal(f"np.{name} is not compiled with the argument {min(options, default='where')!r}")
        result = wrap(getattr(_elementwise(ufunc), method)(*map(_operand, inputs)))
        result = result if mask is True else np.where(mask, result, out)
    if out is None:
        return result
    if not np.can_cast(kind_in(result), kind_in(out), "same_kind"):
        raise refusal(f"np.{name} cannot put {kind_in(result)} into an array of {kind_in(out)}")
    out[...] = result
    return out


def _fold(ufunc: np.ufunc, method: str, array: Value, options: dict[str, Any]) -> Value:
    """A reduction or an accumulation. NumPy chooses its type: a sum of truth values counts them."""
    dtype = options.pop("dtype", None)
    kind = getattr(ufunc, method)(np.ones(1, kind_in(array)), dtype=None if dtype is np.dtype(object) else dtype).dtype
    if not np.size(array):
        return getattr(ufunc, method)(np.empty(np.shape(array), kind), **options)
    if kind != kind_in(array):
        array = as_kind(array, kind)
    if "initial" in options and options["initial"] is not None:
        options["initial"] = cast(options["initial"], supported(kind))
    if (mask := options.pop("where", True)) is not True:
        idempotent = ufunc.__name__ in ("minimum", "maximum", "fmin", "fmax")
        if ufunc.identity is None and not (idempotent and "initial" in options):
            raise refusal(f"np.{ufunc.__name__}.{method} is not compiled with the argument 'where'")
        array = np.where(mask, array, options["initial"] if idempotent else np.array(ufunc.identity).astype(kind))
    return wrap(getattr(_elementwise(ufunc), method)(objects(array), **options))


FUNCTIONS: dict[Any, Callable[..., Value]] = {}
"""The NumPy functions that compile, besides the plain ufuncs, each with its symbolic form."""

_INSIDE_NUMPY: ContextVar[bool] = ContextVar("inside NumPy", default=False)
_signature = functools.cache(inspect.signature)


def implements(*functions: Any) -> Callable[[Callable[..., Value]], Callable[..., Value]]:
    """Lists a symbolic form. An argument that it does not name is refused."""

    def register(form: Callable[..., Value]) -> Callable[..., Value]:
        FUNCTIONS.update(dict.fromkeys(functions, form))
        return form

    return register


def apply_function(function: Any, args: Any, kwargs: dict[str, Any]) -> Value:
    if function not in FUNCTIONS:
        if _INSIDE_NUMPY.get():  # a step of a listed function, which is tested as a whole
            return by_numpy(function, *args, **kwargs)
        raise refusal(f"np.{function.__name__} has no symbolic form; write it with simpler NumPy functions")
    try:
        return FUNCTIONS[function](*args, **kwargs)
    except TypeError:
        try:
            _signature(FUNCTIONS[function]).bind(*args, **kwargs)
        except TypeError as error:
            raise refusal(f"np.{function.__name__} is not compiled with these arguments ({error})") from None
        raise


def by_numpy(function: Any, /, *args: Any, **kwargs: Any) -> Value:
    """Run NumPy's own code of a function on object arrays."""
    arrays = [objects(a).view(Traced) if type(a) in SYMBOLS else a for a in args]
    token = _INSIDE_NUMPY.set(True)
    try:
        return wrap(function._implementation(*arrays, **kwargs))
    finally:
        _INSIDE_NUMPY.reset(token)


def stand_in(value: Any) -> Any:
    """Plain numbers of the same shape and type, from which NumPy tells the type of a result."""
    if type(value) in (list, tuple):
        return type(value)(map(stand_in, value))
    if not is_traced(value):
        return value
    ones = np.ones(np.shape(value), kind_in(value))
    return ones.item() if scalars.is_python(value) else ones


@implements(np.where)
@as_one_operation
def _where(condition: Value, x: Value, y: Value) -> Value:
    kind = kind_in(x)
    if kind is not FLOAT or kind_in(y) is not FLOAT:
        kind = supported(np.where(True, stand_in(x), stand_in(y)).dtype)
    return each(lambda *items: scalars.choose(items[0], items[1], items[2], kind), condition, x, y)


@as_one_operation
def product(multiply: Callable[[Any, Any], Any], a: Value, b: Value) -> Value:
    """A sum of products, such as `matmul`. That of truth values says whether any product is true."""
    kind = supported(np.result_type(kind_in(a), kind_in(b)))
    if np.size(a) * np.size(b) > _MOST_PRODUCTS * max((1, *np.shape(a)[-1:])):
        raise refusal(f"it multiplies arrays of shapes {np.shape(a)} and {np.shape(b)}, which NumPy does faster")
    working = INT if kind == BOOL else kind
    result = wrap(multiply(*(objects(x if kind_in(x) is working is FLOAT else as_kind(x, working)) for x in (a, b))))
    return as_kind(result, BOOL) if kind == BOOL else result
