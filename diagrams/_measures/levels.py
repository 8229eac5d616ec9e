"""Means over time."""

import numpy as np

from ...blocks._base import Value
from .._results.signal import Signal
from .window import Window, roughness, window_of

_ROUGH = 0.02  # of the mean square, which is 1% of the rms; a sine has it at 18 samples to a cycle
_UNSURE = 0.01  # of the rms; how far the mean may move when every other sample is left out


def mean(signal: Signal, start: float | None = None, stop: float | None = None) -> Value:
    """The mean over time, of each element.

    Samples count by the time that they stand for, so an uneven log is no harm. For the mean over whole periods, see
    `spectrum`.

    Args:
        signal: a `Signal`, as from a result.
        start, stop: the stretch, in s; by default the whole signal.
    """
    window = window_of(signal, start, stop)
    found = window.average(window.values)
    _check_mean(window, found)
    return window.shaped(found)


def rms(signal: Signal, start: float | None = None, stop: float | None = None) -> Value:
    """The root of the mean square over time, of each element.

    Args:
        signal, start, stop: as for `mean`.
    """
    window = window_of(signal, start, stop)
    squares = window.average(window.values**2)
    _check_rms(window, squares)
    return window.shaped(np.sqrt(squares))


def _check_mean(window: Window, found: Value) -> None:
    if window.signal.held or window.signal._is_mean:  # then nothing between the samples is lost
        return
    gaps = np.diff(window.t)
    at_jump = np.append(gaps == 0, True) | np.append(True, gaps == 0)  # or at an end
    kept = at_jump | (np.arange(len(window.t)) % 2 == 0)
    halved = Window(window.signal, window.t[kept], window.values[kept])
    moved = abs(halved.average(halved.values) - found)
    if (moved > _UNSURE * np.sqrt(window.average(window.values**2))).any():
        window.too_coarse(f"its mean moves by {moved.max():.2g} when every other sample is left out")


def _check_rms(window: Window, squares: Value) -> None:
    if window.signal._is_mean and window.hides_switching:
        carrier = window.signal._carrier
        window.too_coarse(
            f"each sample is a mean over pulses at {carrier:.4g} Hz, so the rms is too low", 0.004 / carrier
        )
    elif not window.signal.held and (roughness(window.t, window.values) > _ROUGH * squares).any():
        window.too_coarse("it moves so far between samples that its rms may be off by over 1%")
