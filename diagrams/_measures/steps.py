"""The figures of a response to a step."""

import dataclasses
import math
import numbers
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from .._results.signal import Signal
from .window import Window, window_of

_TAIL = 0.1  # the last share of the window, whose mean is the final value
_DRIFT = 0.25  # of the band; a tail whose halves differ by more has not come to rest
_SAMPLES_TO_A_RISE = 5  # with fewer, a lag's rise time is off by over 1%
_NO_STEP = 1e-9  # of the signal's size


@dataclass(frozen=True)
class StepFigures:
    """Each has a value for each of the signal's elements. Times are in s, and count from the step.

    `overshoot` past the `final` value, and `undershoot` back behind the `initial` one, are shares of the step. `peak`
    is the value furthest in the step's direction. A time that the signal never gets to is NaN.
    """

    initial: Value
    final: Value
    rise_time: Value
    settling_time: Value
    overshoot: Value
    undershoot: Value
    peak: Value
    peak_time: Value


def step_figures(
    signal: Signal,
    start: float | None = None,
    stop: float | None = None,
    *,
    final: Value | None = None,
    band: float = 0.02,
    rise: tuple[float, float] = (0.1, 0.9),
) -> StepFigures:
    """The rise time, overshoot and settling time of a response to a step.

    Args:
        signal: the response, as a `Signal`.
        start: the time of the step, in s; by default the signal's start.
        stop: how far to look, in s; by default to the signal's end.
        final: the value that it should end at. By default it is the mean of the last tenth.
        band: it has settled once it stays this near to the final value, as a share of the step.
        rise: the shares of the step between which the rise is timed.
    """
    if not isinstance(band, numbers.Real) or not 0 < band < 1:
        raise ParameterError(f"band is a share of the step, such as 0.02, not {band!r}.")
    try:
        low, high = map(float, rise)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high <= 1:
        raise ParameterError(f"rise is two rising shares of the step, such as (0.1, 0.9), not {rise!r}.")
    window = window_of(signal, start, stop)
    end, tail = float(window.t[-1]), _TAIL * window.span
    early, late = (_mean(window_of(signal, end - share * tail, end - (share - 0.5) * tail)) for share in (1.0, 0.5))
    try:
        finals = 0.5 * (early + late) if final is None else np.broadcast_to(np.ravel(final).astype(float), early.shape)
    except (TypeError, ValueError):
        finals = np.array(math.nan)
    if not np.isfinite(finals).all():
        raise ParameterError(f"final must be a number, or one for each element of {signal.name}, not {final!r}.")
    # The last sample before the step, since the response may jump with it.
    before = max(int(np.searchsorted(signal.t, window.t[0])) - 1, 0)
    initials = np.ravel(signal.values[before]).astype(float)
    if not (abs(finals - initials) > _NO_STEP * abs(window.values).max(axis=0)).all():
        raise ParameterError(
            f"{signal.name} ends where it began, so it makes no step between {window.t[0]:g} and {end:g} s. Give the "
            "step's time as start."
        )
    columns = [
        _figures(window, *each, band, (low, high)) for each in zip(window.values.T, initials, finals, strict=True)
    ]
    table = np.array([dataclasses.astuple(each) for each in columns]).T
    found = StepFigures(*map(window.shaped, table))
    _check(window, found, (abs(late - early) > _DRIFT * band * abs(finals - initials)).any() and final is None)
    return found


def _mean(window: Window) -> Array:
    return window.average(window.values)


def _figures(
    window: Window, values: Array, initial: float, final: float, band: float, rise: tuple[float, float]
) -> StepFigures:
    t, y, held = window.t - window.t[0], (values - initial) / (final - initial), window.signal.held

    def passing(row: int, level: float) -> float:
        """When it came to a level, on the way to this sample."""
        if row == 0 or held:
            return float(t[row])
        return float(t[row - 1] + (t[row] - t[row - 1]) * (level - y[row - 1]) / (y[row] - y[row - 1]))

    left, arrived = (passing(int(np.argmax(y >= level)), level) if y.max() >= level else math.nan for level in rise)
    outside = np.flatnonzero(abs(y - 1) > band)
    if not len(outside):
        settled = 0.0
    elif outside[-1] == len(y) - 1:
        settled = math.nan
    else:
        settled = passing(outside[-1] + 1, 1 + math.copysign(band, y[outside[-1]] - 1))
    peak_time, peak = _peak(t, y, held)
    undershoot = _peak(t, -y, held)[1]
    reached = initial + peak * (final - initial)
    return StepFigures(
        initial, final, arrived - left, settled, max(0.0, peak - 1), max(0.0, undershoot), reached, peak_time
    )


def _peak(t: Array, y: Array, held: bool) -> tuple[float, float]:
    """The time and height of the top: that of a parabola through three samples, where five show it to be smooth."""
    top = int(np.argmax(y))
    around = slice(top - 2, top + 3)
    if not held and 2 <= top < len(y) - 2 and (np.diff(t[around]) > 0).all():
        slopes = np.diff(y[around]) / np.diff(t[around])
        middles = 0.5 * (t[around][1:] + t[around][:-1])
        bends = np.diff(slopes) / np.diff(middles)
        if bends[1] < 0 and (bends <= 0.25 * bends[1]).all():  # at a corner only the middle one bends
            time = middles[1] - slopes[1] / bends[1]
            return float(time), float(y[top] - 0.5 * bends[1] * (time - t[top]) ** 2)
    return float(t[top]), float(y[top])


def _check(window: Window, found: StepFigures, drifts: bool) -> None:
    if drifts or not np.all(found.settling_time <= (1 - _TAIL) * window.span):
        window.doubt(f"it has not settled by {window.t[-1]:g} s. Run for longer, or widen the band if it has ripple.")
    rises = np.ravel(found.rise_time)
    hurried = rises[(rises > 0) & (rises < _SAMPLES_TO_A_RISE * window.spacing)]
    if len(hurried) and not window.signal.held:
        window.too_coarse(f"it rises within {hurried.min() / window.spacing:.2g} samples")
