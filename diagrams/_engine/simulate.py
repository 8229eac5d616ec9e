"""From a diagram and its options to an engine, and from the engine to a result."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from ...blocks._base import SlowBlockWarning
from .._plan.flatten import Flat, flatten_once
from .._plan.patience import BEGAN
from .._plan.plan import Plan, plan_for
from .._plan.schedule import schedule_for
from .._results.errors import Interrupted, SimulationError
from .._results.result import Result
from .._wiring.wiring import Wiring
from .compiled import CompiledEngine
from .ctrl_c import CtrlC
from .engine import Engine
from .floats import Failure
from .inspector import Mismatch
from .logs import result_of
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
        return simulation.result(engine.end)


class Simulation:
    """An engine as its user sees it: with warnings, progress, and errors that keep the part already run."""

    def __init__(self, diagram: Wiring, options: Options, flat: Flat | None = None) -> None:
        began = time.perf_counter()
        self.name, self.options = diagram.name, options
        flat = flat or flatten_once(diagram)
        planning = time.perf_counter()
        token = BEGAN.set(planning)
        try:
            plan = plan_for(flat, options.retrace)
            schedule = schedule_for(plan, flat, options.patterns, options.stop, options.step)
            if options.engine == "compiled":
                program_for(schedule, flat.blocks)
                _warn_of_callbacks(plan, flat)
        finally:
            BEGAN.reset(token)
        make: Callable[..., Engine] = CompiledEngine
        self._compile_seconds = time.perf_counter() - planning
        if options.engine == "python":
            from .interpreted import PythonEngine as make  # scipy takes half a second to import

        self.engine = make(schedule, flat.blocks, options)
        self._run_seconds = time.perf_counter() - began - self._compile_seconds
        self.mismatched = False
        """Whether it ended because a block differs from its trace."""
        self._began = 0.0
        self._bar: Any = None
        self._ctrl_c: CtrlC | None = None

    def attend(self, work: Callable[..., None], *arguments: float) -> None:
        """Let the engine work."""
        self._began, self.engine.on_pause = time.perf_counter(), self._on_pause
        try:
            if self.options.progress:
                self._show_progress()
            work(*arguments)
            self._heed_ctrl_c()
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
        if self._ctrl_c:
            self._ctrl_c.stop()
            self._ctrl_c = None
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _heed_ctrl_c(self) -> None:
        if self._ctrl_c and self._ctrl_c.heard:
            raise KeyboardInterrupt

    def _on_pause(self) -> None:
        if not self._ctrl_c:  # not sooner, since changing the handler takes longer than a short advance
            self._ctrl_c = CtrlC()
            self._ctrl_c.listen()
        self._heed_ctrl_c()
        if self.options.cancel and self.options.cancel.is_set():
            raise KeyboardInterrupt
        if self.options.report:
            self.options.report(self.engine.time)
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
        return result_of(self.engine, self.name, reached, self._compile_seconds, self._run_seconds)


def _warn_of_callbacks(plan: Plan, flat: Flat) -> None:
    if plan.cache.get("warned"):
        return
    for path, trace in plan.traces.items():
        if trace.obstacle and flat.blocks[path].compiled is not False:
            message = f"Block {path!r} runs as Python, much more slowly than compiled code: {trace.obstacle}."
            if plan.rates[path] is None:
                message += " Its decisions cannot be located either, so a pulse shorter than a step may be missed."
            warnings.warn(message, SlowBlockWarning, stacklevel=5)
    plan.cache.put("warned", True)
