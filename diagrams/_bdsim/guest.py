"""A private copy of a bdsim block, called as bdsim would call it."""

import copy
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from bdsim.blocks import Stop
from bdsim.crossing import CrossingMixin
from bdsim.signature import Signature

from ...blocks._base import Array, DiagramError, Shape, Value
from ...blocks._symbols import is_traced
from .common import cannot_import, collapse, feeds_through
from .netlist import Item

_WIRING = ("_bd", "_input_wires", "_output_wires", "_inport_slots", "_outport_slots", "_parents", "_output_values")


class Guest:
    """`samples` has one value for each input as bdsim would pass it, or None where that is not known."""

    def __init__(self, item: Item) -> None:
        _require_supported(item)
        self.label, self.inputs, self.outputs = item.label, item.inputs, item.outputs
        self.block = block = copy.copy(item.block)
        for name, value in list(vars(block).items()):
            if name in _WIRING:
                del vars(block)[name]
            elif isinstance(value, np.ndarray | list | dict):
                vars(block)[name] = value.copy()
        vars(block)["_parameters"] = {}
        if block.isclocked:
            clock = block._clock
            vars(block)["_clock"] = SimpleNamespace(T=clock.T, offset=clock.offset, name=clock.name)
        self.initial: Array = np.array(block.getstate0() if block.hasstate else (), dtype=float).ravel()
        self.samples: list[Value] = [None] * block.nin
        self.shapes: list[Shape | None] = [None] * block.nout
        self.events: list[float] = []

    def refuse(self, problem: str) -> DiagramError:
        return cannot_import(self.label, problem)

    def start(self) -> None:
        """What bdsim does before a run. Its own blocks only declare events there, for its solver."""
        block = self.block
        slots = [SimpleNamespace(signature=None if u is None else Signature.of(u)) for u in self.samples]
        vars(block)["_inport_slots"] = slots
        try:
            block.reset()
            block.configure()
            if not _from_bdsim(type(block).start):
                block.start(_Run(self))
        except DiagramError:
            raise
        except Exception as error:
            raise self.refuse(f"it fails to start ({type(error).__name__}: {error}).") from error

    def raw(self, method: str, t: Value, inputs: Sequence[Value], x: Value) -> Any:
        """Call `output`, `deriv` or `next` on values that already have bdsim's types."""
        if method == "output" and not feeds_through(self.block):
            inputs = [None] * self.block.nin
        try:
            return getattr(self.block, method)(t, list(inputs), np.ravel(x).copy() if self.block.hasstate else None)
        except RuntimeError as error:  # FUNCTION blames any TypeError on the number of arguments
            raise (error.__context__ if isinstance(error.__context__, TypeError) else error) from None

    def output(self, t: Value, inputs: Sequence[Value], x: Value) -> list[Value]:
        return self.checked(self.raw("output", t, self._typed(inputs), x))

    def advance(self, t: Value, inputs: Sequence[Value], x: Value) -> Value:
        """The state's slope, or its next value."""
        found = np.ravel(self.raw("next" if self.block.isclocked else "deriv", t, self._typed(inputs), x))
        self.require_width(found.size)
        return collapse(found)

    def require_width(self, size: int) -> None:
        if size != self.initial.size:
            raise self.refuse(
                f"its input makes {size} states, but x0 has {self.initial.size}. Give x0 one element for each."
            )

    def checked(self, results: Any) -> list[Value]:
        if not isinstance(results, list | tuple) or len(results) != len(self.outputs):
            raise self.refuse(f"its `output` must return a list of {len(self.outputs)}, not {results!r}.")
        for name, value in zip(self.outputs, results, strict=True):
            if not is_traced(value) and not _is_real(value):
                kind = getattr(value, "dtype", type(value).__name__)
                raise self.refuse(
                    f"its output {name} is of type {kind}, but signals here are real numbers or arrays of them, "
                    "computed in double precision."
                )
        return [collapse(value) for value in results]

    def _typed(self, inputs: Sequence[Value]) -> list[Value]:
        """Our signals are all floats, where bdsim's may be flags or whole numbers."""
        typed = []
        for value, sample in zip(map(collapse, inputs), self.samples, strict=False):
            kind = kind_of(sample)
            if kind == "b" or (kind == "i" and not is_traced(value) and not np.any(value % 1)):
                value = np.asarray(value).astype(bool if kind == "b" else int)[()]
                value = value if isinstance(sample, np.ndarray | np.generic) else value.tolist()
            typed.append(value)
        return typed


def kind_of(sample: Value) -> str:
    """NumPy's letter for a signal's type: b, i or f. It is empty where the type is not known."""
    return "" if sample is None else np.asarray(sample).dtype.kind


def _is_real(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype in (np.float64, np.int64, np.bool_)
    return isinstance(value, int | float)


def _from_bdsim(function: Callable[..., Any]) -> bool:
    return function.__module__.partition(".")[0] == "bdsim"


def _require_supported(item: Item) -> None:
    block, cls = item.block, type(item.block)
    resets = getattr(cls, "crossing_event", CrossingMixin.crossing_event) is not CrossingMixin.crossing_event
    if cls.__module__.startswith(__package__):
        raise item.refuse("it came from driveblocks. Add the original block or diagram instead.")
    if not block.nout and cls is not Stop:
        raise item.refuse("a sink cannot act on a run here. Remove it, and read its input from the result.")
    if getattr(block, "_reads_state", False):
        raise item.refuse("it reads the states of other blocks. Wire their outputs to a MUX instead.")
    if getattr(block, "persistent", False) is True:
        raise item.refuse("a persistent function depends on how often the solver calls it. Use a sampled block.")
    if cls.__name__ == "Integrator" and _from_bdsim(cls):
        if block.enable:
            raise item.refuse("its enable input makes a continuous state jump. Use INTEGRATOR_S with `enable`.")
    elif cls is not Stop and (resets or hasattr(cls, "event_handler")):
        raise item.refuse("it acts on zero crossings through bdsim's solver. Write it as a sampled block.")
    if block.isclocked and not 0 < block._clock.T < np.inf:
        raise item.refuse(f"its clock has the period {block._clock.T}. Give a positive one.")
    if block.isclocked and block._clock.offset <= -block._clock.T:
        raise item.refuse("its clock's offset is a period or more below zero, so it never ticks in bdsim.")


class _Run:
    """Stands in for bdsim's simulation state while a user's block starts."""

    def __init__(self, guest: Guest) -> None:
        self._guest, self.t = guest, 0.0

    def declare_event(self, source: Any, t: float) -> None:
        if callable(source):
            raise self._guest.refuse("it schedules a call during the run. Write it as a sampled block.")
        self._guest.events.append(float(t))

    def declare_crossing_event(self, detector: Any, block: Any) -> None:
        """No handler acts on the crossing, so it is only a hint; error control finds it as well."""

    def __getattr__(self, name: str) -> NoReturn:
        raise self._guest.refuse(f"its `start` reads simstate.{name}, which exists only in a run by bdsim.")
