"""A diagram's state space about an operating point."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from ...blocks import Block, Sensor, WhiteNoise
from ...blocks._base import Array, DiagramError, ParameterError
from ...blocks._core import has, interface
from ...blocks._symbols import CASADI_LOCK
from .._plan.calling import Target, calls_of
from .._plan.gates import RESET
from .._plan.rates import delayed_inputs
from .._wiring.clocks import Clock, positive_time
from .._wiring.wiring import End
from .signals import Probed

if TYPE_CHECKING:
    from .._diagram import Diagram


def linearize(diagram: "Diagram", inputs: str | Sequence[str], outputs: str | Sequence[str], *, at: float = 0.0) -> Any:
    """The `scipy.signal.StateSpace` from a small addition to some signals to the change of others. Loops stay closed.

    A diagram with one clock gives a discrete system, with the additions held and the continuous part sampled exactly.
    The states are the blocks' in the order added, the continuous ones first. One that only jumps, as a relay's does, is
    left out.

    A quantiser counts with its mean slope. A relay, a comparator or a corner on the way has none, and is warned of.

    Args:
        diagram: the model, which is not changed.
        inputs: the signals that are added to. Each is "block.port", or a port of the diagram itself; a vector counts
            with all its elements.
        outputs: the signals that are read, named likewise.
        at: the operating point is where the diagram stands after this many seconds.

    Example:
        >>> d = db.Diagram()
        >>> lag = d.add("lag", blocks.TransferFunction([1], [0.5, 1]))
        >>> d.connect(d.input("u"), lag.u)
        >>> print(diagrams.linearize(d, "u", "lag.y").A)
        [[-2.]]
    """
    from scipy.linalg import expm
    from scipy.signal import StateSpace

    from .tangents import Tangents

    opened = _quiet(Probed(diagram))
    for path, block in opened.flat.blocks.items():
        if block.compiled is False:
            raise DiagramError(
                f"Block {path!r} has compiled=False, so it cannot be tried on nearby values. Put a model in its "
                "place, or measure with frequency_response."
            )
    plan, clock = opened.plan, _only_clock(opened)
    sources, sinks = (_ends(opened, names) for names in (inputs, outputs))
    if len(set(sources)) < len(sources):
        raise ParameterError(f"inputs names one signal twice: {inputs!r}.")
    _require_outside_loops(opened, sources)
    time, values = _operating_point(opened, clock, at)
    smooth = [end for end in values if plan.rates[end.block] is None]
    stepped = [end for end in values if end not in smooth]

    # The columns are the continuous states between ticks, then all states and the additions at the last tick.
    sizes = [*(len(values[end]) for end in smooth * 2 + stepped), *(plan.types.outputs[end].size for end in sources)]
    columns = iter(np.split(np.eye(width := sum(sizes)), np.cumsum(sizes)))
    moving = {end: (values[end], next(columns)) for end in smooth}
    ticking = {end: (values[end], next(columns)) for end in smooth + stepped}
    tangents = Tangents(opened, time, width, {end: next(columns) for end in sources})
    n, first_input = sum(sizes[: len(smooth)]), sum(sizes[: -len(sources)])

    def stack(rows: Iterable[Array]) -> Array:
        return np.concatenate([np.empty((0, width)), *rows])

    goals = [(e.block, Target(True, e.port)) for e in values] + [(e.block, Target(False, e.port)) for e in sinks]
    goals = [goal for goal in goals if goal in plan.dependencies.graph]  # a state that only jumps has no slope
    still = {end: np.zeros((len(values[end]), width)) for end in smooth}
    order = plan.dependencies.order(plan.dependencies.upstream(goals, lambda _: True), lambda _: 0)
    with np.errstate(all="ignore"):
        changes = still | tangents.walk(order, ticking)
        seen = stack(tangents.outputs[end][1] for end in sinks)
        dynamics = stack(changes[end] for end in smooth + stepped)
        if clock and smooth:
            slopes = still | tangents.walk((each for each in order if plan.rates[each.path] is None), moving)
            held = np.concatenate([stack(slopes[end] for end in smooth), np.zeros((width - n, width))])
            dynamics[:n] = expm(held * float(clock.period))[:n]
            dynamics[:n, n : 2 * n] += dynamics[:n, :n]
    parts = [rows[:, span] for rows in (dynamics, seen) for span in (slice(n, first_input), slice(first_input, None))]
    reached = _reached(parts[0], parts[1])
    moved = np.concatenate([reached[:n], reached, np.ones(width - first_input, dtype=bool)])
    on_the_way = opened.between(sources, sinks)
    breaks = [each for each in tangents.breaks if each.end.block in on_the_way and each.row[moved].any()]
    jumping = [path for path in sorted(on_the_way) if _jumps(opened, path)]
    _warn_of([*(f"{each.end} {each.how}" for each in breaks), *(f"{path} jumps at events" for path in jumping)], time)
    kept = _dynamic(opened, [end for end in smooth + stepped for _ in values[end]], *parts[:3])
    parts = [parts[0][kept][:, kept], parts[1][kept], parts[2][:, kept], parts[3]]
    return StateSpace(*parts, **({"dt": float(clock.period)} if clock else {}))


def _quiet(opened: Probed) -> Probed:
    """Without the library's noise and rounding. They would leave the operating point at a chance place in their
    jitter, and a filter whose innovation is not zero there has other slopes than it has on average."""
    quiet: dict[str, Block] = {}
    for path, block in opened.flat.blocks.items():
        if isinstance(block, Sensor) and (block.noise is not None or block.bits is not None):
            quiet[path] = block.replace(noise=None, bits=None)
        elif isinstance(block, WhiteNoise):
            quiet[path] = block.replace(std=0 * block.std)
    opened.replace(quiet)
    return opened


def _reached(A: Array, B: Array) -> Any:
    """Which states the inputs move at all."""
    reached = B.any(axis=1)
    while ((more := reached | A[:, reached].any(axis=1)) != reached).any():
        reached = more
    return reached


def _jumps(opened: Probed, path: str) -> bool:
    """Whether a continuous block has jumps of its own, and not only those that serve a subsystem or a solver."""
    calls = () if opened.plan.rates[path] else calls_of(opened.flat.blocks[path], False)
    return any(call.method == "jump" and not call.trails for call in calls)


def _dynamic(opened: Probed, states: list[End], A: Array, B: Array, C: Array) -> Any:
    """Which elements of the states to keep: all but the flags and memories of blocks that have crossings."""
    unreached = ~_reached(A, B)
    unread: Any = ~(A.any(axis=0) | C.any(axis=0))
    kept = np.ones(len(states), dtype=bool)
    for n, end in enumerate(states):
        block = opened.flat.blocks[end.block]
        if interface(block).crossings.keys() - {RESET}:
            is_flag = unreached[n] and unread[n]
            kept[n] = not (is_flag or (not has(block, "derivative") and (unreached[n] or unread[n])))
    return kept


def _require_outside_loops(opened: Probed, sources: list[End]) -> None:
    for solver, signals in opened.plan.loops.signals.items():
        for end in set(sources).intersection(signals):
            raise DiagramError(
                f"Cannot add to {end}, which is part of the algebraic loop that {solver!r} solves. Bring a signal into "
                "the loop with a Sum and name that, or measure with frequency_response."
            )


def _warn_of(breaks: list[str], time: float) -> None:
    if places := dict.fromkeys(breaks):
        warnings.warn(
            f"The linear form at t = {time:g} s leaves out what has no slope, which may cut a loop: "
            f"{'; '.join(list(places)[:5])}. Linearize at another time, use a smooth block, or measure with "
            "frequency_response.",
            stacklevel=3,
        )


def _ends(opened: Probed, names: str | Sequence[str]) -> list[End]:
    ends = [opened.end(name) for name in (names if isinstance(names, list | tuple) else [names])]  # type: ignore[arg-type]
    if not ends:
        raise ParameterError("linearize needs at least one input and one output.")
    return ends


def _only_clock(opened: Probed) -> Clock | None:
    for end in delayed_inputs(opened.flat.blocks):
        raise DiagramError(
            f"Block {end.block!r} delays a continuous signal, which no finite state space can. Use a sampled Delay or "
            "a Pade approximation, or measure with frequency_response."
        )
    clocks = {clock: path for path, clock in reversed(opened.plan.rates.items()) if clock}
    if len(clocks) > 1:
        listed = ", ".join(
            f"{path!r} every {float(c.period):g} s" + (f" from {float(c.offset):g} s" if c.offset else "")
            for c, path in sorted(clocks.items())
        )
        raise DiagramError(
            f"linearize takes a diagram with at most one clock, but this one ticks {listed}. Give them one "
            "period, or measure with frequency_response."
        )
    return next(iter(clocks), None)


def _operating_point(opened: Probed, clock: Clock | None, at: float) -> tuple[float, dict[End, Array]]:
    """The last tick up to `at`, and the states that it starts from."""
    blocks, shapes = opened.flat.blocks, opened.plan.types.locals
    states = {
        End(path, name): np.ravel(np.broadcast_to(state.start(block), shapes[path][name]))
        for path, block in blocks.items()
        for name, state in interface(block).states.items()
    }
    time = 0.0 if at == 0 else positive_time("at", at)
    if clock:
        ticks = max(clock.ticks_until(time) - 1, 0)
        time = clock.time(ticks)
        if ticks:  # a run's last tick has already moved the sampled states on
            states |= _states_at(opened, time - float(clock.period) / 2, sampled=True)
        else:
            states |= _first_tick_flags(opened)
    return time, states | (_states_at(opened, time, sampled=False) if time else {})


def _first_tick_flags(opened: Probed) -> dict[End, Array]:
    """The lasting value of each state that only marks the first tick, on which a block may skip its equations."""
    found = {}
    with CASADI_LOCK:
        for path, trace in opened.plan.traces.items():
            for method in trace.methods if opened.plan.rates[path] else ():
                results = method.function.call(method.function.sx_in()) if method.function else ()
                for (is_state, name), result in zip(method.call.targets, results, strict=False):
                    if is_state and result.is_constant():
                        found[End(path, name)] = np.ravel(ca.evalf(result).full())
    return found


def _states_at(opened: Probed, stop: float, sampled: bool) -> dict[End, Array]:
    from .._engine.compiled import CompiledEngine
    from .._engine.floats import Failure
    from .._engine.options import Options
    from .._plan.schedule import schedule_for

    blocks, rates = opened.flat.blocks, opened.plan.rates
    shortest = min((float(clock.period) for clock in rates.values() if clock), default=math.inf)
    schedule = schedule_for(opened.plan, opened.flat, (), stop, shortest if shortest < math.inf else None)
    run = CompiledEngine(schedule, blocks, Options(stop, tolerance=1e-9))
    try:
        run.finish(stop)
    except Failure as failure:
        raise DiagramError(f"There is no operating point to linearize about. {failure}") from None
    if run.stop_reason:
        raise DiagramError(f"There is no operating point to linearize about. {run.stop_reason}")
    found = run.layout.states.items()
    return {end: run.view(slots).copy() for end, slots in found if (rates[end.block] is not None) == sampled}
