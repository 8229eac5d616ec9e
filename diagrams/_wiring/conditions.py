"""What enables or triggers a subsystem."""

import typing
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import ParameterError, Value, suggest
from ...blocks._generic import Edge


class Condition(NamedTuple):
    port: str
    edge: Edge | None
    """None for an enable."""
    resets_states: bool
    resets_outputs: bool
    initial: tuple[tuple[str | None, Any], ...]
    """The outputs' first values by name, with None for all of them."""

    def __str__(self) -> str:
        if self.edge:
            return f"on {self.edge} edge"
        return "enabled; resets" if self.resets_states else "enabled; holds"


def enabling(states: str, outputs: str, initial: Value) -> Condition:
    for name, choice in (("states", states), ("outputs", outputs)):
        _require_among(name, choice, ("hold", "reset"))
    return Condition("enable", None, states == "reset", outputs == "reset", _by_name(initial))


def triggering(edge: Edge, initial: Value) -> Condition:
    _require_among("edge", edge, typing.get_args(Edge))
    return Condition("trigger", edge, False, False, _by_name(initial))


def _require_among(name: str, choice: object, choices: Sequence[str]) -> None:
    if not isinstance(choice, str) or choice not in choices:
        raise ParameterError(f"{name} cannot be {choice!r}. {suggest(choice, choices)}")


def _by_name(initial: Value) -> tuple[tuple[str | None, Any], ...]:
    values = {} if initial is None else initial if isinstance(initial, Mapping) else {None: initial}
    return tuple((name, _numbers(value)) for name, value in values.items())


def _numbers(value: Value) -> Any:
    """As lists, which compare as a whole."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ParameterError(f"initial must be finite numbers, or a dict of them by output, not {value!r:.80}.")
    return array.astype(float).tolist()
