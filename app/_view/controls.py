"""A block's parameters as the page shows them, and the check of what comes back."""

import inspect
import math
import typing
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..blocks import Block, Value
from ..blocks._base import ParameterError, UnknownNameError
from ..blocks._core import Parameters, Rules, given, kinds_of, rules_of
from ..diagrams import Diagram
from ..diagrams._wiring import ports_of
from .edits import Edits, plain

_MOST_ELEMENTS = 150  # of an array that is typed into a field
_LONGEST_TEXT = 120
_BY_STATE = ("Q", "P0", "x0")  # a filter has one of each for each state
_PERIOD = Rules(unit="s", above=0, doc="The sample period of the blocks inside that have none of their own.")


def parts_of(diagram: Diagram, prefix: str = "") -> Iterator[tuple[str, Block | Diagram]]:
    """Every block and subsystem, by path."""
    for name, part in diagram.blocks.items():
        yield prefix + name, part
        if isinstance(part, Diagram):
            yield from parts_of(part, f"{prefix}{name}.")


def owner_of(diagram: Diagram, path: str) -> str | None:
    """The block or subsystem that a parameter's or a signal's path lies in."""
    return max((name for name, _ in parts_of(diagram) if path.startswith(f"{name}.")), key=len, default=None)


def describe_block(edits: Edits, path: str) -> dict[str, Any]:
    part = dict(parts_of(edits.diagram)).get(path)
    if part is None:
        raise UnknownNameError(f"There is no block {path!r}.")
    base = edits.base.get(path)
    outputs = [{"port": port, "signal": f"{path}.{port}"} for port in ports_of(part)[1]]
    if isinstance(part, Diagram):
        period = _control(f"{path}.period", part.period, base.period, part.period, _PERIOD, (float,))
        found = {"type": "Subsystem", "about": "", "blocks": list(part.blocks)}
        return {"path": path, **found, "controls": [period] if part.period else [], "outputs": outputs}
    controls = _controls(path, part, base)
    states = getattr(getattr(part, "_model", None), "state_names", ())
    for control in controls:
        if control["name"] in _BY_STATE and control["kind"] == "array" and len(control["value"]) == len(states):
            control["elements"] = states
    timing = [each for each in controls if each["name"] in rules_of(Block)]
    controls = [each for each in controls if each not in timing]
    controls.append({"name": "timing", "path": path, "kind": "group", "doc": "", "controls": timing})
    about = inspect.cleandoc(type(part).__doc__ or "").partition("\n\n")[0].replace("\n", " ")
    is_generated = about.startswith(type(part).__name__ + "(") or about == type(part).__name__  # by dataclasses
    found = {"type": type(part).__name__, "about": "" if is_generated else about, "blocks": []}
    return {"path": path, **found, "controls": controls, "outputs": outputs}


def _controls(path: str, owner: Parameters, base: object) -> list[dict[str, Any]]:
    found = []
    for name, rules in rules_of(type(owner)).items():
        value, before = getattr(owner, name), getattr(base, name, None)
        if isinstance(value, Parameters):
            inner = _controls(f"{path}.{name}", value, before)
            found.append({"name": name, "path": f"{path}.{name}", "kind": "group", "doc": rules.doc, "controls": inner})
        else:
            kinds = kinds_of(type(owner))[name]
            found.append(_control(f"{path}.{name}", value, before, given(owner)[name], rules, kinds))
    return found


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(map(_is_numeric, value))
    return isinstance(value, int | float) and not isinstance(value, bool)


def for_page(value: Any) -> Any:
    """JSON has no infinity, so that goes as text."""
    if isinstance(value, list):
        return [for_page(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _control(path: str, value: Any, base: Any, said: Any, rules: Rules, kinds: tuple[Any, ...]) -> dict[str, Any]:
    """`value` is what the block works with, `said` what it was given, and `base` the value before any change."""
    is_long = isinstance(value, np.ndarray | tuple) and _size(value) > _MOST_ELEMENTS
    shown, base = (None, None) if is_long else (plain(value), plain(base))
    choices = [c for kind in kinds if typing.get_origin(kind) is typing.Literal for c in typing.get_args(kind)]
    takes_numbers = any(kind in (int, float, Value) for kind in kinds)
    if is_long:
        kind, shown = "text", f"{_size(value)} values"
    elif isinstance(shown, bool):
        kind = "flag"
    elif choices and (shown in choices or (shown is None and not takes_numbers)):
        kind = "choice"
    elif _is_numeric(shown):
        kind = "array" if isinstance(shown, list) else "number"
    elif shown is None and takes_numbers:
        kind = "number"
    else:
        kind, shown = "text", _brief(value)
    return {
        "name": path.rpartition(".")[2],
        "path": path,
        "kind": kind,
        "value": for_page(shown),
        "base": for_page(base) if _is_numeric(base) else None,
        "optional": type(None) in kinds or said is None,
        "whole": int in kinds and float not in kinds and Value not in kinds,
        "choices": choices if kind == "choice" else [],
        **{key: getattr(rules, key) for key in ("doc", "unit", "above", "at_least", "at_most")},
    }


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else value.size if isinstance(value, np.ndarray) else 1


def _brief(value: Any) -> str:
    if isinstance(value, tuple):
        text = ", ".join(type(item).__name__ if isinstance(item, Parameters) else str(item) for item in value)
    else:
        text = "" if value is None else str(getattr(value, "__name__", value))
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def _leaves(controls: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for control in controls:
        yield from _leaves(control["controls"]) if control["kind"] == "group" else [control]


def first_block(edits: Edits) -> str | None:
    """The block whose parameters show when the page opens: a drive's motor, or else the one with most to move."""
    blocks = {name: part for name, part in edits.diagram.blocks.items() if isinstance(part, Block)}

    def appeal(name: str) -> tuple[bool, int]:
        controls = _leaves(describe_block(edits, name)["controls"])
        numbers = sum(each["kind"] in ("number", "array") and each["value"] is not None for each in controls)
        return name == "motor", numbers

    return max(blocks, key=appeal, default=None)


def accepted(edits: Edits, path: object, value: Any) -> Any:
    """A value from the page, if its control offers such a one. No free text gets through: it might name a file."""
    block = owner_of(edits.diagram, path) if isinstance(path, str) else None
    controls = describe_block(edits, block)["controls"] if block else []
    control = next((each for each in _leaves(controls) if each["path"] == path), None)
    if control is None or control["kind"] == "text":
        raise UnknownNameError(f"{path!r:.80} is no parameter that the page can change.")
    if control["kind"] == "flag" and isinstance(value, bool):
        return value
    if value is None and control["optional"]:
        return None
    if control["kind"] == "choice" and value in control["choices"]:
        return value
    if control["kind"] in ("number", "array") and _is_numeric(numbers := _numbers(value, control["whole"])):
        return numbers
    wanted = {"flag": "on or off", "choice": "one of its choices", "number": "a number", "array": "numbers"}
    raise ParameterError(f"{path} takes {wanted[control['kind']]}, not {value!r:.80}.")


def _numbers(value: Any, whole: bool) -> Any:
    """JavaScript writes 2.0 as 2, which here would shape the code."""
    if isinstance(value, list):
        return [_numbers(item, whole) for item in value]
    return float(value) if value in ("inf", "-inf") or (type(value) is int and not whole) else value
