"""The part to be exported, in a diagram that feeds its inputs: checked, planned, and simulated for the self-test."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...blocks._core.block import Block, can_sample, has, interface
from ...blocks._core.errors import DiagramError, ParameterError, suggest
from ...blocks._core.parameters import parameter
from ...blocks._core.ports import Declaration, Output, Stream
from ...blocks._core.values import Array, Shape, Value
from .._diagram import Diagram, End, Part, ports_of
from .._plan.calling import calls_of
from .._plan.clocks import Clock, exact, positive_time
from .._plan.flatten import Flat, flatten
from .._plan.plan import plan_for
from .._plan.schedule import schedule_for
from .._plan.signal_types import SignalType
from .._results.errors import SimulationError
from .._results.signal import Signal

_STEPS = 1000
_TYPICAL = {"voltage": 100.0, "current": 3.0, "speed": 100.0, "electrical speed": 200.0}


class _Rows(Stream):
    def rows(self, block: Any, first: int, shape: Shape, random: np.random.Generator) -> Array:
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
        if not isinstance(part, Block | Diagram):
            raise ParameterError(f"Cannot export {part!r}. Give a block or a Diagram.")
        period = None if period is None else positive_time("period", period)
        self.title = str(part.name) if isinstance(part, Diagram) else type(part).__name__
        self.root = self.title.replace(".", " ").strip() or "diagram"
        if isinstance(part, Block) and part.period is None and period and can_sample(part):
            part = part.replace(period=period)
        self._diagram = diagram = Diagram(self.title)
        node = diagram.add(self.root, part)
        self.period = self._find_period(flatten(diagram), period)
        self.inputs = {name: End(f"{self.root} input {n}", "y") for n, name in enumerate(ports_of(part)[0])}
        self._vectors = self._read(vectors)
        for name, end in self.inputs.items():
            diagram.connect(diagram.add(end.block, _Playback("any", period=float(self.period))).y, node[name])
        flat = flatten(diagram)
        for name, end in self.inputs.items():
            diagram.set(f"{end.block}.shape", self._vectors[name].shape[1:] if self._vectors else _shape(flat, end))
        self._logged = {name: f"{self.root}.{name}" for name in self._choose(part, outputs)}
        flat = flatten(diagram)
        self.plan, self.all_blocks = plan_for(flat), flat.blocks
        feeds = {end.block for end in self.inputs.values()}
        self.blocks = {path: block for path, block in flat.blocks.items() if path not in feeds}
        self._require_exportable()
        self.schedule = schedule_for(self.plan, flat, tuple(self._logged.values()), 1.0, float(self.period))
        self.outputs = {name: self.schedule.names[signal] for name, signal in self._logged.items()}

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
            moving = (path for path, block in flat.blocks.items() if has(block, "derivative"))
            if path := next(moving, None):
                raise self._refuse(path, "with no sample period it is continuous. Give it one, such as period=1e-4")
            raise ParameterError(f"Cannot export {self.title!r}: it has no sample period. Pass period=, in s.")
        scale = math.lcm(*(time.denominator for time in times))
        common = Fraction(math.gcd(*(int(time * scale) for time in times)), scale)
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
            if self.plan.rates[path] is None and moves:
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

    def simulate(self, float32: bool) -> tuple[dict[str, Array], dict[str, Array]]:
        """The self-test's inputs, and the outputs that the simulator gives for them."""
        fed = self._vectors or {name: _wave(self.type_of(end), n) for n, (name, end) in enumerate(self.inputs.items())}
        fed = {name: rows.astype(np.float32 if float32 else float).astype(float) for name, rows in fed.items()}
        times, diagram = Clock(self.period).times(min(map(len, fed.values()), default=_STEPS) + 1), self._diagram.copy()
        for name, rows in fed.items():
            diagram.set(f"{self.inputs[name].block}.table", rows)
        try:
            stop = float(times[-2] + times[-1]) / 2
            result = diagram.run(stop, log=self._logged.values(), step=float(self.period), progress=False)
        except SimulationError as error:
            raise ParameterError(
                f"Cannot make the self-test of {self.title!r}. {error} Or pass vectors= that suit its inputs."
            ) from None
        found = {name: result[signal] for name, signal in self._logged.items()}
        for signal in found.values():
            signal.held = True
        expected = {name: signal.at(times[:-1]) for name, signal in found.items()}
        for name, signal in found.items():  # an output is zero until its block first ticks
            expected[name][times[:-1] < (signal.t[0] if len(signal) else np.inf)] = 0.0
        return fed, expected


def _shape(flat: Flat, source: End) -> Shape:
    """What the ports on a wire ask for, looking on through generic blocks; a scalar if none says."""
    pending, seen = [source], {source}
    while pending:
        start = pending.pop(0)
        ports = [port for origin, _, port in flat.boundaries if origin == start]
        for end in (end for end, origin in flat.sources.items() if origin == start):
            found = interface(flat.blocks[end.block])
            ports.append(port := found.inputs[end.port])
            onward = {End(end.block, name) for name, out in found.outputs.items() if out.frame == port.frame == "same"}
            pending += sorted(onward - seen)
            seen |= onward
        for port in ports:
            if isinstance(port.shape, tuple):
                return port.shape
    return ()


def _wave(kind: SignalType, number: int) -> Array:
    """A rising, turning signal for an input that the user gave no vectors for."""
    share = np.arange(_STEPS)[:, None] / _STEPS
    lags = np.arange(kind.size) * {"abc": 2 * np.pi / 3, "alpha-beta": np.pi / 2}.get(kind.frame or "", 1.0)
    turns = 5 if kind.frame in ("abc", "alpha-beta") else 1 + number / 2
    size = _TYPICAL.get(kind.quantity.name if kind.quantity else "", 1.0)
    wave = size * np.minimum(0.1 + 5 * share, 1) * np.cos(2 * np.pi * turns * share - lags - 0.5 * number)
    return np.reshape(wave, (_STEPS, *(kind.shape or ())))
