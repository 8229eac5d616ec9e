"""The part to be exported, in a diagram that feeds its inputs: checked and planned."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...blocks._base import Array, DiagramError, ParameterError, Shape, Value, suggest
from ...blocks._core import Block, Declaration, Output, Stream, can_sample, has, interface, parameter
from .._plan.calling import calls_of
from .._plan.flatten import Flat, flatten, shape_asked_of
from .._plan.plan import plan_for
from .._plan.schedule import schedule_for
from .._results.signal import Signal
from .._wiring.clocks import Clock, common_step, exact, positive_time
from .._wiring.signal_types import SignalType
from .._wiring.wiring import End, Part, Subsystem, Wiring, ports_of, wiring_of


class _Rows(Stream):
    def rows(self, block: Any, first: int, shape: Shape, random: "np.random.Generator") -> Array:
        return np.asarray(block.table[first : first + shape[0]])


class _Playback(Block):
    shape: Any
    table: Any = parameter(default=None, role="data")

    def declare(self) -> list[Declaration]:
        return [Output("any", shape=self.shape, name="y"), _Rows(self.shape, name="row")]

    def output(self, row: Value) -> Value:
        return row


class Harness:
    """`inputs` and `outputs` give the block output behind each port, and `period` is the time between two calls."""

    def __init__(
        self, part: Part, period: float | None, outputs: Iterable[str] | None, vectors: Mapping[str, Value] | None
    ) -> None:
        if not isinstance(part, Block | Subsystem):
            raise ParameterError(f"Cannot export {part!r}. Give a block or a Diagram.")
        period = None if period is None else positive_time("period", period)
        self.title = str(wiring_of(part).name) if isinstance(part, Subsystem) else type(part).__name__
        self.root = self.title.replace(".", " ").strip() or "diagram"
        if isinstance(part, Block) and part.period is None and period and can_sample(part):
            part = part.replace(period=period)
        self._diagram = diagram = Wiring(self.title)
        diagram.add(self.root, part)
        self.period = self._find_period(flatten(diagram), period)
        self.inputs = {name: End(f"{self.root} input {n}", "y") for n, name in enumerate(ports_of(part)[0])}
        self.vectors = self._read(vectors)
        for name, end in self.inputs.items():
            diagram.add(end.block, _Playback("any", period=float(self.period)))
            diagram.connect(end, [End(self.root, name)])
        flat = flatten(diagram)
        for name, end in self.inputs.items():
            diagram.set(
                f"{end.block}.shape", self.vectors[name].shape[1:] if self.vectors else shape_asked_of(flat, end)
            )
        self.logged = {name: f"{self.root}.{name}" for name in self._choose(part, outputs)}
        flat = flatten(diagram)
        self.plan, self.all_blocks = plan_for(flat), flat.blocks
        feeds = {end.block for end in self.inputs.values()}
        self.blocks = {path: block for path, block in flat.blocks.items() if path not in feeds}
        self._require_exportable()
        self.schedule = schedule_for(self.plan, flat, tuple(self.logged.values()), 1.0, float(self.period))
        self.outputs = {name: self.schedule.names[signal] for name, signal in self.logged.items()}

    def type_of(self, end: End) -> SignalType:
        return self.plan.types.outputs[end]

    def inner(self, path: str) -> tuple[str, ...]:
        """A block's path within the part."""
        return tuple(path.split(".")[1:])

    def _refuse(self, path: str, problem: str) -> DiagramError:
        return DiagramError(f"Cannot export block {'.'.join(self.inner(path)) or path!r}: {problem}.")

    def _find_period(self, flat: Flat, given: float | None) -> Fraction:
        for path, block in flat.blocks.items():
            if not can_sample(block):
                raise self._refuse(path, "it is continuous. Leave it out, or use a sampled block in its place")
        times = [exact(period) for period, _ in flat.periods.values()]
        times += [exact(block.tick_offset) for block in flat.blocks.values()]
        if given is None and not flat.periods:
            for path, block in flat.blocks.items():
                if has(block, "derivative"):
                    raise self._refuse(path, "with no sample period it is continuous. Give it one, as in period=1e-4")
            raise ParameterError(f"Cannot export {self.title!r}: it has no sample period. Pass period=, in s.")
        common = common_step(times)
        period = common if given is None else exact(given)
        if common % period or max(times, default=0) / period >= 2**31:
            raise ParameterError(
                f"Cannot export {self.title!r} with a step every {float(period):g} s: each period and offset inside it "
                f"({', '.join(f'{float(time):g}' for time in sorted(set(times) - {0}))} s) must be a whole number "
                "of steps, below 2^31. Change them, or the period."
            )
        return period

    def _require_exportable(self) -> None:
        for path, block in self.blocks.items():
            moves = interface(block).states or any(c.takes_time or c.takes_events for c in calls_of(block, False))
            if self.plan.rates[path] is None and (moves or not can_sample(block)):
                raise self._refuse(path, "it is continuous. Give it, or its subsystem, a period")
            if obstacle := self.plan.traces[path].obstacle:
                raise self._refuse(path, f"it cannot be traced, as {obstacle}")
            if interface(block).streams:
                raise self._refuse(path, "it takes noise or recorded data from the simulator. Make that an input")

    def _choose(self, part: Part, wanted: Iterable[str] | None) -> list[str]:
        ports = ports_of(part)[1]
        usual = [name for name, port in ports.items() if port.logged]
        names = usual if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
        for name in names:
            if name not in ports:
                raise ParameterError(f"{self.title!r} has no output {name!r}. {suggest(name, ports)}")
        if not names:
            raise DiagramError(f"Cannot export {self.title!r}: it has no outputs. Name some, as with Diagram.output.")
        return names

    def _read(self, vectors: Mapping[str, Value] | None) -> dict[str, Array]:
        if vectors is None:
            return {}
        if not isinstance(vectors, Mapping) or set(vectors) != set(self.inputs):
            raise ParameterError(f"vectors must be a dict with the keys {list(self.inputs)}, one for each input.")
        found = {}
        for name, rows in vectors.items():
            if isinstance(rows, Signal) and len(rows):
                clock = Clock(self.period)
                rows = rows.at(clock.times(clock.ticks_until(rows.t[-1])))
            try:
                found[name] = np.array(rows, dtype=float)
            except (TypeError, ValueError):
                found[name] = np.empty(0)
            if not found[name].ndim or not found[name].size:
                raise ParameterError(f"vectors[{name!r}] must be a Signal, or numbers with one row for each step.")
        steps = min(map(len, found.values()), default=0)
        return {name: found[name][:steps] for name in self.inputs}

    def fed_with(self, rows: Mapping[str, Array]) -> Wiring:
        """The diagram, ready to run on one row of each input for each step."""
        diagram = self._diagram.copy()
        for name, table in rows.items():
            diagram.set(f"{self.inputs[name].block}.table", table)
        return diagram
