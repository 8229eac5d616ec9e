"""Immutable, validated sets of parameters: the base of blocks, motors and models."""

import dataclasses
import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, dataclass_transform

import numpy as np

from .._base.errors import ParameterError, suggest
from .._base.values import OptionalNumber, OptionalValue, Value
from .crowd import case_by_case
from .explanations import Explanation, with_parameters


@dataclasses.dataclass(frozen=True)
class Rules:
    """What `parameter` was told about one field."""

    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    infinite: bool = False
    role: Literal["auto", "number", "data"] = "auto"
    doc: str = ""


def parameter(
    *,
    default: Any = ...,
    unit: str = "",
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
    kw_only: bool = False,
    role: Literal["auto", "number", "data"] = "auto",
    doc: str = "",
) -> Any:
    """Declare a parameter's unit, range and meaning; a bare annotation declares one with none of them.

    Floats and arrays are run-time values, so changing them compiles nothing. Everything else (ints, strings, flags,
    None) shapes the code.

    Args:
        default: its value when none is given. Without one, the parameter is required.
        unit: shown in errors, in `help`, on the live page and in exported code.
        above: every element must be greater than this.
        at_least: no element may be less than this.
        at_most: no element may be greater than this.
        infinite: allow infinity.
        kw_only: it can be given only by name.
        role: "number" makes an int a run-time value too. "data" is for what the block's equations never read: a label,
            a seed, a long table behind a `Stream`.
        doc: what it means, in a sentence or two. `help`, the live page and exported code show it.
    """
    rules = Rules(unit, above, at_least, at_most, infinite, role, doc)
    default = dataclasses.MISSING if default is ... else default
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"rules": rules})


@functools.cache
def rules_of(cls: type) -> Mapping[str, Rules]:
    """For each field, its rules. One that is declared again, as for another default, keeps its meaning."""
    found = {field.name: field.metadata.get("rules", Rules()) for field in dataclasses.fields(cls)}
    for base in filter(dataclasses.is_dataclass, cls.__bases__):
        for name, inherited in rules_of(base).items():
            if name in found and inherited.doc and not found[name].doc:
                found[name] = dataclasses.replace(found[name], doc=inherited.doc)
    return found


@functools.cache
def kinds_of(cls: type) -> Mapping[str, tuple[Any, ...]]:
    """For each field, the members of its annotation's union."""
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except NameError:  # a postponed annotation that names something local
        hints = {field.name: {"int": int, "float": float}.get(str(field.type)) for field in dataclasses.fields(cls)}
    unions = (typing.Union, types.UnionType)
    optional = {OptionalValue: Value | None, OptionalNumber: float | None}
    hints = {name: optional.get(hint, hint) for name, hint in hints.items()}
    return {
        name: typing.get_args(hint) if typing.get_origin(hint) in unions else (hint or Any,)
        for name, hint in hints.items()
    }


def explanations(cls: type) -> list[Explanation]:
    """A class's parameters as its help lists them: those that may go by position, then its own, then its bases'."""
    declared = [name for owner in cls.__mro__ for name in inspect.get_annotations(owner)]
    found = []
    for field in sorted(dataclasses.fields(cls), key=lambda field: declared.index(field.name) if field.kw_only else -1):
        rules = rules_of(cls)[field.name]
        limits = {">": rules.above, ">=": rules.at_least, "<=": rules.at_most}
        allowed = [f"{sign} {limit:g}" for sign, limit in limits.items() if limit is not None]
        for kind in kinds_of(cls)[field.name]:
            allowed += map(repr, typing.get_args(kind) if typing.get_origin(kind) is Literal else ())
        is_required = isinstance(field.default, type(dataclasses.MISSING))  # a class that was pickled has a copy of it
        default = None if is_required else repr(field.default)
        found.append(Explanation(field.name, rules.doc, rules.unit, default, tuple(allowed)))
    return found


def _as_numbers(value: Any) -> Value | None:
    """A float or a read-only float array, or None if the value is neither."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:  # an integer of hundreds of digits
            return np.inf
    if not isinstance(value, list | tuple | np.ndarray):
        return None
    try:
        array = np.array(value)
    except ValueError:
        return None
    if array.dtype.kind not in "iuf":
        return None
    array = array.astype(float, copy=False)
    array.flags.writeable = False
    return array if array.ndim else float(array)


def positive(name: str, value: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ParameterError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def as_tuples(value: Any) -> Any:
    """Lists and arrays as nested tuples, which cannot change."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value


def _check_range(label: str, value: Value, rules: Rules) -> None:
    low, high = (value, value) if type(value) is float else (value.min(initial=np.inf), value.max(initial=-np.inf))
    if low != low or (not rules.infinite and (low == -np.inf or high == np.inf)):
        wanted = "a finite number"
    elif rules.above is not None and low <= rules.above:
        wanted = "positive" if rules.above == 0 else f"above {rules.above:g}"
    elif rules.at_least is not None and low < rules.at_least:
        wanted = f"at least {rules.at_least:g}"
    elif rules.at_most is not None and high > rules.at_most:
        wanted = f"at most {rules.at_most:g}"
    else:
        return
    raise ParameterError(f"{label} must be {wanted}, not {value}{' ' if rules.unit else ''}{rules.unit}.")


def _normalise(value: Any, label: str, kinds: tuple[Any, ...], rules: Rules) -> Any:
    """The value in its stored form, checked against the annotation and the rules."""
    if value is None and (type(None) in kinds or Any in kinds):
        return None
    if type(value) in kinds and type(value) not in (int, tuple):  # the common case, kept quick for sweeps
        if type(value) is float:
            _check_range(label, value, rules)
        return value
    choices = [c for kind in kinds if typing.get_origin(kind) is Literal for c in typing.get_args(kind)]
    if choices and isinstance(value, str | int) and value in choices:
        return value
    found = _as_numbers(value)
    if float in kinds or Value in kinds or int in kinds:
        whole = float not in kinds and Value not in kinds
        if found is not None and (Value in kinds or (np.ndim(found) == 0 and (not whole or not found % 1 > 0))):
            _check_range(label, found, rules)
            return int(value) if whole else found
        if not any(
            isinstance(kind, type) and kind not in (int, float, Any) and isinstance(value, kind) for kind in kinds
        ):
            wanted = "a whole number" if whole else "a number or an array" if Value in kinds else "a number"
            raise ParameterError(f"{label} must be {wanted}, not {value!r}.")
    elif choices:
        raise ParameterError(f"{label} cannot be {value!r}. {suggest(value, map(str, choices))}")
    classes = tuple(kind for kind in kinds if kind is not type(None))
    strict = all(kind in (bool, str) or isinstance(kind, _Frozen) for kind in classes)
    if strict and not isinstance(value, (*classes, np.bool_) if bool in classes else classes):
        raise ParameterError(f"{label} must be a {' or '.join(c.__name__ for c in classes)}, not {value!r}.")
    arrays = any(np.ndarray in (kind, typing.get_origin(kind)) for kind in kinds)
    if found is not None and (arrays or isinstance(value, np.ndarray)):
        return found
    return tuple(value) if isinstance(value, list) else value


_Built = typing.TypeVar("_Built")


def own_doc(cls: type) -> str:
    """A class's docstring as it was written, without the parameters that `__doc__` adds."""
    return inspect.cleandoc(vars(cls).get("__doc__") or "")


class _Frozen(type):
    @property
    def __doc__(cls) -> str | None:
        """The docstring with every parameter's meaning. It is put together only when asked for, as by `help`."""
        if not vars(cls).get("__explained__"):  # `dataclass` asks while it builds the class
            return typing.cast(str | None, vars(cls).get("__doc__"))
        return with_parameters(own_doc(cls), explanations(cls))

    @__doc__.setter
    def __doc__(cls, text: str | None) -> None:
        vars(type)["__doc__"].__set__(cls, text)

    @property
    def __signature__(cls) -> inspect.Signature:
        """For `help` and editors, which would otherwise show that of `__call__`."""
        own = inspect.signature(inspect.getattr_static(cls, "__init__"))
        return inspect.Signature([item.replace(annotation=item.empty) for item in own.parameters.values()][1:])

    def __call__(cls: type[_Built], *args: Any, **kwargs: Any) -> _Built:
        """Its type matters: with `Any`, editors would not look at the constructor's own arguments."""
        rules = rules_of(typing.cast(type, cls))
        try:
            self = type.__call__(cls, *args, **kwargs)
        except TypeError as error:
            if ".__init__()" not in str(error):
                raise
            unknown = [name for name in kwargs if name not in rules]
            if unknown:
                problem = f"has no parameter {unknown[0]!r}. {suggest(unknown[0], rules)}"
            else:
                problem = f"cannot be built:{str(error).partition('.__init__()')[2]}."
            raise ParameterError(f"{cls.__name__} {problem}") from None
        return typing.cast(_Built, _completed(self, {name: getattr(self, name) for name in rules}, rules))


def _completed(self: Any, values: dict[str, Any], unchecked: Iterable[str]) -> Any:
    """The new object, with its values checked and all else derived."""
    cls: type = type(self)
    rules, kinds = rules_of(cls), kinds_of(cls)
    for name in unchecked:
        values[name] = case_by_case(_normalise, values[name], f"{cls.__name__}: {name}", kinds[name], rules[name])
    vars(self).update(values)
    self.prepare()
    vars(self).update(_given=values, _cache={})
    return self


@dataclass_transform(eq_default=False, field_specifiers=(parameter,))
@dataclasses.dataclass(eq=False, repr=False)
class Parameters(metaclass=_Frozen):
    """Annotated class attributes become constructor arguments, checked once and then fixed."""

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls):  # dataclasses refuse a list or an array as a default
            if isinstance(default := vars(cls).get(name), dataclasses.Field):
                default.default = as_tuples(default.default)
            elif isinstance(default, list | np.ndarray):
                setattr(cls, name, as_tuples(default))
        dataclasses.dataclass(cls, eq=False, repr=False)
        cls.__explained__ = True  # type: ignore[attr-defined]

    def prepare(self) -> None:
        """Check parameters against each other and derive further ones: the one place that may set attributes."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed.

        Args:
            **changes: the new values by name. A dotted name, such as `motor.Rs`, reaches inside a parameter.
        """
        values = dict(given(self))
        inner: dict[str, dict[str, Any]] = {}
        for name, value in changes.items():
            head, _, rest = name.partition(".")
            if rest and head in values:
                inner.setdefault(head, {})[rest] = value
            else:
                values[head] = value
        unknown = values.keys() - given(self).keys() if len(values) > len(given(self)) else ()
        for name in unknown:
            for owner, part in given(self).items():
                if isinstance(part, Parameters) and name in given(part):
                    raise self.refuse(f"{name} belongs to its {owner}. Write '{owner}.{name}' in place of {name!r}.")
        for head, nested in inner.items():
            part = getattr(self, head) if values[head] is None else values[head]
            if not isinstance(part, Parameters):
                raise self.refuse(f"{head} has no parameter {next(iter(nested))!r}. Set {head} itself.")
            values[head] = part.replace(**nested)
        if unknown or not is_ours(type(self)):  # a user's class may have a constructor of its own
            return type(self)(**values)
        # Only what changes is checked again, which a sweep pays for in every case.
        return typing.cast(Self, _completed(object.__new__(type(self)), values, {n.partition(".")[0] for n in changes}))

    def refuse(self, problem: str) -> ParameterError:
        """The error to raise from `prepare`.

        Args:
            problem: what is wrong and how to mend it. The class's name is put in front.
        """
        return ParameterError(f"{type(self).__name__}: {problem}")

    def __setattr__(self, name: str, value: Any) -> None:
        if "_given" in self.__dict__:
            raise AttributeError(
                f"A {type(self).__name__} cannot be changed once built. Use .replace({name}=...) or "
                f"diagram.set('block.{name}', ...) for a parameter, and a State for what changes in a run."
            )
        self.__dict__[name] = value

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        shown = [
            f"{k}={v!r}"
            for k, v in given(self).items()
            if np.ndim(v if isinstance(v, np.ndarray) else 0) or v != defaults[k]
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@functools.lru_cache(maxsize=4096)
def is_ours(cls: type) -> bool:
    return cls.__module__.startswith(__name__.partition(".")[0] + ".")


def given(parameters: Parameters) -> Mapping[str, Any]:
    """The constructor's arguments, before `prepare` filled in or derived anything."""
    arguments: Mapping[str, Any] = vars(parameters)["_given"]
    return arguments


def cache_of(parameters: Parameters) -> dict[Any, Any]:
    """A store for what is derived from an immutable object."""
    cache: dict[Any, Any] = vars(parameters)["_cache"]
    return cache


def clone(parameters: Any, **attributes: Any) -> Any:
    """A copy with attributes overwritten and nothing checked or derived again."""
    copy = object.__new__(type(parameters))
    vars(copy).update(vars(parameters), **attributes, _cache={})
    return copy
