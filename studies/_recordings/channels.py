"""Choosing the columns that hold time, voltage, current and speed."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import FileError, ParameterError, suggest
from ...diagrams._tables import Column, FileTable
from . import units
from .names import PARTS, PHASED, Meaning, form_of, meanings, quantity_of, split_unit
from .timebase import rises

CHANNELS = (
    "t",
    *(f"u_{part}" for parts in PARTS.values() for part in parts),
    *(f"i_{part}" for form in ("phases", "vector") for part in PARTS[form]),
    *(f"d_{part}" for part in PARTS["phases"]),
    "u_dc",
    "speed",
    "angle",
)
_NEEDED = {("voltage", "phases"): 3, ("voltage", "lines"): 2, ("current", "phases"): 2, ("duty", "phases"): 3}
_FORMS = {
    "voltage": "three phases, two line-to-line voltages, alpha and beta, or three duty ratios and a bus",
    "current": "two or three phases, or alpha and beta",
    "duty": "all three phases",
}
# In a result of this package, what its estimator was given; the first that is there.
_OWN = {
    "voltage": ("recording.voltage", "voltage_clarke.y", "controller.voltage", "grid.voltage", "inverter.voltage"),
    "current": ("recording.current", "clarke.y", "motor.current"),
}


@dataclass
class Choice:
    """A column taken for a channel. It is in SI units once multiplied by `factor`."""

    column: Column
    meaning: Meaning
    factor: float = 1.0
    unit: str = ""
    assumed: bool = False

    def __str__(self) -> str:
        said = self.unit if not self.assumed else f"{self.unit} assumed"
        return f"{self.column.name!r} ({said}{'' if self.factor == 1 else f', times {self.factor:.6g}'})"


Choices = dict[str, Choice]


def option(kind: str, key: str, value: str) -> str:
    """How to give an option, on the command line and in Python."""
    return f"--{kind} {key}={value} (in Python, {kind}{'' if kind == 'scale' else 's'}={{'{key}': ...}})"


class Chooser:
    """`channels`, `scale` and `stated` units are the user's, and go before anything that the names say."""

    def __init__(
        self,
        table: FileTable,
        channels: Mapping[str, str | int | None] | None,
        scale: Mapping[str, float] | None,
        stated: Mapping[str, str] | None,
    ) -> None:
        self._table, self.own = table, False
        self._mapped, self._scale, self._units = (
            dict(by_channel(label, given))
            for label, given in (("channels", channels), ("scale", scale), ("units", stated))
        )
        for key, value in self._scale.items():
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < abs(float(value)) < math.inf:
                raise ParameterError(f"The scale of {key} must be a finite number other than 0, not {value!r}.")
        named = {k: self._find(k, v) for k, v in self._mapped.items() if v is not None and k not in PHASED}
        self._given = {key: _given_choice(key, column) for key, column in named.items()}
        taken = list(named.values())
        for key, column in named.items():
            if taken.count(column) > 1:
                raise ParameterError(f"The column {column.name!r} is given for {key} and for another channel too.")
        self._free = [(c, meaning) for c in table.columns if c not in taken for meaning in meanings(c.name)]

    def _find(self, key: str, wanted: object) -> Column:
        """A column by its name, or else by its place."""
        columns, text = self._table.columns, str(wanted).strip()
        tests = (
            lambda c: isinstance(wanted, str) and c.name == text,
            lambda c: isinstance(wanted, str) and text.lower() in (c.name.lower(), split_unit(c.name)[0].lower()),
            lambda c: str(c.number) == text,
            lambda c: c.name.lower().endswith(("." + text.lower(), "/" + text.lower())),
        )
        for test in tests:
            if len(found := list(filter(test, columns))) == 1:
                return found[0]
            if found:
                places = " and ".join(str(column.number) for column in found)
                raise FileError(f"{self._table.source}: columns {places} are all {text!r}. Give {key} by number.")
        hint = suggest(text, (column.name for column in columns))
        raise FileError(f"{self._table.source} has no column {text!r} of numbers for {key}. {hint}")

    def single(self, channel: str) -> Choice | None:
        """A channel of one column, before its unit is applied."""
        if channel in self._mapped:
            return self._given.get(channel)
        found = [Choice(column, meaning) for column, meaning in self._free if meaning.channel == channel]
        found = [each for each in found if not np.isnan(each.column.values).all()]
        if channel == "t":  # a T for torque or temperature may stand beside the real one
            found = [each for each in found if rises(each.column.values)] or found
        if channel == "speed":
            found = [each for each in found if not _counts_rows(each.column)]

        def rank(each: Choice) -> tuple[object, ...]:
            brief = channel == "speed" and len(each.meaning.lettering) < 2 and not each.meaning.unit
            brief |= (
                channel == "t"
                and split_unit(each.column.name)[0] == "T"
                and not units.factor("time", each.meaning.unit)
            )
            if channel == "angle":  # a bare "theta" may as well be a controller's
                brief = each.meaning.lettering in ("theta", "angle")
            if channel == "u_dc":
                brief = each.meaning.is_command
            return each.column.name != f"motor.{channel}", bool(each.meaning.context), each.column.clock, brief

        best = [each for each in found if rank(each) == min(map(rank, found))]
        if channel != "index" and not all(_are_proportional(best[0].column, other.column) for other in best[1:]):
            raise self.ambiguous(channel, [each.column for each in best], "NAME")
        return best[0] if best else None

    def ambiguous(self, key: str, columns: Iterable[Column], value: str) -> FileError:
        names = " and ".join(f"{column.name!r} (column {column.number})" for column in columns)
        return FileError(
            f"{self._table.source}: {names} could each be {key}. Choose with {option('channel', key, value)}."
        )

    def group(self, quantity: str) -> Choices:
        """The columns of the voltage, the current or the duty ratios, in SI units."""
        given = {key: each for key, each in self._given.items() if quantity_of(key) == quantity}
        if len({form_of(key) for key in given}) > 1:
            raise ParameterError(f"channels mixes two forms of the {quantity}: {', '.join(given)}. Keep one.")
        if stem := self._mapped.get(quantity):
            found = self._by_stem(quantity, str(stem))
            if not found:
                raise FileError(f"{self._table.source} has no columns such as '{stem}_a' or '{stem}_alpha'.")
        elif not given and (own := [c for name in _OWN.get(quantity, ()) if (c := self._by_stem(quantity, name))]):
            found, self.own = own[0], True
        else:
            found = self._by_names(quantity, given)
        return {key: self.in_si(key, found[key]) for key in CHANNELS if key in found}

    def _by_stem(self, quantity: str, stem: str) -> Choices:
        by_name = {column.name: column for column in self._table.columns}
        for form, suffixes in (("vector", PARTS["vector"]), ("phases", PARTS["phases"]), ("phases", "123")):
            if all(f"{stem}_{suffix}" in by_name for suffix in suffixes):
                keys = [f"{PHASED[quantity]}_{part}" for part in PARTS[form]]
                return {k: Choice(by_name[f"{stem}_{s}"], Meaning(k)) for k, s in zip(keys, suffixes, strict=True)}
        return {}

    def _by_names(self, quantity: str, given: Choices) -> Choices:
        groups: dict[tuple[str, str, tuple[str, ...]], list[Choice]] = {}
        for column, meaning in self._free:
            key = meaning.channel.lstrip("-")
            if quantity_of(key) == quantity and key not in self._mapped and not np.isnan(column.values).all():
                choice = Choice(column, meaning._replace(channel=key), 1.0 if key == meaning.channel else -1.0)
                groups.setdefault((form_of(key), meaning.lettering, meaning.context), []).append(choice)
        ranked: list[tuple[tuple[object, ...], Choices, list[Choice]]] = []
        for (form, lettering, context), members in groups.items():
            found = {each.meaning.channel: each for each in members} | given
            loose = lettering in ("rst", "ryb", "012") and len(found) < 3  # "is" and "ir" are rarely phases
            if not loose and all(form_of(key) == form for key in given):
                order = (not _is_whole(quantity, found), members[0].meaning.is_command, bool(context))
                ranked.append(((*order, list(PARTS).index(form), -len(found), lettering == "012"), found, members))
        ranked.sort(key=lambda item: item[0])
        if _is_whole(quantity, given) and (not ranked or ranked[0][0][2]):
            return given
        found = ranked[0][1] if ranked else given
        if not _is_whole(quantity, found):
            raise self._missing(quantity, found)
        rivals = [each for rank, _, members in ranked if rank == ranked[0][0] for each in members]
        for key in found:
            same = [each.column for each in rivals if each.meaning.channel == key]
            if not all(np.array_equal(same[0].values, other.values, equal_nan=True) for other in same[1:]):
                raise self.ambiguous(key, same, "NAME")
        return found

    def _missing(self, quantity: str, found: Choices) -> FileError:
        letter, table = PHASED[quantity], self._table
        keys = [f"{letter}_{part}" for part in PARTS[form_of(next(iter(found))) if found else "phases"]]
        lacking = [key for key in keys if key not in found]
        have = f" beside {', '.join(repr(each.column.name) for each in found.values())}" if found else ""
        names = [column.name for column in table.columns]
        return FileError(
            f"{table.source}: the {quantity} is missing: no column was found for {', '.join(lacking)}{have}. It needs "
            f"{_FORMS[quantity]}. The columns are: {', '.join(names[:40])}{', ...' * (len(names) > 40)}. "
            f"{''.join(note + ' ' for note in table.remarks())}Say which is which with "
            f"{option('channel', lacking[0], 'NAME')}, by name or by number."
        )

    def is_mapped(self, quantity: str) -> bool:
        """Whether the user named a column for any channel of a quantity."""
        return any(quantity_of(key) == quantity and value is not None for key, value in self._mapped.items())

    def stated_unit(self, channel: str) -> str | None:
        return None if (unit := self._units.get(channel)) is None else str(unit)

    def take_for_angle(self) -> None:
        """The speed comes from an angle, so a unit or a scale given for the one is that of the other."""
        if "speed" in self._units:
            self._units.setdefault("angle", self._units.pop("speed"))
        if "speed" in self._scale:
            self._scale["angle"] = self._scale.get("angle", 1.0) * self._scale.pop("speed")

    def is_refused(self, channel: str) -> bool:
        return self._mapped.get(channel, "") is None

    def offers_duty(self) -> bool:
        """Whether several names suggest duty ratios. Without a bus, D0 and D1 are a scope's digital inputs."""
        found = {c for c, meaning in self._free if quantity_of(meaning.channel) == "duty"}
        return sum(not re.fullmatch(r"D\d+|dt", column.name) for column in found) > 1 or (
            len(found) > 2 and any(meaning.channel == "u_dc" for _, meaning in self._free)
        )

    def is_stated(self, key: str) -> bool:
        """Whether the user gave a channel's unit or scale."""
        return any(name in given for name in (key, quantity_of(key)) for given in (self._units, self._scale))

    def in_si(self, key: str, choice: Choice) -> Choice:
        quantity, column = quantity_of(key), choice.column
        stated = self._units.get(key, self._units.get(quantity))
        scale = float(self._scale.get(key, 1.0) * self._scale.get(quantity, 1.0) ** (quantity != key))
        written = [unit for unit in (column.unit, choice.meaning.unit) if unit]
        where = f"{self._table.source}: the column {column.name!r}, taken for {key},"
        cure = f"Give its unit ({units.EXAMPLES[quantity]}) with {option('unit', key, 'UNIT')}"
        if stated is not None:
            if (factor := units.factor(quantity, str(stated))) is None:
                raise ParameterError(f"{stated!r} is no unit of {quantity}, for {key}. Use {units.EXAMPLES[quantity]}.")
            unit = str(stated)
        elif len({units.factor(quantity, unit) for unit in written} - {None}) > 1:
            raise FileError(f"{where} is marked both {written[0]!r} and {written[1]!r}. {cure}.")
        else:
            usual = "rpm" if key == "speed" and choice.meaning.lettering[:1] == "n" else units.SI[quantity]
            unit = written[0] if written else units.SI[quantity] if self.is_stated(key) and scale != -1 else usual
            if (factor := units.factor(quantity, unit)) is None:
                if not self.is_stated(key):
                    raise FileError(
                        f"{where} is in {unit!r}, which is not plainly a unit of {quantity}. {cure}, or the factor "
                        f"that makes it {units.SI[quantity]} with {option('scale', key, 'FACTOR')}."
                        + " To leave it out, give --channel speed=none."
                        * (key == "speed")
                    )
                factor = units.factor("voltage", unit) or 1.0  # a probe's factor is per volt
        assumed = not written and not self.is_stated(key) and not self.own
        return Choice(column, choice.meaning, choice.factor * factor * scale, unit, assumed)

    def require_used(self, used: Iterable[str]) -> None:
        """Refuse a scale or a unit that would have no effect."""
        known = {name for key in used for name in (key, quantity_of(key))}
        for key in (*self._scale, *self._units):
            if key not in known:
                raise ParameterError(
                    f"A scale or unit is given for {key}, but {self._table.source} has no such channel."
                )


def by_channel(label: str, given: Mapping[str, Any] | None) -> Iterable[tuple[str, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise ParameterError(f"{label} must be a dict by channel, such as {{'i_a': ...}}, not {given!r}.")
    for key, value in (given or {}).items():
        known = (*CHANNELS, *PHASED)
        found = [str(key).lower(), *(m.channel for m in meanings(str(key)) if not m.context and not m.unit)]
        if not (found := [name for name in found if name in known]):
            raise ParameterError(f"{label}: there is no channel {key!r}. {suggest(key, known)}")
        yield found[0], value


def _given_choice(key: str, column: Column) -> Choice:
    read = [
        meaning for meaning in meanings(column.name) if quantity_of(meaning.channel.lstrip("-")) == quantity_of(key)
    ]
    unit = split_unit(column.name)[1]
    plain = Meaning(
        key, "" if unit.isdigit() or (len(unit) == 1 and column.name.endswith(unit)) else unit
    )  # as "Channel A"
    return Choice(column, read[0]._replace(channel=key) if read else plain)


def _is_whole(quantity: str, found: Choices) -> bool:
    return bool(found) and len(found) >= _NEEDED.get((quantity, form_of(next(iter(found)))), 2)


def _counts_rows(column: Column) -> bool:
    return len(column.values) > 2 and bool(np.all(np.diff(column.values[:1000]) == 1))


def _are_proportional(a: Column, b: Column) -> bool:
    """Whether two columns are one signal, perhaps in two units."""
    x, y = (np.nan_to_num(column.values[:: len(a.values) // 5000 + 1]) for column in (a, b))
    return bool((x @ y) ** 2 >= (1 - 1e-8) * (x @ x) * (y @ y))
