"""Finding the shapes of signals. Those not declared start as scalars and grow to what the equations give."""

from collections.abc import Callable, Mapping
from typing import Any

from ...blocks._base import DiagramError, Shape
from ...blocks._core import Block, interface, pack
from .._wiring.signal_types import describe_shape
from .._wiring.wiring import End
from .flat import Flat
from .isolation import rehearsed
from .outset import Outset, UnknownError
from .probing import Shapes, on_any_values, on_symbols, on_values, probe_shapes

_MOST_GROWTH = 50  # a loop that still widens its signals after this many rounds never stops


class ShapeFinder:
    """A user's block is tried on symbols. If it cannot take them, it waits until its real inputs can be had."""

    def __init__(self, flat: Flat, declared: dict[End, Shape], period: Callable[[str], float | None]) -> None:
        self.found = declared
        self.locals: dict[str, Shapes] = {}
        self.failures: dict[str, DiagramError] = {}
        self.doubts: dict[str, DiagramError] = {}
        """Failures on values, which the run will report. Meanwhile the block's outputs count as scalars."""
        self.waiting: dict[str, Exception] = {}
        """With what each raised on symbols."""
        self._flat = flat
        self._period = period
        self._rounds = dict.fromkeys(flat.blocks, 0)
        self._tried: dict[Any, tuple[Shapes, Shapes] | Exception] = {}
        self._called: set[Any] = set()

    def refresh(self, path: str) -> bool:
        """Whether the shape of one of the block's outputs has changed."""
        block = self._flat.blocks[path]
        shapes = self._fed(path)
        key = self._key(path, shapes)
        if key not in self._tried:
            trial = on_symbols if pack(block).foreign else on_any_values
            try:
                self._tried[key] = (
                    probe_shapes(block, shapes, self._period(path), trial)
                    if block.compiled is not False
                    else _scalars(block, shapes)
                )
            except Exception as error:
                self._tried[key] = error
        outcome = self._tried[key]
        self.failures.pop(path, None)
        self.waiting.pop(path, None)
        if isinstance(outcome, Exception):
            self.locals[path] = shapes
            if pack(block).foreign and key not in self._called and not isinstance(outcome, DiagramError):
                self.waiting[path] = outcome
            else:
                self.failures[path] = _failure(path, block, shapes, outcome)
            return False
        self.locals[path], outputs = outcome
        changed = {End(path, n): s for n, s in outputs.items() if self.found.get(End(path, n)) != s}
        self.found |= changed
        self._rounds[path] += bool(changed)
        if self._rounds[path] > _MOST_GROWTH:
            raise DiagramError(f"The signals around {path!r} get wider on every pass of their loop. Add a Select.")
        return bool(changed)

    def call_next(self) -> None:
        """Try the first waiting block on floats. The next `refresh` takes up the outcome."""
        path, on_trace = next(iter(self.waiting.items()))
        block = self._flat.blocks[path]
        shapes = self._fed(path)
        key = self._key(path, shapes)
        self._called.add(key)
        self.doubts.pop(path, None)
        try:
            self._tried[key] = shapes_at_outset(self._flat, path, self.locals, self._period)
        except Exception as error:
            is_of_shapes = isinstance(error, DiagramError) or repr(error) == repr(on_trace)
            if isinstance(error, ArithmeticError | ValueError | UnknownError) and not is_of_shapes:
                self.doubts[path] = _failure(path, block, shapes, error.__cause__ or error)
                self._tried[key] = _scalars(block, shapes)
            else:
                self._tried[key] = error

    def _fed(self, path: str) -> Shapes:
        block = self._flat.blocks[path]
        declared = interface(block)
        shapes: Shapes = {}
        for name, port in declared.inputs.items():
            source = self._flat.sources.get(End(path, name))
            shapes[name] = port.shape if isinstance(port.shape, tuple) else self.found.get(source or End("", ""), ())
        for name, stream in (dict(declared.streams) | dict(declared.crossings)).items():
            shapes[name] = shapes[stream.like] if isinstance(stream.like, str) else stream.like
        return shapes | {name: state.start(block).shape for name, state in declared.states.items()}

    def _key(self, path: str, shapes: Shapes) -> Any:
        block = self._flat.blocks[path]
        return interface(block).key, tuple(shapes.items()), self._period(path) is None, pack(block).foreign and path


def shapes_at_outset(
    flat: Flat, path: str, known: Mapping[str, Mapping[str, Shape]], period: Callable[[str], float | None]
) -> tuple[Shapes, Shapes]:
    """Call a block on its inputs at t = 0, or on arbitrary ones if it will not meet those or they cannot be had."""
    block = flat.blocks[path]
    shapes = {**known[path], **{name: state.start(block).shape for name, state in interface(block).states.items()}}
    outset = Outset(flat, known, period)
    try:
        return probe_shapes(block, shapes, period(path), lambda *call: on_values(outset.fed_to(path))(*call))
    except Exception as error:
        if not isinstance(error, UnknownError) and not block.tick_offset:
            raise
    try:
        found: tuple[Shapes, Shapes] = rehearsed(
            block, lambda: probe_shapes(block, shapes, period(path), on_any_values)
        )
    except DiagramError:
        raise
    except Exception as error:
        raise UnknownError from error
    return found


def _scalars(block: Block, shapes: Shapes) -> tuple[Shapes, Shapes]:
    return shapes, {name: () for name, port in interface(block).outputs.items() if port.shape == "any"}


def _failure(path: str, block: Block, shapes: Shapes, error: BaseException) -> DiagramError:
    if isinstance(error, DiagramError):
        return DiagramError(f"Block {path!r}: {error}")
    fed = ", ".join(f"{name} {describe_shape(shapes[name])}" for name in interface(block).inputs)
    failure = DiagramError(
        f"Block {path!r} fails{' with ' if fed else ''}{fed}: {type(error).__name__}: {error}. "
        "Check the width of its inputs against its parameters and equations."
    )
    failure.__cause__ = error
    return failure
