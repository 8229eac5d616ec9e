"""The Python engine: the same schedule on plain floats, integrated by scipy."""

import numpy as np
from scipy.integrate import LSODA, RK45

from ...blocks._base import Array, Value, split
from ...blocks._core import interface
from .._plan.sorting import Evaluation
from .._wiring.wiring import End
from .integrator import SMALLEST_SCALE
from .run import Failure, Feed, Run, diverged, initial_state

_STIFF = 200  # this many explicit steps between two events hand the rest of the run to LSODA


class PythonRun(Run):
    def start(self) -> None:
        schedule, types = self.schedule, self.schedule.plan.types
        self._t, self._stiff = 0.0, False
        self._outputs = {end: np.zeros(known.shape or ())[()] for end, known in types.outputs.items()}
        self._own: dict[End, Value] = {}  # states and streams
        self._feeds: dict[End, Feed] = {}
        self._continuous: list[End] = []
        for path, block in self.blocks.items():
            ends = [End(path, name) for name in interface(block).states]
            self._scatter(ends, initial_state(block, types.locals[path]))
            self._continuous += [] if path in schedule.clock_of else ends
            self._feeds |= {End(path, name): Feed(self, End(path, name)) for name in interface(block).streams}
        self._counts = [0] * len(schedule.clocks)
        self._rows = dict.fromkeys(self.logs, 0)
        self._peak = np.maximum(np.abs(self._gather(self._own)), SMALLEST_SCALE)

    @property
    def time(self) -> float:
        return self._t

    def rows(self, clock: int) -> int:
        return self._rows[clock]

    def advance(self) -> bool:
        times = [clock.time(count) for clock, count in zip(self.schedule.clocks, self._counts, strict=True)]
        if min(times) > self.stop:
            return False
        while self._continuous and self._t < min(times):
            self._integrate(min(min(times), self._slopes(self._t, self._gather(self._own))[1]))
        self._t = min(times)
        self._tick({number for number, time in enumerate(times) if time == self._t})
        return True

    def _gather(self, values: dict[End, Value]) -> Array:
        return np.concatenate([np.empty(0), *(np.ravel(values[end]) for end in self._continuous)])

    def _scatter(self, ends: list[End], flat: Array) -> None:
        shapes = self.schedule.plan.types.locals
        self._own |= split(flat, {end: shapes[end.block][end.port] for end in ends})

    def _evaluate(self, evaluation: Evaluation, t: float, states: dict[End, Value]) -> float:
        """Keep a method's outputs, put its states' slopes or next values in `states`, and give its event."""
        path, method, sources = evaluation.path, evaluation.method, self.schedule.plan.sources
        ends = [End(path, name) for name in method.call.reads]
        values = {e.port: self._outputs[sources[e]] if e in sources else self._own[e] for e in ends}
        results, event = self.call(path, method, values, t, self._t)
        for position in evaluation.keep:
            is_state, name = method.call.targets[position]
            (states if is_state else self._outputs)[End(path, name)] = results[position]
        return float(event)

    def _slopes(self, t: float, x: Array) -> tuple[Array, float]:
        self._scatter(self._continuous, x)
        slopes: dict[End, Value] = {}
        events = [self._evaluate(evaluation, t, slopes) for evaluation in self.schedule.slopes]
        return self._gather(slopes), min(events)

    def _integrate(self, until: float) -> None:
        """Go to `until`, or part of the way if the system turns out to be stiff."""
        x, span = self._gather(self._own), until - self._t
        explicit = not self._stiff or span < 1e-12 * until  # LSODA refuses a span within rounding
        solver = (RK45 if explicit else LSODA)(
            lambda t, x: self._slopes(t, x)[0],
            self._t,
            x,
            until,
            rtol=self.tolerance,
            atol=self.tolerance * self._peak,
            first_step=span if explicit else None,
        )
        for _ in range(_STIFF if explicit else 100 * _STIFF):
            solver.step()
            self._peak = np.fmax(self._peak, np.abs(solver.y))
            if solver.status != "running" or not np.isfinite(solver.y).all():
                break
        self._scatter(self._continuous, solver.y.copy())
        self._t = float(solver.t)
        self._require_finite({end: self._own[end] for end in self._continuous}, True)
        if solver.status != "finished":
            if self._stiff:
                raise self._stalled(solver.y)
            self._stiff = True

    def _stalled(self, x: Array) -> Failure:
        owners = [end for end in self._continuous for _ in range(np.size(self._own[end]))]
        end = owners[int(np.argmax(np.abs(self._slopes(self._t, x)[0]) / self._peak))]
        return Failure(
            f"The run stalled at t = {self._t:.9g} s: the state {end.port!r} of block {end.block!r} cannot be "
            "integrated. It may be running away, or its slope may switch back and forth; check what feeds it.",
            end.block,
            str(end),
            self._t,
        )

    def _require_finite(self, values: dict[End, Value], is_state: bool) -> None:
        for end, value in values.items():
            if (is_state or end not in self.schedule.plan.unchecked) and not np.isfinite(value).all():
                raise diverged(end, is_state, value, self._t)

    def _tick(self, due: set[int]) -> None:
        schedule = self.schedule
        for end, feed in self._feeds.items():
            if schedule.clock_of[end.block] in due:
                self._own[end] = feed.draw(1)[0]
        following: dict[End, Value] = {}
        outputs: list[End] = []
        for evaluation in schedule.tick:
            if schedule.clock_of.get(evaluation.path, min(due)) in due:
                self._evaluate(evaluation, self._t, following)
                kept = (evaluation.method.call.targets[position] for position in evaluation.keep)
                outputs += [End(evaluation.path, name) for is_state, name in kept if not is_state]
        rows = {n: np.concatenate([np.ravel(self._outputs[e]) for e in ends]) for n, ends in schedule.logs.items()}
        logged = (end for ends in schedule.logs.values() for end in ends if end not in schedule.plan.unchecked)
        watched = [*following.values(), *(self._outputs[end] for end in logged)]
        if not np.isfinite(np.concatenate([[0.0], *map(np.ravel, watched)])).all():
            self._require_finite({end: self._outputs[end] for end in outputs}, False)
            self._require_finite(following, True)
        self._own |= following
        for number in due:
            if number in rows and self._counts[number] % self.every == 0:
                self.logs[number][self._rows[number]] = rows[number]
                self._rows[number] += 1
            self._counts[number] += 1
