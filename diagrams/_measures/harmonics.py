"""The spectrum and the harmonic distortion, over whole periods of the fundamental."""

import math
import numbers
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...blocks._base import Array, ParameterError, PathLike, Value
from ...blocks._core import positive
from .._results.signal import Signal
from .fundamental import cell_weights, find_fundamental
from .window import SAMPLES_TO_A_CYCLE, Window, roughness, window_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVEN = 1e-3  # of the spacing; times that jitter by less are taken as even
_FINER = 8  # an uneven log is put on a grid this much finer, which keeps its jumps in place
_MOST_POINTS = 2**22  # of that grid
_ROUGH = 0.05  # of the distortion's power; a sine has it at 11 samples to a cycle
_NEGLIGIBLE = 1e-3  # a distortion that is not worth a warning
_SKIRT = 0.3  # of the distortion's power. With more beside the fundamental, that is itself changing.
_LEAST_SHARE = 0.05  # of the alternating part's power, in a line that is a fundamental and no peak of noise


@dataclass(frozen=True)
class Spectrum:
    """A signal's lines over `periods` whole periods of its `fundamental`, in Hz, that end at `stop`.

    `amplitudes` are peaks, with a row for each of the `frequencies`; the first row is the size of the mean. `phases`
    are those of cosines at t = 0, in rad. `mean`, `rms` and `thd` hold for the same periods, and have a value for each
    of the signal's elements. `thd` is a share, not a percentage.
    """

    fundamental: float
    periods: int
    start: float
    stop: float
    mean: Value
    rms: Value
    thd: Value
    frequencies: Array = field(repr=False)
    amplitudes: Array = field(repr=False)
    phases: Array = field(repr=False)
    signal: Signal = field(repr=False)

    @property
    def harmonics(self) -> Array:
        """The amplitudes by order: `harmonics[5]` is the fifth's."""
        return self.amplitudes[:: self.periods]

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot the amplitudes against frequency.

        Args:
            path: a file to save the figure to; without one it is shown.
        """
        from .._figures.figures import add_legend, finish, literal, new_figure, thinned

        signal = self.signal
        title = f"{signal.name}, {self.periods} periods of {self.fundamental:.5g} Hz"
        figure, (panel,) = new_figure(title=title, height=3.2, shown=path is None)
        table = self.amplitudes.reshape(len(self.frequencies), -1)
        floor = 1e-5 * table.max()
        for column, part, share in zip(table.T, signal.components or [""], np.ravel(self.thd), strict=True):
            label = literal(f"{part} THD {share:.2%}".strip())
            panel.loglog(*thinned(self.frequencies[1:], np.maximum(column[1:], floor)), linewidth=0.9, label=label)
        panel.set_xlabel("frequency (Hz)")
        panel.set_ylabel(literal(f"amplitude ({signal.unit})" if signal.unit else "amplitude"))
        add_legend(panel)
        return finish(figure, path)


def spectrum(
    signal: Signal,
    start: float | None = None,
    stop: float | None = None,
    *,
    fundamental: float | None = None,
    highest: int | None = None,
) -> Spectrum:
    """The spectrum over the last whole periods of a stretch.

    Args:
        signal: a `Signal`, as from a result.
        start, stop: the stretch, in s; by default the whole signal.
        fundamental: in Hz. By default it is found, as the lowest line that is at least half the strongest. That takes
            two periods.
        highest: the last harmonic order to count. By default all count, up to half the sample rate.
    """
    return _spectrum(window_of(signal, start, stop), fundamental, highest)


def thd(
    signal: Signal,
    start: float | None = None,
    stop: float | None = None,
    *,
    fundamental: float | None = None,
    highest: int | None = None,
) -> Value:
    """The total harmonic distortion of each element, as a share.

    It is the rms of all but the mean and the fundamental, over the fundamental's. What lies between the harmonics
    counts too, since a carrier is seldom a multiple of the fundamental.

    Args:
        signal, start, stop, fundamental, highest: as for `spectrum`.
    """
    return _spectrum(window_of(signal, start, stop), fundamental, highest).thd


def _spectrum(window: Window, fundamental: float | None, highest: int | None) -> Spectrum:
    from scipy.signal import czt

    if highest is not None and (not isinstance(highest, numbers.Integral) or highest < 2):
        raise ParameterError(f"highest is a harmonic's order: a whole number, 2 or more, not {highest!r}.")
    name, log_spacing = window.signal.name, window.spacing
    first, spacing, values = _even_samples(window)
    is_found = fundamental is None
    rate = find_fundamental(values) if fundamental is None else positive("fundamental", fundamental) * spacing
    if rate is None:
        raise ParameterError(
            f"{name} does not repeat twice between {window.t[0]:g} and {window.t[-1]:g} s. Choose a longer and steady "
            "stretch with start and stop, or give fundamental=... in Hz."
        )
    frequency, count = rate / spacing, len(values)
    periods = math.floor(rate * (count + 0.5))
    if periods < 1 or 2 * frequency * log_spacing >= 1:
        raise ParameterError(
            f"{name} cannot show {frequency:.6g} Hz: that needs a whole period, with over two samples in it, and it "
            f"has {window.span:.3g} s with one every {log_spacing:.3g} s."
        )

    # The mean and the fundamental are fitted and taken out first, so that they cannot leak into the small lines.
    length = periods / rate
    weights = cell_weights(count, count - 0.5 - length, count - 0.5)
    inside = np.flatnonzero(weights)
    first, weights, values = first + inside[0] * spacing, weights[inside] / weights.sum(), values[inside]
    angles = 2 * math.pi * rate * np.arange(len(values))
    basis = np.stack([np.ones(len(values)), np.cos(angles), -np.sin(angles)])
    fitted = np.linalg.solve((basis * weights) @ basis.T, (basis * weights) @ values)
    rest = values - basis.T @ fitted
    main = fitted[1] + 1j * fitted[2]

    shown = math.ceil(0.5 * length * spacing / log_spacing - 1e-6)  # the lines below half the log's rate
    wanted = shown if highest is None else highest * periods + periods // 2 + 1
    lines = 2 * czt(
        weights[:, None] * rest, max(min(wanted, shown), periods + 1), np.exp(-2j * math.pi / length), axis=0
    )
    lines[0] = lines[periods] = 0.0
    powers, main_power, rest_power = abs(lines) ** 2 / 2, abs(main) ** 2 / 2, weights @ rest**2
    distortion = rest_power if highest is None else powers.sum(axis=0)
    lines[0], lines[periods] = fitted[0], main

    skirt = powers[periods - periods // 2 : periods + periods // 2 + 1].sum()
    if is_found and main_power.sum() < _LEAST_SHARE * rest_power.sum():
        window.doubt(f"no line stands out, so {frequency:.5g} Hz may be no fundamental. Give fundamental=... in Hz.")
    elif skirt > max(_SKIRT * distortion.sum(), _NEGLIGIBLE**2 * main_power.sum()):
        window.doubt(
            f"its fundamental is not steady at {frequency:.6g} Hz, and that counts as distortion. Choose a steady "
            "stretch with start and stop."
        )
    logged = window.t >= first
    fit = (np.exp(2j * math.pi * frequency * (window.t[logged, None] - first)) * main).real
    between = roughness(window.t[logged], window.values[logged] - fit).sum()
    _check_log(window, frequency, highest, between, distortion.sum(), main_power.sum())

    frequencies: Array = np.arange(len(lines), dtype=np.float64) * (frequency / periods)
    lines = lines * np.exp(-2j * math.pi * frequencies * first)[:, None]
    stop = float(first + (len(values) - 1) * spacing)
    with np.errstate(divide="ignore", invalid="ignore"):  # an element may have no fundamental
        share = np.sqrt(distortion / main_power)
    return Spectrum(
        fundamental=frequency,
        periods=periods,
        start=max(stop - periods / frequency, float(window.t[0])),
        stop=stop,
        mean=window.shaped(fitted[0]),
        rms=window.shaped(np.sqrt(fitted[0] ** 2 + main_power + rest_power)),
        thd=window.shaped(share),
        frequencies=frequencies,
        amplitudes=window.shaped(abs(lines)),
        phases=window.shaped(np.angle(lines)),
        signal=window.signal,
    )


def _even_samples(window: Window) -> tuple[float, float, Array]:
    """The first time, the spacing and the samples: the log's own if it is even."""
    t, values, spacing = window.t, window.values, window.spacing
    gaps = np.diff(t)
    on_grid = slice(int(abs(gaps[0] / spacing - 1) > _EVEN), len(t) - int(abs(gaps[-1] / spacing - 1) > _EVEN))
    own = t[on_grid]
    if len(own) > 2 and (abs(np.diff(own) / spacing - 1) <= _EVEN).all():
        return float(own[0]), float(own[-1] - own[0]) / (len(own) - 1), values[on_grid]
    count = max(min(math.ceil(_FINER * window.span / spacing), _MOST_POINTS), len(t))
    step = window.span / count
    middles = t[0] + (np.arange(count) + 0.5) * step
    return float(middles[0]), step, Signal("", t, values, held=window.signal.held).at(middles)


def _check_log(
    window: Window, fundamental: float, highest: int | None, between: float, distortion: float, main: float
) -> None:
    """The last three are powers: what depends on the course between samples, the distortion's, the fundamental's."""
    spacing, carrier = window.spacing, window.signal._carrier
    fastest = fundamental * (highest or 1)
    is_rough = not window.signal.held and between > _ROUGH * max(distortion, _NEGLIGIBLE**2 * main)
    if highest is not None and 2 * fastest * spacing >= 1:
        window.too_coarse(f"it cannot show order {highest}, at {fastest:.4g} Hz", 1 / (SAMPLES_TO_A_CYCLE * fastest))
    elif fundamental * spacing * SAMPLES_TO_A_CYCLE > 1:
        window.too_coarse(f"a period of {fundamental:.4g} Hz has only {1 / (fundamental * spacing):.2g} samples")
    elif highest is not None and 2 * fastest < carrier:
        return  # the question leaves the ripple out
    elif window.hides_switching:
        window.too_coarse(f"the ripple of switching at {carrier:.4g} Hz falls between the samples", 0.004 / carrier)
    elif is_rough and (highest is None or 2 * SAMPLES_TO_A_CYCLE * fastest * spacing > 1):
        window.too_coarse("much of its distortion is near half the sample rate, so it is noise or aliased")
