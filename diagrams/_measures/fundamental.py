"""Finding the frequency at which evenly spaced samples repeat."""

import math

import numpy as np

from ...blocks._base import Array

_RIVAL = 0.5  # of the strongest line. A lower one this strong is the fundamental, as under a PWM voltage's sidebands.
_PADDING = 4  # points of the first spectrum to each cycle in the window
_ROUNDS = 8
_FLAT = 1e-12  # of a signal's size; less is rounding
LEAST_PERIODS = 1.9  # two, less what the search may be off by


def cell_weights(count: int, first: float, last: float) -> Array:
    """How much of each sample's own interval lies between two places, all counted in samples."""
    places = np.arange(count)
    return np.asarray(np.clip(np.minimum(places + 0.5, last) - np.maximum(places - 0.5, first), 0, 1))


def find_fundamental(values: Array) -> float | None:
    """In cycles per sample; None if nothing repeats twice. The columns share it."""
    count = len(values)
    taper = np.hanning(count + 2)[1:-1]
    swing = values - taper @ values / taper.sum()
    if abs(swing).max() <= _FLAT * abs(values).max():
        return None
    size = 2 ** math.ceil(math.log2(_PADDING * count))
    lines = np.sqrt(sum(abs(np.fft.rfft(taper * column, size)) ** 2 for column in swing.T))
    padded = np.concatenate([[0.0], lines, [0.0]])
    peaks = np.flatnonzero((lines >= padded[:-2]) & (lines >= padded[2:]) & (lines >= _RIVAL * lines.max()))
    rate = peaks[0] / size
    if rate * count < 1.5:  # within the taper's own width of zero
        return None
    for _ in range(_ROUNDS):
        rate += (change := _slip(swing, rate))
        if abs(change) * count < 1e-9 or rate * count < 1.5:
            break
    return float(rate) if rate * count >= LEAST_PERIODS else None


def _slip(swing: Array, rate: float) -> float:
    """How far a rate is off, from the phase gained between the first periods and the last.

    Each of the two spans whole periods, so harmonics do not pull it as they pull a spectrum's peak.
    """
    count = len(swing)
    periods = max(math.floor(0.6 * rate * count), 1)
    length = periods / rate
    places = np.arange(count)
    weights = cell_weights(count, -0.5, length - 0.5)
    if periods > 1:  # a Hann taper still shuts out every harmonic, and nearly all that is no harmonic
        weights = weights * np.sin(math.pi * (places + 0.5) / length) ** 2
    turning = np.exp(-2j * math.pi * rate * places)
    early, late = (weights * turning) @ swing, (weights[::-1] * turning) @ swing
    return float(np.angle(late @ early.conj())) / (2 * math.pi * (count - length))
