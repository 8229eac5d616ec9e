"""From a diagram and its options to an engine, and from the engine to a result."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...blocks._base import SlowBlockWarning
from .._plan.flatten import Flat, flatten_once
from .._plan.plan import Plan, plan_for
from .._plan.schedule import schedule_for
from .._results.errors import Interrupted, SimulationError
from .._results.result import Result
from .._wiring.wiring import Wiring
from .compiled import CompiledEngine
from .engine import Engine
from .floats import Failure
from .inspector import Mismatch
from .logs import crossings_of, signals_of
from .options import Options
from .program import program_for


def simulate(diagram: Wiring, options: Options, flat: Flat | None = None) -> Result:
    """Run a diagram, or under its name a `flat` form whose blocks a study has exchanged."""
    stop = options.stop
    assert stop is not None
    while True:
        simulation = Simulation(diagram, options, flat)
        engine = simulation.engine
        try:
            simulation.attend(engine.finish, stop)
        except SimulationError:
            # Each further try has one more block in Python. Side effects must not be repeated unasked.
            if simulation.mismatched and not any(trace.acts for trace in engine.schedule.plan.traces.values()):
                continue
            raise
        return simulation.result(engine.time if engine.stop_reason else stop)


class Simulation:
    """An engine as its user sees it: with warnings, progress, and errors that keep the part already run."""

    def __init__(self, diagram: Wiring, options: Options, flat: Flat | None = None) -> None:
        began = time.perf_counter()
        self.name, self.options = diagram.name, options
        flat = flat or flatten_once(diagram)
        planning = time.perf_counter()
        plan = plan_for(flat, options.retrace)
        schedule = schedule_for(plan, flat, options.patterns, options.stop, options.step)
        make: Callable[..., Engine] = CompiledEngine
        if options.engine == "compiled":
            program_for(schedule, flat.blocks)
            _warn_of_callbacks(plan, flat)
        self._compile_seconds = time.perf_counter() - planning
        if options.engine == "python":
            from .interpreted import PythonEngine as make  # scipy takes half a second to import

        self.engine = make(schedule, flat.blocks, options)
        self._run_seconds = time.perf_counter() - began - self._compile_seconds
        self.mismatched = False
        """Whether it ended because a block differs from its trace."""
        self._began = 0.0
        self._bar: Any = None
        self._warned: frozenset[str] = frozenset()

    def attend(self, work: Callable[..., None], *arguments: float) -> None:
        """Let the engine work."""
        self._began, self.engine.on_pause = time.perf_counter(), self._on_pause
        try:
            if self.options.progress:
                self._show_progress()
            work(*arguments)
        except Failure as failure:
            self.mismatched = isinstance(failure, Mismatch)
            self._end_work()
            result = self.result(failure.time)
            raise SimulationError(
                str(failure), result, failure.block, failure.signal, failure.time
            ) from failure.__cause__
        except KeyboardInterrupt:
            self._end_work()
            raise Interrupted(self.result(self.engine.time)) from None
        finally:
            self._end_work()

    def _end_work(self) -> None:
        if self.engine.on_pause:
            self._run_seconds += time.perf_counter() - self._began
            self.engine.on_pause = None  # which would keep the two, and the logs, for the garbage collector
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _on_pause(self) -> None:
        if self.options.cancel and self.options.cancel.is_set():
            raise KeyboardInterrupt
        if self._bar is not None:
            self._bar.total = self.engine.target
            self._bar.update(self.engine.time - self._bar.n)
        elif (
            self.options.progress is None
            and time.perf_counter() > self._began + 1
            and sys.stderr
            and sys.stderr.isatty()
        ):
            self._show_progress()

    def _show_progress(self) -> None:
        from tqdm import tqdm

        layout = "{l_bar}{bar}| {n:.4g}/{total:.4g} s [{elapsed}<{remaining}]"
        total = self.options.stop or self.engine.target or self.engine.schedule.step
        self._bar = tqdm(total=total, initial=self.engine.time, desc=self.name, leave=False, bar_format=layout)

    def result(self, reached: float) -> Result:
        engine, options = self.engine, self.options
        if options.step is None:
            self._warn_of_aliasing()
        settings = {name: getattr(options, name) for name in ("stop", "engine", "decimate", "tolerance", "seed")}
        return Result(
            signals_of(engine, copied=options.stop is None),
            name=self.name,
            settings=settings | {"stop": options.stop or reached, "step": engine.schedule.step},
            blocks=engine.blocks,
            simulated_seconds=reached,
            compile_seconds=self._compile_seconds,
            run_seconds=self._run_seconds,
            stop_reason=engine.stop_reason,
            crossings=crossings_of(engine),
        )

    def _warn_of_aliasing(self) -> None:
        """A step that the user chose is taken as meant."""
        engine, schedule, watch = self.engine, self.engine.schedule, self.engine.layout.watch
        if schedule.continuous is None or not (schedule.aliased or watch.count > watch.crossings):
            return
        step = float(schedule.clocks[schedule.continuous].period)
        span = max(engine.time - (self.options.begin.t if self.options.begin else 0.0), 10 * step)
        rates = dict(schedule.aliased)
        events = engine.view(watch.events)
        for number in np.flatnonzero(events[watch.crossings :] * step > span) + watch.crossings:
            rates.setdefault(engine.layout.watchers[number], events[number] / span / 2)
        for path, frequency in rates.items():
            if path not in self._warned and (
                after := [e for e in schedule.logged_after(path) if e not in schedule.averaged]
            ):
                self._warned |= {path}
                warnings.warn(
                    f"Block {path!r} repeats at {frequency:.4g} Hz, but {after[0]} is logged only every {step:.4g} s, "
                    "so its samples mislead. The states are not affected. "
                    f"To see it, pass step={0.05 / frequency:.0e}.",
                    stacklevel=5,
                )


def _warn_of_callbacks(plan: Plan, flat: Flat) -> None:
    if plan.cache.get("warned"):
        return
    for path, trace in plan.traces.items():
        if trace.obstacle and flat.blocks[path].compiled is not False:
            message = f"Block {path!r} runs as Python, much more slowly than compiled code: {trace.obstacle}."
            warnings.warn(message, SlowBlockWarning, stacklevel=5)
    plan.cache.put("warned", True)
