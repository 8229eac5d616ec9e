"""A recording, evenly sampled and in SI units."""

import copy
import functools
import math
import numbers
import os
import warnings
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from ...blocks import Block
from ...blocks._base import Array, FileError, ParameterError, PathLike, UnknownNameError, suggest
from ...blocks._core import Frame
from ...diagrams._tables import FileTable
from ...diagrams._wiring import Clock, exact, positive_time
from .channels import Choice, Choices, Chooser, option
from .duty import voltage_channels
from .names import LETTERS, Meaning, meanings, split_unit
from .probes import given_offsets, remove_offsets
from .shaft import shaft_channel, shaft_speed
from .source import Playback, Samples
from .timebase import time_base
from .units import factor
from .vectors import averaged, averaged_voltage, is_absent, space_vector

Timing: TypeAlias = Literal["held", "sampled"]


class RecordingWarning(UserWarning):
    """Something in a recording was repaired, or casts doubt on a replay."""


class Recording:
    """Evenly spaced samples from a file, a dict of arrays, a data frame or a `Result`.

    `voltage` and `current` are space vectors, and `speed` is in mechanical rad/s or None. `columns` has every
    column by its own name and in its own unit, as it was in the file. `offsets` has what was removed from each
    channel, in V or A. Printing a recording shows what was taken for what, and what was left out or corrected.

    Args:
        channels: the column, by name or by number from 1, for any of t, u_a, u_b, u_c, u_ab, u_bc, u_ca, u_alpha,
            u_beta, i_a, i_b, i_c, i_alpha, i_beta, speed, the encoder's angle, the duty ratios d_a, d_b and d_c, and
            their bus u_dc. None leaves a channel out.
        units: the unit of a channel, or of all of "voltage", "current" or "duty", where the file has none or a
            wrong one. That of an encoder's count is the counts in a turn, as in "4096/rev".
        scale: a further factor for a channel, such as a probe's; -1 reverses it.
        period: the sample period in s, where there is no column of time or it is not to be used.
        start, stop: the part to keep, in s on the recording's own time.
        offsets: the probes' offsets in V or A by channel, False to remove none, or True to find them. By default
            they are found, except in a result of this package.
        bus: a steady bus voltage in V, for duty ratios that were logged without one.
        sheet: the one sheet of a workbook, group of a TDMS or MDF file, or struct of a MAT file to read.
        data: a file's path, a dict of arrays by column, a data frame or a `Result`.
    """

    def __init__(
        self,
        data: Any,
        *,
        channels: Mapping[str, str | int | None] | None = None,
        units: Mapping[str, str] | None = None,
        scale: Mapping[str, float] | None = None,
        period: float | None = None,
        start: float | None = None,
        stop: float | None = None,
        offsets: Mapping[str, float] | bool | None = None,
        bus: float | None = None,
        sheet: str | None = None,
    ) -> None:
        from .arrays import read_table, table_of

        period = None if period is None else positive_time("period", period)
        for label, value in (("start", start), ("stop", stop)):
            if value is not None and (not isinstance(value, numbers.Real) or math.isnan(value)):
                raise ParameterError(f"{label} must be a number of seconds, not {value!r}.")
        if bus is not None and (not isinstance(bus, numbers.Real) or not 0 < bus < math.inf):
            raise ParameterError(
                f"bus must be a voltage above 0, not {bus!r}. For a column, use channels={{'u_dc': ...}}."
            )
        given = given_offsets(offsets)
        is_file = isinstance(data, str | os.PathLike)
        table = read_table(data, sheet) if is_file else table_of(data, "The recording", sheet)
        chooser = Chooser(table, channels, scale, units)
        self.name = os.path.basename(data) if is_file else table.source
        self._lacks: dict[str, str] = {}
        self._choices: Choices = {}
        groups = {}
        for quantity in LETTERS:
            try:
                groups[quantity] = (
                    voltage_channels(table, chooser, bus) if quantity == "voltage" else chooser.group(quantity)
                )
            except FileError as error:  # the other columns can still serve as sources
                self._lacks[quantity] = str(error)
        with np.errstate(all="ignore"):
            if not self._lacks:
                groups["shaft"] = shaft_channel(table, chooser)
            self._fill(table, groups, self._times(table, chooser, period), start, stop)
            search = offsets if isinstance(offsets, bool) else not chooser.own
            self.offsets = remove_offsets(table, groups, self._vectors, self.period, given, search)
        for choice in self._choices.values():  # keep what was chosen, but not the numbers a second time
            choice.column = copy.copy(choice.column)
            choice.column.values = np.empty(0)
            choice.column.native = None
        if not self._lacks:
            chooser.require_used(["t", *self._choices])
        self._own, self._notes, self._averaged = chooser.own, table.remarks(), False
        self._timing = _timing_by_names(groups.get("voltage", {}), table)
        for message in (*table.warnings, *table.doubts, *_missed(table, self._choices)):
            warnings.warn(message, RecordingWarning, stacklevel=2)

    @classmethod
    def load(cls, path: PathLike, **options: Any) -> "Recording":
        """Read a recording from a file.

        Args:
            path: a file of text, a workbook, or a MAT, NPZ, Parquet, TDMS, MDF or COMTRADE file.
            **options: those of `Recording`.
        """
        return cls(os.fspath(path), **options)

    def _times(self, table: FileTable, chooser: Chooser, period: float | None) -> Array:
        rows = len(table.columns[0].values)
        time, index = (None if period else chooser.single("t")), chooser.single("index")
        if time and table.period and not chooser.is_stated("t") and _is_count(time):
            time, index = None, time
        first = Choice(table.columns[0], Meaning("t"))
        if not (time or period) and _could_be_time(first) and not table.period:
            time = first
            time.meaning = Meaning("t", split_unit(first.column.name)[1])
        if time:
            self._choices["t"] = time = chooser.in_si("t", time)
            return time.column.values if time.factor == 1 else time.column.values * time.factor
        if not (step := period or table.period):
            names = ", ".join(column.name for column in table.columns[:40])
            raise FileError(
                f"{table.source} has no column of time, and states no sample period. The columns are: {names}. "
                f"{''.join(note + ' ' for note in table.remarks())}Give --period S (in Python, period=), or name the "
                f"column with {option('channel', 't', 'NAME')}."
            )
        if not period:
            table.notes.append(f"The file states a sample period of {step:.6g} s.")
        counts = index.column.values if index and _is_count(index) else np.arange(rows, dtype=float)
        origin = table.start
        if _could_be_time(first) and np.isclose(np.median(np.diff(first.column.values[:1000])), step, rtol=0.01):
            origin = origin if period else float(first.column.values[0])  # a column of time with no name
        return origin + step * counts

    def _fill(
        self, table: FileTable, groups: dict[str, Choices], times: Array, start: float | None, stop: float | None
    ) -> None:
        rows = _window(table, times, start, stop, groups.get("voltage", {}))
        witness = next((each.column.values for each in groups.get("current", {}).values()), None)
        base = time_base(table, times, rows, witness)
        self.period, self._start, self._count = base.period, base.start, base.count
        self._vectors = {q: space_vector(table, groups[q], rows, base) for q in LETTERS if q in groups}
        self.speed: Array | None = None
        for key, choice in groups.get("shaft", {}).items():
            self.speed = shaft_speed(table, key, choice, rows, base)
        self.columns: dict[str, Array] = {}
        for column in table.columns:
            name = f"{column.name} ({column.number})" if column.name in self.columns else column.name
            self.columns[name] = base.take(column.values)
        for group in groups.values():
            self._choices |= group

    @functools.cached_property
    def t(self) -> Array:
        """The time of each sample in s, starting where the recording's own does."""
        return self._start + Clock(exact(self.period)).times(self._count)

    @property
    def duration(self) -> float:
        """From the first sample to the last: how long to run a diagram that plays all of it."""
        return Clock(exact(self.period)).time(self._count - 1)

    @property
    def voltage(self) -> Array:
        return self._vector("voltage")

    @property
    def current(self) -> Array:
        return self._vector("current")

    def _vector(self, quantity: str) -> Array:
        if quantity in self._lacks:
            raise FileError(self._lacks[quantity])
        return self._vectors[quantity]

    def source(self, column: str | None = None) -> Block:
        """A block that plays the recording from t = 0, with `voltage`, `current` and, if recorded, `speed`.

        Args:
            column: a column's name. The block then has just that column, as `y`.
        """
        if column is None:
            return playback(self, "voltage", "current", *(["speed"] if self.speed is not None else []))
        if column not in self.columns:
            raise UnknownNameError(f"{self.name} has no column {column!r}. {suggest(column, self.columns)}")
        return Playback((("y", "any", None),), Samples({"y": self.columns[column]}, self.period))

    def averaged(self, period: float, *, voltage: Timing | None = None) -> "Recording":
        """A new recording of the means over groups of samples. Its voltage is held.

        Args:
            period: the new period in s; the nearest whole number of samples is taken.
            voltage: the timing of this recording's voltage, "sampled" or "held"; by default sampled unless it is a
                command.
        """
        count = round(positive_time("period", period) / self.period)
        if not 1 <= count <= self._count // 2:
            raise ParameterError(
                f"Cannot average {self.name} over {period:g} s: it has {self._count} samples, {self.period:g} s apart."
            )
        held = checked_timing(voltage or self._timing or "sampled") == "held" or self._averaged
        if count == 1:
            return self
        new = copy.copy(self)
        vars(new).pop("t", None)
        new.period, new._count = float(count * exact(self.period)), self._count // count
        new._start, new._averaged = self._start + (count - 1) / 2 * self.period, True
        new._notes = [*self._notes, f"Averaged over {count} samples of {self.period:.6g} s."]
        new.columns = {name: averaged(values, count) for name, values in self.columns.items()}
        new.speed = None if self.speed is None else averaged(self.speed, count)
        new._vectors = {
            name: averaged_voltage(values, count, held) if name == "voltage" else averaged(values, count)
            for name, values in self._vectors.items()
        }
        return new

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        span = f"from {self._start:.9g} to {self._start + self.duration:.9g} s"
        lines = [f"{self.name}: {self._count} samples, {self.period:.6g} s apart, {span}"]
        lines += [f"  {key:8}<- {choice}" for key, choice in self._choices.items()]
        lines += [f"  no {quantity} found" for quantity in self._lacks]
        return "\n".join([*lines, *(f"  {note}" for note in self._notes)])


def playback(recording: Recording, *names: str) -> Block:
    """A block with some of the voltage, the current and the speed."""
    ports: list[tuple[str, str, Frame | None]] = [(n, n, "alpha-beta" if n in LETTERS else None) for n in names]
    return Playback(tuple(ports), Samples({name: getattr(recording, name) for name in names}, recording.period))


def checked_timing(voltage: object) -> Timing:
    if voltage not in ("held", "sampled"):
        raise ParameterError(f"voltage must be 'held' or 'sampled', not {voltage!r}.")
    return "held" if voltage == "held" else "sampled"


def _timing_by_names(voltage: Choices, table: FileTable) -> Timing | None:
    """A command or a duty ratio is held. So is the voltage in this package's drives, unless it passed a filter."""
    if "u_dc" in voltage:
        return "held"
    first = next(iter(voltage.values()), None)
    if first is None:
        return None
    block, blocks = first.column.name.split(".")[:-1], {column.name.partition(".")[0] for column in table.columns}
    if block == ["grid"] or (block == ["voltage_clarke"] and blocks & {"grid", "voltage_filter"}):
        return "sampled"
    return "held" if first.meaning.is_command or block in (["controller"], ["voltage_clarke"]) else None


def _missed(table: FileTable, choices: Choices) -> list[str]:
    """A warning for each column that was left out, though its name says that it is one of those still wanted."""
    wanted = {"speed", "angle"} if choices.keys().isdisjoint({"speed", "angle"}) else set()
    return [
        f"{table.source}: {name!r} is left out: {reason}."
        for name, reason in table.left_out.items()
        if any(meaning.channel in wanted for meaning in meanings(name))
        and not any(repr(name) in d for d in table.doubts)
    ]


def _is_count(choice: Choice) -> bool:
    """Whether a column numbers the rows, though it may skip some."""
    values, unit = choice.column.values[:1000], choice.column.unit or choice.meaning.unit
    return len(values) > 1 and not factor("time", unit) and np.median(np.diff(values)) == 1 and values[0] % 1 == 0


def _could_be_time(choice: Choice) -> bool:
    """Whether a first column of unknown name rises evenly, and is no mere count."""
    steps = np.diff(choice.column.values[:1000])
    if not len(steps) or _is_count(choice):
        return False
    return choice.column.clock or bool(np.mean(abs(steps - np.median(steps)) < 0.5 * np.median(steps)) > 0.9)


def _window(table: FileTable, times: Array, start: float | None, stop: float | None, voltage: Choices) -> slice:
    """The rows from `start` to `stop`, less any at either end that lack the time or the voltage."""
    absent = is_absent(times)
    for key, choice in voltage.items():
        absent |= key != "u_dc" and is_absent(choice.column.values)
    first, last = int(np.argmin(absent)), len(absent) - int(np.argmin(absent[::-1]))
    if (first, last) != (0, len(times)):
        table.warnings.append(
            f"{table.source}: the time or the voltage is missing at one end, so only {table.place(first)} to "
            f"{table.place(last - 1)} are used."
        )
    span = f" It runs from {times[first]:.9g} to {times[last - 1]:.9g} s."
    if start is not None:
        reached = times[first:last] >= start - 1e-12 * abs(start)
        first += int(np.argmax(reached)) if reached.any() else len(reached)
    if stop is not None and (passed := times[first:last] > stop + 1e-12 * abs(stop)).any():
        last = first + int(np.argmax(passed))
    if last - first < 2:
        asked = "" if start is None and stop is None else f" between start and stop.{span}"
        raise FileError(f"{table.source} has fewer than two rows of data{asked or '.'}")
    return slice(first, last)
