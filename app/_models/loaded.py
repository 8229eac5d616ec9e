"""A model with its changes kept apart, for a page on which they can be taken back."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..diagrams import Diagram
from ..studies._settings import whole_values
from .model import Model
from .picking import estimators_in, variable_in
from .script import ScriptError, Scripts, is_script

FALLBACK_STOP = 1.0
"""In s, for a model that does not say how long it runs. The page has a field for it."""


@dataclass(frozen=True)
class Loaded:
    diagram: Diagram
    """Without the `changes`."""
    stop: float
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Whole values by full path."""
    source: str = ""
    """The script, as the user named it."""
    variable: str = "diagram"
    """What the user's code calls the diagram."""
    estimator: str | None = None
    """The name of the estimator that the command asked for."""
    estimators: Mapping[str, Any] = field(default_factory=dict)
    """Those that the scripts offer."""


def loaded_from(model: Model, scripts: Scripts) -> Loaded:
    """The model of a command. A tuning and the changes of parameters become `changes`."""
    changed = model.build(scripts, FALLBACK_STOP)
    estimator = model.chosen_estimator
    by_path = {name: value for name, value in model.changes.items() if "." in name}
    options = {name: value for name, value in model.changes.items() if name not in by_path}
    diagram = (
        dataclasses.replace(model, estimator=estimator, tuning=None, changes=options)
        .build(scripts, FALLBACK_STOP)
        .diagram
    )
    paths = [*whole_values(diagram, model.tuning.parameters if model.tuning else {}), *whole_values(diagram, by_path)]
    changes = {path: changed.diagram.get(path) for path in paths}
    offered: dict[str, Any] = {}
    for word in filter(is_script, (model.source, estimator)):
        offered |= estimators_in(scripts.open(word)[0])
    if not is_script(model.source):
        return Loaded(diagram, changed.stop, changes, estimator=estimator, estimators=offered)
    script, name = scripts.open(model.source)
    return Loaded(diagram, changed.stop, changes, script.path, variable_in(script, name), estimator, offered)


def loaded_from_program(path: str, page: int, variable: str, scripts: Scripts) -> Loaded:
    """Execute a program that calls `view` again, as far as the call that opened this page."""
    script = scripts.execute_until_view(path, page)
    if len(script.views) <= page:
        raise ScriptError(f"{Path(path).name} no longer calls `view`, so the page keeps the last model.")
    diagram, stop = script.views[page]
    return Loaded(diagram, stop or FALLBACK_STOP, variable=variable, estimators=estimators_in(script))
