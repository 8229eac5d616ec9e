"""A model as a command names it, with the options that it is built with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..blocks._base import ParameterError, suggest
from ..studies import Scenario, Tuning, scenarios
from ..studies._batch import Setting, subjects_of
from .picking import estimator_in, source_in
from .script import Scripts, is_script


@dataclass(frozen=True)
class Model:
    """The words of a command that say what to simulate."""

    source: str
    """A scenario's name, `file.py` or `file.py:name`."""
    estimator: str | None = None
    motor: str | None = None
    inverter: str | None = None
    tuning: Tuning | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    stop: float | None = None

    @property
    def chosen_estimator(self) -> str | None:
        """The one that the command names, or else the one that its tuning is for."""
        return self.estimator or (self.tuning.estimator if self.tuning else None)

    def build(self, scripts: Scripts, fallback_stop: float = math.nan) -> Scenario:
        """A fresh diagram with all changes made. `fallback_stop` is for a model that has no end of its own."""
        source: Any = self.source
        if is_script(source):
            source = source_in(*scripts.open(source), fallback_stop)
        elif source not in scenarios():
            raise ParameterError(
                f"There is no scenario {source!r}. {suggest(source, scenarios())} For your own, give file.py."
            )
        estimator: Any = self.chosen_estimator
        if is_script(estimator):
            estimator = estimator_in(*scripts.open(estimator))
        options = {"set": self.changes, "tuning": self.tuning} | ({"inverter": self.inverter} if self.inverter else {})
        subject = subjects_of(source, Setting.checked(self.motor, options, self.stop, None, None, estimator))[0]
        trial = subject.trial({})
        return Scenario(subject.name, trial.diagram, trial.stop)
