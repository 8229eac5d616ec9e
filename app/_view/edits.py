"""What the user has changed on the page, as a diagram, as Python and as a tuning."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import estimators
from .._models import Loaded
from ..blocks import Motor
from ..blocks._base import DriveblocksError, ParameterError, suggest
from ..diagrams import Diagram
from ..estimators._motor import summaries
from ..studies import Tuning
from ..studies._drives import estimator_for, motors_in
from ..studies._settings import set_all

OWN = ""
"""The name under which the page lists the model's own estimator."""
_BELIEF = "estimator.motor."


def plain(value: Any) -> Any:
    """A value in the types that JSON and Python's literals have."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Edits:
    """A model, the estimator chosen for it, and values by path."""

    model: Loaded
    estimator: str = OWN
    values: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def belief(self) -> Motor | None:
        """The motor for which other estimators are built; None if there is no estimator to swap."""
        diagram = self.model.diagram
        return next(motors_in((diagram.blocks["estimator"], diagram)), None) if "estimator" in diagram else None

    @functools.cached_property
    def base(self) -> Diagram:
        """With the chosen estimator, but no value changed."""
        if self.estimator == OWN:
            return self.model.diagram
        known = self.choices()
        if self.belief is None or self.estimator not in known:
            raise ParameterError(f"There is no estimator {self.estimator!r}. {suggest(self.estimator, known)}")
        diagram = self.model.diagram.copy()
        choice = self.model.estimators.get(self.estimator, self.estimator)
        diagram.replace("estimator", estimator_for(choice, self.belief))
        return diagram

    @functools.cached_property
    def diagram(self) -> Diagram:
        diagram = self.base.copy()
        set_all(diagram, self.values)
        return diagram

    def choices(self) -> dict[str, str]:
        """The estimators on offer, each with a line about it."""
        if self.belief is None:
            return {}
        return {OWN: "The model's own", **dict.fromkeys(self.model.estimators, "From the script"), **summaries()}

    def with_values(self, values: Mapping[str, Any]) -> "Edits":
        changed = dataclasses.replace(self, values=values)
        vars(changed).update(base=self.base)  # a slider should not pay for building the estimator again
        return changed

    def with_estimator(self, name: str) -> "Edits":
        """The old one's tuning goes with it, but a wrong belief about the motor stays if the new one has a motor."""
        swapped = Edits(self.model, name)
        believes = isinstance(getattr(swapped.base.blocks.get("estimator"), "motor", None), Motor)
        return swapped.with_values(
            {
                path: value
                for path, value in self.values.items()
                if not path.startswith("estimator.") or (believes and path.startswith(_BELIEF))
            }
        )

    def on(self, model: Loaded) -> "Edits":
        """The same on a script that was saved again. Where the script has a new value too, that wins."""
        edits = Edits(model, self.estimator if self.estimator in Edits(model).choices() else OWN)
        kept = {}
        for path, value in self.values.items():
            try:
                if plain(edits.base.get(path)) == plain(self.base.get(path)):
                    kept[path] = value
            except DriveblocksError:  # the block is gone
                continue
        try:
            set_all(edits.base.copy(), kept)
        except DriveblocksError:
            return edits
        return edits.with_values(kept)

    def label(self) -> str:
        """A few words by which to tell a pinned run."""
        shown = [f"{path} = {value:.4g}" if type(value) is float else path for path, value in self.values.items()]
        return ", ".join([self.estimator] * bool(self.estimator) + shown) or "unchanged"

    def as_python(self) -> str:
        """Statements that make these changes in the model's diagram."""
        name, lines = self.model.variable, []
        if self.estimator != OWN:
            lines += self._swap_lines(name)
        if self._can_go_one_by_one():
            lines += [f"{name}.set({_literal(path)}, {_literal(value)})" for path, value in self.values.items()]
        else:
            pairs = ", ".join(f"{_literal(path)}: {_literal(value)}" for path, value in self.values.items())
            lines += ["from driveblocks import studies", f"studies.Tuning({{{pairs}}}).apply({name})"]
        return "\n".join(lines or ["# Nothing is changed."]) + "\n"

    def _swap_lines(self, name: str) -> list[str]:
        motor = f"{name}.get({_literal(_path_of(self.belief, self.model.diagram) or 'estimator.motor')})"
        own = self.model.estimators.get(self.estimator)
        if own is None:
            built = f"estimators.create({_literal(self.estimator)}, {motor})"
            return ["from driveblocks import estimators", f'{name}.replace("estimator", {built})']
        takes_motor = not isinstance(own, type) or "motor" in getattr(own, "__dataclass_fields__", ())
        arguments = f"({'motor=' * isinstance(own, type)}{motor})" if takes_motor else "()"
        return [f'{name}.replace("estimator", {self.estimator}{arguments if callable(own) else ""})']

    def _can_go_one_by_one(self) -> bool:
        """Values that must agree, such as Lm and Ls, may be refused on the way although they fit in the end."""
        diagram = self.base.copy()
        try:
            for path, value in self.values.items():
                diagram.set(path, value)
        except DriveblocksError:
            return False
        return True

    def as_tuning(self) -> str:
        """The text of a tuning file."""
        name = self.estimator or self.model.estimator
        name = name if name and name.partition(":")[0] in estimators.names() else None
        values = dict(self.values)
        if not values and self.estimator in estimators.names():  # the file's format needs one value
            values["estimator.tick_offset"] = self.diagram.get("estimator.tick_offset")
        if not values:
            raise ParameterError("Nothing is changed, so there is no tuning to save.")
        text = Tuning(values, name, motor=(self.belief.name or None) if self.belief else None)._as_toml()
        if self.estimator in self.model.estimators:  # a file names no code
            return f"# For the script's own {self.estimator}. Give --estimator FILE.py:{self.estimator} too.\n{text}"
        return text


def _path_of(motor: Motor | None, diagram: Diagram) -> str | None:
    for name in sorted(diagram.blocks, key=lambda name: name != "estimator"):
        part = diagram.blocks[name]
        if isinstance(part, Diagram):
            inner = _path_of(motor, part)
        else:
            inner = next((key for key, value in vars(part).items() if value is motor), None)
        if inner:
            return f"{name}.{inner}"
    return None


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float) and not np.isfinite(value):
        return f'float("{value}")'
    text = repr(value)
    return f'"{text[1:-1]}"' if isinstance(value, str) and '"' not in value and "'" not in value else text
