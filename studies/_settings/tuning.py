"""Tuned parameters, and the file that keeps them."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import estimators
from ...blocks import Block, Motor
from ...blocks._base import (
    DriveblocksError,
    FileError,
    ParameterError,
    PathLike,
    aligned,
    read_toml,
    suggest,
    toml_value,
    write_text,
)
from ...blocks._core import given
from ...diagrams import Diagram
from ...estimators._motor import class_of
from .knobs import absolute, assign, knob

_FORMAT = 1
_TEXTS = ("estimator", "motor", "metric")
_CASE_KEYS: dict[str, Any] = {"scenario": str, "held_out": bool, "before": float | int, "after": float | int}


@dataclass(frozen=True)
class Tuning:
    """Values for a diagram's parameters, which can be saved and applied.

    Args:
        parameters: values by path, such as "estimator.Q".
        estimator: the name of the estimator that they are for.
        motor: the name of the motor that they were tuned on.
        metric: what `tune` lowered.
        cases: the evidence of `tune`: for each scenario, the metric `before` and `after`, and whether the scenario was
            `held_out` of the search.
    """

    parameters: Mapping[str, Any]
    estimator: str | None = None
    motor: str | None = field(default=None, kw_only=True)
    metric: str | None = field(default=None, kw_only=True)
    cases: tuple[Mapping[str, Any], ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.estimator is not None:
            class_of(self.estimator)
        if not isinstance(self.parameters, Mapping) or not self.parameters:
            raise ParameterError('A tuning needs parameters by path, such as "estimator.R".')
        plain = {path: _plain(path, value) for path, value in self.parameters.items()}
        object.__setattr__(self, "parameters", plain)

    def __str__(self) -> str:
        """The report: each case before and after, the gains, and the values."""
        rows = [{**case, "use": "held out" if case["held_out"] else "tuned on"} for case in self.cases]
        lines = [aligned(["scenario", "use", "before", "after"], rows), ""] if rows else []
        for gain, use in ((self.gain, "tuned on"), (self.held_out_gain, "held out")):
            if gain == gain:
                change = f"{gain:.3g} times lower" if gain >= 1 else f"{1 / gain if gain else np.inf:.3g} times HIGHER"
                lines.append(f"{use}: the geometric mean of {self.metric or 'the metric'} is {change}")
        for path, value in self.parameters.items():
            text = np.array2string(np.array(value), 200, separator=", ", formatter={"float_kind": "{:.4g}".format})
            lines.append(f"{path} = {text.replace(chr(10), '')}")
        return "\n".join(lines)

    @property
    def gain(self) -> float:
        """How many times lower the metric's geometric mean became on the cases tuned on; NaN without any."""
        return self._gain(held_out=False)

    @property
    def held_out_gain(self) -> float:
        """The same on the cases that the search never saw. Below 1, the tuning made them worse."""
        return self._gain(held_out=True)

    def _gain(self, held_out: bool) -> float:
        pairs = [(case["before"], case["after"]) for case in self.cases if case["held_out"] == held_out]
        with np.errstate(all="ignore"):
            logs = [0.0 if before == after else np.log(before) - np.log(after) for before, after in pairs]
        if -np.inf in logs:  # no gain elsewhere makes up for a case that now diverges
            return 0.0
        return float(np.exp(np.mean(logs))) if logs else np.nan

    def apply(self, diagram: Diagram) -> Diagram:
        """Set the parameters in a diagram, all or none, and give that diagram back.

        Args:
            diagram: the one to change.
        """
        if not isinstance(diagram, Diagram):
            raise ParameterError(f"A tuning applies to a Diagram, such as a scenario's .diagram, not to {diagram!r}.")
        self._check_estimator(diagram.blocks.get("estimator"))
        try:
            changes = absolute(diagram, {knob(diagram, name): value for name, value in self.parameters.items()})
            assign(diagram.copy(), changes)
        except DriveblocksError as error:
            raise ParameterError(f"The tuning does not fit {diagram.name!r}. {error}") from None
        assign(diagram, changes)
        return diagram

    def _check_estimator(self, block: Block | Diagram | None) -> None:
        motor = getattr(block, "motor", None)
        if self.estimator is not None:
            if not isinstance(block, Block) or not isinstance(block, class_of(self.estimator)):
                raise ParameterError(
                    f"The tuning is for the estimator {self.estimator!r}, but the diagram has "
                    f"{'none' if block is None else type(block).__name__}. Choose that estimator."
                )
            form = given(estimators.create(self.estimator, motor)) if isinstance(motor, Motor) else {}
            for name, value in form.items():
                own = self.parameters.get(f"estimator.{name}", getattr(block, name))
                if isinstance(value, str | bool) and own != value:
                    message = f"The tuning is for {self.estimator!r}, whose {name} is {value!r}, not {own!r}."
                    warnings.warn(message, stacklevel=3)
        if self.motor and isinstance(motor, Motor) and motor.name != self.motor:
            message = f"The tuning was made for the motor {self.motor!r}, and is not scaled to this one."
            warnings.warn(message, stacklevel=3)

    def save(self, path: PathLike) -> None:
        """Write the TOML form.

        Args:
            path: the file, which `load` reads.
        """
        write_text(path, self._as_toml())

    def _as_toml(self) -> str:
        lines = [f"format = {_FORMAT}"]
        lines += [f"{key} = {toml_value(text)}" for key in _TEXTS if (text := getattr(self, key)) is not None]
        lines += ["", "[parameters]"]
        lines += [f"{toml_value(name)} = {toml_value(value)}" for name, value in self.parameters.items()]
        for case in self.cases:
            lines += ["", "[[cases]]", *(f"{key} = {toml_value(case[key])}" for key in _CASE_KEYS)]
        return "\n".join(lines) + "\n"

    @classmethod
    def load(cls, path: PathLike) -> "Tuning":
        """Read a tuning.

        Args:
            path: a file that `save` wrote, or one typed in the same form.
        """
        table, known = read_toml(path, _FORMAT), [each.name for each in dataclasses.fields(cls)]
        if not isinstance(table.get("parameters"), dict):
            raise FileError(f"{path} is not a tuning file: it has no [parameters] table.")
        for key, value in table.items():
            if key not in known:
                raise FileError(f"{path}: a tuning has no key {key!r}. {suggest(key, known)}")
            if key in _TEXTS and not isinstance(value, str):
                raise FileError(f"{path}: {key} must be a name in quotes. Put values under [parameters].")
        cases = table.pop("cases", [])
        if not isinstance(cases, list) or not all(map(_is_case, cases)):
            raise FileError(f"{path}: each of [[cases]] needs {', '.join(_CASE_KEYS)}. Mend them or delete them.")
        try:
            return cls(dict(_dotted(table.pop("parameters"))), cases=tuple(cases), **table)
        except ParameterError as error:
            raise FileError(f"{path}: {error}") from None


def _is_case(case: object) -> bool:
    return isinstance(case, dict) and all(isinstance(case.get(key), kind) for key, kind in _CASE_KEYS.items())


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _plain(path: str, value: Any) -> Any:
    """A value in the types that the file keeps."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(path, item) for item in value]
    if not isinstance(path, str) or not isinstance(value, int | float | str) or value != value:
        raise ParameterError(f"{path} must be a number, a list of numbers, a flag or text, not {value!r}.")
    return value
