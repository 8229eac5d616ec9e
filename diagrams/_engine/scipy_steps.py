"""The Python engine between two instants: scipy's solvers on the blocks' own code, kept short of events."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA, RK45, Radau
from scipy.optimize import brentq

from ...blocks._base import Array
from ...blocks._symbols import CASADI_LOCK
from .._plan import checking
from .._plan.decisions import Decisions
from . import crossings as rules
from .delays import NODES, fit_polynomial, follow, gap_allowed, sooner
from .dips import Dips, growth
from .dormancy import crossing_gates
from .floats import OnFloats, kept_by
from .tasks import Status

if TYPE_CHECKING:
    from .interpreted import PythonEngine

_STIFF = (
    200  # this many explicit steps in a row that their error holds back hand the rest of the run to an implicit method
)
_MOST_STEPS = 100 * _STIFF  # between two instants
_NEAR = 10 * rules.NEAR  # each round of creeping up on an event is dear here
_SHY = (1 - _NEAR / 2, 1 - _NEAR / 2, 0.9, 0.5)  # of the estimated way to an event, by the misses so far
_SAMPLED = (0.2, 0.55, 0.85)  # the shares of a step at which the watched values are looked at
_NO_LIMIT = 1e300  # on the error of an area, which only rides along


class Point(NamedTuple):
    """As the compiled engine's, on floats."""

    slopes: Array
    watched: Array
    lower: Array
    upper: Array
    phases: Array
    averaged: Array
    delayed: Array
    next_event: float
    modes: Array


class _LeftRange(Exception):
    """Ends a step at the first stage that has an event behind it."""


class ScipyStepper:
    def __init__(self, engine: "PythonEngine", floats: OnFloats) -> None:
        self._engine, self._floats = engine, floats
        self._memory, self._layout = engine.memory, engine.layout
        layout, schedule = engine.layout, engine.schedule
        self._evaluations = schedule.slopes + schedule.crossings + schedule.averaging
        self._times = np.zeros(3)
        self._decisions = [self._bind(each) for each in schedule.decisions]
        self._crossings = [slot for slots in layout.crossing_values.values() for slot in slots]
        gates = crossing_gates(layout)
        self._gated = [n for n, gate in enumerate(gates) if gate]
        self._gates = [gate[0] for gate in gates if gate]
        self._trailing = [each for each in schedule.jumps if each.method.call.trails]
        self._averaged = [slot for end in schedule.averaged for slot in layout.outputs[end]]
        self._delayed = [slot for end in schedule.delayed for slot in layout.outputs[schedule.plan.sources[end]]]
        self._lower, self._upper = floats.view(layout.watch.lower), floats.view(layout.watch.upper)
        self._doubts = floats.view(layout.watch.doubts)
        self._is_plain = not (layout.watch.count or layout.delays or any(d.phases for d in schedule.decisions))
        self._stages: list[tuple[float, Point]] = []

    def _bind(self, decisions: Decisions) -> tuple[Any, list[Array], Any]:
        """Its function, set to read the memory in place."""
        path, layout = decisions.evaluation.path, self._layout
        reads = [self._floats.view(layout.slots_read(path, name)) for name in decisions.evaluation.method.call.reads]
        arguments = [self._floats.view(layout.parameters[path]), *self._times.reshape(3, 1), *reads]
        results = [np.zeros(decisions.compact.nnz_out(n)) for n in range(4)]
        if lookups := decisions.evaluation.method.lookups:

            def look_up_first() -> None:
                found = checking.evaluate(decisions.compact, lookups.on_floats(arguments[0], arguments[1:]))
                for result, values in zip(results, found, strict=True):
                    result[:] = values

            return look_up_first, results, None
        with CASADI_LOCK:
            buffer, evaluate = decisions.compact.buffer()
        for n, array in enumerate(arguments):
            buffer.set_arg(n, array.data)
        for n, array in enumerate(results):
            buffer.set_res(n, array.data)
        return evaluate, results, (buffer, arguments)

    @property
    def usual_step(self) -> float:
        return min(float(self._memory[self._layout.step.proposal[0]]), self._engine.schedule.step)

    def point(self, t: float, x: Array, now: float) -> Point:
        memory, states = self._memory, self._floats.states
        kept, memory[states] = memory[states], x
        event = self._floats.evaluate(self._evaluations, t, now)
        self._times[1:] = t, now
        with CASADI_LOCK:
            for evaluate, _, _ in self._decisions:
                evaluate()
        memory[states] = kept
        values, lower, upper, phases = (
            np.concatenate([[], *(found[n] for _, found, _ in self._decisions)]) for n in range(4)
        )
        watched = np.concatenate([memory[self._crossings], values])
        modes = np.ones(len(self._crossings))
        if self._gates:
            modes[self._gated] = memory[self._gates]
            watched[: len(modes)][~(modes > 0)] = np.nan
        slopes = memory[self._floats.slopes]
        return Point(slopes, watched, lower, upper, phases, memory[self._averaged], memory[self._delayed], event, modes)

    def _remember(self, t: float, x: Array, now: float) -> None:
        """Keep what is wanted of the signals as they are on the way to an instant."""
        memory, states, layout, view = self._memory, self._floats.states, self._layout, self._floats.view
        if layout.before:
            view(layout.before)[:] = self.logged(t, x, now)
        if self._trailing:
            kept, memory[states] = memory[states], x
            self._floats.evaluate([*self._engine.schedule.slopes, *self._trailing], t, now)
            memory[states] = kept
            for end, _ in kept_by(self._trailing):
                view(layout.states[end])[:] = view(layout.next_states[end])

    def logged(self, t: float, x: Array, now: float) -> Array:
        """The logged continuous signals at a point."""
        memory, states, schedule = self._memory, self._floats.states, self._engine.schedule
        kept, memory[states] = memory[states], x
        self._floats.evaluate(schedule.observing, t, now)
        memory[states] = kept
        return memory[self._layout.shown_slots(schedule.smooth_logs)]

    def integrate(self, until: float) -> Status:
        """Go to `until`, or to the first event before it."""
        memory, layout, step = self._memory, self._layout, self._layout.step
        self._now = memory[step.now[0]] = self._engine.time
        self._start = self.point(self._now, memory[self._floats.states], self._now)
        until = min(self._start.next_event, until)
        for line in layout.delays.values():
            jumps = self._engine.buffers.filled(line.jumps, memory)
            event = line.next_event_from(jumps, self._now, memory[line.delay[0]])
            until = event if sooner(event, until) else until
        solver: Any = None
        cap, misses, laboured = math.inf, 0, 0
        for _ in range(_MOST_STEPS):
            t = self._engine.time
            if t >= until:
                self._remember(t, memory[self._floats.states], self._now)
                return Status.PAUSED
            if not np.isfinite(self._start.slopes).all():
                return Status.DIVERGED
            solver = solver or self._solver(t, until, cap)
            solver.max_step, self._stages = cap, []
            try:
                solver.step()
            except _LeftRange:
                time, beyond = self._stages[-1]
                share = rules.share_inside(self._start.watched, beyond.watched, self._lower, self._upper).min()
                way = (time - t) * (share if share <= 1 else 0.5 * bool(misses))
                near = max(_NEAR * self.usual_step, 1e-14 * t) * max(misses - 40, 1) ** 2
                if way <= near and self._step_over(min(2 * near, until - t), until, anyway=time - t <= 1.02 * near):
                    return Status.PAUSED
                solver, cap, misses = None, max(way * _SHY[min(misses, len(_SHY) - 1)], near), misses + 1
                continue
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                memory[step.h[0]] = 1e-14 * (t + self._engine.schedule.step)
                if failure := self._floats.first_broken():
                    raise failure
                if memory[step.implicit[0]]:
                    break
                solver, memory[step.implicit[0]] = None, 1
            elif not self._is_plain and not self._is_sound(solver):
                solver, cap = None, 0.5 * (solver.t - t)
            else:
                held_back = solver.t < until and solver.t - t < 0.99 * cap
                memory[step.proposal[0]] = solver.t - t if held_back else memory[step.proposal[0]]
                self._doubts[:], in_doubt = self._dips().after_step(solver.t - t, self.usual_step, self._start.watched)
                self._accept(solver)
                cap, misses, laboured = (
                    (rules.NEXT_TRY if misses else growth(in_doubt.any())) * cap,
                    0,
                    laboured + held_back,
                )
                cap = max(cap, _NEAR * self.usual_step, 1e-14 * t)
                if laboured == _STIFF and not memory[step.implicit[0]]:
                    solver, memory[step.implicit[0]] = None, 1
        raise self._engine.stalled(np.abs(self._start.slopes), "cannot be integrated")

    def _solver(self, t: float, until: float, cap: float) -> Any:
        memory, layout, tolerance = self._memory, self._layout, self._engine.options.tolerance
        x, areas = memory[self._floats.states], self._floats.view(layout.areas)
        explicit = not memory[layout.step.implicit[0]] or until - t < 1e-12 * until  # LSODA refuses such a span
        method = RK45 if explicit else LSODA if self._is_plain else Radau  # only these two can take a step back
        peak = np.where(
            self._floats.view(layout.step.remembers),
            self._floats.view(layout.step.peak),
            self._floats.view(layout.step.floor),
        )
        y = np.concatenate([x, areas, [0.0] * (not len(x))])  # scipy would skip a step with no states

        def slopes(time: float, at: Array) -> Array:
            if time == t and np.array_equal(at, y):
                point = self._start
            else:
                point = self.point(time, at[: len(x)], self._now)
                self._stages.append((time, point))
                if time > self._engine.time and rules.outside(point.watched, self._lower, self._upper).any():
                    raise _LeftRange
            return np.concatenate([point.slopes, point.averaged, [0.0] * (not len(x))])

        allowed = np.concatenate([tolerance * peak[: len(x)], np.full(len(y) - len(x), _NO_LIMIT)])
        first = None if method is LSODA else min(until - t, cap)
        return method(slopes, t, y, until, rtol=tolerance, atol=allowed, first_step=first)

    def _dips(self) -> Dips:
        return Dips(np, self._lower, self._upper, self._floats.view(self._layout.watch.peak), self._doubts)

    def _is_sound(self, solver: Any) -> bool:
        """Whether a step that met its tolerance also saw all that it should."""
        layout, start, t = self._layout, self._start, self._engine.time
        h, size = solver.t - t, len(self._floats.states)
        ends = [point for time, point in self._stages if abs(time - solver.t) <= 1e-15 * solver.t]
        self._end = ends[-1] if isinstance(solver, RK45) and ends else self.point(solver.t, solver.y[:size], self._now)
        between = solver.dense_output()
        if layout.delays:
            inside = [self.point(t + share * h, between(t + share * h)[:size], self._now) for share in NODES[1:-1]]
            self._at_nodes = [point.delayed for point in (start, *inside, self._end)]
            self._powers, error = fit_polynomial(self._at_nodes)
            peak = self._floats.view(layout.step.peak)[size:]
            peak[:] = np.fmax(peak, np.abs(start.delayed))
            too_rough = (
                np.abs(error) > self._engine.options.tolerance * np.fmax(peak, np.abs(self._end.delayed))
            ).any()
            if too_rough and h > 1e-13 * (t + self._engine.schedule.step):
                return False
        if (np.abs(self._end.phases - start.phases) > rules.MOST_TURN).any() and h > 1e-13 * t:
            return False
        if not layout.watch.count or h <= max(_NEAR * self.usual_step, 1e-14 * t):
            return True
        inside = [self.point(t + share * h, between(t + share * h)[:size], self._now) for share in _SAMPLED]
        doubted = self._dips().doubted(start.watched, self._end.watched, _SAMPLED, [p.watched for p in inside])
        self._doubts += doubted
        return not doubted.any()

    def _accept(self, solver: Any) -> None:
        memory, layout, view, size = self._memory, self._layout, self._floats.view, len(self._floats.states)
        peak, t, first = view(layout.step.peak), self._engine.time, self._start
        for end, line in layout.delays.items():
            own = slice(layout.errors[end].start - size, layout.errors[end].stop - size)
            shown = t + memory[line.delay[0]]
            self._engine.record(
                line.pieces, np.concatenate([[shown, solver.t - t], *(each[own] for each in self._powers)])
            )
            allowed = gap_allowed(self._engine.options.tolerance, peak[size:][own])
            jumped = (np.abs(first.delayed[own] - view(line.last_value)) > allowed).any()
            values, trail, heading = [each[own] for each in self._at_nodes], view(line.trail), view(line.heading)
            turns, trail[:], heading[:] = follow(np, values, allowed, trail, heading)
            turned = turns.any() and not jumped
            if memory[line.last_jump[0]] < 0 or jumped or turned:
                stop = shown + turned * (solver.t - t) / 2
                self._engine.record(line.jumps, np.array([memory[line.last_jump[0]], stop]))
                memory[line.last_jump[0]] = stop
            view(line.last_value)[:] = self._end.delayed[own]
        memory[self._floats.states], memory[layout.t[0]] = solver.y[:size], solver.t
        view(layout.areas)[:] = solver.y[size : size + len(layout.areas)]
        peak[:size] = np.fmax(peak[:size], np.abs(solver.y[:size]))
        if self._is_plain:
            self._start = self._stages[-1][1] if self._stages else first  # near enough to tell a NaN or a stall by
        else:
            self._start = self._end
            view(layout.watch.peak)[:] = np.fmax(np.abs(first.watched), view(layout.watch.peak))

    def _step_over(self, reach: float, until: float, anyway: bool) -> bool:
        """Follow a straight line to just past an event if it meets one within `reach`, or `anyway` to its end."""
        memory, layout, view = self._memory, self._layout, self._floats.view
        t, x, slopes = self._engine.time, memory[self._floats.states], self._start.slopes

        def on_line(distance: float) -> tuple[float, Array, float]:
            return t + distance, x + distance * slopes, self._now

        def go(distance: float) -> None:
            view(layout.areas)[:] += distance * self._start.averaged
            memory[self._floats.states], memory[layout.t[0]] = x + distance * slopes, min(t + distance, until)

        def margin(distance: float, which: Any) -> float:
            """Negative once out of range."""
            watched = (self.point(*on_line(distance)) if distance else self._start).watched
            margins = np.fmin(watched - self._lower, self._upper - watched)[which]
            return float(np.nan_to_num(margins, nan=1.0).min())  # a dormant crossing is in range

        leaving = rules.outside(self.point(*on_line(reach)).watched, self._lower, self._upper)
        if not leaving.any():
            if anyway:
                go(reach)
            return anyway
        resolution = 4e-16 * (t + 1e-3 * self.usual_step)
        root = brentq(margin, 0, reach, args=(leaving,), xtol=resolution, disp=False) if margin(0, leaving) > 0 else 0.0
        low, high, nudge = root, root, resolution
        while high < reach and margin(high := min(high + nudge, reach), leaving) >= 0:
            low, nudge = high, 2 * nudge
        if layout.watch.crossings:
            while low > 0 and margin(low := max(low - nudge, 0.0), leaving) < 0:
                nudge *= 2
            onward = self.point(*on_line(high + rules.PROBE * self.usual_step))
            view(layout.watch.onward)[:] = onward.watched[: layout.watch.crossings]
            self._remember(*on_line(low))
        go(high)
        memory[layout.watch.located[0]] = 1
        self._doubts[:] = self._dips().after_event(True)
        return True
