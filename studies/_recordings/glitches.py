"""Samples of an encoder's speed that no shaft can have had.

A glitch begins or ends with a jump far beyond the steps around it, and strays from the running median. A true peak,
however sharp, is reached in steps like its neighbours', and so are noise and the pulses of a coarse count.
"""

import numpy as np

from ...blocks._base import Array

_ABSURD = 1e5  # rad/s; a million rpm
_SHARE = 0.02  # of the top speed; smaller glitches are left in
_STEPS = 6.0  # usual steps; Gaussian noise passes it about once in a hundred million samples
_NEIGHBOURS = 20  # steps on either side, which show what is usual
_MEDIAN_SPAN = 0.04  # s; glitches up to half as long are found by the median
_LONGEST_DROPOUT = 0.5  # s
_MOST_JUMPS = 200_000  # beyond that, they are the signal's nature


def glitches_in(speed: Array, period: float) -> "np.ndarray":
    """Which of these speeds in rad/s, all finite and `period` apart, are glitches."""
    absurd: np.ndarray = abs(speed) > _ABSURD
    if absurd.mean() > 0.4:  # a wrong unit, which is reported later
        absurd[:] = False
    if len(speed) < 8:
        return absurd
    if absurd.any():
        speed = bridged(speed, absurd)
    jumps, least, top = _jumps(speed)
    if not len(jumps):
        return absurd
    found = _strays(speed, jumps, least, max(round(_MEDIAN_SPAN / period / 2), 5))
    if found.all():
        return absurd
    mended = bridged(speed, found)
    found |= absurd | _dropouts(mended, _jumps(mended)[0], top, round(_LONGEST_DROPOUT / period))
    return found


def bridged(values: Array, bad: "np.ndarray") -> Array:
    """A copy with straight lines across the bad samples."""
    mended = values.copy()
    mended[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), values[~bad])
    return mended


def _jumps(speed: Array) -> tuple["np.ndarray", float, float]:
    """The samples after which the speed jumps, the least that counts as a jump, and the top speed."""
    steps = abs(np.diff(speed))
    stride = len(speed) // 200_000 + 1
    top = float(np.percentile(abs(speed[::stride]), 80))
    usual = steps[::stride]
    usual = usual[(usual > 0) & (usual < max(0.25 * top, 50.0))]  # a held or counted speed mostly stands still
    least = max(_SHARE * top, _STEPS * float(np.median(usual)) if len(usual) >= _NEIGHBOURS else 0.0, 0.5)
    jumps = np.flatnonzero(steps > least)
    if len(jumps) > _MOST_JUMPS:
        return jumps[:0], least, top
    around = np.clip(jumps[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), 1 - len(steps), 2 * len(steps) - 2)
    around = len(steps) - 1 - abs(len(steps) - 1 - abs(around))  # mirrored at the ends
    return jumps[steps[jumps] > _STEPS * np.percentile(steps[around], 60, axis=1)], least, top


def _strays(speed: Array, jumps: "np.ndarray", least: float, half: int) -> "np.ndarray":
    """The runs far from the running median that a jump of about their size leads into or out of."""
    from scipy.ndimage import label, maximum, median_filter

    half = min(half, len(speed) // 4)
    stride = half // 100 + 1
    coarse = median_filter(speed[::stride], 2 * (half // stride) + 1, mode="mirror")
    away = speed - (
        coarse if stride == 1 else np.interp(np.arange(len(speed)), stride * np.arange(len(coarse)), coarse)
    )
    runs, count = label(abs(away) > 0.5 * least)
    if not count:
        return np.zeros(len(speed), dtype=bool)
    peaks = np.concatenate([[np.inf], maximum(abs(away), runs, np.arange(1, count + 1))])
    size = abs(speed[jumps + 1] - speed[jumps])
    chosen = np.zeros(count + 1, dtype=bool)
    for side in (jumps, jumps + 1):
        chosen[runs[side][(size > 0.3 * peaks[runs[side]]) & (abs(away[side]) > 0.5 * size)]] = True
    found: np.ndarray = chosen[runs]
    return found


def _dropouts(speed: Array, jumps: "np.ndarray", top: float, longest: int) -> "np.ndarray":
    """The longer stretches between a large jump and the one that undoes it."""
    found = np.zeros(len(speed), dtype=bool)
    sizes = speed[jumps + 1] - speed[jumps]
    large = abs(sizes) > 0.25 * top
    jumps, sizes = jumps[large], sizes[large]
    at = 0
    while at + 1 < len(jumps):
        undone = abs(sizes[at] + sizes[at + 1]) < 0.3 * abs(sizes[at])
        if undone and jumps[at + 1] - jumps[at] <= min(longest, len(speed) // 3):
            found[jumps[at] + 1 : jumps[at + 1] + 1] = True
            at += 1
        at += 1
    return found
