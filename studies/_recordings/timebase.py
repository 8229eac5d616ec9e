"""From a column of time stamps to evenly spaced samples."""

from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, FileError
from ...diagrams._tables import FileTable

LONGEST_BRIDGE = 5
"""The most missing samples in a row that are filled in."""

ONE_SIDE = "Take a part of the recording with --start and --stop (in Python, start= and stop=)."


@dataclass
class TimeBase:
    """Samples at start + k period, made from the table's `rows`: as they are, or interpolated from `stamps`."""

    start: float
    period: float
    count: int
    rows: "slice | np.ndarray"
    stamps: Array | None = None

    def take(self, values: Array) -> Array:
        if self.stamps is None:
            return values[self.rows]
        found: Array = np.interp(np.arange(self.count) * self.period, self.stamps, values[self.rows])
        return found

    def take_mean(self, values: Array) -> Array:
        """As `take`, but keeping the area of pulses that a variable-step solver resolved more finely."""
        if self.stamps is None or np.percentile(steps := np.diff(self.stamps), 10) > 0.25 * self.period:
            return self.take(values)
        values = values[self.rows]
        area = np.concatenate([[0.0], np.cumsum(steps * (values[1:] + values[:-1]) / 2)])
        edges = np.clip((np.arange(self.count + 1) - 0.5) * self.period, self.stamps[0], self.stamps[-1])
        k = np.minimum(np.searchsorted(self.stamps, edges, side="right"), len(steps)) - 1
        beyond = (edges - self.stamps[k]) * (values[k] + np.interp(edges, self.stamps, values)) / 2
        found: Array = np.diff(area[k] + beyond) / np.diff(edges)
        return found


def time_base(table: FileTable, times: Array, rows: slice, witness: Array | None) -> TimeBase:
    """`witness` is a smooth channel. It tells whether uneven stamps are true, or only the logger's jitter."""
    start = float(times[rows.start])
    t = times[rows] - start

    def place(row: int) -> str:
        return f"{table.source}, {table.place(rows.start + row)}"

    if len(wrong := np.flatnonzero(~np.isfinite(t))):
        raise FileError(f"{place(wrong[0])}: the time is missing. Correct or delete that row.")
    steps = np.diff(t)
    if len(wrong := np.flatnonzero(steps < 0)):
        before, after = t[wrong[0] : wrong[0] + 2] + start
        raise FileError(
            f"{place(wrong[0] + 1)}: time runs backwards, from {before:.9g} to {after:.9g} s. If the file holds "
            "several records, split it there; otherwise correct or sort the rows."
        )
    if not 1e-15 * len(t) < t[-1] < 1e15:
        raise FileError(f"{table.source}: the time {'never changes' if t[-1] < 1 else 'is absurd'}. Give the period.")
    period, wander = _fit(t)
    if wander <= 0.01 * period:
        return TimeBase(start, _simplest(period, wander / len(t)), len(t), rows)

    kept = np.arange(len(t))
    repeats = np.flatnonzero(steps == 0)
    spread = _usual_longest(steps) - np.percentile(steps, 1)
    coarse = len(repeats) > max(0.02 * len(t), 3)
    if coarse and wander <= 1.1 * spread:
        table.notes.append(f"The time stamps are coarser than the samples, which are taken as {period:.6g} s apart.")
        return TimeBase(start, _simplest(period, wander / len(t)), len(t), rows)
    if len(repeats):
        table.warnings.append(
            f"{place(repeats[0] + 1)}: the time {start + t[repeats[0]]:.9g} s repeats{_others(len(repeats))}. "
            "The last row of each time is used."
        )
        kept = np.delete(kept, repeats)
        t = t[kept]
        steps = np.diff(t)

    typical, longest = float(np.median(steps)), _usual_longest(steps)
    regular = np.percentile(steps, 10) > 0.4 * typical and longest < 2.1 * typical
    gaps = _gaps(t, steps, longest) if regular else np.flatnonzero(steps > max(10 * typical, 2e-3))
    if len(gaps):
        typical = float(np.delete(steps, gaps).mean())
        long = gaps[steps[gaps] > (LONGEST_BRIDGE + 1.5) * typical] if regular and not coarse else gaps
        first = (long if len(long) else gaps)[0]
        message = (
            f"{place(kept[first] + 1)}: there is a gap in time, from {start + t[first]:.9g} to "
            f"{start + t[first + 1]:.9g} s, where the usual step is {typical:.4g} s{_others(len(gaps))}."
        )
        if len(long):
            raise FileError(f"{message} {ONE_SIDE}")
        table.warnings.append(f"{message} It is bridged by straight lines.")
    counts = np.ones(len(steps))
    counts[gaps] = np.round(steps[gaps] / typical)
    ticks = np.concatenate([[0.0], np.cumsum(counts)])
    period, wander = _fit(t, ticks)
    chosen = rows.start + kept
    even = regular and wander <= max(1.5 * spread, 1e-3 * t[-1], 0.01 * period)
    if even and (wander <= 0.01 * period or witness is None or not _follows_stamps(witness[chosen], t, ticks)):
        if wander > 0.01 * period:
            table.notes.append(f"The time stamps jitter by {wander / 2:.2g} s; the samples are taken as evenly spaced.")
        period = _simplest(period, wander / len(t))
        return TimeBase(start, period, int(ticks[-1]) + 1, chosen, ticks * period if len(gaps) else None)
    period = _simplest(min(period, max(typical, period / 4)), 1e-3 * period)
    table.notes.append(f"The time step varies from {steps.min():.3g} to {steps.max():.3g} s, so it is resampled.")
    if steps.max() > 1.75 * typical and (regular or steps.max() > 5e-4):
        worst = int(np.argmax(steps))
        table.warnings.append(
            f"{place(kept[worst + 1])}: the time step varies, and here leaves a gap of {steps[worst]:.3g} s after "
            f"{start + t[worst]:.9g} s, where the usual step is {typical:.3g} s. It is bridged by straight lines."
        )
    return TimeBase(start, period, int(t[-1] / period * (1 + 1e-12)) + 1, chosen, t)


def rises(values: Array) -> bool:
    """Whether a column could be a time, but for a few damaged rows."""
    steps = np.diff(values[:5000])
    return bool(np.sum(steps > 0) > 20 * np.sum(steps < 0))


def _others(count: int) -> str:
    return f" (and at {count - 1} more places)" if count > 1 else ""


def _fit(t: Array, ticks: Array | None = None) -> tuple[float, float]:
    """The slope of the best line through the stamps, and the width of the band that they fill around it."""
    centred = np.arange(len(t), dtype=float) if ticks is None else ticks.copy()
    centred -= centred.mean()
    slope = float(centred @ t / (centred @ centred))
    centred *= slope
    centred -= t
    return slope, float(np.ptp(centred))


def _usual_longest(steps: Array) -> float:
    """The longest step but for a few."""
    moving = steps[steps > 0]
    return float(np.percentile(moving, 99 if len(moving) > 1000 else 90, method="lower"))


def _gaps(t: Array, steps: Array, longest: float) -> "np.ndarray":
    """The long steps after which the stamps stay late. A single late stamp is only jitter."""
    usual = float(steps[steps <= 1.3 * longest].mean())
    late = t - usual * np.arange(len(t))
    found = np.flatnonzero(steps > max(1.5 * usual, 1.02 * longest))
    before, after = (np.clip(found[:, None] + shift + np.arange(3), 0, len(t) - 1) for shift in (-2, 1))
    return np.compress(np.median(late[after], axis=1) - np.median(late[before], axis=1) > 0.6 * usual, found)


def _follows_stamps(values: Array, t: Array, ticks: Array) -> bool:
    """Whether a channel is smoother against its stamps than against its row numbers."""

    def roughness(x: Array) -> float:
        share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        return float(np.nansum((values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])) ** 2))

    return roughness(t) < 0.9 * roughness(ticks)


def _simplest(period: float, doubt: float) -> float:
    """The period or rate with the fewest digits that the stamps allow."""
    for digits in range(12):
        for simple in (float(f"{period:.{digits}e}"), 1 / float(f"{1 / period:.{digits}e}")):
            if abs(simple - period) <= doubt + 1e-11 * period:
                return simple
    return period
