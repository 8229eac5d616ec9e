"""`Diagram.run`, from the options to the result."""

import numbers
import sys
import threading
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import ParameterError, SlowBlockWarning, suggest
from .._plan.flatten import Flat, flatten_once
from .._plan.plan import Plan, plan_for
from .._plan.schedule import schedule_for
from .._results.errors import Interrupted, SimulationError
from .._results.result import Result
from .._results.signal import Signal, Ticks
from .._wiring.clocks import exact, positive_time
from .._wiring.wiring import Wiring
from .compiled import CompiledRun
from .program import program_for
from .run import Failure, Run


@dataclass
class Options:
    """The arguments of `Diagram.run`, checked."""

    stop: float
    engine: str = "compiled"
    log: str | Iterable[str] | None = None
    decimate: int = 1
    step: float | None = None
    tolerance: float = 1e-7
    seed: int = 0
    progress: bool | None = None
    retrace: bool = True
    """Off, users' blocks are trusted to read the same globals as on the last run; that saves tracing them."""
    cancel: threading.Event | None = None
    """Once set, it stops the run as Ctrl-C does; that reaches only the main thread."""

    def __post_init__(self) -> None:
        self.stop = float(exact(positive_time("stop", self.stop)))
        self.step = None if self.step is None else positive_time("step", self.step)
        if self.engine not in ("compiled", "python"):
            raise ParameterError(f"There is no engine {self.engine!r}. {suggest(self.engine, ['compiled', 'python'])}")
        for name, least in (("decimate", 1), ("seed", 0)):
            if not isinstance(value := getattr(self, name), numbers.Integral) or int(value) < least:
                raise ParameterError(f"{name} must be a whole number, {least} or more, not {value!r}.")
            setattr(self, name, int(value))
        if not isinstance(self.tolerance, float) or not 1e-13 <= self.tolerance <= 0.1:
            raise ParameterError(f"tolerance must lie between 1e-13 and 0.1, not {self.tolerance!r}.")
        self.patterns = (self.log,) if isinstance(self.log, str) else None if self.log is None else tuple(self.log)
        if not all(isinstance(pattern, str) for pattern in self.patterns or ()):
            raise ParameterError(f"log takes names such as 'motor.speed', not {self.log!r}.")


def simulate(diagram: Wiring, options: Options, flat: Flat | None = None) -> Result:
    """Run a diagram, or under its name a `flat` form whose blocks a study has exchanged."""
    began = time.perf_counter()
    flat = flat or flatten_once(diagram)
    planning = time.perf_counter()
    plan = plan_for(flat, options.retrace)
    schedule = schedule_for(plan, flat, options.patterns, options.stop, options.step)
    program = program_for(schedule, flat.blocks) if options.engine == "compiled" else None
    compiling = time.perf_counter() - planning

    arguments = (schedule, flat.blocks, options.stop, options.decimate, options.tolerance, options.seed)
    run: Run
    if program:
        _warn_of_callbacks(plan)
        run = CompiledRun(*arguments)
        run.start(program)
    else:
        from .interpreted import PythonRun  # scipy takes half a second to import

        run = PythonRun(*arguments)
        run.start()

    def result(reached: float) -> Result:
        settings = {name: getattr(options, name) for name in ("stop", "engine", "decimate", "tolerance", "seed")}
        return Result(
            _signals(run),
            name=diagram.name,
            settings=settings | {"step": schedule.step},
            blocks=flat.blocks,
            simulated_seconds=reached,
            compile_seconds=compiling,
            run_seconds=time.perf_counter() - began - compiling,
        )

    try:
        with np.errstate(all="ignore"):
            _finish(run, options, diagram.name)
    except Failure as failure:
        raise SimulationError(
            str(failure), result(failure.time), failure.block, failure.signal, failure.time
        ) from failure.__cause__
    except KeyboardInterrupt:
        raise Interrupted(result(run.time)) from None
    return result(options.stop)


def _warn_of_callbacks(plan: Plan) -> None:
    if plan.cache.get("warned"):
        return
    for path, trace in plan.traces.items():
        if trace.obstacle:
            message = f"Block {path!r} runs as Python, much more slowly than compiled code: {trace.obstacle}."
            warnings.warn(message, SlowBlockWarning, stacklevel=4)
    plan.cache.put("warned", True)


def _finish(run: Run, options: Options, name: str) -> None:
    progress = options.progress
    wanted = progress if progress is not None else sys.stderr is not None and sys.stderr.isatty()
    show_at = time.perf_counter() + (0.0 if progress else 1.0)
    bar: Any = None
    try:
        while True:
            if wanted and bar is None and time.perf_counter() >= show_at:
                from tqdm import tqdm

                layout = "{l_bar}{bar}| {n:.4g}/{total:.4g} s [{elapsed}<{remaining}]"
                bar = tqdm(total=run.stop, initial=run.time, desc=name, leave=False, bar_format=layout)
            if not run.advance():
                break
            if options.cancel and options.cancel.is_set():
                raise KeyboardInterrupt
            if bar is not None:
                bar.update(min(run.time, run.stop) - bar.n)
    finally:
        if bar is not None:
            bar.close()


def _signals(run: Run) -> list[Signal]:
    schedule, types = run.schedule, run.schedule.plan.types.outputs
    found = {}
    for number, ends in schedule.logs.items():
        rows, column = run.rows(number), 0
        ticks = Ticks(schedule.clocks[number], rows, run.every)
        for end in ends:
            known = types[end]
            found[end] = (
                ticks,
                run.logs[number][:rows, column : column + known.size].reshape(rows, *known.shape or ()),
            )
            column += known.size
    return [
        Signal(name, *found[end], types[end].quantity, types[end].frame, held=end.block in schedule.clock_of)
        for name, end in schedule.names.items()
    ]
