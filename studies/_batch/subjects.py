"""What a study runs: scenarios by name, Yin's tests, recordings and users' diagrams, all in one form."""

import dataclasses
import functools
import inspect
import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...blocks import Block, Motor
from ...blocks._base import ParameterError, PathLike, suggest
from ...blocks._core import Parameters
from ...diagrams import Diagram, Result
from ...diagrams._wiring import ports_of, positive_time
from ...estimators._motor import class_of
from .._drives.drive import sensorless_drive
from .._drives.estimator_choice import Maker, estimator_for, is_belief_about, is_maker, motors_in
from .._drives.scenarios import Scenario, scenario, scenarios
from .._drives.yin_tests import SCORED, SEEDS, YIN_TESTS, yin_diagram
from .._settings.knobs import set_all
from .._settings.tuning import Tuning

if TYPE_CHECKING:
    from .._recordings.recording import Recording

Source: TypeAlias = "PathLike | Scenario | Diagram | Recording | Callable[..., Scenario | Diagram]"
EstimatorChoice: TypeAlias = "PathLike | Block | Diagram | Tuning | Maker"

SPEEDS = ("estimator.speed", "motor.speed")
USUAL_SCENARIOS = (
    "speed-load-step",
    "low-speed-regeneration",
    "dead-time",
    "encoder-failure",
    "field-weakening",
    "hot-motor",
)
_SETTINGS = ("control", "dc_link", "protection")  # options of a drive that are no blocks, and so have no paths
YIN_MOTOR = "yin-1100w"
DRIVE_OPTIONS = tuple(inspect.signature(sensorless_drive).parameters)
_YIN = {"yin:" + re.sub(r",? ", "-", name.lower()): name for name in YIN_TESTS}


@dataclass(frozen=True)
class Trial:
    """A diagram ready to run, the two signals whose difference is the error, and the times that are scored."""

    diagram: Diagram
    stop: float
    window: tuple[float, float] = (0.0, math.inf)
    signals: tuple[str, str] = SPEEDS

    @property
    def is_told_the_truth(self) -> bool:
        """Whether the speed is scored of an estimator that gets it from an encoder."""
        name, _, port = self.signals[0].partition(".")
        return port == "speed" and name in self.diagram and "speed" in ports_of(self.diagram.blocks[name])[0]


@dataclass(frozen=True)
class Setting:
    """What the user said about all of a study's subjects."""

    motor: Motor | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    stop: float | None = None
    window: tuple[float, float] | None = None
    signals: tuple[str, str] | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    """The option "set": values by path, or by the name of an option, for every trial."""
    tuning: Tuning | None = None
    """The option "tuning", which applies to whichever estimator is chosen, before the changes."""

    @classmethod
    def checked(
        cls, motor: Any, options: Any, stop: Any, window: Any, signals: Any, estimator: Any = None
    ) -> "Setting":
        if signals is not None and (isinstance(signals, str) or [type(name) for name in signals] != [str, str]):
            raise ParameterError(f"signals must name an estimate and its truth, as {SPEEDS}, not {signals!r}.")
        if window is not None:
            try:
                first, last = map(float, window)
            except (TypeError, ValueError):
                first = last = math.nan
            if not 0 <= first < last:
                raise ParameterError(f"window must be a start and a later end in seconds, not {window!r}.")
            window = (first, last)
        if not isinstance(options, Mapping | None):
            raise ParameterError(f"options must be a dict, such as {{'inverter': 'pwm'}}, not {options!r}.")
        options = dict(options or {}) | ({} if estimator is None else {"estimator": estimator})
        changes, tuning = options.pop("set", {}), options.pop("tuning", None)
        if not isinstance(changes, Mapping) or not isinstance(tuning, Tuning | None):
            raise ParameterError("The option 'set' is a dict such as {'load.after': 5.0}, and 'tuning' a Tuning.")
        return cls(
            None if motor is None else Motor.load(motor),
            {name: prepared(name, value) for name, value in options.items()},
            None if stop is None else positive_time("stop", stop),
            window,
            None if signals is None else tuple(signals),
            dict(changes),
            tuning,
        )


@dataclass(frozen=True)
class Subject:
    """Builds trials. It holds no file's name, so that it works on another machine."""

    name: str
    kind: str
    """One of "scenario", "yin", "recording", "diagram" or "function"."""
    origin: Any
    setting: Setting

    @property
    def ready_made(self) -> bool:
        return self.kind in ("scenario", "yin", "recording")

    def variant(self, seed: int) -> int:
        """Equal for seeds that give the same trial. In Yin's tests, the seed also places the fault."""
        return seed % SEEDS if self.kind == "yin" else 0

    def takes(self, option: str) -> bool:
        """Whether it is built with an option of this name."""
        if self.kind == "function":
            known = inspect.signature(self.origin).parameters
            open_ended = any(each.kind is each.VAR_KEYWORD for each in known.values())
            return option in known or (open_ended and "." not in option)
        return option.partition(".")[0] in self.option_names()

    def option_names(self) -> tuple[str, ...]:
        if self.kind == "function":
            return (*inspect.signature(self.origin).parameters, "estimator")
        known = {"scenario": DRIVE_OPTIONS, "yin": DRIVE_OPTIONS[1:], "recording": ("motor", "estimator", "voltage")}
        return known.get(self.kind, ("estimator",))

    def trial(self, options: Mapping[str, Any], seed: int = 0) -> Trial:
        trial = self.quiet_trial(options, seed)
        if doubt := self.doubt(trial, options):
            warnings.warn(doubt, stacklevel=2)
        return trial

    def doubt(self, trial: Trial, options: Mapping[str, Any]) -> str:
        """What to tell a user whose estimator was made for another motor than the trial's; otherwise nothing."""
        options = {"motor": self.setting.motor, **self.setting.options, **options}
        chosen = options.get("estimator")
        built = trial.diagram.blocks.get("estimator") if is_maker(chosen) else chosen  # it may ignore its motor
        if not isinstance(built, Block | Diagram):
            return ""
        others = [part for name, part in trial.diagram.blocks.items() if name != "estimator"]
        motors, beliefs = list(motors_in((options["motor"], *others))), list(motors_in(built))
        if not motors or not beliefs or any(is_belief_about(b, motor) for b in beliefs for motor in motors):
            return ""
        made_for, runs = (f"{m.name!r}" if m.name else "one with no name" for m in (beliefs[0], motors[0]))
        return (
            f"{label_of(chosen)} was made for another motor ({made_for}) than that of {self.name} ({runs}), so its "
            "score says little. Give its class, or a function that builds it from the motor that it is passed."
        )

    def quiet_trial(self, options: Mapping[str, Any], seed: int) -> Trial:
        """The trial, for a caller who passes on its `doubt`."""
        setting = self.setting
        rebuilding = {
            name: value
            for name, value in setting.changes.items()
            if ("." not in name or name.partition(".")[0] in _SETTINGS) and self.takes(name)
        }
        options = {**setting.options, **{name: prepared(name, v) for name, v in rebuilding.items()}, **options}
        for name in options:
            if name != "estimator" and not self.takes(name):
                raise ParameterError(f"{self.name} has no option {name!r}. {suggest(name, self.option_names())}")
        chosen = options.pop("estimator", None)
        estimator = chosen.estimator if isinstance(chosen, Tuning) else chosen
        trial = _BUILDERS[self.kind](self, seed, options if estimator is None else options | {"estimator": estimator})
        for tuning in (chosen, setting.tuning):
            if isinstance(tuning, Tuning):
                tuning.apply(trial.diagram)
        set_all(trial.diagram, {name: value for name, value in setting.changes.items() if name not in rebuilding})
        given = {name: value for name in ("stop", "window", "signals") if (value := getattr(setting, name))}
        if self.kind == "recording":
            given["stop"] = stop = min(trial.stop, setting.stop or math.inf)
            given.setdefault("window", (min(trial.window[0], stop / 2), math.inf))
        trial = dataclasses.replace(trial, **given)
        if trial.stop != trial.stop:
            raise ParameterError(f"For how long is {self.name!r} to run? Give --stop or stop=..., or a Scenario.")
        if trial.window[0] >= trial.stop:
            raise ParameterError(
                f"{self.name} is scored from {trial.window[0]:g} s, but stops at {trial.stop:g} s. Change the "
                "window or the stop."
            )
        return trial


def _scenario(subject: Subject, seed: int, options: dict[str, Any]) -> Trial:
    built = scenario(subject.origin, **{"motor": subject.setting.motor} | options)
    return Trial(built.diagram, built.stop)


def _yin(subject: Subject, seed: int, options: dict[str, Any]) -> Trial:
    if subject.setting.motor and subject.setting.motor.name != YIN_MOTOR:
        raise ParameterError(f"Yin's tests are defined for the motor {YIN_MOTOR!r} alone. Leave out the motor.")
    test = YIN_TESTS[subject.origin]
    estimator: Any = estimator_for(options.pop("estimator", "robust-ekf"), Motor.load(YIN_MOTOR))
    for needed, parameter in ((test.state_error, "state_error"), (test.belief, "motor")):
        if needed and not hasattr(estimator, parameter):
            raise ParameterError(
                f"{subject.name} sets the estimator's {parameter}, but {label_of(estimator)} has none. Leave it out."
            )
    return Trial(yin_diagram(test, estimator, seed, **options), test.window[1], test.window)


def _recording(subject: Subject, seed: int, options: dict[str, Any]) -> Trial:
    motor = options.pop("motor", subject.setting.motor)
    if motor is None:
        raise ParameterError(f"Which motor was {subject.name} recorded on? Give --motor, or in Python motor=....")
    if is_maker(options.get("estimator")):
        options["estimator"] = estimator_for(options["estimator"], Motor.load(motor))
    from .._replay.setup import set_up  # a scenario need not wait for it

    setup = set_up(subject.origin, motor, **options)
    return Trial(setup.diagram, setup.stop, (setup.settle, math.inf))


def _own(subject: Subject, seed: int, options: dict[str, Any]) -> Trial:
    built, told = subject.origin, subject.setting.motor
    if told and subject.kind == "function" and "motor" in inspect.signature(built).parameters:
        options, told = {"motor": told} | options, None
    estimator = None if subject.kind == "function" and subject.takes("estimator") else options.pop("estimator", None)
    if subject.kind == "function":
        try:
            inspect.signature(built).bind(**options)
        except TypeError as error:
            raise ParameterError(f"Cannot call {subject.name}: {error}. Vary it, or give it in options.") from None
        built = built(**options)
        if not isinstance(built, Scenario | Diagram):
            raise ParameterError(f"{subject.name} must return a Diagram or a Scenario, not {built!r}.")
    diagram, stop = (built.diagram.copy(), built.stop) if isinstance(built, Scenario) else (built.copy(), math.nan)
    if estimator is not None and not isinstance(estimator, Block | Diagram):
        motor = told or next(motors_in((diagram.get("estimator"), diagram)), None)
        if motor is None:
            name = label_of(estimator)
            raise ParameterError(f"Which motor is {name!r} to believe in {subject.name!r}? Give motor=....")
        estimator = estimator_for(estimator, motor)
    elif told:
        raise ParameterError(f"{subject.name!r} already has its motor. Leave out motor, or build it with the other.")
    if estimator is not None:
        diagram.replace("estimator", estimator)
    return Trial(diagram, stop)


_BUILDERS = {"scenario": _scenario, "yin": _yin, "recording": _recording, "diagram": _own, "function": _own}


def prepared(option: str, value: Any) -> Any:
    """An option's value with its name checked and its file read, here and not on a worker."""
    if option == "motor" and isinstance(value, str | os.PathLike):
        return Motor.load(value)
    if option == "estimator" and isinstance(value, str | os.PathLike):
        if os.fspath(value).lower().endswith(".toml") or not isinstance(value, str):
            return Tuning.load(value)
        class_of(value)
    elif option == "estimator" and not isinstance(value, Block | Diagram | Tuning | None) and not callable(value):
        raise ParameterError(
            f"An estimator is a name, a block, a class or function that takes the motor, or a tuning, not {value!r}."
        )
    return value


def listed(things: Any) -> list[Any]:
    """One thing or several, as a list."""
    return list(things) if isinstance(things, Iterable) and not isinstance(things, str | bytes | Result) else [things]


def label_of(value: Any) -> str:
    """What a table calls an estimator, a motor or any other value."""
    if isinstance(value, Tuning):
        return f"{value.estimator or 'estimator'} tuned"
    if isinstance(value, functools.partial):
        return label_of(value.func)
    if isinstance(owner := getattr(value, "__self__", None), type):  # such as EKF5.published
        return f"{owner.__name__}.{value.__name__}"
    if isinstance(value, Parameters | Diagram):
        return getattr(value, "name", "") or type(value).__name__
    return str(value.tolist() if isinstance(value, np.ndarray) else getattr(value, "__name__", value))


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each that has come before."""
    found: dict[str, None] = {}
    for name in names:
        count, label = 1, name
        while label in found:
            label = f"{name} {(count := count + 1)}"
        found[label] = None
    return list(found)


def subjects_of(sources: Any, setting: Setting) -> list[Subject]:
    """The subjects that a source or a list of them stands for, under distinct names."""
    found = [subject for source in listed(sources) for subject in _expand(source, setting)]
    if not found:
        raise ParameterError("There is no scenario to run. Name at least one.")
    return [dataclasses.replace(s, name=n) for s, n in zip(found, distinct(s.name for s in found), strict=True)]


def _expand(source: Any, setting: Setting) -> list[Subject]:
    subject = functools.partial(Subject, setting=setting)
    if isinstance(source, Scenario | Diagram):
        return [subject(source.name, "diagram", source)]
    if isinstance(source, str) and source == "yin":
        return [subject(name, "yin", test) for name, test in _YIN.items() if test in SCORED]
    if isinstance(source, str) and source in _YIN:
        return [subject(source, "yin", _YIN[source])]
    if isinstance(source, str) and source in scenarios():
        return [subject(source, "scenario", source)]
    from .._recordings.recording import Recording

    if isinstance(source, Recording):
        return [subject(source.name, "recording", source)]
    if isinstance(source, str | os.PathLike):
        if os.path.isfile(source):
            return _expand(Recording.load(source), setting)
        known = _YIN if str(source).startswith("yin:") else [*scenarios(), "yin"]
        raise ParameterError(f"There is no scenario or recording {os.fspath(source)!r}. {suggest(source, known)}")
    if callable(source):
        return [subject(getattr(source, "__name__", "diagram"), "function", source)]
    raise ParameterError(
        f"Cannot study {source!r}. Give a scenario's name, a Scenario, a Diagram, a function that builds one, "
        "or a recording."
    )
