"""The self-test's tables, from the simulator."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, ParameterError
from .._engine.compiled import CompiledEngine
from .._engine.floats import Failure
from .._engine.options import Options
from .._engine.simulate import simulate as run_diagram
from .._plan.flatten import flatten
from .._results.errors import SimulationError
from .._wiring.clocks import Clock
from .._wiring.signal_types import SignalType
from .harness import Harness

_LONGEST_FREE_RUN = 8  # steps between two rows of `Vectors.states`
_STEPS = 1000
_TYPICAL = {"voltage": 100.0, "current": 3.0, "speed": 100.0, "electrical speed": 200.0}
_AT_LEAST_ONE = ("V", "A", "rad/s", "N m")  # else a load torque with no load would be judged against its own rounding
_NUDGE, _MOST_GAIN = 1e-7, 100.0  # a float's rounding, and how far a part may magnify it and still run free


@dataclass(frozen=True)
class Vectors:
    """`states` is empty unless the part magnifies rounding errors, as a controller does with its loop open."""

    steps: int
    inputs: Mapping[str, Array]
    outputs: Mapping[str, Array]
    full_scale: Mapping[str, float]
    states: Mapping[int, Array]
    """The simulator's state before each of the steps at which the code is put back on it."""


def simulate(harness: Harness, slots: list[int]) -> Vectors:
    """`slots` are the places in the engine's memory that make up the state."""
    waves = {name: _wave(harness.type_of(end), n) for n, (name, end) in enumerate(harness.inputs.items())}
    # No motor gives such waves, and the surprise can make a filter touchy. Smaller ones surprise it less.
    choices = [harness.vectors] if harness.vectors else [{n: s * w for n, w in waves.items()} for s in (1, 0.1, 0.01)]
    steps = min(map(len, choices[0].values()), default=_STEPS)
    times = Clock(harness.period).times(steps + 1)
    stops = (times[:-1] + times[1:]) / 2
    for inputs in choices:
        try:
            outputs = _respond(harness, inputs, times[:-1], stops[-1])
        except SimulationError as error:
            if inputs is not choices[-1]:
                continue
            raise ParameterError(
                f"Cannot make the self-test of {harness.title!r}. {error.reason} Or pass vectors= that suit its inputs."
            ) from None
        full_scale, random = _full_scale(harness, inputs, outputs), np.random.default_rng(0)
        nudged = {name: rows * (1 + _NUDGE * random.uniform(-1, 1, rows.shape)) for name, rows in inputs.items()}
        with contextlib.suppress(SimulationError):
            moved = _respond(harness, nudged, times[:-1], stops[-1])
            if all(_peak(moved[n] - outputs[n]) <= _MOST_GAIN * _NUDGE * full_scale[n] for n in outputs):
                return Vectors(steps, inputs, outputs, full_scale, {})
    states = _restarts(harness, inputs, stops, slots, full_scale)
    return Vectors(steps, inputs, outputs, full_scale, states)


def _full_scale(harness: Harness, inputs: Mapping[str, Array], outputs: Mapping[str, Array]) -> dict[str, float]:
    """For each output, the largest value of any port with its quantity."""
    signals = [(harness.type_of(harness.inputs[name]).quantity, _peak(rows)) for name, rows in inputs.items()]
    signals += [(harness.type_of(harness.outputs[name]).quantity, _peak(rows)) for name, rows in outputs.items()]
    found = {}
    for name, end in harness.outputs.items():
        own = harness.type_of(end).quantity
        alike = (peak for quantity, peak in signals if quantity and quantity == own)
        least = 1.0 if own and own.unit in _AT_LEAST_ONE else 0.0
        found[name] = max([_peak(outputs[name]), least, *alike]) or 1.0
    return found


def _peak(rows: Array) -> float:
    return float(np.max(abs(rows), where=np.isfinite(rows), initial=0))


def _respond(harness: Harness, inputs: Mapping[str, Array], times: Array, stop: float) -> dict[str, Array]:
    options = Options(stop, log=harness.logged.values(), step=float(harness.period), progress=False)
    result = run_diagram(harness.fed_with(inputs), options)
    outputs = {}
    for name, logged in harness.logged.items():
        signal = result[logged]
        rows = np.concatenate([np.zeros((1, *signal.values.shape[1:])), signal.values])  # zero until its first tick
        outputs[name] = rows[np.searchsorted(signal.t, times, side="right")]
    return outputs


def _restarts(
    harness: Harness, inputs: Mapping[str, Array], stops: Array, slots: list[int], full_scale: Mapping[str, float]
) -> dict[int, Array]:
    """Every few steps, and sooner where a twin whose state is rounded to single precision begins to stray."""
    blocks = flatten(harness.fed_with(inputs)).blocks
    options = Options(float(stops[-1]), retrace=False)
    run = CompiledEngine(harness.schedule, blocks, options)
    twin = CompiledEngine(harness.schedule, blocks, options)
    ports = {name: run.layout.outputs[end] for name, end in harness.outputs.items()}
    states = {}
    latest = 0
    for following, stop in enumerate(stops[:-1].tolist(), 1):
        run.finish(stop)
        try:
            twin.finish(stop)
            error = max(_peak(twin.view(port) - run.view(port)) / full_scale[name] for name, port in ports.items())
        except Failure:  # whether the C code diverges too is for the test to say
            twin = run.copy()
            error = np.inf
        if error > _MOST_GAIN * _NUDGE or following == latest + _LONGEST_FREE_RUN:
            latest = following
            states[following] = run.memory[slots]
            twin.memory[slots] = run.memory[slots]
        mantissas, exponents = np.frexp(twin.memory[slots])  # so that nothing overflows
        twin.memory[slots] = np.ldexp(mantissas.astype(np.float32).astype(float), exponents)
    return states


def _wave(kind: SignalType, number: int) -> Array:
    """A rising, turning signal for an input that the user gave no vectors for."""
    share = np.arange(_STEPS)[:, None] / _STEPS
    lags = np.arange(kind.size) * {"abc": 2 * np.pi / 3, "alpha-beta": np.pi / 2}.get(kind.frame or "", 1.0)
    turns = 5 if kind.frame in ("abc", "alpha-beta") else 1 + number / 2
    size = _TYPICAL.get(kind.quantity.name if kind.quantity else "", 1.0)
    wave = size * np.minimum(0.1 + 5 * share, 1) * np.cos(2 * np.pi * turns * share - lags - 0.5 * number)
    return np.reshape(wave, (_STEPS, *(kind.shape or ())))
