"""A frequency response, measured by adding a sine to a signal."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks._base import Array, DiagramError, ParameterError, PathLike, Value
from ...blocks._core import Block, Delayed, Events, Input, Output, interface, positive
from .._wiring.clocks import positive_time
from .._wiring.wiring import End, unique, wiring_of
from .signals import Probed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._diagram import Diagram

_SETTLED, _DOUBTFUL = 1e-3, 0.05
_DOUBLINGS = 7
_SAMPLES_PER_CYCLE, _LEAST_SAMPLES = 32, 16


class _Injection(Block):
    """Adds a sine from `time` on."""

    amplitude: float
    frequency: float
    time: float
    u = Input()
    y = Output()

    def output(self, u: Value, t: Value, events: Events) -> Value:
        wave = self.amplitude * np.sin(2 * np.pi * self.frequency * (t - self.time))
        return u + np.where(events.after(self.time), wave, 0.0)


@dataclass(frozen=True)
class FrequencyResponse:
    """The complex `response` of `output` to `input` at each of the `frequencies`, in Hz.

    `uncertainty` is the share by which the last two stretches of each run disagreed.
    """

    input: str
    output: str
    frequencies: Array
    response: Any
    uncertainty: Array

    @property
    def gain(self) -> Array:
        """In dB."""
        with np.errstate(divide="ignore"):
            return np.asarray(20 * np.log10(abs(self.response)))

    @property
    def phase(self) -> Array:
        """In degrees, unwrapped from the first frequency."""
        return np.asarray(np.degrees(np.unwrap(np.angle(self.response))))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the Bode plot.

        Args:
            path: a file to save the figure to; without one it is shown.
        """
        from .._figures.figures import finish, new_figure

        figure, panels = new_figure(2, title=f"{self.input} to {self.output}", shown=path is None)
        draw_bode(panels, self)
        return finish(figure, path)


def draw_bode(panels: "list[Axes]", found: FrequencyResponse, **style: Any) -> None:
    for panel, values, label in zip(panels, (found.gain, found.phase), ("gain (dB)", "phase (°)"), strict=True):
        panel.semilogx(found.frequencies, values, marker=".", linewidth=1.0, **style)
        panel.set_ylabel(label)
        panel.margins(x=0.02)
    panels[-1].set_xlabel("frequency (Hz)")


def frequency_response(
    diagram: "Diagram",
    input: str,
    output: str,
    frequencies: Value,
    *,
    amplitude: float = 1.0,
    at: float = 0.0,
    settle: float | None = None,
) -> FrequencyResponse:
    """Measure any stable diagram, by adding a sine to one of its signals.

    Each frequency is run with the sine and with its negative; the difference is free of the operating point, its drift
    and the seeded noise.

    Args:
        diagram: the model, which is not changed.
        input: the scalar signal that the sine is added to, named as for `linearize`.
        output: the scalar signal that is read.
        frequencies: in Hz.
        amplitude: of the sine, in the input's unit.
        at: the time in s at which the sine begins.
        settle: the seconds after which the response is fitted. By default that time is doubled until the response
            stands still; it starts above the longest dead time that the blocks on the way could make.
    """
    opened = Probed(diagram)
    for signal in (input, output):
        if (size := opened.plan.types.outputs[opened.end(signal)].size) != 1:
            raise ParameterError(f"{signal} has {size} elements, but a scalar is needed. Pick one with a Select.")
    try:
        hertz = np.atleast_1d(np.asarray(frequencies, dtype=float))
    except (TypeError, ValueError):
        hertz = np.empty(0)
    if hertz.ndim != 1 or not hertz.size or not (np.isfinite(hertz) & (hertz > 0)).all():
        raise ParameterError(f"frequencies must be one or more positive numbers of Hz, not {frequencies!r}.")
    at, settle = at and positive_time("at", at), settle and positive_time("settle", settle)
    bench = _Bench(opened, input, output, positive("amplitude", amplitude), at)
    if hertz.max() >= 0.5 / (slowest := bench.slowest or math.ulp(1.0)):
        raise ParameterError(
            f"{hertz.max():g} Hz cannot be measured on signals sampled every {slowest:g} s. Stay below "
            f"{0.5 / slowest:g} Hz."
        )
    response, uncertainty = map(np.array, zip(*(bench.measure(float(f), settle) for f in hertz), strict=True))
    if (silent := hertz[response == 0]).size and bench.is_connected:
        warnings.warn(
            f"Nothing of the sine reached {output} at {', '.join(f'{f:g}' for f in silent)} Hz, although wires lead "
            "there. It may be lost in a limit, a dead zone or rounding; try another amplitude or a longer settle.",
            stacklevel=2,
        )
    if (doubtful := hertz[uncertainty > _DOUBTFUL]).size:
        warnings.warn(
            f"The response of {output} has not settled at {', '.join(f'{f:g}' for f in doubtful)} Hz. The diagram "
            "may be unstable or noisy there; give a longer settle or a larger amplitude.",
            stacklevel=2,
        )
    return FrequencyResponse(input, output, hertz, response, uncertainty)


def _dead_time(opened: Probed, path: str) -> float:
    """The longest that a block can hide a change: a tick for each number that it keeps, or its stated delay."""
    block, clock = opened.flat.blocks[path], opened.plan.rates[path]
    found, shapes = interface(block), opened.plan.types.locals[path]
    if clock is None:
        return sum(getattr(block, port.by) for port in found.inputs.values() if isinstance(port, Delayed))
    kept = sum(math.prod(shapes[name]) for name in found.states)
    return float(clock.offset + clock.period * (kept + 1))


class _Bench:
    """The diagram with the sine wired in."""

    def __init__(self, opened: Probed, source: str, sink: str, amplitude: float, at: float) -> None:
        self._diagram, self._sink, self._amplitude, self._at = opened.diagram, opened.name(sink), amplitude, at
        rates = opened.plan.rates
        clock, sampling = rates[opened.end(source).block], rates[opened.end(sink).block]
        self.slowest = max((float(each.period) for each in (clock, sampling) if each), default=0.0)
        self._fastest = min((float(each.period) for each in rates.values() if each), default=None)
        on_the_way = opened.between([opened.end(source)], [opened.end(sink)])
        self.is_connected = bool(on_the_way)
        self._dead_time = sum(_dead_time(opened, path) for path in on_the_way)
        timing = {"period": float(clock.period), "tick_offset": float(clock.offset)} if clock else {}
        injection = _Injection(amplitude, 1.0, at, **timing)
        *parents, block, port = opened.name(source).split(".")
        inner = self._diagram
        for parent in parents:
            inner = wiring_of(inner.subsystem(parent))
        name = unique("injection", inner.parts)
        inner.redirect(End(block, port), End(name, "y"))
        inner.add(name, injection)
        inner.connect(End(block, port), [End(name, "u")])
        self._path = ".".join([*parents, name])

    def measure(self, frequency: float, settle: float | None) -> tuple[complex, float]:
        self._diagram.set(f"{self._path}.frequency", frequency)
        step = 1 / (_SAMPLES_PER_CYCLE * frequency)
        if self._fastest:  # a continuous output is read at the ticks, as `linearize` does, wherever they suffice
            step = self._fastest / (1 if self._fastest * frequency < 0.5 else math.ceil(self._fastest / step))
        # Near half the sample rate, sine and cosine take a whole beat to tell apart.
        spacing = max(self.slowest, step)
        least = max(_LEAST_SAMPLES * spacing, spacing / (0.5 - frequency * spacing))
        # Until an echo arrives, and between two of them, a response stands still without having settled.
        stretch = max(math.ceil(max(least, self._dead_time) * frequency), 2) / frequency
        for _ in range(_DOUBLINGS + 1):
            stop = self._at + (2 * stretch if settle is None else settle) + 2 * stretch
            t, wave = self._run(step, stop)
            before, last = (self._fit(t, wave, frequency, stop - n * stretch, stretch) for n in (2, 1))
            doubt = abs(last - before) / abs(last) if last else float(before != 0)
            awaited = self.is_connected and not last
            if settle is not None or (doubt < _SETTLED and not awaited):
                break
            stretch *= 2
        return last, doubt

    def _run(self, step: float, stop: float) -> tuple[Array, Array]:
        from .._engine import Options, simulate  # with LLVM, which is slow to import

        runs = []
        for sign in (1, -1):
            self._diagram.set(f"{self._path}.amplitude", sign * self._amplitude)
            result = simulate(self._diagram, Options(stop, log=self._sink, step=step, progress=False))
            if result.stop_reason:
                raise DiagramError(f"The response cannot be measured. {result.stop_reason} Try a smaller amplitude.")
            runs.append(result[self._sink])
        t = np.intersect1d(runs[0].t, runs[1].t)  # each run also logs both sides of its own events
        plus, minus = (run.values[np.searchsorted(run.t, t, side="right") - 1] for run in runs)
        return t, np.ravel(plus - minus) / (2 * self._amplitude)

    def _fit(self, t: Array, wave: Array, frequency: float, start: float, length: float) -> complex:
        rows = slice(*np.searchsorted(t, [start, start + length]))
        angle = 2 * np.pi * frequency * (t[rows] - self._at)
        drift = np.vander((t[rows] - start) / length, 3)  # a transient too slow to show as a change between stretches
        basis = np.column_stack([np.sin(angle), np.cos(angle), drift])
        return complex(*np.linalg.lstsq(basis, wave[rows])[0][:2])
