"""After a window of short steps: whether to go on explicitly, implicitly, or not at all."""

import numpy as np

from ...blocks._symbols import CASADI_LOCK
from .engine import Engine
from .memory_map import FIRST_WINDOW
from .methods import MOST_UNROLLED, calls_python
from .program import Program
from .solver import MOST_DENSE

_LONGEST_WINDOW = 2**20  # steps; calls of Python make do with a hundredth
_HOPELESS, _HOPELESS_IN_CHATTER = 1e9, 1e8  # steps still to go that are too many
_STIFF = 1.5  # step times fastest rate from which stability holds the explicit method back; it fails at 3.7
_STABLE = 3.0  # the same product where it has settled against that limit
_COST_UNROLLED, _COST_IN_LAPACK = 3.0, 12.0  # of an implicit step, in explicit ones
_LEAST_GAIN = 10.0  # that steps of the longest length would bring, for a compile and a try to be worth it
_LEAST_GAIN_IF_LARGE = 2.0  # its steps are dear beside the compile
_FADING, _LEAST_OF_PEAK = 0.9, 1e-4  # what is left of a peak after a step, and in the end
_MOST_BY_DIFFERENCES = 30  # states; at each implicit step, each costs a call of the blocks that run as Python


def choose_method(engine: Engine, program: Program) -> None:
    """It looks only at what the program has counted, so a run in steps chooses as one in a piece does."""
    memory, step, watch = engine.memory, engine.layout.step, engine.layout.watch
    window = memory[step.window[0]]
    mean = (engine.time - memory[step.since[0]]) / window
    longest_window = _LONGEST_WINDOW // (128 if program.layout.callbacks else 1)
    hopeless = _HOPELESS_IN_CHATTER if engine.view(watch.muted).any() else _HOPELESS
    crawls = mean < 1e-3 * engine.schedule.step and engine.target - engine.time > hopeless * mean
    if crawls and window >= longest_window:
        busy = np.flatnonzero(
            (engine.view(watch.events) > window / 1000) & (engine.view(watch.last_event) >= memory[step.since[0]])
        )
        unheard = [n for n in busy.tolist() if n < watch.crossings or not memory[watch.muted[n - watch.crossings]]]
        if not unheard:
            raise engine.stalled(engine.view(step.error), f"needs steps of {mean:.1e} s")
        engine.hush(unheard)
    cost = _COST_UNROLLED if len(engine.layout.continuous_slots) <= MOST_UNROLLED else _COST_IN_LAPACK
    gain = _LEAST_GAIN if len(engine.layout.continuous_slots) <= MOST_DENSE else _LEAST_GAIN_IF_LARGE
    if memory[step.implicit[0]]:
        rate = _fastest_decay(engine, program) or 1e-300
        explicit_step = min(memory[step.explicit_step[0]], _STABLE / rate)
        if mean > cost * explicit_step:
            memory[step.implicit[0]] += 1
            memory[step.window[0]] = min(4 * window, longest_window) if crawls else FIRST_WINDOW
            memory[step.patience[0]] = FIRST_WINDOW
            _let_peaks_fade(engine)
        else:  # each try that does not pay is followed by a longer wait
            if memory[step.implicit[0]] == 1 and memory[step.patience[0]] > FIRST_WINDOW:  # nor did the one before
                np.ceil(engine.view(step.remembers), out=engine.view(step.remembers))
            memory[step.implicit[0]] = 0
            memory[step.window[0]] = min(4 * memory[step.patience[0]], longest_window)
    elif engine.schedule.step > gain * cost * mean and _is_stiff(mean, _fastest_decay(engine, program)):
        memory[step.implicit[0]], memory[step.explicit_step[0]] = 1, mean
        memory[step.window[0]], memory[step.patience[0]] = FIRST_WINDOW, window
        _let_peaks_fade(engine)
    else:
        memory[step.window[0]] = min(2 * window, longest_window)
    memory[step.effort[0]], memory[step.since[0]] = 0, engine.time


def _is_stiff(step: float, rate: float | None) -> bool:
    return rate is None or step * rate > _STIFF


def _let_peaks_fade(engine: Engine) -> None:
    """A stiff system's states tend to span decades, so an old peak says little of the error that they can bear."""
    remembers, floor = engine.view(engine.layout.step.remembers), engine.view(engine.layout.step.floor)
    usual = remembers > 0
    floor[usual] = np.maximum(floor, _LEAST_OF_PEAK * engine.view(engine.layout.step.peak))[usual]
    remembers[usual] = _FADING


def _fastest_decay(engine: Engine, program: Program) -> float | None:
    """In 1/s, of the modes that do not grow. It is None if a block in Python hides it, and only a try can tell."""
    size = len(engine.layout.continuous_slots)
    if calls_python(engine.layout):
        return None if 0 < size <= _MOST_BY_DIFFERENCES else 0.0
    with CASADI_LOCK:
        return program.jacobian.fastest_decay(engine.memory) if size else 0.0
