"""The measured speed: from a column of speed, or from an encoder's angle or count."""

import dataclasses

import numpy as np

from ...blocks._base import Array, FileError
from ...diagrams._tables import FileTable
from . import angles, units
from .channels import Choice, Choices, Chooser, option
from .glitches import bridged, glitches_in, leap_in, updates_in
from .names import meanings
from .timebase import ONE_SIDE, TimeBase
from .vectors import channel_values, is_absent

_LOOK_BACK = 20  # steps, which give a coarse count's speed to about 5%
_SAME_SPEED = 0.2  # the share by which that may differ from the speed while the reading is frozen


def shaft_channel(table: FileTable, chooser: Chooser) -> Choices:
    """The speed or the angle, or neither. A speed goes first, unless the user names an angle."""
    if chooser.is_mapped("angle"):
        return _angle_channel(table, chooser, chooser.single("angle"))
    speed = chooser.single("speed")
    if speed and not _holds_angle(speed, chooser.stated_unit("speed")):
        return {"speed": chooser.in_si("speed", speed)}
    if not speed and (chooser.is_refused("speed") or chooser.own):
        return {}
    try:
        return _angle_channel(table, chooser, speed or chooser.single("angle"))
    except FileError as error:  # the rest of the recording can do without
        if chooser.is_stated("angle") or chooser.is_mapped("speed"):
            raise
        table.warnings.append(f"{error} Until then no speed is read.")
        return {}


def _samples(choice: Choice) -> tuple[Array, Array]:
    """The rows and the values of a channel as it was sampled, less the missing ones."""
    column = choice.column
    rows, values = column.native or (np.arange(len(column.values), dtype=np.float64), column.values)
    present = ~is_absent(values)
    return (rows, values) if present.all() else (rows[present], values[present])


def _holds_angle(choice: Choice, stated: str | None) -> bool:
    """Whether what is named like a speed, or was given as one, is an angle: by its unit, or by how it runs."""
    unit = stated or choice.column.unit or choice.meaning.unit
    if unit and not units.is_count(unit):
        return bool(units.factor("angle", unit))
    if any(meaning.channel == "angle" for meaning in meanings(choice.column.name)):
        return True
    if choice.meaning.lettering and not choice.meaning.lettering.endswith(("encoder", "enc")):
        return False
    values = _samples(choice)[1]
    wrap = angles.wrap_of(values)
    steps = angles.steps_of(values, wrap)
    signs = np.sign(steps[steps != 0])
    if len(signs) < 8 or np.mean(signs[1:] == signs[:-1]) < 0.9:  # a speed wavers
        return False
    if wrap:
        return angles.unit_by_wrap(wrap, angles.is_whole(values)) is not None
    late = steps[len(steps) // 2 :]  # a speed levels off, but an angle climbs on
    return bool(np.ptp(values) > 0.5 * abs(values).max() and abs(late.sum()) > 0.45 * np.ptp(values))


def _angle_channel(table: FileTable, chooser: Chooser, choice: Choice | None) -> Choices:
    if choice is None:
        return {}
    chooser.take_for_angle()
    written = choice.column.unit or choice.meaning.unit
    relative = units.is_count(written) or written.lower() == "pu"
    if chooser.stated_unit("angle") or (written and not relative):
        return {"angle": chooser.in_si("angle", choice)}
    values = _samples(choice)[1]
    if not len(values) or not np.ptp(values):
        table.notes.append(f"{choice.column.name!r} never changes, so it is not taken for an encoder.")
        return {}
    wrap, counted = angles.wrap_of(values), angles.is_whole(values)
    unit = angles.unit_by_wrap(wrap, counted) if wrap else None if counted or relative else "rad"
    if unit is None and not chooser.is_stated("angle"):
        raise FileError(
            f"{table.source}: {choice.column.name!r} is an encoder's {'count' if counted else 'angle'}, but does not "
            f"show how much is one turn. Give that with {option('unit', 'angle', '4096/rev')}, or leave it out with "
            "--channel speed=none."
        )
    marked = Choice(dataclasses.replace(choice.column, unit=unit or "rad"), choice.meaning._replace(unit=""))
    return {"angle": dataclasses.replace(chooser.in_si("angle", marked), assumed=True)}


def shaft_speed(table: FileTable, key: str, choice: Choice, rows: slice, base: TimeBase) -> Array:
    """The speed in rad/s at each sample, with glitches left out."""
    filled = channel_values(table, key, choice, rows)
    places, values = _samples(choice)
    first, last = np.searchsorted(places, [rows.start, rows.stop - 1], side="left")
    kept = slice(max(first - (choice.column.native is not None), 0), last + 1)
    places, values = places[kept], values[kept]
    if len(values) < 2:
        return base.take(filled) * choice.factor if key == "speed" else np.zeros(base.count)
    row_time = base.period * (base.count - 1) / (rows.stop - rows.start - 1)
    updates = updates_in(values)
    fresh = slice(None) if updates is None else updates
    stride = float(np.median(np.diff(places[fresh][:100_000])))
    if key == "speed":
        bad = glitches_in(values[fresh] * choice.factor, stride * row_time)
        if bad.any():
            bad = bad if updates is None else np.repeat(bad, np.diff(updates, append=len(values)))
            _report(table, choice, places, values, bad)
            filled = np.interp(np.arange(len(filled)), places[~bad], values[~bad])
            values = bridged(values, bad)
        _report_leap(table, choice, places[fresh], values[fresh], stride * row_time)
        return base.take(filled) * choice.factor

    if updates is not None:  # and the last sample, if the shaft has long stood still
        updates = np.append(updates, len(values) - 1) if places[-1] - places[updates[-1]] > 2 * stride else updates
        places, values = places[updates], values[updates]
    wrap = angles.wrap_of(values)
    angle = _unwrapped(table, choice, places, values, wrap, row_time)
    every_row = np.arange(len(filled), dtype=float)
    if stride <= 1:
        speed, span = angles.speed_of(base.take(_extended(every_row, places, angle)), base.period)
    else:
        even, step = np.linspace(places[0], places[-1], round((places[-1] - places[0]) / stride) + 1, retstep=True)
        slow, span = angles.speed_of(np.interp(even, places, angle), float(step) * row_time)
        speed = base.take(np.interp(every_row, even, slow))
    wraps = f", which wraps at {wrap:.10g}," if wrap else ""
    table.notes.append(f"The speed is the slope of {choice.column.name!r}{wraps} over {1e3 * span:.3g} ms.")
    return speed


def _extended(wanted: Array, places: Array, angle: Array) -> Array:
    """An angle at every row. Beyond its ends it turns on as it did."""
    reach = min(20, len(places) - 1)
    before = (angle[reach] - angle[0]) / (places[reach] - places[0])
    after = (angle[-1] - angle[-1 - reach]) / (places[-1] - places[-1 - reach])
    beyond = before * np.minimum(wanted - places[0], 0) + after * np.maximum(wanted - places[-1], 0)
    found: Array = np.interp(wanted, places, angle) + beyond
    return found


def _unwrapped(
    table: FileTable, choice: Choice, places: Array, values: Array, wrap: float | None, row_time: float
) -> Array:
    """The angle in rad from its first sample, without wraps, bad readings, or jumps such as a reset at the index."""
    steps = angles.steps_of(values, wrap) * choice.factor
    spans = np.diff(places)
    rates = steps / (spans * row_time)
    period = row_time * float(np.median(spans))
    count = angles.resolution_of(steps)
    bad = glitches_in(rates, period, count / period)
    if not bad.any():
        return np.concatenate([[0.0], np.cumsum(steps)])
    mended = bridged(rates, bad) * spans * row_time
    turn = abs(wrap * choice.factor) if wrap else None
    reported = np.zeros(len(values), dtype=bool)
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges:
        missed = steps[start:stop].sum() - mended[start:stop].sum()
        missed -= turn * round(missed / turn) if turn else 0.0
        slack = 0.1 * abs(steps[start:stop] - mended[start:stop]).max() + 2 * count
        if abs(missed) < slack:  # it came back to the true angle
            mended[start:stop] += missed / (stop - start)
        elif (frozen := _frozen_from(steps, start, stop)) is not None:
            start = frozen
            mended[start:stop] = steps[start:stop].mean()
        if spans[start:stop].max() <= 1.5 * np.median(spans[:1000]):  # else a gap hid some turns, and is reported
            reported[start + 1 : max(stop, start + 2)] = True
    if reported.any():
        _report(table, choice, places, values, reported)
    return np.concatenate([[0.0], np.cumsum(mended)])


def _frozen_from(steps: Array, start: int, stop: int) -> int | None:
    """Where the reading froze, if these steps only catch up with the speed that it had until then."""
    first = start
    while first and not steps[first - 1]:
        first -= 1
    if not 0 < first < start:
        return None
    before = steps[max(first - _LOOK_BACK, 0) : first].mean()
    return first if abs(steps[first:stop].mean() - before) < _SAME_SPEED * abs(before) else None


def _report_leap(table: FileTable, choice: Choice, places: Array, values: Array, period: float) -> None:
    """Which side of a lasting jump is true cannot be told. In a simulation both may be."""
    if choice.column.name != "motor.speed" and (at := leap_in(values * choice.factor, period)) is not None:
        table.warnings.append(
            f"{table.source}, {table.place(round(places[at + 1]))}: {choice.column.name!r} jumps from "
            f"{values[at]:.6g} to {values[at + 1]:.6g} and stays, which no shaft can. The encoder may have failed "
            f"on one side. {ONE_SIDE}"
        )


def _report(table: FileTable, choice: Choice, places: Array, values: Array, bad: "np.ndarray") -> None:
    starts = np.flatnonzero(np.diff(bad, prepend=False) & bad)
    first = starts[0]
    more = ", ".join(table.place(round(places[at])) for at in starts[1:4])
    more = (
        f" There are more at {more}{f' and {len(starts) - 4} other places' if len(starts) > 4 else ''}." if more else ""
    )
    table.warnings.append(
        f"{table.source}, {table.place(round(places[first]))}: {choice.column.name!r} has a glitch, a jump to "
        f"{values[first]:.6g} that no shaft can make.{more} Such samples ({bad.sum()} in all) are left out, and "
        "bridged by straight lines."
    )
