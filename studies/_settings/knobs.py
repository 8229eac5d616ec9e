"""The names by which a study changes a diagram's parameters."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...blocks import Block, Motor
from ...blocks._base import DriveblocksError, ParameterError, UnknownNameError, suggest
from ...blocks._core import Parameters, rules_of
from ...diagrams import Diagram
from ...diagrams._wiring import wiring_of

_MOTORS = {"plant": "motor.motor", "belief": "estimator.motor"}
_OPERATING_POINT = {"speed": "reference.after", "torque": "load.after"}
_FACTOR = ".factor"


class Knob(NamedTuple):
    """What a name such as "belief.Rs.factor" or "estimator.Q[0:2]" stands for."""

    path: str
    elements: tuple[int | tuple[int | None, ...], ...]
    """An index for each axis, with a slice as its arguments; empty for the whole value."""
    relative: bool
    keeps_leakage: bool

    @property
    def part(self) -> Any:
        return tuple(each if isinstance(each, int) else slice(*each) for each in self.elements)


def is_parameter(diagram: Diagram, name: str) -> bool:
    """Whether a name points into the diagram, as against being an option that it is built with."""
    head, dot, _ = name.partition(".")
    return head in _OPERATING_POINT or bool(dot and (head in diagram or head in _MOTORS))


def knob(diagram: Diagram, name: str) -> Knob:
    head, dot, rest = name.partition(".")
    meaning = head if head in diagram else (_MOTORS | _OPERATING_POINT).get(head, head)
    path, relative = meaning + dot + rest, False
    if path.endswith(_FACTOR) and not _exists(diagram, path):
        path, relative = path.removesuffix(_FACTOR), True
    if found := re.fullmatch(r"(.+)\[([-\d:, ]+)\]", path):
        path = found[1]
    try:
        _require_parameter(diagram, path)
    except UnknownNameError as error:
        raise UnknownNameError(str(error) if meaning == head else f"{name!r} stands for {path}. {error}") from None
    value = diagram.get(path)
    machine, _, resistance = path.rpartition(".motor.")
    if resistance in ("Rs", "Rr") and machine and getattr(diagram.get(machine), "variable_resistance", False):
        raise ParameterError(
            f"{name} would change nothing: {machine!r} takes {resistance} from an input. Vary the block that feeds "
            f"it, as in '{resistance}.values.factor'."
        )
    whole = Knob(path, (), relative, head in _MOTORS and meaning != head and path.endswith(".Lm"))
    try:
        meant = whole._replace(elements=tuple(map(_position, found[2].split(",")))) if found else whole
        if found and not np.size(np.asarray(value)[meant.part]):
            raise IndexError
    except (IndexError, TypeError, ValueError):
        raise ParameterError(f"{name} picks no element: {path} has shape {np.shape(value)}.") from None
    if relative and not (isinstance(value, int | float | np.ndarray) and np.any(np.asarray(value)[meant.part])):
        raise ParameterError(f"{name} has nothing to multiply: {path} is {value!r}. Give values for {path} itself.")
    return meant


def _position(word: str) -> int | tuple[int | None, ...]:
    return tuple(int(end) if end.strip() else None for end in word.split(":")) if ":" in word else int(word)


def _require_parameter(diagram: Diagram, path: str) -> None:
    above, _, last = path.rpartition(".")
    owner = diagram.get(above) if above else diagram
    if isinstance(owner, Diagram):
        if last != "period" or not above:
            diagram.get(path)
            raise UnknownNameError(f"{path!r} is a block. Name one of its parameters.")
    elif last not in (known := rules_of(type(owner)) if isinstance(owner, Parameters) else {}):
        inside = "motor" in known and last in rules_of(Motor)
        cure = f"Did you mean '{above}.motor.{last}'?" if inside else suggest(last, known)
        raise UnknownNameError(f"{above} has no parameter {last!r}. {cure}")


def _exists(diagram: Diagram, path: str) -> bool:
    try:
        diagram.get(path)
    except DriveblocksError:
        return False
    return True


class Knobs:
    """Some knobs of a diagram, ready to be set again and again. The diagram must not change meanwhile."""

    def __init__(self, diagram: Diagram, knobs: Iterable[Knob]) -> None:
        numbered = list(enumerate(knobs))
        # Factors apply last, so a value and a factor on it combine.
        numbered.sort(key=lambda item: (item[1].relative, bool(item[1].elements)))
        self._steps = [(number, each.path, each.part, each.relative) for number, each in numbered]
        self._motors = [each.path.removesuffix("Lm") for _, each in numbered if each.keeps_leakage]
        read = [each.path for _, each in numbered if each.relative or each.elements]
        read += [motor + name for motor in self._motors for name in ("Lm", "Ls", "Lr")]
        self._present = {path: diagram.get(path) for path in read}

    def absolute(self, values: Sequence[Any]) -> dict[str, Any]:
        """Whole values by full path, given a setting for each knob."""
        changes: dict[str, Any] = {}
        for number, path, part, relative in self._steps:
            value = values[number]
            if relative or part:
                value = _adjusted(
                    path, changes[path] if path in changes else self._present[path], part, value, relative
                )
            changes[path] = value
        for motor in self._motors:
            if isinstance(changes[motor + "Lm"], int | float):
                shift = changes[motor + "Lm"] - self._present[motor + "Lm"]
                for name in ("Ls", "Lr"):
                    changes.setdefault(motor + name, self._present[motor + name] + shift)
        return changes


def _adjusted(path: str, present: Any, part: Any, value: Any, relative: bool) -> Any:
    if type(present) is type(value) is float and not part:  # a plain factor, which a sweep applies in every case
        return present * value
    whole = np.array(present, dtype=float)
    try:
        whole[part] = whole[part] * value if relative else value
    except (TypeError, ValueError):
        raise ParameterError(f"{value!r} does not fit {path}. Give a number.") from None
    return whole if whole.ndim else float(whole)


def absolute(diagram: Diagram, settings: Mapping[Knob, Any]) -> dict[str, Any]:
    """Whole values by full path."""
    return Knobs(diagram, settings).absolute(list(settings.values()))


def by_block(diagram: Diagram, changes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The changes under the path of the block or subsystem that each is for."""
    found: dict[str, dict[str, Any]] = {}
    for path, value in changes.items():
        part: object = diagram
        words, depth = path.split("."), 0
        while isinstance(part, Diagram) and depth < len(words) - 1:
            part, depth = wiring_of(part).part(words[depth]), depth + 1
        found.setdefault(".".join(words[:depth]), {})[".".join(words[depth:])] = value
    return found


def changed(path: str, block: Block, values: Mapping[str, Any]) -> Block:
    """All of a block's changes are made in one go, so only its final values must agree with each other."""
    try:
        return block.replace(**values)
    except ParameterError as error:
        raise ParameterError(f"Cannot set {', '.join(f'{path}.{name}' for name in values)}. {error}") from None


def whole_values(diagram: Diagram, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`absolute`, for any names that `knob` knows."""
    return absolute(diagram, {knob(diagram, name): value for name, value in settings.items()})


def set_all(diagram: Diagram, settings: Mapping[str, Any]) -> None:
    """Make changes under any names that `knob` knows."""
    assign(diagram, whole_values(diagram, settings))


def assign(diagram: Diagram, changes: Mapping[str, Any]) -> None:
    """`Diagram.set` for many paths."""
    for path, values in by_block(diagram, changes).items():
        if isinstance(part := diagram.get(path), Block):
            diagram.replace(path, changed(path, part, values))
        else:
            for name, value in values.items():
                diagram.set(f"{path}.{name}", value)
