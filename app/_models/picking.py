"""Which of a script's names is the model, or the estimator."""

import inspect
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..blocks import Block
from ..blocks._base import suggest
from ..diagrams import Diagram, Result
from ..diagrams._wiring import ports_of
from ..estimators import Estimator
from ..studies import Scenario
from .script import Script, ScriptError

_MODEL_NAMES = ("model", "build", "scenario", "diagram")
_STOP_NAMES = ("stop", "STOP")


@dataclass
class _Builder:
    """A user's function or class, with the same arguments, that always gives a scenario."""

    function: Callable[..., Any]
    name: str
    stop: float

    def __post_init__(self) -> None:
        self.__name__ = self.name

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function)

    def __call__(self, **options: Any) -> Scenario:
        built = self.function(**options)
        if not isinstance(built, Scenario | Diagram | Block):
            raise ScriptError(f"{self.name} must return a diagram, a scenario or a block, not {built!r:.80}.")
        return _as_scenario(built, self.name, self.stop)


def _as_scenario(found: Scenario | Diagram | Block, name: str, stop: float) -> Scenario:
    if isinstance(found, Block):
        alone = Diagram(name)
        alone.add(name, found)
        found = alone
    return found if isinstance(found, Scenario) else Scenario(found.name, found, stop)


def source_in(script: Script, name: str | None, fallback_stop: float = math.nan) -> Scenario | Callable[..., Scenario]:
    """The model, in a form that studies take. `fallback_stop` serves where the script does not say how long it runs."""
    if script.views and not name:
        diagram, stop = script.views[-1]
        return _as_scenario(diagram, diagram.name, stop or _stop_in(script, diagram) or fallback_stop)
    name = name or _usual_model(script)
    found = _named(script, name, "a diagram, a scenario, a block, a class, or a function that gives one")
    stop = _stop_in(script, found) or fallback_stop
    return _Builder(found, name, stop) if callable(found) else _as_scenario(found, name, stop)


def variable_in(script: Script, name: str | None) -> str:
    """What the script calls the model's diagram, as far as it has a name at the top level."""
    if not name:
        try:
            name = _usual_model(script)
        except ScriptError:  # the script picked it with `view`
            return "diagram"
    found = vars(script.module)[name]
    return name if isinstance(found, Diagram) else f"{name}.diagram" if isinstance(found, Scenario) else "diagram"


def _stop_in(script: Script, model: object) -> float | None:
    """The script's `stop`, or else the length of a run of this diagram whose result the script kept."""
    names = vars(script.module)
    for stop in map(names.get, _STOP_NAMES):
        if isinstance(stop, numbers.Real) and not isinstance(stop, bool):
            return float(stop)
    runs = [each for each in names.values() if isinstance(each, Result) and each.name == getattr(model, "name", None)]
    return runs[-1].settings.get("stop") if runs else None


def estimator_in(script: Script, name: str | None) -> Any:
    """A block or a subsystem, or a class or a function that makes one from the motor."""
    name = name or _usual_estimator(script)
    found = _named(script, name, "a block, a subsystem, a class, or a function that gives one")
    if isinstance(found, Scenario):
        raise ScriptError(f"{script.path}:{name} is a scenario, not an estimator.")
    return found


def estimators_in(script: Script) -> dict[str, Any]:
    """The script's estimators, and their classes, by name."""
    own = _own(script)
    names = [*_classes(own, Estimator), *(name for name, value in own.items() if _has_estimator_ports(value))]
    return {name: own[name] for name in names}


def _named(script: Script, name: str, wanted: str) -> Any:
    names = vars(script.module)
    if name not in names:
        raise ScriptError(f"{script.path} defines no {name!r}. {suggest(name, _own(script))}")
    if not (isinstance(names[name], Scenario | Diagram | Block) or callable(names[name])):
        raise ScriptError(f"{script.path}:{name} is a {type(names[name]).__name__}. Name {wanted}.")
    return names[name]


def _own(script: Script) -> dict[str, Any]:
    """The public things that the script made and that could be meant, each under its first name."""
    found: dict[str, Any] = {}
    for name, value in vars(script.module).items():
        is_code = inspect.isfunction(value) or inspect.isclass(value)
        made_here = is_code and value.__module__ in (script.module.__name__, "user")  # `block` says "user"
        is_candidate = made_here or isinstance(value, Scenario | Diagram | Block)
        if is_candidate and not name.startswith("_") and not any(value is other for other in found.values()):
            found[name] = value
    return found


def _functions(own: dict[str, Any]) -> list[str]:
    return [name for name, value in own.items() if inspect.isfunction(value) and name != "main"]


def _classes(own: dict[str, Any], base: type) -> list[str]:
    """Those that no other of the script's classes extends."""
    classes = {name: value for name, value in own.items() if inspect.isclass(value) and issubclass(value, base)}
    return [name for name, cls in classes.items() if not any(cls in other.__mro__[1:] for other in classes.values())]


def _holds(outer: Diagram, inner: Diagram) -> bool:
    """A subsystem that was changed or given a period in its place is a copy with the same name and blocks."""
    subsystems = [part for part in outer.blocks.values() if isinstance(part, Diagram)]
    return any((part.name, *part.blocks) == (inner.name, *inner.blocks) or _holds(part, inner) for part in subsystems)


def _usual_model(script: Script) -> str:
    own = _own(script)
    diagrams = {name: value for name, value in own.items() if isinstance(value, Diagram)}
    outermost = [name for name, d in diagrams.items() if not any(_holds(other, d) for other in diagrams.values())]
    whole = [name for name in outermost if not ports_of(diagrams[name])[0]]
    scenarios = [name for name, value in own.items() if isinstance(value, Scenario)]
    blocks = [name for name, value in own.items() if isinstance(value, Block)]
    kinds = (scenarios, whole, _functions(own), outermost, blocks, _classes(own, Block))
    return _only(script, kinds, _MODEL_NAMES, "model")


def _has_estimator_ports(value: object) -> bool:
    if not isinstance(value, Block | Diagram):
        return False
    inputs, outputs = ports_of(value)
    return "current" in inputs and "voltage" in inputs and "speed" in outputs


def _usual_estimator(script: Script) -> str:
    own = _own(script)
    ready = [name for name, value in own.items() if _has_estimator_ports(value)]
    named = [name for name in _functions(own) if name == "estimator"]
    kinds = (named, ready, _classes(own, Estimator), _classes(own, Block), _functions(own))
    return _only(script, kinds, ("estimator",), "estimator")


def _only(script: Script, kinds: tuple[list[str], ...], usual: tuple[str, ...], role: str) -> str:
    """The one name of the first kind that has any, or else the one among them with a usual name."""
    names = next(filter(None, kinds), [])
    meant = names if len(names) == 1 else [name for name in names if name in usual]
    if len(meant) == 1:
        return meant[0]
    if names:
        choices = " or ".join(f"{script.path}:{name}" for name in names[:10])
        raise ScriptError(f"Which of {script.path} is the {role}? Write {choices}.")
    raise ScriptError(
        f'{script.path} has no {role}. Make one at its top level, not under `if __name__ == "__main__":`, or write '
        "a function that returns one."
    )
