"""An engine's buffers as a result."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ...blocks._base import Array
from .._results.result import Result
from .._results.signal import Signal, Ticks
from .._wiring.clocks import Clock
from .._wiring.wiring import End
from .dips import MOST_DOUBTS
from .engine import Engine


def result_of(engine: Engine, name: str, reached: float, compile_seconds: float, run_seconds: float) -> Result:
    """A study makes none for a run that it can score without, so `may_warn` must foresee each warning given here."""
    options = engine.options
    if options.step is None:
        _warn_of_aliasing(engine)
    _warn_of_doubts(engine)
    settings = {key: getattr(options, key) for key in ("stop", "engine", "decimate", "tolerance", "seed")}
    if engine.schedule.carrier or engine.schedule.aliased:
        settings |= _what_the_log_misses(engine)
    return Result(
        _signals_of(engine, copied=options.stop is None),
        name=name,
        settings=settings | {"stop": options.stop or reached, "step": engine.schedule.step},
        blocks=engine.blocks,
        simulated_seconds=reached,
        compile_seconds=compile_seconds,
        run_seconds=run_seconds,
        stop_reason=engine.stop_reason,
        crossings=_crossings_of(engine),
    )


def _what_the_log_misses(engine: Engine) -> dict[str, object]:
    schedule = engine.schedule
    aliased = {end for path, _ in schedule.aliased for end in schedule.logged_after(path)} - set(schedule.averaged)
    return {
        "carrier": schedule.carrier,
        "averaged": [name for name, end in schedule.names.items() if end in schedule.averaged],
        "aliased": [name for name, end in schedule.names.items() if end in aliased],
    }


def may_warn(engine: Engine, memories: Array) -> NDArray[np.bool_]:
    """For the columns of vectors, each a whole run like the engine's: whether `result_of` may have a warning."""
    schedule, watch = engine.schedule, engine.layout.watch
    found = memories[watch.doubts.start : watch.doubts.stop].max(axis=0, initial=0.0) >= MOST_DOUBTS
    if engine.options.step is None and schedule.continuous is not None:
        switches = memories[watch.events.start + watch.crossings : watch.events.stop].max(axis=0, initial=0.0)
        too_many = switches * float(schedule.clocks[schedule.continuous].period) > memories[engine.layout.t.start]
        found |= too_many | bool(schedule.aliased)
    return np.asarray(found)


def _warn_of_aliasing(engine: Engine) -> None:
    """A step that the user chose is taken as meant."""
    schedule, watch = engine.schedule, engine.layout.watch
    if schedule.continuous is None or not (schedule.aliased or watch.count > watch.crossings):
        return
    step = float(schedule.clocks[schedule.continuous].period)
    span = max(engine.time - (engine.options.begin.t if engine.options.begin else 0.0), 10 * step)
    rates = dict(schedule.aliased)
    events = engine.view(watch.events)
    for number in np.flatnonzero(events[watch.crossings :] * step > span) + watch.crossings:
        rates.setdefault(engine.layout.watchers[number], events[number] / span / 2)
    for path, frequency in rates.items():
        if path not in engine.aliasing_told and (
            after := [e for e in schedule.logged_after(path) if e not in schedule.averaged]
        ):
            engine.aliasing_told |= {path}
            warnings.warn(
                f"Block {path!r} repeats at {frequency:.4g} Hz, but {after[0]} is logged only every {step:.4g} s, "
                "so its samples mislead. The states are not affected. "
                f"To see it, pass step={0.05 / frequency:.0e}.",
                stacklevel=6,
            )


def _warn_of_doubts(engine: Engine) -> None:
    given_up = np.flatnonzero(engine.view(engine.layout.watch.doubts) >= MOST_DOUBTS)
    if not len(given_up):
        return
    deciding = {each.evaluation.path for each in engine.schedule.decisions if each.decides}
    deciding |= {end.block for end in engine.layout.crossings}
    for path in sorted({engine.layout.watchers[number] for number in given_up} & deciding - engine.doubts_told):
        engine.doubts_told |= {path}
        warnings.warn(
            f"Block {path!r} has a value that kept wavering right next to a threshold, or next to zero in a division "
            "or a root. A pulse of it that is narrower than a step may have been missed. Move the threshold clear of "
            "the value, or check the result against one with a shorter step.",
            stacklevel=6,
        )


def _signals_of(engine: Engine, copied: bool) -> list[Signal]:
    """What is logged so far. Unless `copied`, it shares the engine's buffers."""
    layout, schedule, buffers = engine.layout, engine.schedule, engine.buffers
    found: dict[End, tuple[Array | Ticks, Array]] = {}
    for number, ends in schedule.logs.items():
        rows, clock = buffers.filled(layout.logs[number], engine.memory), schedule.clocks[number]
        if first := buffers.first_ticks[number]:
            clock = Clock(clock.period, clock.offset + first * clock.period)
        ticks = Ticks(clock, len(rows), buffers.every)
        found |= {
            end: (ticks, values) for end, values in _columns(engine, rows.copy() if copied else rows, ends).items()
        }
    if layout.event_log and layout.before and len(events := buffers.filled(layout.event_log, engine.memory)):
        found |= _with_jumps(engine, found, events)
    types = schedule.plan.types.outputs
    return [
        Signal(name, *found[end], types[end].quantity, types[end].frame, held=end.block in schedule.clock_of)
        for name, end in schedule.names.items()
    ]


def _crossings_of(engine: Engine) -> dict[str, Array]:
    """The times at which each declared crossing fired. One named in brackets only serves a subsystem or a solver."""
    layout = engine.layout
    if not layout.event_log:
        return {}
    events = engine.buffers.filled(layout.event_log, engine.memory)
    declared = {end: places for end, places in layout.crossing_places.items() if not end.port.startswith("(")}
    return {str(end): events[events[:, 1:][:, places].any(axis=1), 0] for end, places in declared.items()}


def _columns(engine: Engine, rows: Array, ends: tuple[End, ...]) -> dict[End, Array]:
    found, start = {}, 0
    for end in ends:
        known = engine.schedule.plan.types.outputs[end]
        found[end] = rows[:, start : start + known.size].reshape(len(rows), *known.shape or ())
        start += known.size
    return found


def _with_jumps(
    engine: Engine, logged: dict[End, tuple[Array | Ticks, Array]], events: Array
) -> dict[End, tuple[Array, Array]]:
    """The continuous signals with two samples at each event, before and after it, in place of any tick's."""
    ends, width = engine.schedule.smooth_logs, len(engine.layout.before)
    instants, first, count = np.unique(events[:, 0], return_index=True, return_counts=True)
    before, after = events[first, -2 * width : -width], events[first + count - 1, -width:]
    differs = (before != after).any(axis=1)
    ticks = logged[ends[0]][0]
    assert isinstance(ticks, Ticks)
    plain = ~np.isin(ticks.times, instants)
    times = np.concatenate([ticks.times[plain], instants[differs], instants])
    order = np.argsort(times, kind="stable")
    times, extra = times[order], _columns(engine, np.concatenate([before[differs], after]), ends)
    return {end: (times, np.concatenate([logged[end][1][plain], extra[end]])[order]) for end in ends}
