"""Samples of an encoder's speed that no shaft can have had.

A glitch begins or ends with a jump far beyond the steps around it, and strays from the running median. A true peak,
however sharp, is reached in steps like its neighbours', and so are noise and the pulses of a coarse count.
"""

import numpy as np

from ...blocks._base import Array

_ABSURD = 1e5  # rad/s; a million rpm
_SHARE = 0.02  # of the top speed; smaller glitches are left in
_FASTEST_START = 0.015  # s; no shaft reaches its top speed sooner
_STEPS = 6.0  # usual steps; Gaussian noise passes it about once in a hundred million samples
_NEIGHBOURS = 20  # steps on either side, which show what is usual
_MEDIAN_SPAN = 0.04  # s; glitches up to half as long are found by the median
_LONGEST_DROPOUT = 0.5  # s
_MOST_JUMPS = 200_000  # beyond that, they are the signal's nature


def glitches_in(speed: Array, period: float, resolution: float = 0.0) -> "np.ndarray":
    """Which of these speeds in rad/s, all finite and `period` apart, are glitches.

    `resolution` is the speed of one count a sample, where that is known. A change of so much is never a jump.
    """
    absurd: np.ndarray = abs(speed) > _ABSURD
    if absurd.mean() > 0.4:  # a wrong unit, which is reported later
        absurd[:] = False
    if len(speed) < 8:
        return absurd
    if absurd.any():
        speed = bridged(speed, absurd)
    jumps, least, top = _jumps(speed, period, resolution)
    if not len(jumps):
        return absurd
    mended = speed
    for _ in range(2):  # a long glitch shifts the median, so that is taken again without it
        found = _strays(speed, speed - _median(mended, max(round(_MEDIAN_SPAN / period / 2), 5)), jumps, least)
        if found.all():
            return absurd
        mended = bridged(speed, found)
    found |= absurd | _dropouts(mended, _jumps(mended, period, resolution)[0], top, round(_LONGEST_DROPOUT / period))
    return found


def leap_in(speed: Array, period: float) -> int | None:
    """The first sample after which the speed jumps by half of its top value or more."""
    if len(speed) < 8:
        return None
    jumps, _, top = _jumps(speed, period)
    leaps = jumps[abs(speed[jumps + 1] - speed[jumps]) > 0.5 * max(top, speed.max(), -speed.min())]
    return int(leaps[0]) if len(leaps) else None


def updates_in(values: Array) -> "np.ndarray | None":
    """The samples at which a channel takes a new value, if it is updated regularly but more slowly than logged."""
    changed = values[1:] != values[:-1]
    if changed.mean() > 0.6:
        return None
    changes = np.concatenate([[0], 1 + np.flatnonzero(changed)])
    gaps = np.diff(changes)
    if len(gaps) < _NEIGHBOURS or (usual := np.median(gaps)) < 2:
        return None
    regular = (gaps > 1) & (abs(gaps - usual) <= 1 + 0.1 * usual)
    return changes if regular.mean() > 0.7 else None


def bridged(values: Array, bad: "np.ndarray") -> Array:
    """A copy with straight lines across the bad samples."""
    mended = values.copy()
    mended[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), values[~bad])
    return mended


def _jumps(speed: Array, period: float, resolution: float = 0.0) -> tuple["np.ndarray", float, float]:
    """The samples after which the speed jumps, the least that counts as a jump, and the top speed."""
    steps = abs(np.diff(speed))
    stride = len(speed) // 200_000 + 1
    top = float(np.percentile(abs(speed[::stride]), 80))
    usual = steps[::stride]
    usual = usual[(usual > 0) & (usual < max(0.25 * top, 50.0))]  # a held or counted speed mostly stands still
    least = max(_SHARE * top, _STEPS * float(np.median(usual)) if len(usual) >= _NEIGHBOURS else 0.0, 0.5)
    least = max(least, top * period / _FASTEST_START, 1.5 * resolution)
    jumps = np.flatnonzero(steps > least)
    if len(jumps) > _MOST_JUMPS:
        return jumps[:0], least, top
    around = np.clip(jumps[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), 1 - len(steps), 2 * len(steps) - 2)
    around = len(steps) - 1 - abs(len(steps) - 1 - abs(around))  # mirrored at the ends
    return jumps[steps[jumps] > _STEPS * np.percentile(steps[around], 60, axis=1)], least, top


def _median(speed: Array, half: int) -> Array:
    """The running median over `half` samples on either side, or over a part of them if they are many."""
    from scipy.ndimage import median_filter

    half = min(half, len(speed) // 4)
    stride = half // 100 + 1
    coarse = median_filter(speed[::stride], 2 * (half // stride) + 1, mode="mirror")
    found: Array = np.interp(np.arange(len(speed)), stride * np.arange(len(coarse)), coarse)
    return found


def _strays(speed: Array, away: Array, jumps: "np.ndarray", least: float) -> "np.ndarray":
    """The runs that lie `away` from the running median, and that a jump of about their size leads into or out of."""
    from scipy.ndimage import find_objects, label

    runs = label(abs(away) > 0.5 * least)[0]
    spans = find_objects(runs)
    found = np.zeros(len(speed), dtype=bool)
    for run in np.setdiff1d(runs[np.concatenate([jumps, jumps + 1])], [0]):
        start, stop = spans[run - 1][0].start, spans[run - 1][0].stop
        own = jumps[slice(*np.searchsorted(jumps, [start - 1, stop]))]
        before, after = abs(away[own]), abs(away[own + 1])
        sizes = abs(speed[own + 1] - speed[own])
        if np.any((sizes > 0.3 * abs(away[start:stop]).max()) & (abs(after - before) > 0.5 * sizes)):
            entries, exits = own[(after > before) & (before < 3 * least)], own[(before > after) & (after < 3 * least)]
            start = entries[0] + 1 if len(entries) and not (len(exits) and exits[0] < entries[0]) else start
            stop = exits[-1] + 1 if len(exits) and not (len(entries) and entries[-1] > exits[-1]) else stop
            # A filter's tail counts, but not the median's lag at a step that stays.
            if (len(entries) and len(exits)) or start == 0 or stop == len(speed) or _fades(away[start:stop]):
                found[start:stop] = True
    return found


def _fades(away: Array) -> bool:
    """Whether a run that was entered by a jump dies away, or one that is left by a jump builds up."""
    return bool(abs(away).min() < 0.3 * abs(away).max())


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
