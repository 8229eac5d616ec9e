"""A loaded FMU as a block. Each gets a class of its own, whose parameters are the FMU's."""

import functools
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Block, Declaration, Input, Output, Parameters, State, cache_of, own_doc, parameter
from .._engine.floats import kept_by_run
from .groups import FLOATS, Group
from .ports import Link, python_name
from .session import Binding, Session


class FMU(Block):
    """A co-simulation FMU. Its own state is in its instance, of which each run has one."""

    fmu: Any = parameter(role="data", doc="The archive, and which of its variables the ports and parameters are.")
    fmu_ticks = State(shape=())
    compiled = False

    def prepare(self) -> None:
        for path, group in self.fmu.parameters.items():
            if group.shape and (shape := np.shape(self._value(path))) != group.shape:
                raise self.refuse(f"{path} must have the shape {group.shape}, not {shape}.")

    def declare(self) -> list[Declaration]:
        binding: Binding = self.fmu
        inputs = [Input(**_port_type(link), gaps=binding.is_ours) for link in binding.inputs]
        return [*super().declare(), *inputs, *(Output(**_port_type(link)) for link in binding.outputs)]

    def _read(self, fmu_ticks: Value, t: Value, inputs: Mapping[str, Value]) -> Value:
        return self._session().read(int(fmu_ticks), t, self.period, self._values(), inputs)

    def update(self, fmu_ticks: Value, t: Value, **inputs: Value) -> Value:
        self._session().write(int(fmu_ticks), t, self.period, self._values(), inputs)
        return fmu_ticks + 1

    def _session(self) -> Session:
        kept = kept_by_run(self)
        if Session not in kept:
            kept[Session] = Session(self.fmu)
        session: Session = kept[Session]
        return session

    def _value(self, path: str) -> Value:
        return functools.reduce(getattr, path.split("."), self)

    def _values(self) -> Mapping[str, Value]:
        """Each parameter by its dotted path."""
        cache = cache_of(self)
        if "values" not in cache:
            cache["values"] = {path: self._value(path) for path in self.fmu.parameters}
        values: Mapping[str, Value] = cache["values"]
        return values

    def caption(self) -> str:
        return str(self.fmu.archive.name)

    def __repr__(self) -> str:
        changed = {p: v for p, v in self._values().items() if not np.array_equal(v, self.fmu.parameters[p].start)}
        return f"FMU({self.fmu.archive.name!r}, period={self.period}, parameters={changed})"


def _port_type(link: Link) -> dict[str, Any]:
    return {"name": link.port, "quantity": link.quantity or "any", "frame": link.frame, "shape": link.group.shape}


def parameter_paths(groups: Iterable[Group]) -> dict[str, Group]:
    """A path in the block for each: the FMU's own name, with each part of it made fit to be an attribute."""
    words: dict[tuple[str, ...], dict[tuple[str, bool], str]] = {}
    reserved = {*dir(FMU), "fmu", "self", "output", "step", "derivative"}
    found = {}
    for group in groups:
        path: tuple[str, ...] = ()
        parts = group.name.split(".")
        for depth, part in enumerate(parts, 1):
            siblings = words.setdefault(path, {})
            key = (part, depth == len(parts))
            if key not in siblings:
                siblings[key] = python_name(part, reserved.union(siblings.values()))
            path += (siblings[key],)
        found[".".join(path)] = group
    return found


def class_for(binding: Binding) -> type[FMU]:
    """The engine sees from the arguments of `output` which inputs feed through, so those are stated here."""

    def output(self: FMU, fmu_ticks: Value, t: Value, **inputs: Value) -> Value:
        return self._read(fmu_ticks, t, inputs)

    names = ("self", "fmu_ticks", "t", *binding.direct)
    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    vars(output)["__signature__"] = inspect.Signature(arguments)
    return type("FMU", (FMU,), {**_fields(binding.parameters), "output": output})


def _fields(groups: Mapping[str, Group]) -> dict[str, Any]:
    """The body of a class with these parameters. Those with dots in their paths go into classes within it."""
    kinds: dict[str, Any] = {}
    body: dict[str, Any] = {"__module__": __name__, "__doc__": own_doc(FMU), "__annotations__": kinds}
    inner: dict[str, dict[str, Group]] = {}
    for path, group in groups.items():
        head, dot, rest = path.partition(".")
        if dot:
            inner.setdefault(head, {})[rest] = group
        else:
            kinds[head], body[head] = _field(group)
    for head, members in inner.items():
        kinds[head] = type(head, (Parameters,), _fields(members))
        body[head] = parameter(default=kinds[head](), kw_only=True)
    return body


def _field(group: Group) -> tuple[Any, Any]:
    """A parameter's annotation and declaration."""
    declare = functools.partial(parameter, unit=group.unit, doc=group.description, kw_only=True)
    kind = group.pieces[0].kind
    if group.is_text:
        return str, declare(default=group.start)
    if group.shape or kind in FLOATS:
        return Value if group.shape else float, declare(default=group.start, infinite=True)
    if kind == "Boolean":
        return bool, declare(default=bool(group.start))
    return int, declare(default=int(group.start), role="number")
