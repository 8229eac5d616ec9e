"""From the chosen columns to space vectors, with missing values dealt with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._base import Array, FileError
from ...blocks._drive import clarke
from ...diagrams._tables import FileTable
from .channels import Choice, Choices
from .names import PARTS, form_of, quantity_of
from .timebase import LONGEST_BRIDGE, ONE_SIDE, TimeBase

_OVERFLOW = 1e30  # instruments write 9.9e37 for a reading out of range
_ROWS_AT_ONCE = 1 << 16


def is_absent(values: Array) -> "np.ndarray":
    return ~((values < _OVERFLOW) & (values > -_OVERFLOW))


def channel_values(table: FileTable, key: str, choice: Choice, rows: slice) -> Array:
    """A column with its missing values filled in; those of a current stay NaN, which an estimator skips."""
    values, quantity = choice.column.values, quantity_of(key)
    absent = rows.start + np.flatnonzero(is_absent(values[rows]))
    if not len(absent):
        return values
    runs = np.split(absent, np.flatnonzero(np.diff(absent) > 1) + 1) if quantity in ("voltage", "duty") else []
    worst = max(runs, key=len, default=absent)
    where = f"{table.source}, {table.place(worst[0])}: {choice.column.name!r} has no value"
    if (runs and len(worst) > LONGEST_BRIDGE) or len(absent) == rows.stop - rows.start:
        raise FileError(f"{where} for {len(worst)} rows, which is too long a gap to bridge. {ONE_SIDE}")
    values = np.where(is_absent(values), np.nan, values)
    if quantity != "current":
        present = np.flatnonzero(~np.isnan(values))
        values[absent] = np.interp(absent, present, values[present])
    cure = "The estimator does without" if quantity == "current" else "Such a gap is bridged by a straight line"
    table.warnings.append(f"{where} ({len(absent)} missing in all). {cure}.")
    return values


def vector_of(channels: Mapping[str, Any]) -> Array:
    """Alpha and beta, along the last axis, from the values of the channels of one quantity."""
    form = form_of(next(iter(channels)))
    known = {key[2:]: values for key, values in channels.items()}
    if form == "vector":
        return np.stack([known["alpha"], known["beta"]], axis=-1)
    rest = -np.sum(list(known.values()), axis=0)
    a, b, c = (known.get(part, rest) for part in PARTS[form])
    found: Array = clarke((a, b, c) if form == "phases" else ((a - c) / 3, (b - a) / 3, (c - b) / 3)).T
    return found


def space_vector(table: FileTable, choices: Choices, rows: slice, base: TimeBase) -> Array:
    """Alpha and beta side by side. Duty ratios come with their bus."""
    first = next(iter(choices))
    take = base.take if quantity_of(first) == "current" else base.take_mean
    columns = {key: (take(channel_values(table, key, each, rows)), each.factor) for key, each in choices.items()}
    form, vector = form_of(first), np.empty((base.count, 2))
    common = total = 0.0
    for start in range(0, base.count, _ROWS_AT_ONCE):
        stretch = slice(start, start + _ROWS_AT_ONCE)
        known = {key: values[stretch] * factor for key, (values, factor) in columns.items()}
        bus = known.pop("u_dc", None)
        vector[stretch] = vector_of(known) if bus is None else vector_of(known) * bus[:, None]
        if len(known) == 3:
            parts = np.nan_to_num(list(known.values()))
            parts -= parts.mean()  # an offset that all three share cancels in the vector
            common += np.sum(parts.sum(axis=0) ** 2)
            total += np.sum(parts**2) / 3
    # Phase voltages may have any common part, but three currents or line voltages must cancel.
    if common > 0.25 * total and (form == "lines" or quantity_of(first) == "current"):
        table.warnings.append(
            f"{table.source}: {', '.join(repr(each.column.name) for each in choices.values())} do not sum to zero, "
            f"but to {np.sqrt(common / total):.0%} of one. A probe may be reversed, off or wrongly scaled."
        )
    return vector


def averaged(values: Array, count: int) -> Array:
    """The mean of each `count` rows, leaving out those that are missing."""
    blocks = values[: len(values) // count * count].reshape(-1, count, *values.shape[1:])
    mean: Array = blocks.mean(axis=1)
    if (broken := np.isnan(mean).reshape(len(mean), -1).any(axis=1)).any():
        with np.errstate(invalid="ignore"):
            mean[broken] = np.nansum(blocks[broken], axis=1) / np.sum(~np.isnan(blocks[broken]), axis=1)
    return mean


def averaged_voltage(voltage: Array, count: int, held: bool) -> Array:
    """The voltage to hold from one mean of the current to the next.

    It is the slope of the voltage's integral, averaged just as the current is. Both sides of the motor's equations
    then pass through the same filter, so neither the carrier's frequency nor its phase has to be known.
    """
    integral = np.cumsum(voltage, axis=0)
    integral -= voltage if held else 0.5 * voltage
    slopes = np.diff(averaged(integral, count), axis=0) / count
    return np.concatenate([slopes, slopes[-1:]])
