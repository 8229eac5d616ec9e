"""The options of a run, checked."""

import numbers
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import Array, ParameterError, Value, suggest
from .._wiring.clocks import exact, positive_time
from .._wiring.wiring import End


@dataclass(frozen=True)
class Standing:
    """Where a run stood, as plain data."""

    t: float
    ticked: bool
    """Whether a tick at `t` has been made already."""
    kinds: Mapping[str, str]
    """The name of each block's class."""
    values: Mapping[tuple[str, Hashable], Array]
    pasts: Mapping[End, tuple[Array, Array]]
    inputs: Mapping[str, Value]


@dataclass
class Options:
    """The arguments of `Diagram.run`; with no `stop`, those of `Diagram.start`."""

    stop: float | None
    engine: str = "compiled"
    log: str | Iterable[str] | None = None
    decimate: int = 1
    step: float | None = None
    tolerance: float = 1e-7
    seed: int = 0
    progress: bool | None = None
    state_tolerance: Mapping[str, Value] | None = None
    begin: Any = None
    """A `Run`, which is turned into its `Standing`."""
    retrace: bool = True
    """Off, users' blocks are trusted to read the same globals as on the last run; that saves tracing them."""
    cancel: threading.Event | None = None
    """Once set, it stops the run as Ctrl-C does; that reaches only the main thread."""
    report: Callable[[float], None] | None = None
    """Is told the simulated time, every few tens of milliseconds."""

    def __post_init__(self) -> None:
        self.stop = None if self.stop is None else float(exact(positive_time("stop", self.stop)))
        self.step = None if self.step is None else positive_time("step", self.step)
        if self.engine not in ("compiled", "python"):
            raise ParameterError(f"There is no engine {self.engine!r}. {suggest(self.engine, ['compiled', 'python'])}")
        for name, least in (("decimate", 1), ("seed", 0)):
            if not isinstance(value := getattr(self, name), numbers.Integral) or int(value) < least:
                raise ParameterError(f"{name} must be a whole number, {least} or more, not {value!r}.")
            setattr(self, name, int(value))
        if not isinstance(self.tolerance, float) or not 1e-13 <= self.tolerance <= 0.1:
            raise ParameterError(f"tolerance must lie between 1e-13 and 0.1, not {self.tolerance!r}.")
        is_one = isinstance(self.log, str) or not isinstance(self.log, Iterable)
        names: Any = (self.log,) if is_one else self.log
        self.patterns: tuple[str, ...] | None = None if self.log is None else tuple(names)
        if not all(isinstance(pattern, str) for pattern in self.patterns or ()):
            raise ParameterError(f"log takes names such as 'motor.speed', not {self.log!r}.")
        self._check_state_tolerance()
        self._check_begin()

    def _check_state_tolerance(self) -> None:
        if not isinstance(self.state_tolerance, Mapping | None):
            raise ParameterError(
                f"state_tolerance is a dict such as {{'tank.x': 1e-12}}, not {self.state_tolerance!r}."
            )
        for name, value in (self.state_tolerance or {}).items():
            try:
                sizes = np.asarray(value)
            except ValueError:  # its rows differ in length
                sizes = np.asarray(None)
            if sizes.dtype.kind not in "iuf" or not (np.isfinite(sizes) & (sizes > 0)).all():
                raise ParameterError(f"The state_tolerance of {name!r} must be positive and finite, not {value!r}.")

    def _check_begin(self) -> None:
        if hasattr(self.begin, "_standing"):
            self.begin = self.begin._standing()
        if not isinstance(self.begin, Standing | None):
            raise ParameterError(f"begin takes a run that `start` gave, not a {type(self.begin).__name__}.")
        if self.begin and self.stop is not None and self.stop <= self.begin.t:
            raise ParameterError(
                f"stop is {self.stop:g} s, but the run begins at t = {self.begin.t:g} s and its clock goes on from "
                "there. Give a later time."
            )
